"""Circuits out, counts in: an experiment that leaves the process between its two halves.

``prepare``, ``qasm``, ``job``
    A QNode's circuits as OpenQASM 2, held with their recipe.
``members``
    Several jobs as one, for a round of ``mitigate``.
``storage``, ``earlier_kinds``, ``files``
    The job's file.
``instructions``, ``pulses``, ``export``, ``braket``
    The circuits read back, and written for other tools and other gates.
``running``, ``cost``
    ``Job.run``, on a Qiskit backend, and what it takes there.
``reading``
    The forms in which results come back.
``refit``, ``evaluation``
    The recipe with the fit that is asked for, and the estimate that it makes of the counts.
"""
