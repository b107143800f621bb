r"""
Where ESD stops
===============

*Many copies give the dominant eigenvector. How far is that from the state we wanted?*

Even purely random errors turn the dominant eigenvector :math:`\psi` a little. The paper [1]_ calls

.. math:: c = 1 - |\langle \psi | \psi_\mathrm{ideal} \rangle|^2

the coherent mismatch. No number of copies removes it. Perturbation theory says that it grows as
:math:`\epsilon^2` with the gates' error rate, and the paper finds that it grows linearly with their
number :math:`\nu`.
"""

import sys

FULL_SIZE = "--full" in sys.argv  # the paper's 12 qubits instead of 9

# %%
# The mismatch
# ------------
# The circuit is the reconstruction used in :doc:`suppression`. Two-qubit gates are depolarised with
# the probability :math:`\epsilon`, and one-qubit gates with a tenth of it.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import Machine, diagnose, esd, plot_error, twirl, workloads, zne

N = 12 if FULL_SIZE else 9


@qml.qnode(qml.device("esd.mixed"))
def circuit(epsilon, n_layers=10):
    workloads.layers(workloads.layers_angles(N, n_layers, seed=0), N, epsilon)
    return tuple(qml.expval(qml.Z(wire)) for wire in range(N))


rates, depths = np.geomspace(1e-4, 1e-2, 5), np.array([1, 2, 3, 5, 7, 10, 20, 40])
by_rate = [diagnose(circuit)(epsilon).coherent_mismatch for epsilon in rates]
by_depth = [diagnose(circuit)(1e-3, n_layers).coherent_mismatch for n_layers in depths]
gates = N * (1 + 3 * depths)

exponent = np.polyfit(np.log(rates), np.log(by_rate), 1)[0]
per_gate = dict(zip(depths.tolist(), by_depth / gates, strict=True))
print(f"c grows as ε to the power {exponent:.2f}")
print("c / ν by layers:", *(f"{n}: {c:.1e} " for n, c in per_gate.items()))

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.loglog(rates, by_rate, "o", label="simulated")
left.loglog(rates, by_rate[0] * (rates / rates[0]) ** 2, "0.4", label=r"$c \propto \epsilon^2$")
left.set(xlabel=r"error rate $\epsilon$", ylabel="coherent mismatch $c$", title="Ten layers")
right.loglog(gates, by_depth, "o", label="simulated")
right.loglog(gates, per_gate[10] * gates, "0.4", label=r"$c \propto \nu$")
right.set(xlabel=r"gates $\nu$", title=r"$\epsilon = 10^{-3}$")
left.legend()
right.legend()
plt.show()

# %%
# The floor
# ---------
# The mismatch is small, but an expectation value can be off by its square root. Against the
# noiseless circuit, the error therefore stops falling after two or three copies.
# :func:`~pennylane_esd.diagnose` shows both the bounds and this real bias.

report = diagnose(circuit)(1e-3)
print(report)
plot_error(report)
plt.show()

# %%
# Extrapolating it away
# ---------------------
# The dominant eigenvector is a smooth function of :math:`\epsilon`. ``zne(target="circuit")``,
# placed *under* ``esd``, raises the noise of the copies and extrapolates the mitigated value. We
# take three copies, and raise :math:`\epsilon` from :math:`10^{-3}` to :math:`10^{-2}`.


def largest_error(node):
    return np.abs(np.subtract(node(1e-3), report.noiseless_value)).max()


errors = {1: largest_error(esd(circuit, 3))}
for points in range(2, 7):
    errors[points] = largest_error(
        esd(zne(circuit, np.linspace(1, 10, points), target="circuit"), 3)
    )
print(*(f"{points}: {error:.1e}" for points, error in errors.items()), sep=", ")
print(f"bound of Result 1: {report.error_bound(3):.1e}")

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.semilogy(list(errors), list(errors.values()), "o-", label="polynomial through all points")
ax.axhline(report.error_bound(3), color="C3", label="bound for three copies, without the mismatch")
ax.set(xlabel="number of noise levels", ylabel=r"largest error of $\langle Z_k \rangle$")
ax.set_title("Three copies, against the noiseless circuit")
ax.legend()
plt.show()

# %%
# Coherent errors, and twirling
# -----------------------------
# A gate that always turns a little too far moves the state itself, and raises the floor far above
# that of random errors. :func:`~pennylane_esd.twirl` puts random Paulis around each two-qubit gate.
# On average its error is then random too. We take the ground state of a small Ising chain on a
# machine whose gates have the same error throughout. Without shots, its emulator gives the mean
# over all twirls.

GATES = {"RZ": 0, "RX": 0, "RY": 0, "CZ": 0.005}
copies = range(1, 6)


def energy_errors(coherent, twirled):
    machine = Machine(4, GATES, coherent=coherent)

    @qml.qnode(qml.device("default.qubit"))
    def energy():
        workloads.tfim(workloads.tfim_angles(4), 4)
        return qml.expval(workloads.tfim_hamiltonian(4))

    noisy = energy.update(device=machine.device())
    nodes = [machine.compile(esd(noisy, n, scheme="shadows")) for n in copies]
    return np.array([abs((twirl(node) if twirled else node)() - energy()) for node in nodes])


floors = {
    "random errors": energy_errors(0, twirled=False),
    "a fifth coherent": energy_errors(0.2, twirled=False),
    "a fifth coherent, twirled": energy_errors(0.2, twirled=True),
}
fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for name, errors_by_copies in floors.items():
    print(f"floor with {name}: {errors_by_copies[-1]:.1e}")
    ax.semilogy(copies, errors_by_copies, "o-", label=name)
ax.set(
    xlabel="copies", xticks=copies, ylabel="error of the energy", title="Twirling lowers the floor"
)
ax.legend()
plt.show()

# %%
# Conclusion
# ----------
# The mismatch grows as :math:`\epsilon^2`. With the number of gates it is about linear around the
# paper's depth, but steeper in the first layers and flatter in deep circuits. It sets the real
# error from the second copy on, so more copies are wasted unless it is treated too. Extrapolating
# the copies' noise takes it below the bound of Result 1; training through ``esd``
# (:doc:`spin_ring`) is another cure. Coherent errors of the gates set a far higher floor, and
# twirling takes it back down to about that of random errors.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, "Coherent mismatch in incoherent
#    error channels".
