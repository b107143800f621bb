"""An exact, differentiable mixed-state simulator on arrays. It does not import PennyLane.

In the order of the work:

``values``, ``forms``, ``circuit``
    What is asked: gates, the values they read, and requests.
``slicing``, ``surveys``
    Broadcasts are cut into stacks of elements; circuits that differ in their readout are merged.
``planner``, ``cuts``
    Where a circuit falls into independent parts, and which plan joins them.
``fusion``, ``evolution``, ``tiling``, ``tiles``, ``kernels``
    The state of one part, in the Pauli basis of ``basis``.
``stacks``
    The same for many elements at once.
``dense``, ``pullback``, ``trace``, ``chain``
    The plans, which answer requests from the states of the parts.
``answering``, ``postselection``, ``drawing``
    From a plan's answers to those of each element, of the kept state, and with shots.
``batch``, ``rounds``
    Many circuits within one budget of memory, sharing the parts they have in common.

The arithmetic is written in Autograd, so every answer but a sample can be differentiated.
"""
