r"""
The energy of each bond, on a whole chip
========================================

*My circuit fills a machine. Can purification still help?*

No state of 150 qubits can be measured whole. But if its correlations fade within a few sites, it is
enough to purify each *window*: each connected set of four qubits. We do that for an Ising model on
the emulator of a published calibration, and set it beside zero-noise extrapolation (ZNE).

This needs the extra ``hardware``. It shows the biases, which are what endless shots would leave.
With ``--full`` each method gets 10⁶ shots instead, which takes up to ten minutes.
"""

# %%
# The graph and the circuit
# -------------------------
# We take the largest connected piece of good couplers between good qubits. Two layers bring it
# close to the ground state of −Σ ZZ − 2.5 Σ X. A bond's energy is its own term, and an equal share
# of the field on each of its ends. ``esd.mixed`` gives the noiseless values at this width too.

import sys
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
import rustworkx
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from qiskit_ibm_runtime.fake_provider import FakeFez

from pennylane_esd import Machine, Shadows, correct_readout, esd, split_shots, twirl, workloads, zne

backend = FakeFez()
readable = {qubit for (qubit,), known in backend.target["measure"].items() if known.error < 0.1}
good = (pair for pair, known in backend.target["cz"].items() if known.error < 0.02)
couplers = sorted({tuple(sorted(pair)) for pair in good if readable.issuperset(pair)})
graph = rustworkx.PyGraph()
graph.extend_from_edge_list(couplers)
qubits = max(rustworkx.connected_components(graph), key=len)
bonds = [pair for pair in couplers if qubits.issuperset(pair)]
degree = Counter(qubit for bond in bonds for qubit in bond)


def energy_of(a, b):
    return -qml.Z(a) @ qml.Z(b) - 2.5 / degree[a] * qml.X(a) - 2.5 / degree[b] * qml.X(b)


def energies():
    workloads.chip(workloads.chip_angles(), bonds)
    return [qml.expval(energy_of(*bond)) for bond in bonds]


noiseless = np.array(qml.QNode(energies, qml.device("esd.mixed"))())
print(f"{len(qubits)} qubits and {len(bonds)} bonds have the energy {noiseless.sum():.3f}.")

# %%
# Three protocols
# ---------------
# ``machine.compile`` finds qubits that are coupled as the circuit is, so it needs no SWAP. Both
# mitigations twirl the gates and correct the readout. The windows follow the circuit's gates. They
# take 81 bases in all, as a single one would. :func:`~pennylane_esd.mitigate` would choose them by
# itself.
#
# Values without shots are exact. The emulator's shots of a whole chip are approximate, and it warns
# of that; :doc:`/mixed_simulator` says what they neglect.

machine = Machine.from_qiskit(backend, coherent=0.2)  # no calibration lists this share
SHOTS, CALIBRATION = (920_000, 40_000) if "--full" in sys.argv else (None, None)


def plain(parts):
    return qml.QNode(energies, machine.device(seed=0), shots=SHOTS and SHOTS // parts)


extrapolated = zne(machine.compile(split_shots(plain(3))), [1, 3, 5], extrapolate="decay")
purified = machine.compile(esd(plain(1), 4, scheme=Shadows(window=4), shot_split="auto"))
protocols = {
    "raw": machine.compile(split_shots(plain(1))),
    "ZNE": correct_readout(twirl(extrapolated), shots=CALIBRATION),
    "purified": correct_readout(twirl(purified), shots=CALIBRATION),
}

errors = {name: np.array(node()) - noiseless for name, node in protocols.items()}
for name, of_bonds in errors.items():
    typical = np.sqrt(np.mean(of_bonds**2))
    print(f"{name:9} a bond is off by {typical:.4f}, and their sum by {of_bonds.sum():+.3f}")

# %%
# Bond by bond
# ------------


def place_of(qubit):
    """Fez has rows of 16 qubits, and then the four that link each to the next."""
    row, column = divmod(qubit, 20)
    if column < 16:
        return column, -2 * row
    return 4 * (column - 16) + (1 if row % 2 else 3), -2 * row - 1


segments = [list(map(place_of, bond)) for bond in bonds]
figure, axes = plt.subplots(1, 3, figsize=(11, 3.9), layout="constrained")
for ax, (name, of_bonds) in zip(axes, errors.items(), strict=True):
    lines = LineCollection(segments, array=abs(of_bonds), linewidths=4, capstyle="round")
    lines.set(norm=LogNorm(1e-4, 0.5, clip=True), cmap="magma_r")
    ax.add_collection(lines)
    ax.set(title=f"{name}: {of_bonds.sum():+.3f} in all", xlim=(-1, 16), ylim=(-15, 1), aspect=1)
    ax.set_axis_off()
figure.colorbar(lines, ax=axes, label="error of a bond's energy")
plt.show()

# %%
# Conclusion
# ----------
# The raw energies are 7% too high. ZNE removes most of that, but what it leaves has the same sign
# on nearly all bonds, and adds up. A purified bond is several times closer, and those errors
# cancel: near an eigenstate, a small change of the state moves energy between bonds and keeps its
# sum. :doc:`/windows` has the errors with shots, beside ZNE with its best fit.
#
# This state suits windows: it is near an eigenstate, and its correlations are short. The same
# makes it easy for a classical computer, which is how we knew the noiseless values. For the error
# bar, and for how much the value depends on the window, put :func:`~pennylane_esd.estimate` around
# the QNode.
