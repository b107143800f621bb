"""The steps that concern measuring.

``basis_change``
    Pauli strings become changes of basis, and probabilities of the measured bits.
``correct``, ``inversion``
    The step of ``correct_readout``, and what it does to the results.
``long_strings``
    Flips before the measurement, for strings that are too long for a table of their bits.
``raw_shots``
    ``qml.sample`` and ``qml.counts``, from rows of bits.
``empty_circuits``
    A gate for circuits that have none, such as the calibration of all zeros.
"""
