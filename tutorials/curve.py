r"""
A curve in time, with its error bars
====================================

*How does the magnetisation of a chain fall after a quench, and how sure is each point?*

An array in the place of a number is a *broadcast*. :func:`~pennylane_esd.mitigate` then shares the
shots between its elements, and chooses a method and states an error for each. The emulator of a
published calibration stands for the machine, so this needs the extra ``hardware``.
"""

# %%
# The circuit
# -----------
# Four spins start along Z, and evolve under :math:`\sum ZZ + \sum X` in five Trotter steps.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from pennylane_esd import Machine, mitigate

SPINS, STEPS = 4, 5


@qml.qnode(qml.device("default.qubit"))
def magnetisation(time):
    angle = 2 * time / STEPS
    for _ in range(STEPS):
        for site in (0, 2, 1):
            qml.IsingZZ(angle, [site, site + 1])
        for site in range(SPINS):
            qml.RX(angle, site)
    return qml.expval(qml.sum(*map(qml.Z, range(SPINS))) / SPINS)


# %%
# One call for all times
# ----------------------
# Each point gets a sixth of the shots. The last two tables are those of the least certain one.

machine = Machine.from_qiskit(FakeGuadalupeV2(), coherent=0.2)
times = np.linspace(0.2, 1.7, 6)
result = mitigate(magnetisation, machine, shots=600_000, seed=0)(times)
print(result)

# %%
# The curve
# ---------
# The bars are 1.96 errors long each way, so about 19 in 20 hold the noiseless value. For the
# comparison, the same circuit runs without any mitigation.

raw = machine.compile(magnetisation.update(device=machine.device()))(times)
noiseless, all_times = magnetisation(times), np.linspace(0, 1.8, 91)

_, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.plot(all_times, magnetisation(all_times), color="0.4", linewidth=1, label="without noise")
ax.plot(times, raw, "x", color="C3", label="no mitigation")
ax.errorbar(times, result.value, 1.96 * result.error, fmt="o", capsize=3, label="mitigate")
ax.set(xlabel="time", ylabel="magnetisation", title="A quench on Guadalupe, as emulated")
ax.legend()
plt.show()

# %%
# Conclusion
# ----------
# The mitigated points follow the noiseless curve within their bars, where the raw ones are off by
# up to a fifth. The shots of different points are independent, but their biases are not: the same
# machine bends them all alike. So do not average neighbouring points to shrink the ``bias``.
