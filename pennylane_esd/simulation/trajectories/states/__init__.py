"""The trajectories of one copy. In the order of the work:

``find_copies``
    The copies that a circuit is made of, and the rings in which an ideal bridge joins them.
``unravelling``, ``program``
    Each gate and channel as matrices on state vectors, fused into blocks and passes.
``ensemble``, ``finite_differences``
    Which errors each trajectory has.
``vector_evolution``, ``vectors``, ``vector_kernels``
    The state of a trajectory, and its gradient.
"""
