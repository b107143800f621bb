"""The step of ``zne``.

``amplify``
    The step itself: which sections get more noise, and at which scale factors.
``amplifiers``, ``scaling``, ``folding``
    The two ways to raise noise: in the channels on a tape, or by repeating gates.
``fits``
    The curves through the results.
``extrapolator``
    Their value at zero noise, and the warnings about it.
"""
