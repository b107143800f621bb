r"""
Exponential suppression
=======================

*How fast does the error fall with each copy, and must the copies be the same?*

Write a noisy state as its dominant eigenvector and the rest,

.. math:: \rho = \lambda |\psi\rangle\langle\psi|
   + (1 - \lambda) \sum_k p_k |\psi_k\rangle\langle\psi_k|.

In :math:`\rho^n` the rest has the relative weight :math:`Q_n = (1/\lambda - 1)^n \sum_k p_k^n`. By
Result 1 of the paper [1]_, a Pauli string's value in :math:`\psi` is then missed by at most
:math:`2Q_n/(1 + Q_n)` in Method A, and :math:`Q_n` in Method B. We test that as its Fig. 2 does,
with up to four copies of 12 qubits: 49 qubits with the ancilla.
"""

import sys

FULL_SIZE = "--full" in sys.argv  # 12 qubits for the copies that differ too, instead of 10

# %%
# The state
# ---------
# The circuit has 372 gates in ten layers, with 0.5% depolarising noise on two qubits and 0.05% on
# one. It is a reconstruction from the paper's text, with random angles of our own. We measure 500
# random Pauli strings.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import Depolarizing, diagnose, differing_copies_bound, esd, estimate, workloads

COPIES = [1, 2, 3, 4]


def noisy_circuit(n_qubits):
    angles = workloads.layers_angles(n_qubits, seed=0)
    letters = np.random.default_rng(0).choice(list("IXYZ"), (500, n_qubits))
    strings = [qml.pauli.string_to_pauli_word("".join(row)) for row in letters]

    @qml.qnode(qml.device("esd.mixed"))
    def circuit():
        workloads.layers(angles, n_qubits)
        qml.Barrier(range(n_qubits))  # a place for the flaws of the second part
        return tuple(qml.expval(string) for string in strings)

    return circuit


circuit = noisy_circuit(12)
report = diagnose(circuit)()
print(f"λ = {report.dominant_eigenvalue:.3f}, p_max = {report.max_error_probability:.4f}")
print(f"Q = {report.suppression_factor:.4f}, f = {report.shot_exponent:.2f}")
print(*(f"H_{n} = {report.renyi_entropy(n):.2f}" for n in (2, 3, 4, np.inf)), sep=", ")
print(f"coherent mismatch = {report.coherent_mismatch:.1e}")

# %%
# Half of the weight is in errors, but no single error is likely. That is what makes the
# suppression factor :math:`Q = (1/\lambda - 1)\,p_\mathrm{max}` small.
#
# Identical copies
# ----------------
# Method A divides :math:`\mathrm{Tr}[\rho^n\sigma]` by the measured :math:`\mathrm{Tr}[\rho^n]`,
# and Method B by :math:`\lambda^n`. ``esd(..., method="B")`` would run the same circuits again, so
# we take both from one run, whose trace :func:`~pennylane_esd.estimate` reports.


def measure_errors(circuit, report, eigenvalues, copy_noise):
    """For each method, the errors by number of copies and by string."""
    target = np.array(report.value(np.inf))  # in the dominant eigenvector
    errors = {"A": [], "B": []}
    for n in COPIES:
        result = estimate(esd(circuit, n, copy_noise=copy_noise[:n]))()
        values = np.array(result.value)
        errors["A"].append(abs(values - target))
        errors["B"].append(abs(values * result.trace / np.prod(eigenvalues[:n]) - target))
    for method, rows in errors.items():
        print(f"Method {method}, largest error:", *(f"{row.max():.1e}" for row in rows))
    return errors


identical = measure_errors(circuit, report, [report.dominant_eigenvalue] * 4, [None] * 4)

# %%
# Copies that differ
# ------------------
# Result 2 asks only that the copies share their dominant eigenvector. Like the paper, we take
# copies that commute and are a trace distance of about 0.01 apart: each is depolarised as a whole,
# 1% more than the one before. That changes each eigenvalue in a known way.

n_qubits = 12 if FULL_SIZE else 10
second_circuit = noisy_circuit(n_qubits)
second_report = report if FULL_SIZE else diagnose(second_circuit)()


def flaw(p):
    return qml.NoiseModel({qml.noise.op_eq(qml.Barrier): lambda op, **_: Depolarizing(p, op.wires)})


flaws = 0.01 * np.arange(4)
mixing = flaws / (1 - 4.0**-n_qubits)
spectra = [(1 - q) * second_report.eigenvalues + q / 2**n_qubits for q in mixing]
eigenvalues = [spectrum[0] for spectrum in spectra]
differing = measure_errors(second_circuit, second_report, eigenvalues, [flaw(p) for p in flaws])

# %%
# Errors against the bounds
# -------------------------
# Each short line is one string. The bound by entropy uses the exact :math:`Q_n`, and the one by
# :math:`p_\mathrm{max}` only the largest error probability. For the copies that differ, the solid
# line is the paper's bound for commuting copies.

fig, axes = plt.subplots(1, 2, figsize=(9, 4.4), sharey=True, layout="constrained")
bounds = {}
for method, color, shift in (("A", "C3", -0.12), ("B", "C0", 0.12)):
    bounds["identical", method] = [report.error_bound(n, method) for n in COPIES]
    bounds["differing", method] = [
        differing_copies_bound(spectra[:n], method, commuting=True) for n in COPIES
    ]
    panels = {"identical": (identical, report), "differing": (differing, second_report)}
    for ax, (name, (errors, diagnosis)) in zip(axes, panels.items(), strict=True):
        ax.plot(np.add(COPIES, shift), errors[method], "_", color=color, alpha=0.15, ms=14)
        ax.plot(COPIES, bounds[name, method], color=color, label=f"{method}: bound by entropy")
        loose = [diagnosis.error_bound(n, method, by="p_max") for n in COPIES]
        ax.plot(COPIES, loose, "--", color=color, label=rf"{method}: bound by $p_\mathrm{{max}}$")
        ax.set(xlabel="copies $n$", xticks=COPIES, yscale="log", ylim=(1e-11, 3))
axes[0].set(title="Identical copies, 12 qubits", ylabel="error of each of 500 strings")
axes[1].set(title=f"Copies that differ, {n_qubits} qubits")
axes[1].legend()
plt.show()

# %%
# Conclusion
# ----------
# Every string stays under the bounds and falls at their rate. With four copies all errors are
# below :math:`10^{-6}`, from a state that is wrong half of the time. Copies that differ do as well.
#
# These errors are against the dominant eigenvector, which is not quite the noiseless state.
# :doc:`mismatch` measures the difference.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, Results 1 and 2, Fig. 2.
