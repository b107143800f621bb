"""PennyLane's measurements as requests to the engine, and their results from its answers.

``results``
    Chooses one of three ways for a tape: ``from_state`` without shots, and ``from_counts`` or
    ``from_samples`` with them.
``collector``
    Gathers their requests, and finds each answer again.
``many_wires``
    Observables and classical shadows that are too wide for a matrix.
``readout_errors``
    Bits that are read wrongly, for all three ways.
"""
