"""PennyLane's side of the pipeline, with every trick that PennyLane forces and its reason.

``transforms``, ``arguments``
    The decorators. Each checks its arguments, and makes one step of them.
``qnode``, ``label``
    How steps ride on a QNode, and how a tape hands one step's facts to the next.
``stack``, ``foreign``
    The steps in their order, with other people's transforms between them.
``host``, ``plugins``, ``qiskit_devices``, ``backprop``
    What a device can do, and the last steps, which work around what it cannot.
``overhead``
    Shortcuts on our own devices.
``refusals``, ``noise``
    Uses that would give a wrong value without a word.
"""
