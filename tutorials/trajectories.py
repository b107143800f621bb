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


@qml.qnode(qml.device("esd.trajectories", trajectories=120, seed=0))
def circuit(strings, epsilon=0.005):
    workloads.layers(angles, N_QUBITS, epsilon)
    return tuple(qml.expval(string) for string in strings)


candidates = [letter(wire) for wire in range(N_QUBITS) for letter in (qml.X, qml.Y, qml.Z)]
noiseless = np.array(circuit(candidates, epsilon=0))  # one trajectory, and exact
largest = np.argsort(-abs(noiseless))[:3]
strings, target = [candidates[index] for index in largest], noiseless[largest]
print(*(f"{string} = {value:.4f}" for string, value in zip(strings, target, strict=True)), sep=", ")

# %%
# More copies
# -----------
# Only the device's name differs from a run on ``esd.mixed``. :func:`~pennylane_esd.estimate` adds
# the standard error that comes from the choice of trajectories.

results = [estimate(esd(circuit, n))(strings) for n in COPIES]
errors = np.array([abs(np.array(result.value) - target) for result in results])
stderrs = np.array([result.stderr for result in results])
for n, own, bars in zip(COPIES, errors, stderrs, strict=True):
    print(
        f"n = {n}:", *(f"{e:.1e} ± {bar:.0e}" for e, bar in zip(own, bars, strict=True)), sep="  "
    )

# %%
# Errors and error bars
# ---------------------
# A bar that runs off the bottom belongs to an error that cannot be told from zero.

fig, ax = plt.subplots(figsize=(6, 4.2), layout="constrained")
for index, string in enumerate(strings):
    places = np.add(COPIES, 0.06 * (index - 1))
    ax.errorbar(places, errors[:, index], stderrs[:, index], fmt="o-", capsize=3, label=str(string))
ax.set(xlabel="copies $n$", xticks=COPIES, ylabel="error against the noiseless value")
ax.set(yscale="log", ylim=(1e-5, 1), title="20 qubits, 120 trajectories")
ax.legend()
plt.show()

# %%
# Conclusion
# ----------
# The noise takes about half of each value, and a second copy gives nearly all of it back. From
# there on the errors are of the size of their bars: the trajectories set the floor, and it falls
# only as the root of their number. To follow the suppression down to :math:`10^{-6}`, as
# :doc:`suppression` does, takes the exact ``esd.mixed`` and fewer qubits.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, Fig. 2.
