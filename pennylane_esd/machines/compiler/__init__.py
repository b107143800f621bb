"""The step of ``machine.compile``. In the order of the work:

``compile``, ``structures``
    The step itself, and the work for each structure of gates, which is done once.
``lowering``, ``primitives``
    Any gate as a few primitives.
``joining``
    The gates on each pair, joined and written in the fewest two-qubit gates.
``graph``, ``placement``, ``routing``
    The qubits that can be used, where each wire starts, and the SWAPs that bring wires together.
``lines``, ``patches``
    Placements that need no SWAP: of a long chain or ring, and of any other shape.
``sabre``
    How Qiskit is asked for those SWAPs.
``synthesis``
    Primitives as the machine's own gates.
"""
