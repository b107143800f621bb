"""The device that a QNode runs on, which is its *host*.

``capabilities``
    What it can do. Our devices say so themselves; for others this is the place that knows.
``plugins``, ``qiskit_devices``, ``default_mixed``
    The last steps of a pipeline, which work around what it cannot do.
"""
