"""Between PennyLane and the simulators. Both devices go through it, in this order:

``preprocess``, ``mid_circuit``, ``shared_operations``, ``shift_rules``
    The transforms that make a tape fit to run, and what they refuse.
``multiplying_out``, ``transfer_matrix``
    Constant operations that many tapes or rows hold become a few matrices, once.
``circuits_of_tapes``
    A batch of tapes becomes the engine's circuits, with the help of all that follows.
``operations``, ``matrices``, ``signature``, ``parameters``
    Operations become gates, whose numbers lie in one vector.
``measurements``
    Measurements become requests, and the answers to those become results.
``frameworks``
    Derivatives by that vector reach Autograd, PyTorch and JAX.
"""
