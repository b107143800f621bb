"""The steps that concern measuring.

``basis_change``
    Pauli strings become changes of basis, and probabilities of the measured bits.
``correct``, ``inversion``
    The step of ``correct_readout``, and what it does to the results.
``empty_circuits``
    A gate for circuits that have none, such as the calibration of all zeros.
"""
