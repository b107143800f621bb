"""The device ``esd.trajectories``: a noisy state as a weighted sample of pure ones.

``device``, ``simulate``
    From tapes to circuits, and from their answers back to results.
``shared_ensembles``
    Answers all circuits of a batch from one set of trajectories for each distinct copy.
``states``
    Which errors each trajectory has, and its state.
``estimates``
    From those states to answers, with replicates that give their variance.
"""
