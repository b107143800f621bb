r"""
From a backend to a mitigated energy
====================================

*I have 250,000 shots on a real machine. How do I get an H₂ energy that I can publish?*

One call of :func:`~pennylane_esd.mitigate` does it. It tries its methods on the machine, gives the
shots to the best, and states an error that includes the bias. It never simulates the circuit, so it
does not know the answer. A fake backend of Qiskit's stands for the machine, so this needs the extra
``hardware``.
"""

# %%
# The circuit
# -----------
# The QNode has no noise and no shots. Its angle is the one that gives the ground state.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit.circuit.library import RZXGate
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from pennylane_esd import mitigate, workloads

H, THETA = workloads.molecule("h2"), 0.226


@qml.qnode(qml.device("default.qubit"))
def energy(theta):
    workloads.h2(theta)
    return qml.expval(H)


# %%
# A machine that is worse than its calibration
# --------------------------------------------
# A real machine has *coherent* errors, the same wrong turn each time, which no calibration lists.
# So each CNOT of the fake backend now also turns a little too far, by an angle that adds a fifth to
# its error. For a real machine, change ``backend`` and leave ``options`` out.

backend = FakeManilaV2()
noise = NoiseModel.from_backend(backend)
for pair, calibrated in backend.target["cx"].items():
    turn = RZXGate(np.sqrt(calibrated.error)).to_matrix()
    noise.add_quantum_error(coherent_unitary_error(turn), "cx", pair, warnings=False)
options = {"simulator": {"noise_model": noise, "max_parallel_experiments": 0}}

# %%
# What will it cost?
# ------------------
# Nothing is sent for this. A fake backend is priced as the machine that it stands for.

print(mitigate(energy, backend, shots=250_000).cost(THETA))

# %%
# The call
# --------
# The result prints its value, what each method gave in the *pilot* round, and the evidence of its
# bias. On a real machine, add ``record="a_folder"``, so that an interruption loses nothing.

result = mitigate(energy, backend, shots=250_000, options=options, seed=0)(THETA)
print(result)

noiseless = energy(THETA)
print(f"\nFound {result.value:.4f} ± {result.error:.4f} Ha, for a noiseless {noiseless:.4f} Ha.")

# %%
# The evidence
# ------------
# Zero-noise extrapolation (ZNE) raises the noise, and follows the values back to none. Its leftmost
# point is the energy with only the readout corrected. Purification, here by the scheme ``Shadows``,
# needs no further noise.

_, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
result.plot(ax).set(title="H₂ on Manila", ylabel="energy (Ha)")
ax.axhline(noiseless, color="0.4", linestyle=":")
plt.show()

# %%
# Conclusion
# ----------
# The pilot has found that the energy hardly varies in the purified state. So that state is near an
# eigenstate, where purification is far more precise than ZNE, and it has got the other shots. The
# noiseless energy lies within the stated error. A real machine also has crosstalk, leakage and
# miscalibrated one-qubit gates, which :doc:`that error cannot see </mitigate>`.
