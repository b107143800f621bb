"""The purifier behind ``Shadows`` and ``distill``: one copy's frequencies, cluster by cluster.

A *cluster* is a set of qubits that is purified by itself: the whole register, or a connected part
of a lattice. A qubit's *position* is its number among all clusters. In the order of the work:

``lattice``, ``windows``, ``letters``
    Which qubits are neighbours, their connected sets, and the bases that measure all those at once.
``layers``
    Clusters of any shape as arrays, and their weights.
``powers``
    From one cluster's frequencies to Tr[ρⁿP].
``purifier``
    Each string's value, as a sum over the clusters that hold it.
``read_shadows``, ``correlations``
    The reader of the scheme's circuits, and its search for correlations that no cluster holds.
"""
