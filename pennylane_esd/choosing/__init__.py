"""Which protocol to run, and with how many shots.

``budget``
    ``plan``: what a precision costs.
``compare``, ``protocols``, ``contest``, ``effort``
    ``compare``: the stacks of decorators that it tries, the order in which it emulates them, and
    how long each takes.
``prediction``
    For both: what an experiment would give, and with what variance.
"""
