"""The pipeline, on plain data. Each step takes an ``experiment`` and returns another.

An experiment is circuits, and a ``recipe`` that turns their results into the answer. A step adds
circuits on the way out, and to the recipe what undoes them on the way back:

``purify`` (back: ``ratio``)
    ``copies`` go on the wires of a ``layout``, one of the ``schemes`` measures the Pauli strings of
    the ``forms``, and ``shots`` are shared between its circuits.
``bits`` (back: parities)
    Pauli strings become changes of basis, and probabilities of the measured bits.
``amplify`` (back: ``extrapolation``)
    ``scaling`` or ``folding`` raises the noise of the chosen sections.
``twirling`` (back: the mean)
    Each circuit is drawn several times, with random Paulis around its two-qubit gates.
``correct`` (back: the inverse of the readout errors)
    Two more circuits measure how each qubit is misread.

The step ``compile`` is in the package ``machines``, and PennyLane's side of all steps in
``adapter``.
"""
