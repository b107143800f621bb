"""What several folders share. None of it knows a step or a simulator.

``paulis``, ``observables``, ``transfer``
    Pauli matrices, observables as sums of their strings, and channels in their basis.
``decomposition``, ``choices``, ``tracing``
    Operators: their parts, one that differs from row to row, and their traced parameters.
``chains``
    The order of wires or qubits that are joined in a line.
``identity``, ``device_traits``
    Caches of objects that circuits share, and what our devices say of themselves.
``workarounds``
    PennyLane's queue among threads, and the hashes of its versions.
``errors``, ``findings``, ``printing``, ``progress``
    What the user reads.
"""
