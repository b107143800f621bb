"""From the states of trajectories to answers. In the order of the work:

``expectations``, ``bridge_shots``
    What a request needs of the states, without shots and with them.
``measure``, ``memory_schedule``
    The *probes* that read that off the states, in an order that keeps within the memory.
``unbiased_products``
    Products of n states, in which no sampled trajectory stands twice.
``weights``
    What each trajectory counts for, in the estimate and in its replicates.
"""
