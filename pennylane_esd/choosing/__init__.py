"""Which protocol to run, and with how many shots.

``stack``
    Decorators with their arguments, as data.
``planning``, ``budget``
    ``plan``, and what it returns: the cost of a precision.
``compare``, ``protocols``, ``applicable``
    ``compare``, the stacks that it tries, and what a user can do with one.
``contest``, ``trials``
    Which of them are tried when, and how one is tried on the emulator.
"""
