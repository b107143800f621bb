"""The step of ``machine.compile``. In the order of the work:

``compile``
    The step itself.
``lowering``
    Any gate as a few primitives.
``graph``, ``placement``, ``routing``
    The qubits that can be used, where each wire starts, and the SWAPs that bring wires together.
``lines``
    The placement of a long chain or ring, which needs no SWAP.
``sabre``
    How Qiskit is asked for those SWAPs.
``synthesis``
    Primitives as the machine's own gates.
"""
