"""The pipeline, on plain data. Each ``step`` takes an ``experiment`` and returns another.

An experiment is circuits, and a ``recipe`` that turns their results into the answer. A step adds
circuits on the way out, and to the recipe what undoes them on the way back:

``purification`` (back: the ratio)
    Copies go on the wires of a ``layout``, and one of the ``schemes`` measures them.
``zne`` (back: a fit)
    The noise of the chosen sections is raised.
``twirling`` (back: the mean)
    Each circuit is drawn several times, with random Paulis around its two-qubit gates.
``readout`` (back: parities, and the inverse of the readout errors)
    Pauli strings become measured bits, and two more circuits show how each qubit is misread.

A recipe takes ``notes`` of what it meets. All steps may use ``marks`` on operations, and
``traced_results``. For ``esd.mixed``, the circuits are then joined into ``bundles``. The step
``compile`` is in the package ``machines``, and PennyLane's side of all steps in ``adapter``.
"""
