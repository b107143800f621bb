"""Real machines: their description, an emulator, and the step ``compile``.

``machine``, ``hardware``, ``backends``
    What users hold, the figures in it, and how it is read from Qiskit.
``noise``, ``emulator``
    The channel that follows each gate, and the device that adds it.
``compile``
    The step. It calls ``lowering`` to a few primitives, ``placement`` on qubits, ``routing``
    between them, and ``synthesis`` of native gates.
"""
