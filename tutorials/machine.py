r"""
From a backend to a mitigated energy
====================================

*I have a million shots on a real machine. How do I get the best H₂ energy out of them?*

We read the machine's published calibration, emulate every way to spend the shots, send the
winner's circuits off as OpenQASM, and turn the counts into an energy with an error bar. A fake
backend of Qiskit's stands for the machine, so this needs the extra ``hardware``.
"""

# %%
# The circuit and the machine
# ---------------------------
# The QNode has no noise and no shots. Its angle is the one that gives the ground state.

import tempfile
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from pennylane_esd import Job, Machine, compare, prepare, workloads

H, THETA = workloads.molecule("h2"), 0.226


@qml.qnode(qml.device("default.qubit"))
def energy(theta):
    workloads.h2(theta)
    return qml.expval(H)


backend = FakeGuadalupeV2()
machine = Machine.from_qiskit(backend)
print(machine)

# %%
# Which protocol?
# ---------------
# A *protocol* is a stack of decorators: a way to purify, or plain zero-noise extrapolation (ZNE),
# compiled for the machine and with its readout corrected. :func:`~pennylane_esd.compare` emulates
# each with the same total of shots. That takes about a minute, and no time on the machine.

table = compare(energy, machine, shots=1_000_000)(THETA)
rival = next(row for row in table.rows if row.name.startswith("ZNE"))
print(f"{table.best.name} is expected to be off by {table.best.error:.1g} Ha:\n{table.best.code}")

_, ax = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
table.plot(ax).set(title="H₂ on Guadalupe, as emulated", xlabel="root-mean-square error (Ha)")
plt.show()

# %%
# Circuits out
# ------------
# ``apply`` puts a row's decorators on a QNode, and :func:`~pennylane_esd.prepare` turns that into a
# :class:`~pennylane_esd.Job`: OpenQASM texts, and all that is needed to evaluate their counts. We
# prepare the two obvious alternatives as well.

folder = tempfile.TemporaryDirectory()
rows = [table["no mitigation"], rival, table.best]
files = {row.name: Path(folder.name, f"h2-{index}.json") for index, row in enumerate(rows)}
for row in rows:
    job = prepare(row.apply(energy))(THETA)
    job.save(files[row.name])
    print(f"{row.name}: {job}")

# %%
# On the machine
# --------------
# This part is plain Qiskit. ``initial_layout`` keeps each circuit on the qubits that were chosen
# and calibrated for it. One submission has one number of shots, so we group the circuits by theirs.


def run(job):
    circuits = [QuantumCircuit.from_qasm_str(text) for text in job.circuits]
    circuits = transpile(circuits, backend, initial_layout=range(circuits[0].num_qubits))
    by_shots, counts = defaultdict(list), {}
    for index, shots in enumerate(job.shots):
        by_shots[shots].append(index)
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    for shots, indices in by_shots.items():
        batch = [circuits[index] for index in indices]
        result = simulator.run(batch, shots=shots, seed_simulator=shots).result()
        counts |= {index: result.get_counts(place) for place, index in enumerate(indices)}
    return counts


# %%
# Counts in
# ---------
# This may be a week later and in another process: the file is all that it takes.

results = {}
for name, file in files.items():
    job = Job.load(file)
    results[name] = job.result(run(job), bit_order="qiskit")
    print(f"{name:30} {results[name].value:.4f} ± {results[name].stderr:.4f} Ha")
print(f"{'without noise':30} {table.noiseless_value:.4f} Ha")
folder.cleanup()

_, ax = plt.subplots(figsize=(7.5, 2.6), layout="constrained")
errors = [1000 * (own.value - table.noiseless_value) for own in results.values()]
ax.errorbar(errors, list(results), xerr=[1000 * own.stderr for own in results.values()], fmt="o")
ax.axvspan(-1.6, 1.6, color="C2", alpha=0.2, label="chemical accuracy")
ax.set_xscale("symlog", linthresh=10, linscale=2)
ax.set(xlabel="energy error ± one standard error (mHa)", xlim=(-10, 500), ymargin=0.3)
ax.legend(loc="upper right")
plt.show()

# %%
# Conclusion
# ----------
# Without mitigation the energy is off by over a tenth of a hartree. Plain ZNE removes most of that,
# but multiplies the shot noise. Purification ends within chemical accuracy, with a far smaller
# error bar. That bar shows the shot noise alone; ``table.best.bias`` is the emulator's guess at the
# rest. A real machine also drifts and has coherent errors, which no calibration lists.
