"""Take the state of one part through its gates. In the order of the work:

``fusion``
    Neighbouring gates and channels become *blocks*, each of which is one matrix.
``evolution``, ``broadcast_evolution``
    The blocks are applied to one state, or to the elements of a broadcast together.
``stack_factors``, ``stack_products``
    The matrices of such a broadcast, and their products with its states.
``passes``, ``cache_blocking``
    A large state goes through memory once for several blocks, a *tile* at a time.
``kernels``, ``vector_instructions``
    The compiled loops over tiles, and the instructions that they are made of.
"""
