"""What the engine is asked, and the structure that it finds there.

``circuit``, ``requests``
    Gates on wires, and what to report of the final state.
``sizes``
    What keeps the price of a hopeless plan finite.
``gate_forms``, ``values``, ``pauli_basis``
    What each kind of gate does, the numbers that it reads, and the basis that it acts in.
``independent_parts``, ``derangement``
    Which wires evolve on their own, and whether an ideal bridge joins them.
"""
