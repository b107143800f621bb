"""The step of ``twirl``: random Paulis around each two-qubit gate. One choice of them is a *draw*.

``gates``
    Which gates can be twirled, and which Paulis undo those that went before them.
``merging``
    Paulis merged into the one-qubit gates between two twirled gates.
``slots``, ``draws``
    A section as slots with a few variants each. A draw is a row of a table that picks them.
``mean``
    The exact mean over all draws, for a simulator.
``twirl``
    How many draws each circuit gets, and the step itself.

The letters I, X, Y and Z are 0 to 3, as for the bridge's twirls, so that XOR multiplies them.
"""
