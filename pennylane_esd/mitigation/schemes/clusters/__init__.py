"""The purifier behind ``Shadows`` and ``distill``: one copy's frequencies, cluster by cluster.

A *cluster* is a set of qubits that is purified by itself: the whole register, or a window of a
chain or ring. A qubit's *position* is its number among all clusters. In the order of the work:

``line``, ``intervals``
    The order of the qubits along a chain or ring, and its windows as clusters.
``layers``
    Clusters of any shape, their weights, and the bases that measure all of them at once.
``powers``
    From one cluster's frequencies to Tr[ρⁿP].
``purifier``
    Each string's value, as a sum over the clusters that hold it.
``read_shadows``, ``correlations``
    The reader of the scheme's circuits, and its search for correlations that no cluster holds.
"""
