"""A differentiable mixed-state simulator on arrays. It does not import PennyLane.

A circuit falls into *parts*: sets of wires that evolve on their own, such as the copies. The gates
that then join them are the *bridge*. Each folder builds on those before it:

``threads``
    Long compiled calls, run so that Ctrl-C can stop them.
``circuits``
    What is asked, and where a circuit's parts and bridge are.
``states``
    The state of one part.
``plan``, ``contraction``
    What every way to join the parts must offer, and the tensor networks that two of them use.
``shots``
    How shots are drawn.
``wide``
    A plan without parts, for circuits that are wide and shallow.
``bridges``
    The ways to join the parts, and the choice between them.
``batches``
    Many circuits within one budget of memory, sharing the states that they have in common.

The arithmetic is written in Autograd, so every answer but a sample can be differentiated.
"""
