"""The two simulators.

``mixed``, ``trajectories``
    The devices ``esd.mixed`` and ``esd.trajectories``. Both build on ``base_device``, and keep
    within the ``memory`` that is free.
``translation``
    From PennyLane's tapes to circuits of plain numbers, and from their answers back to results.
``engine``
    Answers such circuits exactly, for ``esd.mixed``. The trajectories share its description of a
    circuit, its fusion of gates and its vector instructions.
``released_paths``
    Keeps two modules importable from where a released manual has named them.
"""
