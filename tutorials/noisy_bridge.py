r"""
A noisy bridge
==============

*The gates that join the copies are noisy too. Does that undo the gain?*

We call these gates the bridge. If each of its :math:`\nu` noisy gates fails with the probability
:math:`\epsilon`, the ancilla's outcome probability is a polynomial (Theorem 3 of the paper [1]_),

.. math:: \mathrm{prob}_0(\epsilon) = \sum_{k=0}^{\nu} c_k \epsilon^k,

and it is nearly a straight line. So we can raise :math:`\epsilon` on purpose, fit a curve, and read
it off at zero. This tutorial reproduces the paper's Fig. 3.
"""

# %%
# Three copies of four qubits
# ---------------------------
# The 13 qubits are joined by eight controlled SWAPs. After each, its three pairs of wires are
# depolarised with :math:`\epsilon = 10^{-3}`. The states come from our reconstruction of the
# paper's layered circuit, with random angles, and each is measured in a random Pauli string. The
# copies are noisy too: 0.5% of their two-qubit gates fail, and 0.05% of the others.
#
# Method B with :math:`\lambda = 1` divides by nothing, so it returns the ancilla's
# :math:`2\,\mathrm{prob}_0 - 1`.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import esd, estimate, noise_models, plot_extrapolation, workloads, zne


@qml.qnode(qml.device("esd.mixed"))
def circuit(seed):
    workloads.layers(workloads.layers_angles(4, n_layers=3, seed=seed), 4, epsilon=0.005)
    letters = np.random.default_rng(seed).choice(list("XYZ"), 4)
    return qml.expval(qml.pauli.string_to_pauli_word("".join(letters)))


options = {"n_copies": 3, "scheme": "ancilla", "method": "B", "dominant_eigenvalue": 1}
ideal = esd(circuit, **options)
noisy = esd(circuit, **options, bridge_noise=noise_models.cswap_pairs(1e-3))

# %%
# One extrapolation
# -----------------
# :func:`~pennylane_esd.zne` goes above ``esd``. It scales the channels of the bridge, and leaves
# those of the copies alone. Here it raises :math:`\epsilon` to :math:`10^{-2}` in six steps.
# The true value is what the same noisy copies give behind an ideal bridge.

result = estimate(zne(noisy, np.linspace(1, 10, 6)))(seed=0)
print(
    f"ideal bridge {ideal(0):.10f}\nnoisy bridge {noisy(0):.10f}\nwith zne     {result.value:.10f}"
)
ax = plot_extrapolation(result, fits=["linear", "richardson", "pade"], true_value=ideal(0))
ax.set(ylabel=r"$\mathrm{Tr}[\rho^3\sigma]$, as the noisy bridge gives it")
ax.figure.set_layout_engine("constrained")
plt.show()

# %%
# Fifty states
# ------------
# We compare three fits: a line, the polynomial through all points, and the paper's Padé form, a
# cubic over a quadratic. That has six parameters, and so needs six points.

SEEDS = range(50)
targets = np.array([ideal(seed) for seed in SEEDS])


def errors_of(node):
    return abs(np.array([node(seed) for seed in SEEDS]) - targets) / 2


unmitigated = errors_of(noisy)
fits = {"linear": range(2, 8), "richardson": range(2, 8), "pade": range(6, 8)}
errors = {
    fit: {k: errors_of(zne(noisy, np.linspace(1, 10, k), extrapolate=fit)) for k in points}
    for fit, points in fits.items()
}

print(f"no fit: median {np.median(unmitigated):.1e}, largest {unmitigated.max():.1e}")
print(f"line through two points: largest {errors['linear'][2].max():.1e}")
for fit, by_points in errors.items():
    print(
        f"{fit:10} medians", *(f"{k}: {np.median(errors):.1e} " for k, errors in by_points.items())
    )

# %%
# Each dot is a state, and the lines join the medians.

fig, ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
ax.semilogy([1] * len(SEEDS), unmitigated, ".", color="0.4", alpha=0.3)
ax.plot(1, np.median(unmitigated), "o", color="0.2", label="no extrapolation")
labels = ["line", "polynomial through all points", "Padé form"]
for index, (by_points, label) in enumerate(zip(errors.values(), labels, strict=True)):
    points, table = np.array([*by_points]) + 0.12 * (index - 1), np.array([*by_points.values()])
    ax.plot(points, table, ".", color=f"C{index}", alpha=0.15)
    ax.plot(points, np.median(table, axis=1), "o-", color=f"C{index}", label=label)
ax.set(xlabel="number of noise levels", ylabel=r"error in $\mathrm{prob}_0$", ylim=(1e-16, 0.1))
ax.set_title("Extrapolating the bridge's noise away")
ax.legend()
plt.show()

# %%
# Conclusion
# ----------
# The noisy bridge shifts :math:`\mathrm{prob}_0` by about :math:`10^{-3}`. A line removes nine
# tenths of that, and a polynomial gains more than a digit with each further point.
#
# These are exact values. With shots, a high degree multiplies the shot noise, and two or three
# points are the practical choice.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, Theorem 3, Fig. 3.
