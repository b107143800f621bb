"""Which protocol to run, and with how many shots.

``budget``
    ``plan``: what a precision costs.
``compare``, ``protocols``, ``contest``
    ``compare``, the stacks of decorators that it tries, and which of them it emulates when.
``scoring``, ``machine_emulation``, ``effort``
    The error of one of them, how its circuits are run, and how long that takes.
``prediction``, ``previews``
    For both: what an experiment would give, and with what variance.
"""
