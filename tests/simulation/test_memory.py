"""Plans state their memory, keep to it, and are refused past the limit."""

import gc
import subprocess
import sys
import tracemalloc
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from reference import qnode, random_sum, tapes_of

from pennylane_esd import Joint, MemoryLimitError, esd, noise_models, workloads, zne
from pennylane_esd.simulation import memory
from pennylane_esd.simulation.engine.states import evolution

PAIRS = noise_models.cswap_pairs(0.01)


def layers(width, measure=None, device="esd.mixed", **options):
    measure = measure or qml.prod(*map(qml.X, range(width)))
    return qnode(lambda angles: workloads.layers(angles, width), measure, device, **options)


def broadcast(width, measure, again=False):
    def circuit(angles):
        for _ in range(1 + again):
            qml.AngleEmbedding(np.linspace(0, 1, 500 * width).reshape(-1, width), range(width))
            workloads.layers(angles, width)

    return qnode(circuit, measure)


def broadcast_in_a_bridge(angles):
    for first in (0, 4):
        for wire in range(first, first + 3):
            qml.IsingXX(angles[wire], [wire, wire + 1])
    qml.Hadamard(8)
    for wire in range(4):
        qml.CSWAP([8, wire, 4 + wire])
        qml.RZ(np.linspace(0, 1, 200), 8)
        qml.DepolarizingChannel(angles[wire] ** 2 / 1000, 8)


CASES = {
    "a broadcast in a bridge": (4, qnode(broadcast_in_a_bridge, qml.X(8))),
    "pulled back": (8, broadcast(8, random_sum(0, range(8), 8))),
    "stacks": (5, broadcast(5, qml.probs, again=True)),
    "stacks of copies": (5, esd(broadcast(5, random_sum(0, range(5), 4)), 3)),
    "stacks in a chain": (4, esd(broadcast(4, qml.X(0)), 3, bridge_noise=PAIRS)),
    "NumPy": (9, layers(9)),
    "compiled": (10, layers(10)),
    "probs": (10, layers(10, qml.probs)),
    "state": (10, layers(10, qml.state)),
    "samples": (10, layers(10, qml.sample, shots=100_000)),
    "wide gate": (
        10,
        qnode(
            lambda a: (workloads.layers(a, 10), qml.DoubleExcitation(a[0], [7, 1, 4, 2])),
            qml.prod(*map(qml.X, range(10))),
        ),
    ),
    "two copies": (10, esd(layers(10))),
    "many terms": (10, esd(layers(10, random_sum(0, range(10), 40)))),
    "five copies": (10, esd(layers(10), 5)),
    "differing copies": (
        9,
        esd(layers(9), 4, copy_noise=[noise_models.depolarizing(0.001 * k, 0) for k in range(4)]),
    ),
    "twirls": (9, esd(layers(9), 3, scheme=Joint(twirls=4))),
    "shots": (10, esd(layers(10, shots=100_000), 3)),
    "chain": (9, zne(esd(layers(9), bridge_noise=PAIRS))),
    "four in a chain": (5, esd(layers(5), 4, bridge_noise=PAIRS)),
    "chain with shots": (7, esd(layers(7, shots=1000), bridge_noise=PAIRS)),
}


@pytest.mark.parametrize(
    ("name", "gradient"),
    [(name, False) for name in CASES if name != "a broadcast in a bridge"]  # which takes 1 MB
    + [(name, True) for name, (_, node) in CASES.items() if not node.shots],
)
@pytest.mark.slow
def test_peak_memory_stays_within_the_plan(name, gradient):
    width, node = CASES[name]
    stated = []

    def cost(angles):
        stated.append(node.device.explain(tapes_of(node, angles)).memory)
        return qml.math.sum(qml.math.real(node(angles)))

    angles = workloads.layers_angles(width, 4)
    run = qml.grad(cost, argnums=0) if gradient else cost
    run(angles)  # loads the compiler
    tracemalloc.start()
    run(angles)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{name}: {peak / 1e6:.0f} of {stated[-1] / 1e6:.0f} MB")
    assert stated[-1] / 10 < peak <= stated[-1]


@pytest.mark.parametrize(
    ("width", "options", "size"),
    [
        (12, {}, r"\d+ MB"),
        (18, {}, r"[\d.]+ TB"),
        (40, {}, "over 1000 EB"),
        (9, {"n_copies": 4, "bridge_noise": PAIRS}, r"[\d.]+ TB"),
    ],
)
def test_too_large_a_plan_is_refused_before_any_work(width, options, size):
    node = esd(layers(width, device=qml.device("esd.mixed", max_memory=1e8)), **options)
    with (
        patch.object(evolution.Route, "evolve") as evolve,
        pytest.raises(MemoryLimitError, match=f"needs {size} .* allows 100 MB"),
    ):
        node(workloads.layers_angles(width))
    evolve.assert_not_called()


@pytest.mark.slow
def test_under_a_cap_a_circuit_is_refused_not_killed():
    script = """
import resource, psutil, pennylane as qml
from pennylane_esd import MemoryLimitError, workloads
cap = psutil.Process().memory_info().vms + 2 * 10**9
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

@qml.qnode(qml.device("esd.mixed"))
def circuit(width):
    workloads.layers(workloads.layers_angles(width), width)
    return qml.expval(qml.Z(0))

try:
    circuit(14)
except MemoryLimitError:
    print("refused", abs(circuit(10)) < 1)
"""
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "refused True\n"
    )


@pytest.mark.parametrize(
    ("files", "cache"),
    [
        (("memory.max", "memory.current"), "inactive_file"),
        (("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes"), "total_inactive_file"),
    ],
)
def test_a_containers_limit_counts(files, cache, tmp_path):
    limit, usage = (tmp_path / name for name in files)
    limit.parent.mkdir(exist_ok=True)
    limit.write_text("5000\n")
    usage.write_text("3000\n")
    (limit.parent / "memory.stat").write_text(f"anon 7\n{cache} 500\n")
    (tmp_path / "own").write_text("4:memory:/job\n3:cpu:/job\n0::/job\n")
    with (
        patch.object(memory, "_CGROUPS", tmp_path),
        patch.object(memory, "_OWN_CGROUPS", tmp_path / "own"),
    ):
        assert memory.available_memory() == 2500
        (limit.parent / "memory.stat").unlink()
        assert memory.available_memory() == 2000


@pytest.mark.slow
def test_a_thousand_steps_do_not_grow_memory():
    def circuit(x):
        qml.RY(x[0], 0)
        qml.QubitUnitary(qml.RX.compute_matrix(float(qml.math.toarray(x)[0])), 1)
        qml.IsingXX(x[1], [0, 1])
        qml.BitFlip(0.1, 0)

    cost, optimizer, x = (
        esd(qnode(circuit, qml.Z(0))),
        qml.GradientDescentOptimizer(1e-3),
        qml.numpy.array([0.3, 0.2]),
    )
    blocks = []
    for steps in (100, 1000):
        for _ in range(steps):
            x = optimizer.step(cost, x)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 500
    assert np.isfinite(x).all()
