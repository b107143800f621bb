"""The device ``esd.trajectories``: a noisy state as a weighted sample of pure ones.

In the order of the work:

``device``, ``run``, ``batch``
    From tapes to circuits, and from their answers back to results.
``structure``
    The copies that a circuit is made of, and the rings in which an ideal bridge joins them.
``unravelling``, ``program``
    Each gate and channel as matrices on state vectors, fused into blocks and passes.
``ensemble``, ``neighbours``
    Which errors each trajectory has.
``evolution``, ``vectors``, ``kernels``
    The state of a trajectory, and its gradient.
``probes``, ``sweep``
    What is read off the states, and an order of reading that keeps within the memory.
``rings``, ``plans``, ``shots``
    From those readings to answers.
``weights``
    What each trajectory counts for, in the estimate and in its replicates.
"""
