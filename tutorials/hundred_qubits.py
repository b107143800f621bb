r"""
The energy of each site, on a hundred qubits
============================================

*My circuit fills most of a machine. Can purification still help?*

No state of 100 qubits can be measured whole. But if its correlations fade within a few sites, it is
enough to purify each *window* of four neighbours. We do that for an Ising chain, on the emulator of
a published calibration, and set it beside zero-noise extrapolation (ZNE) at equal shots. This needs
the extra ``hardware``, and takes about three minutes.
"""

# %%
# The circuit and the machine
# ---------------------------
# Three layers bring the chain close to the ground state of −Σ ZZ − 2 Σ X. A site's energy is its
# field and half of each of its bonds. ``esd.mixed`` gives the noiseless values at this width too.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

from pennylane_esd import Machine, Shadows, correct_readout, esd, split_shots, twirl, workloads, zne

N, SHOTS, CALIBRATION = 100, 1_000_000, 40_000


def energy_of(site):
    bonds = [qml.Z(site) @ qml.Z(other) for other in (site - 1, site + 1) if 0 <= other < N]
    return -2 * qml.X(site) - 0.5 * qml.sum(*bonds)


def energies():
    workloads.tfim(workloads.chain_angles(), N)
    return [qml.expval(energy_of(site)) for site in range(N)]


noiseless = np.array(qml.QNode(energies, qml.device("esd.mixed"))())
machine = Machine.from_qiskit(FakeMarrakesh(), coherent=0.2)  # no calibration lists this share
device = machine.device(seed=0)
print(f"{machine}\nThe noiseless energy is {noiseless.sum():.3f}.")

# %%
# Three ways to spend the shots
# -----------------------------
# ``machine.compile`` finds a line of 100 working qubits, so no SWAP is needed. Both mitigations
# twirl the gates and correct the readout, whose calibration they pay from their shots. The windows
# take 81 bases, as they would at any length, and each is measured once for each of the four copies.
# :func:`~pennylane_esd.mitigate` would choose windows of this size by itself.


def plain(shots):
    return qml.QNode(energies, device, shots=shots)


left = SHOTS - 2 * CALIBRATION
one_copy = machine.compile(split_shots(plain(left // 3)))
extrapolated = zne(one_copy, [1, 3, 5], extrapolate="decay")
purified = machine.compile(esd(plain(left), 4, scheme=Shadows(window=4), shot_split="auto"))
protocols = {
    "raw": machine.compile(split_shots(plain(SHOTS // 10))),  # more would not change its picture
    "ZNE": correct_readout(twirl(extrapolated), shots=CALIBRATION),
    "purified": correct_readout(twirl(purified), shots=CALIBRATION),
}

errors = {name: np.array(node()) - noiseless for name, node in protocols.items()}
for name, of_sites in errors.items():
    typical = np.sqrt(np.mean(of_sites**2))
    print(f"{name:9} a site is off by {typical:.4f}, and their sum by {of_sites.sum():+.3f}")

# %%
# Site by site
# ------------

_, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(8.5, 7.5), layout="constrained")
top.plot(noiseless, color="black", linewidth=1, label="noiseless")
for (name, of_sites), colour in zip(errors.items(), ("0.6", "C1", "C0"), strict=True):
    top.plot(noiseless + of_sites, ".", color=colour, label=name)
    if name != "raw":
        middle.plot(of_sites, ".-", color=colour, linewidth=0.5)
        bottom.plot(of_sites.cumsum(), color=colour)
top.set(ylabel="energy of a site", title="An Ising chain on Marrakesh, as emulated")
top.legend(ncols=4, fontsize="small")
middle.set(ylabel="its error")
bottom.set(xlabel="site", ylabel="error of the sum so far")
for ax in (middle, bottom):
    ax.axhline(0, color="black", linewidth=0.5)
plt.show()

# %%
# Conclusion
# ----------
# The raw energies are a tenth too high, and far more on the worst qubits, which a line of this
# length cannot avoid. ZNE removes most of that, but its fit goes astray at the worst couplers, and
# it multiplies the shot noise. The purified sites are about ten times closer. ZNE's errors have
# both signs, so their sum can be small by luck; :doc:`/windows` has the mean over many runs.
#
# This state suits windows: it is near an eigenstate, and its correlations are short. The same
# makes it easy for a classical computer, which is how we knew the noiseless values. For the error
# bar, and for how much the value depends on the window, put :func:`~pennylane_esd.estimate` around
# the QNode.
