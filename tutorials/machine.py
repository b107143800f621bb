r"""
From a backend to a mitigated energy
====================================

*I have half a million shots on a real machine. How do I get the best H₂ energy out of them?*

We read the machine's published calibration, emulate every way to spend the shots, run the winner,
and get an energy with an error bar. A fake backend of Qiskit's stands for the machine, so this
needs the extra ``hardware``. We give it coherent errors, as a real one has.
"""

# %%
# The circuit and the machine
# ---------------------------
# The QNode has no noise and no shots. Its angle is the one that gives the ground state.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit.circuit.library import RZXGate
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from pennylane_esd import Machine, compare, prepare, workloads

H, THETA = workloads.molecule("h2"), 0.226


@qml.qnode(qml.device("default.qubit"))
def energy(theta):
    workloads.h2(theta)
    return qml.expval(H)


backend = FakeGuadalupeV2()
machine = Machine.from_qiskit(backend, coherent=0.2)  # no calibration lists this share
print(machine)

# %%
# Which protocol?
# ---------------
# A *protocol* is a stack of decorators: a way to purify, or plain zero-noise extrapolation (ZNE),
# compiled for the machine and with its readout corrected. It may also *twirl* each two-qubit gate,
# which makes random noise of a coherent error. :func:`~pennylane_esd.compare` emulates each with
# the same total of shots. That takes seconds, and no time on the machine.

table = compare(energy, machine, shots=500_000)(THETA)
rival = next(row for row in table.rows if row.name.startswith("ZNE"))
untwirled = table[table.best.name.removesuffix(", twirled")]
print("Emulated with coherent errors:")
for row in (table.best, rival, untwirled, table["no mitigation"]):
    print(f"  {row.name:26} off by {row.error:.2g} Ha, with a spread of {row.spread:.2g} Ha")
print(f"The winner is:\n{table.best.code}")

_, ax = plt.subplots(figsize=(8.5, 4.4), layout="constrained")
table.plot(ax).set(title="H₂ on Guadalupe, as emulated", xlabel="root-mean-square error (Ha)")
plt.show()

# %%
# A machine with coherent errors
# ------------------------------
# A fake backend has none. So each of its CNOTs now also turns a little too far, by an angle that
# adds a fifth to its error. The emulator knew neither this angle nor its axis.

noise = NoiseModel.from_backend(backend)
for pair, calibrated in backend.target["cx"].items():
    turn = RZXGate(np.sqrt(calibrated.error)).to_matrix()
    noise.add_quantum_error(coherent_unitary_error(turn), "cx", pair, warnings=False)
options = {"simulator": {"noise_model": noise, "seed_simulator": 0, "max_parallel_experiments": 0}}

# %%
# On the machine
# --------------
# ``apply`` puts a row's decorators on a QNode, and :func:`~pennylane_esd.prepare` turns that into a
# :class:`~pennylane_esd.Job`. Its ``run`` sends the circuits to the very qubits that were chosen
# for them. For a real machine, only ``backend`` and ``options`` change; with
# :meth:`~pennylane_esd.Job.submit` you need not wait in its queue.

results = {}
print("Run on the backend, with coherent errors:")
for row in (table["no mitigation"], table.best):
    job = prepare(row.apply(energy, seed=0))(THETA)
    results[row.name] = result = job.run(backend, options=options)
    print(f"  {row.name:26} {result.value:.4f} ± {result.stderr:.4f} Ha, {job}")
print(f"  {'without noise':26} {table.noiseless_value:.4f} Ha")

# %%
# Conclusion
# ----------
# Without mitigation the energy is off by over a tenth of a hartree. In the emulation, plain ZNE
# removes most of that, but multiplies the shot noise. Purification without twirls has a tiny spread
# around a wrong value, as it cannot tell a coherent error from the circuit. With twirls it ends
# within chemical accuracy, 0.0016 Ha, on the backend too. Its error bar shows the noise of shots
# and twirls; ``table.best.bias`` is the emulator's guess at the rest. A real machine also drifts,
# and has crosstalk and leakage, which nothing here models.
