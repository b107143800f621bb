"""The transforms ``esd`` and ``zne``: tapes in, tapes and a post-processing function out.

``esd``
    ``settings`` checks the arguments. ``experiment`` then puts ``copies`` on the wires of a
    ``layout``, asks one of the ``schemes`` for the bridges that measure the Pauli strings of the
    ``readout``, and hands the results to ``ratio``. ``backprop`` keeps gradients finite on
    ``default.mixed``.
``zne``
    ``seam`` finds the bridge on a tape, ``amplification`` scales its noise, and ``extrapolation``
    fits the results.
``qnode``
    What both add to a QNode: knowledge of its device, and refusals of unsound compositions.
    ``noise_checks`` has those that concern noise models.
"""
