r"""
Quickstart: a noisy VQE for H₂
==============================

*Can a variational eigensolver reach chemical accuracy on gates that are 1% wrong?*

Noise turns the state that we want into a mixture :math:`\rho`, in which that state is only the most
likely one. Error Suppression by Derangement (ESD) [1]_ prepares :math:`n` copies of :math:`\rho`
and measures

.. math:: \frac{\mathrm{Tr}[\rho^n H]}{\mathrm{Tr}[\rho^n]}.

Taking the power makes the likely state likelier, so the error falls exponentially in :math:`n`.
"""

# %%
# A noisy circuit
# ---------------
# The ansatz is one double excitation on the Hartree–Fock state, written in one- and two-qubit
# gates. Each gate is followed by depolarising noise. The device ``esd.mixed`` takes the place of
# ``default.mixed``, which would give the same numbers far more slowly.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import esd, noise_models, workloads

H = workloads.molecule("h2")
exact = np.linalg.eigvalsh(qml.matrix(H))[0]


@qml.add_noise(noise_model=noise_models.depolarizing(one_qubit=0.001, two_qubit=0.01))
@qml.qnode(qml.device("esd.mixed"))
def noisy(theta):
    workloads.h2(theta)
    return qml.expval(H)


# %%
# Training through the copies
# ---------------------------
# :func:`~pennylane_esd.esd` turns this QNode into another one, which any gradient-based optimiser
# can train. The noise was added first, so it reaches the copies alone; the gates that join them
# are ideal here.


def train(energy, steps=12):
    theta, optimizer = qml.numpy.array(0.0), qml.GradientDescentOptimizer(stepsize=0.8)
    history = []
    for _ in range(steps):
        theta, value = optimizer.step_and_cost(energy, theta)
        history.append(value)
    return np.array([*history, energy(theta)])


costs = {"noisy": noisy, "2 copies": esd(noisy, n_copies=2), "3 copies": esd(noisy, n_copies=3)}
histories = {name: train(energy) for name, energy in costs.items()}
errors = {name: history[-1] - exact for name, history in histories.items()}

print(f"{'exact':9} {exact:.5f} Ha")
for name, history in histories.items():
    print(f"{name:9} {history[-1]:.5f} Ha   error {errors[name]:.1e}")

# %%
# The distance from the exact energy, step by step:

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for name, history in histories.items():
    ax.semilogy(history - exact, "o-", label=name)
ax.axhline(1.6e-3, color="0.4", linestyle=":", label="chemical accuracy")
ax.set(xlabel="optimiser step", ylabel="energy error (Ha)", title="H₂ with 1% two-qubit errors")
ax.legend(loc="lower right", bbox_to_anchor=(1, 0.08), ncols=2)
plt.show()

# %%
# Conclusion
# ----------
# The noisy circuit ends far from chemical accuracy. Two copies come close, and three reach it. The
# price is :math:`4n + 1` qubits, and more shots; :doc:`shots` counts them.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__.
