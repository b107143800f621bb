"""PennyLane's side of the pipeline, with every trick that PennyLane forces and its reason.

``transforms``, ``arguments``
    The decorators. Each checks its arguments, and makes one step of them.
``qnode``, ``tape_labels``, ``tapes``
    How steps ride on a QNode or on a tape, and how a QNode is taken apart again.
``ordering``, ``assembly``, ``other_transforms``
    The steps in their order, with other people's transforms between them.
``devices``
    What a device can do, and the last steps, which work around what it cannot.
``refusals``, ``noise_checks``
    Uses that would give a wrong value without a word.
``trained_angles``
    Which angles a compiler must leave open, though they are plain numbers.
``constant_circuits``, ``natural_gradient``
    Gradients past circuits without parameters, and the metric that PennyLane cannot find.
``shortcuts``
    Less work for PennyLane on our own devices.
"""
