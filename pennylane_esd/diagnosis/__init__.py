"""Will purification help this state?

``diagnose``
    Answered from the simulated state.
``moments``
    Answered from measurements alone, on any device.
``spectrum``
    The paper's bounds, from the state's eigenvalues.
``plots``
    Pictures of diagnoses and of extrapolations.
"""
