"""Many circuits within one budget of memory. In the order of the work:

``broadcast_slices``, ``gradient_rounds``
    Broadcasts are cut to fit the cache, and gradients to fit the memory.
``batch``
    Plans each circuit, states the memory, and runs them all.
``tomography``, ``shared_states``
    Circuits that differ only in their last one-wire gates, or have equal parts, share the work.
``elements``, ``postselection``
    A plan is asked for each element of a broadcast, and for the state that projections keep.
``flat_vector``
    All answers as one vector, which is how derivatives pass between frameworks.
"""
