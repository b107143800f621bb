r"""
The ground state of a spin ring
===============================

*What is left of the gain in a whole application, with native gates and noise that cannot all be
amplified?*

Fig. 4 of the paper [1]_ asks for the ground energy of six spins,

.. math:: H = \sum_k \omega_k Z_k + 0.1 \sum_k \vec\sigma_k \cdot \vec\sigma_{k+1},

on a machine like an ion trap. Its gates are :math:`R_y`, :math:`R_z` and :math:`XX`. They dephase
and damp their qubits, which can be amplified, and depolarise them a little, which cannot.
"""

import sys

FULL_SIZE = "--full" in sys.argv  # more noise levels and depths

# %%
# Training without noise
# ----------------------
# Each layer of the ansatz evolves under the couplings and then under the fields, for two trainable
# times. BFGS starts from an adiabatic ramp.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
import scipy.optimize

from pennylane_esd import Ancilla, diagnose, esd, noise_models, workloads, zne

H = workloads.ring_hamiltonian()
ground = np.linalg.eigvalsh(qml.matrix(H))[0]


@qml.qnode(qml.device("esd.mixed"))
def energy(parameters, epsilon=0.0, native=True):
    workloads.ring(parameters.reshape(-1, 2), epsilon, native)
    return qml.expval(H)


def train(cost, start, steps, **settings):
    gradient = qml.grad(cost, argnums=0)

    def value_and_gradient(parameters):
        slopes = gradient(parameters, **settings)
        return gradient.forward, slopes

    options = {"maxiter": steps, "gtol": 1e-8}
    return scipy.optimize.minimize(value_and_gradient, start, jac=True, options=options)


depths = range(2, 21, 2) if FULL_SIZE else [2, 5, 10, 20]
# Without noise, the direct YY and ZZ gates are the same circuit as the native ones, and shorter.
trained = {n: train(energy, workloads.ring_ramp(n).ravel(), 100, native=False) for n in depths}
for n_layers, result in trained.items():
    print(f"{n_layers:2} layers: {result.fun - ground:.1e} above the ground energy {ground:.6f}")
parameters, noiseless = trained[20].x, trained[20].fun

# %%
# The error against the noise
# ---------------------------
# We keep the 20 layers, which have 360 entangling gates. :math:`\xi` is the number of errors to be
# expected in one copy. As in the paper, every extrapolation is a cubic fitted to six noise levels
# from :math:`\epsilon` to :math:`2\epsilon`. The noisy bridge is built from the same gates as the
# circuit, with the same noise, and has at most 30 entangling gates.

CUBIC = {"scale_factors": np.linspace(1, 2, 6), "extrapolate": 3}


def errors_at(xi):
    epsilon = workloads.ring_epsilon(xi, native=True)
    noise = noise_models.ion_trap(epsilon)
    bridged = esd(energy, 2, scheme=Ancilla(gate_set="xx"), bridge_noise=noise)
    methods = {
        "no mitigation": energy,
        "extrapolation alone": zne(energy, target="circuit", **CUBIC),
        "noisy bridge, n = 2": bridged,
        "noisy bridge with zne, n = 2": zne(bridged, **CUBIC),
        **{f"ideal bridge, n = {n}": esd(energy, n) for n in (2, 3, 4)},
    }
    values = {name: node(parameters, epsilon) for name, node in methods.items()}
    values["ideal bridge, n = ∞"] = diagnose(energy)(parameters, epsilon).value(np.inf)
    return {name: abs(value - noiseless) for name, value in values.items()}


xis = [0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 4] if FULL_SIZE else [0.1, 0.3, 1]
rows = [errors_at(xi) for xi in xis]
errors = {name: np.array([row[name] for row in rows]) for name in rows[0]}
print(f"{'ξ':28}", *(f"{xi:<8}" for xi in xis))
for name, curve in errors.items():
    print(f"{name:28}", *(f"{error:.2e}" for error in curve))

# %%
# On the left is the paper's Fig. 4(c); on the right, how close the ansatz itself can come.

fig, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4.6), width_ratios=[5, 3], layout="constrained"
)
styles = ["sC3-", "DC1-", "oC6-", "kx", "C0--", "C2--", "C5--", "C7:"]
for (name, curve), style in zip(errors.items(), styles, strict=True):
    left.loglog(xis, curve, style, label=name)
left.set(xlabel=r"expected errors in a copy, $\xi$", ylabel="distance from the noiseless energy")
left.set_title("20 layers, with noise")
fig.legend(loc="outside lower center", ncols=4, fontsize="small")
right.semilogy(depths, [result.fun - ground for result in trained.values()], "o-")
right.set(xlabel="layers", ylabel="distance from the ground energy", title="Without noise")
right.set_xticks([2, 5, 10, 15, 20])
plt.show()

# %%
# Training through the mitigated cost
# -----------------------------------
# Beyond three copies nothing is gained: the noise has moved the dominant eigenvector itself. But
# an optimiser can move it back. We go on training at :math:`\xi = 1`, through one, two and four
# copies. Each cost is the energy of a state, so none can fall below the ground.

epsilon = workloads.ring_epsilon(1, native=True)
retrained = {}
for n in (1, 2, 4):
    cost = esd(energy, n)
    result = train(cost, parameters, 60 if FULL_SIZE else 10, epsilon=epsilon)
    retrained[n] = cost(parameters, epsilon) - ground, result.fun - ground
    print("n = {}: {:.2e} above the ground before, {:.2e} after".format(n, *retrained[n]))

# %%
# Conclusion
# ----------
# Up to one error in a copy, extrapolation alone removes nine tenths of the energy's error, and no
# more: the rest comes from noise that it cannot amplify. Two copies do better even behind a noisy
# bridge, and ``zne`` brings that bridge to the result of an ideal one. (Where the noisy bridge lies
# *below* the ideal one, its error happens to cancel part of the copies'. That cannot be relied on.)
#
# Training under noise gains little with one or two copies, whose error is incoherent. With four,
# what is left is the coherent mismatch, and ten steps remove most of it.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, "Practical Applications", Fig. 4.
