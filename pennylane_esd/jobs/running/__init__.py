"""``Job.run`` on a Qiskit backend. In the order of the work:

``listing``, ``qiskit_circuits``
    The job's circuits as numbers, and in the backend's gates on the qubits that they name.
``tables``, ``padding``
    Many circuits as one with a table of angles.
``timing``, ``parts``, ``shipment``
    The circuits in groups, each of which is one submission, and what they cost.
``options``, ``providers``, ``ibm``, ``braket_backends``, ``vendors``
    How a part is sent and found again: through ``backend.run``, or through IBM's Sampler.
``record``
    The folder that says what has been sent, and holds the counts that have come back.
``run``
    Sends and collects, so that no part is lost or run twice.
"""
