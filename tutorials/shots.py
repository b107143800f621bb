r"""
Counting shots
==============

*Shots are what a user of hardware pays. How many does ESD need, and are they better spent on it
than on zero-noise extrapolation?*

The signal :math:`\mathrm{Tr}[\rho^n] \approx \lambda^n` shrinks with each copy, so a standard error
:math:`\mathcal{E}` takes of the order of

.. math:: \frac{1}{\mathcal{E}^2 \lambda^{2n}}

shots (Result 3 of the paper [1]_). The factor in front depends much on the scheme.
"""

# %%
# Error bars
# ----------
# We take the trained spin ring of :doc:`spin_ring`, with half an error expected in each copy.
# :func:`~pennylane_esd.estimate` gives the value with a standard error from the same shots.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import Joint, esd, estimate, noise_models, plan, workloads, zne

H, parameters = workloads.ring_hamiltonian(), workloads.ring_optimum()


@qml.qnode(qml.device("esd.mixed", seed=0))
def energy():
    workloads.ring(parameters, workloads.ring_epsilon(0.5))
    return qml.expval(H)


print(estimate(esd(qml.set_shots(energy, 10_000)))())

# %%
# Is that error bar right? A shot vector repeats the experiment 400 times, and about 95% of the
# results should lie within 1.96 standard errors of the exact value.

repeats = estimate(esd(qml.set_shots(energy, [(2000, 400)])))()
deviations = (np.array(repeats.value) - esd(energy)()) / repeats.stderr
coverage = np.mean(abs(deviations) < 1.96)
print(f"{coverage:.1%} of the error bars cover the exact value")

# %%
# Planning
# --------
# :func:`~pennylane_esd.plan` finds the copies and shots for a precision, from a simulation. Each
# budget can be applied as it stands, so we run them all and compare. The bridge is ideal here.

budgets = plan(energy, precision=0.01, scheme=["joint", "ancilla", "transversal"])()
print(budgets)
reached = [estimate(budget.apply(energy))().stderr for budget in budgets.budgets]

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
names = [f"{budget.scheme}, Method {budget.method}" for budget in budgets.budgets]
bars = ax.barh(names, [budget.shots for budget in budgets.budgets], log=True)
ax.bar_label(bars, [f" reached ±{stderr:.4f}" for stderr in reached])
ax.set(xlabel="shots planned for ±0.01", xlim=(1e3, 3e6), title="Two copies of the spin ring")
ax.invert_yaxis()
plt.show()

# %%
# ``Joint`` with Method A, the default, is by far the cheapest. Its numerator and denominator come
# from the same shots, so most of their noise cancels in the ratio.
#
# Against zero-noise extrapolation
# --------------------------------
# For a fair race the noise now belongs to the device, and strikes the bridge's native gates as it
# does all others. ``qml.noise.mitigate_with_zne`` folds the whole circuit. Each method gets the
# same total of shots, shared equally between its circuits. Its typical error combines its bias,
# which a run without shots gives, with its standard error.

TOTAL = 1_000_000


def race(circuit, observable, noise):
    def function():
        circuit()
        return qml.expval(observable)

    plain = qml.QNode(function, qml.add_noise(qml.device("esd.mixed", seed=0), noise))
    target = qml.QNode(function, qml.device("default.qubit"))()
    bridged = esd(plain, scheme=Joint(gate_set="cnot"))
    methods = {
        "no mitigation": plain,
        "mitigate_with_zne": qml.noise.mitigate_with_zne(
            plain, [1, 3, 5], qml.noise.fold_global, qml.noise.richardson_extrapolate
        ),
        "esd": bridged,
        "esd and zne": zne(bridged, [1, 3]),
    }
    results = {}
    for name, node in methods.items():
        circuits = estimate(qml.set_shots(node, 1000))().circuits
        stderr = estimate(qml.set_shots(node, TOTAL // circuits))().stderr
        results[name] = abs(node() - target), stderr
        print(f"  {name:18} bias {results[name][0]:.1e}, stderr {stderr:.1e}, {circuits} circuits")
    return results


# %%
# Two races have depolarising noise. In the third the error is coherent: a stray field turns the
# target of every ``CNOT`` a little.

random = noise_models.depolarizing(one_qubit=1e-4, two_qubit=1e-3)
stray = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.RX(0.03, op.wires[1])})
h2 = lambda: workloads.h2(0.226), workloads.molecule("h2")
cases = {
    "Spin ring, random errors": (lambda: workloads.ring(parameters), H, random),
    "H₂, random errors": (*h2, random),
    "H₂, coherent errors": (*h2, stray),
}
races = {}
for title, case in cases.items():
    print(title)
    races[title] = race(*case)

# %%
# A bar is the root-mean-square error of a method, and the tick on it the shot noise alone. Where
# the bar ends at its tick, more shots would help.

fig, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
units = ["in the units of H", "Ha", "Ha"]
for ax, (title, results), unit in zip(axes, races.items(), units, strict=True):
    biases, stderrs = np.transpose(list(results.values()))
    bars = ax.barh(list(results), np.hypot(biases, stderrs), color=["0.6", "0.6", "C0", "C0"])
    ax.bar_label(bars, fmt=" %.2g")
    ax.plot(stderrs, list(results), "|", color="black", markersize=12)
    ax.set(xscale="log", xlabel=f"energy error ({unit})", title=title)
    ax.set_xlim(stderrs.min() / 2, 5 * biases.max())
axes[0].invert_yaxis()
plt.show()

# %%
# Conclusion
# ----------
# Against random errors ESD wins at a million shots: it has less bias in the deep circuit,
# and less shot noise in the shallow one. Against a coherent error it loses. That state is pure, so
# there is nothing to purify, and the bridge has the same fault. ``diagnose`` warns of this
# case before any shot is spent. ESD also needs twice the qubits, which this race does not charge.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, Result 3.
