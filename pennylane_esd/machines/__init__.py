"""Machines: their description, an emulator, and a compiler. Running on one is in ``jobs``.

``machine``, ``specification``, ``qiskit_calibration``
    What users hold, the figures in it, and how those are read from Qiskit.
``gate_noise``, ``emulator``
    The channel that follows each gate, and the device that adds it.
``compiler``
    The step of ``machine.compile``.
"""
