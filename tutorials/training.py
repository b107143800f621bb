r"""
Training a VQE through the mitigation
=====================================

*Should I mitigate at every step of the training, or only when I measure the final energy?*

We train one ansatz both ways, with the same number of shots, on the emulator of a real machine
with coherent errors. This needs the extra ``hardware``, and takes about two minutes.
"""

# %%
# Two costs
# ---------
# The ansatz has eight angles, and can reach the ground state of an Ising chain on four qubits. The
# mitigated cost is the stack of decorators that :func:`~pennylane_esd.compare` picks for it.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from pennylane_esd import Machine, correct_readout, esd, estimate, split_shots, twirl, workloads

H = workloads.tfim_hamiltonian(4)
GROUND = np.linalg.eigvalsh(H.matrix())[0]

machine = Machine.from_qiskit(FakeGuadalupeV2(), coherent=0.2)
device = machine.device(seed=0)


def energy(angles):
    workloads.tfim(angles, 4)
    return qml.expval(H)


def mitigated(shots):
    node = qml.QNode(energy, device, shots=shots)
    purified = esd(node, n_copies=4, scheme="shadows", shot_split="auto")
    return correct_readout(twirl(machine.compile(purified)), shots=shots // 10)


def unmitigated(shots):
    """``split_shots`` shares the shots among the terms of H."""
    node = qml.QNode(energy, device, shots=shots)
    return machine.compile(split_shots(node))


noiseless = qml.QNode(energy, qml.device("default.qubit"))

# %%
# Equal shots
# -----------
# A step runs the cost, and each of its shifted circuits. ``Shadows`` shifts only a quarter of its
# circuits, so we let a ``Tracker`` count the shots, and give the unmitigated cost as many.

start = workloads.tfim_angles(4) + np.random.default_rng(0).normal(0, 0.15, 8)
start = qml.numpy.array(start)


def shots_in_a_step(cost):
    with qml.Tracker(device) as tracker:
        qml.grad(cost)(start)
    return tracker.totals["shots"]


SHOTS = 100_000
share = shots_in_a_step(mitigated(SHOTS)) / shots_in_a_step(unmitigated(SHOTS))
costs = {"mitigated": mitigated(SHOTS), "unmitigated": unmitigated(round(share * SHOTS))}
spent = {name: shots_in_a_step(cost) for name, cost in costs.items()}
print(*(f"{name:11} {shots:,} shots a step" for name, shots in spent.items()), sep="\n")

# %%
# Training
# --------
# Adam's steps shrink in the second half, so that the angles settle amid the shot noise. Beside the
# measured energy we note the one that the same angles have without noise, which only a simulation
# can know.

STEPS = 60


def train(cost):
    angles, optimizer = start, qml.AdamOptimizer()
    measured, true = [], []
    for step in range(STEPS):
        optimizer.stepsize = 0.03 * min(1, 2 * (1 - step / STEPS))
        true.append(noiseless(angles))
        angles, value = optimizer.step_and_cost(cost, angles)
        measured.append(value)
    return angles, np.array(measured) - GROUND, np.array(true) - GROUND


_, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
trained = {}
for colour, (name, cost) in zip(("C0", "C1"), costs.items(), strict=True):
    trained[name], measured, true = train(cost)
    ax.plot(measured, ".", color=colour, label=f"{name}: measured")
    ax.plot(true, color=colour, label=f"{name}: the same angles without noise")
ax.axhline(0, color="black", linewidth=0.5)
ax.set_yscale("symlog", linthresh=0.01)
ax.set(xlabel="step", ylabel="energy above the ground energy", ylim=(-0.02, 1.2))
ax.legend(fontsize="small", loc="lower left", ncols=2)
plt.show()

# %%
# The final energy
# ----------------
# Both sets of angles are measured through the mitigation, with a million shots.

results, excess = {}, {}
for name, angles in trained.items():
    results[name] = result = estimate(mitigated(1_000_000))(angles)
    excess[name] = noiseless(angles) - GROUND
    print(
        f"trained {name:11} measured {result.value - GROUND:.4f} ± {result.stderr:.4f} above the "
        f"ground energy, and {excess[name]:.4f} without noise"
    )

# %%
# Conclusion
# ----------
# **Train through the mitigation.** Noise moves the minimum, so unmitigated training settles at
# angles that are about 0.02 too high, however many shots it gets. Mitigation at the end measures
# those angles faithfully, and cannot mend them. At equal shots, mitigated training ends several
# times closer to the ground energy, and its measured cost follows the true one.
#
# Its price is circuits: ``Shadows`` runs some 10,000 different ones in a step, where the
# unmitigated cost runs 114. If your provider charges by the circuit, train without mitigation while
# the energy still falls quickly, and then switch.
