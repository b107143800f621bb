"""``Job.run`` on a Qiskit backend. In the order of the work:

``qiskit_circuits``
    The job's texts as Qiskit circuits in the backend's gates, on the qubits that they name.
``listing``, ``tables``, ``padding``
    The circuits as numbers, and many of them as one with a table of angles.
``parts``
    The circuits in groups, each of which is one submission.
``options``, ``providers``
    How a part is sent and found again: through IBM's Sampler, or through ``backend.run``.
``record``
    The folder that says what has been sent, and holds the counts that have come back.
``run``
    Sends and collects, so that no part is lost or run twice.
"""
