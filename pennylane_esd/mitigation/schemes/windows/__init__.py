"""``Shadows(window=k)``: purify a chain or ring from each run of k neighbouring qubits.

A qubit's *position* is its place along the chain or ring. In the order of the work:

``line``
    The order of the qubits.
``intervals``
    Where the windows lie, and the bases that measure all of them at once.
``window_circuits``
    The circuits, and what they refuse.
``cluster_sum``
    The value: that of all windows, less that of their overlaps.
``read_windows``, ``correlations``
    The recipe's node, and its warning of correlations that reach past a window.
"""
