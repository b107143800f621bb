"""The step of ``esd``. In the order of the work:

``purify``
    The step itself, which calls the others and a scheme.
``mid_circuit``, ``copies``
    The user's circuit, in a form that can be repeated on other wires.
``pauli_expansion``
    The user's measurements, as functions of the values of Pauli strings.
``shot_split``
    How many shots each circuit gets.
``ratio``
    From the circuits' results to Tr[ρⁿO]/Tr[ρⁿ].
"""
