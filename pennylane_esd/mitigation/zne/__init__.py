"""The step of ``zne``.

``amplify``
    The step itself: which sections get more noise, and at which scale factors.
``amplifiers``, ``scaling``, ``folding``
    The two ways to raise noise: in the channels on a tape, or by repeating gates.
``fits``, ``mixture``, ``fallback``
    The curves through the results, and what a value gets whose curve does not follow its points.
``extrapolator``
    Their value at zero noise, and the warnings about it.
"""
