r"""
The bridge in native gates
==========================

*A machine has its own gates, few qubits and no controlled SWAP. What does the bridge cost there?*

The bridge applies a cyclic shift :math:`D_n` of the registers, controlled by an ancilla, because

.. math:: \mathrm{Tr}[D_n\, \rho^{\otimes n}\, \sigma] = \mathrm{Tr}[\rho^n \sigma].

Many circuits do that. The options of a *scheme* choose among them [1]_. All agree when the gates
are ideal; they differ in gates, qubits and their response to noise.
"""

import sys

FULL_SIZE = "--full" in sys.argv  # the paper's 50 twirls of 50 strings, on 3, 4 and 5 qubits

# %%
# Patterns
# --------
# Any :math:`n - 1` swaps of registers that form a tree give a cyclic shift. A chain needs only
# neighbours, in two rounds; a star sends everything through the first register.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

from pennylane_esd import Ancilla, Joint, derangements, esd, estimate, noise_models, workloads, zne

device = qml.device("esd.mixed")


@qml.qnode(device)
def one_qubit(observable):
    qml.BitFlip(0.2, wires=0)
    return qml.expval(observable)


for pattern in ("chain", "star"):
    print(pattern, qml.draw(esd(one_qubit, 4, scheme=Ancilla(pattern=pattern)))(qml.I(0)), sep="\n")
by_pattern = [esd(one_qubit, 4, scheme=Joint(pattern=p))(qml.Z(0)) for p in derangements(4)]
print("all six derangements of four copies:", np.round(by_pattern, 10))

# %%
# Native gates
# ------------
# A controlled SWAP must be exact (type A) only if its qubits are used again. If they are not, any
# gate on the two may follow it, which saves gates (type B), and it can take in the controlled
# observable for less than nothing (type C). The scheme picks the cheapest valid type for each
# place. Counting the gates on its circuits gives the paper's Table I.


def first_circuit(node, *args):
    return qml.workflow.construct_batch(node)(*args)[0][0]


table = {}
print("entangling + one-qubit gates\n" + f"{'':8}{'type A':10}{'type B':10}type C")
for gate_set in ("crx", "crz", "xx", "pswap", "xxx", "ccp", "cnot"):
    table[gate_set] = []
    # Besides the swap there are two channels, and one or two rotations of the ancilla.
    for scheme, observable, other in ((Joint, qml.Z, 3), (Ancilla, qml.I, 4), (Ancilla, qml.X, 4)):
        tape = first_circuit(esd(one_qubit, scheme=scheme(gate_set=gate_set)), observable(0))
        entangling = sum(len(op.wires) > 1 for op in tape.operations)
        table[gate_set].append((entangling, len(tape.operations) - entangling - other))
    print(f"{gate_set:8}" + "".join(f"{two} + {one:<6}" for two, one in table[gate_set]))

# %%
# Fewer qubits
# ------------
# ``reuse_qubits`` resets one register and prepares the next copy in it, so any number of copies
# fits on :math:`2N + 1` qubits. ``Transversal`` drops the ancilla: it joins two copies with one
# layer of two-qubit gates, and pays with a circuit for each string of two or more letters.


def state(n_qubits):
    workloads.layers(workloads.layers_angles(n_qubits, n_layers=3, seed=0), n_qubits, 0.02)


@qml.qnode(device)
def four_qubits():
    state(4)
    return qml.expval(qml.Z(0) + qml.X(1) @ qml.X(2))


layouts = {
    "4 copies": esd(four_qubits, 4),
    "4 copies, reused": esd(four_qubits, 4, scheme=Joint(reuse_qubits=True)),
    "2 copies": esd(four_qubits, 2),
    "2 copies, transversal": esd(four_qubits, 2, scheme="transversal"),
}
by_layout = {name: (len(first_circuit(node).wires), node()) for name, node in layouts.items()}
for name, (qubits, value) in by_layout.items():
    print(f"{name:22} {qubits:2} qubits  {value:.10f}")

# %%
# Twirling
# --------
# Random Pauli gates before the bridge, undone after it, change nothing in an ideal circuit but
# average the errors of a noisy one. We measure the ratio :math:`F` of the errors with and without,
# for random strings, against the number :math:`\xi` of errors expected in the plain bridge.

SAMPLES = 50 if FULL_SIZE else 20


def twirling_ratios(scheme, n_qubits, xi):
    letters = np.random.default_rng(0).choice(list("IXYZ"), (SAMPLES, n_qubits))
    strings = [qml.pauli.string_to_pauli_word("".join(row)) for row in letters if set(row) != {"I"}]

    @qml.qnode(device)
    def circuit():
        state(n_qubits)
        return tuple(qml.expval(string) for string in strings)

    def bridged(epsilon, twirls=0):
        noise = noise_models.ion_trap(epsilon)
        return esd(circuit, scheme=scheme(gate_set="xx", twirls=twirls), bridge_noise=noise)

    def total_error(epsilon):
        ops = first_circuit(bridged(epsilon)).operations
        return sum(op.data[0] for op in ops if isinstance(op, qml.operation.Channel))

    epsilon = 0.01 * xi / (total_error(0.01) - total_error(0))
    target = np.array(esd(circuit)())
    plain, twirled = (bridged(epsilon, twirls)() for twirls in (0, SAMPLES))
    return abs((twirled - target) / (plain - target))


xis = [0.1, 0.5, 2]
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
medians = {}
for ax, scheme in zip(axes, (Ancilla, Joint), strict=True):
    for n_qubits in (3, 4, 5) if FULL_SIZE else (3,):
        ratios = [twirling_ratios(scheme, n_qubits, xi) for xi in xis]
        low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75], axis=1)
        medians[scheme.__name__, n_qubits] = median
        print(f"{scheme.__name__:8} N = {n_qubits}: median F =", np.round(median, 2))
        ax.semilogx(xis, median, "o-", label=f"{n_qubits} qubits: median and quartiles")
        ax.fill_between(xis, low, high, alpha=0.2)
    ax.axhline(1, color="0.4", linestyle=":", label="no gain")
    ax.set(xlabel=r"expected errors in the bridge, $\xi$", title=scheme.__name__)
axes[0].set(ylabel="error with twirling / error without", ylim=(0, None))
axes[1].legend()
plt.show()

# %%
# Another vendor's device
# -----------------------
# The transforms emit ordinary PennyLane gates, so any plugin runs them. On ``qiskit.aer`` the noise
# belongs to the device, out of reach of ``zne``, which therefore folds the bridge's gates.
# ``optimization_level=0`` keeps Qiskit from merging the gates of our circuit.

from qiskit_aer.noise import NoiseModel, depolarizing_error

model = NoiseModel()
model.add_all_qubit_quantum_error(depolarizing_error(0.012, 2), ["rxx", "rzz"])
settings = {"method": "density_matrix", "seed_simulator": 1, "optimization_level": 0}


@qml.qnode(qml.device("qiskit.aer", wires=5, noise_model=model, **settings), shots=200_000)
def on_aer(angle):
    qml.RY(angle, wires=0)
    for _ in range(10):
        qml.IsingZZ(0.1, wires=[0, 1])
    return qml.expval(qml.Z(0))


mitigated = esd(on_aer, scheme=Ancilla(gate_set="xx"))
stack = {"plain": on_aer, "esd": mitigated, "esd and zne": zne(mitigated, [1, 3], amplify="fold")}
on_hardware = {name: estimate(node)(0.3) for name, node in stack.items()}
print(f"{'ideal':12} {np.cos(0.3):.4f}")
for name, result in on_hardware.items():
    print(f"{name:12} {result.value:.4f} ± {result.stderr:.4f}")

# %%
# Conclusion
# ----------
# On a machine's own gates, the bridge costs four to six entangling gates for each qubit and further
# copy. Twirling about halves the error that they leave, folding removes most of the rest, and
# neither the ancilla nor more than two registers are strictly needed.
#
# References
# ----------
# .. [1] B. Koczor, "Exponential Error Suppression for Near-Term Quantum Devices",
#    `arXiv:2011.05942 <https://arxiv.org/abs/2011.05942>`__, "Hardware-native implementation of
#    derangement circuits", Table I.
