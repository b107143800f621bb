"""``mitigate``: a protocol and its error, blind to the answer. In the order of the work:

``mitigate``, ``campaign``
    What users call, and its course: a pilot round on the machine, a choice, and the main round.
``questions``, ``from_qiskit``
    The circuit and its measurements, for each element of a broadcast.
``twins``
    A circuit with the same gates whose answer is known, and its decay by the calibration.
``legs``, ``allotment``, ``selection``
    The methods with their circuits, and which of them get how many shots in each round.
``rounds``
    Running a round, on the emulator or on a backend with its record.
``of_zne``, ``of_purification``, ``verdicts``
    The evidence of each method's bias, and the value with its error that follows.
``outcome``, ``account``
    The estimate that the user gets, and how it prints and plots.
"""
