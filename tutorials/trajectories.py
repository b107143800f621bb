r"""
Twenty qubits
=============

*Does the suppression hold where no density matrix fits?*

The density matrix of 20 qubits has :math:`4^{20}` entries, or 8.8 TB. ``esd.trajectories`` holds
state vectors of 17 MB instead. Each is a *trajectory*: one run of the circuit, with errors drawn at
random. Their overlaps give :math:`\mathrm{Tr}[\rho^n\sigma]` for any number of copies, with a
statistical error. We repeat Fig. 2 of the paper [1]_ with up to four copies of 20 qubits: 81 qubits
with the ancilla.
"""

# %%
# The state
# ---------
# The circuit is that of :doc:`suppression`, widened to 620 gates. It is a reconstruction from the
# paper's text. A random Pauli string of 20 qubits has a value near 0.001, which leaves little to
# correct, so we measure the three one-qubit strings that are largest without noise.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import esd, estimate, workloads

N_QUBITS, COPIES = 20, [1, 2, 3, 4]
angles = workloads.layers_angles(N_QUBITS, seed=0)


def node(function):
    """A new device with the same seed draws the same trajectories, so one set serves every n."""
    return qml.QNode(function, qml.device("esd.trajectories", trajectories=120, seed=0))


def circuit(strings, epsilon=0.005):
    workloads.layers(angles, N_QUBITS, epsilon)
    return tuple(qml.expval(string) for string in strings)


candidates = [letter(wire) for wire in range(N_QUBITS) for letter in (qml.X, qml.Y, qml.Z)]
noiseless = np.array(node(circuit)(candidates, epsilon=0))  # one trajectory, and exact
largest = np.argsort(-abs(noiseless))[:3]
strings, target = [candidates[index] for index in largest], noiseless[largest]
print(*(f"{string} = {value:.4f}" for string, value in zip(strings, target, strict=True)), sep=", ")

# %%
# More copies
# -----------
# Only the device's name differs from a run on ``esd.mixed``. :func:`~pennylane_esd.estimate` adds
# the standard error that comes from the choice of trajectories.

results = [estimate(esd(node(circuit), n))(strings) for n in COPIES]
errors = np.array([abs(np.array(result.value) - target) for result in results])
stderrs = np.array([result.stderr for result in results])
for n, row, bars in zip(COPIES, errors, stderrs, strict=True):
    print(
        f"n = {n}:", *(f"{e:.1e} ± {bar:.0e}" for e, bar in zip(row, bars, strict=True)), sep="  "
    )

# %%
# A state whose answer is known
# -----------------------------
# How right are those bars? A GHZ state under dephasing has just two eigenvectors, on which
# :math:`X \otimes \dots \otimes X` is +1 and −1. So its error has a closed formula at any n. With
# one error state the suppression is as slow as it can be, and we can follow it for longer.

FLIP = 0.02


def ghz():
    qml.H(0)
    for wire in range(1, N_QUBITS):
        qml.CNOT([wire - 1, wire])
        qml.PhaseFlip(FLIP, wire)
    return qml.expval(qml.prod(*map(qml.X, range(N_QUBITS))))


contrast = (1 - 2 * FLIP) ** (N_QUBITS - 1)
formula = 2 / (1 + ((1 + contrast) / (1 - contrast)) ** np.array(COPIES))
ghz_results = [estimate(esd(node(ghz), n))() for n in COPIES]
ghz_errors, ghz_stderrs = np.transpose(
    [(1 - result.value, result.stderr) for result in ghz_results]
)

# %%
# Errors and error bars
# ---------------------
# A bar that runs off the bottom belongs to an error that cannot be told from zero.

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for index, string in enumerate(strings):
    places = np.add(COPIES, 0.06 * (index - 1))
    left.errorbar(
        places, errors[:, index], stderrs[:, index], fmt="o", capsize=3, label=str(string)
    )
left.set(title="The paper's circuit, 120 trajectories", ylabel="error against the noiseless value")
right.plot(COPIES, formula, color="0.5", label="closed formula")
right.errorbar(COPIES, ghz_errors, ghz_stderrs, fmt="o", capsize=3, label="120 trajectories")
right.set(title="A dephased GHZ state", yscale="log", ylim=(3e-4, 1))
for ax in (left, right):
    ax.set(xlabel="copies $n$", xticks=COPIES)
    ax.legend()
plt.show()

# %%
# Conclusion
# ----------
# In the paper's circuit the noise takes about a sixth of each value, and a second copy gives nearly
# all of it back. Further copies show no gain, for two reasons. The trajectories leave a statistical
# error, which falls only as the root of their number. And the dominant eigenvector is not quite the
# noiseless state (:doc:`mismatch`). To follow the suppression down to :math:`10^{-6}`, as
# :doc:`suppression` does, takes the exact ``esd.mixed`` and fewer qubits. The GHZ state shows the
# exponential fall itself.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, Fig. 2.
