"""The plan ``"sweep"``, for circuits that are wide and shallow.

A wire is *live* from its first block to its last. A sweep applies the blocks in an order that
keeps few wires live, and holds only those: a chain of three layers has seven, at any length.

``block_order``
    The blocks that a request depends on, and their order.
``branches``
    A search for the order of the shots of a chip. Only this one may approximate.
``light_cones``
    Exact answers, each from the blocks in its own light cone.
``joint_shots``, ``shot_kernel``
    Shots of all wires together, each from a state vector of the live ones.
``sweep``
    The plan, its costs and its limits.
"""
