"""The compiled kernels against the NumPy passes, and both against the traced route."""

import os
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from reference import POINT, close, qnode, random_circuit, seeds, slopes

from pennylane_esd import workloads
from pennylane_esd.simulation.engine.states import passes


@settings(max_examples=3)
@given(seeds)
def test_tiles_equal_single_blocks(seed):
    rng, width = np.random.default_rng(seed), 10
    axes = [tuple(rng.permutation(width)[: rng.integers(1, 4)].tolist()) for _ in range(14)]
    matrices = [
        np.linalg.qr(rng.normal(size=(4 ** len(block_axes),) * 2))[0] for block_axes in axes
    ]
    start, adjoint = rng.normal(size=(2, *[4] * width)) / 2**width

    def run(schedule):
        states, gradients, pulled = [start], {}, adjoint.copy()
        for one in schedule:
            states.append(
                one.forward(states[-1], [matrices[b] for b in one.blocks], overwrite=False)
            )
        for one, state in zip(schedule[::-1], states[-2::-1], strict=True):
            pulled, pieces = one.backward(state, pulled, [matrices[b] for b in one.blocks])
            gradients.update(zip(one.blocks, pieces, strict=True))
        return states[-1], pulled, np.concatenate([gradients[b].ravel() for b in range(len(axes))])

    tiled = passes.schedule(axes, width)
    assert len(tiled) < len(axes)
    with patch.object(passes, "COMPILED_FROM", 99):
        single = passes.schedule(axes, width)
    for actual, expected in zip(run(tiled), run(single), strict=True):
        close(actual, expected, 1e-14)


def test_ten_wires_against_a_state_vector():
    angles = qml.numpy.array(workloads.layers_angles(10, 3))
    observable = qml.sum(*(qml.X(wire) @ qml.Z(wire + 1) for wire in range(9)))
    ours, theirs = (
        qnode(lambda x: workloads.layers(x, 10, 0), observable, d)
        for d in ("esd.mixed", "lightning.qubit")
    )
    close(ours(angles), theirs(angles))
    close(qml.grad(ours)(angles), qml.grad(theirs)(angles))


def test_gradient_when_memory_is_too_short_for_checkpoints():
    circuit, observable = random_circuit(0, range(8), depth=8), qml.prod(*map(qml.Z, range(8)))
    stated = []

    def memory(x, limit):
        stated.append(
            qml.device("esd.mixed", max_memory=limit)
            .explain(qnode(circuit, observable).construct((x,), {}))
            .memory
        )
        return x[0]

    for limit in (1e12, 1):
        qml.grad(memory)(POINT, limit)
    generous, least = stated
    assert least < 0.8 * generous
    tight = qnode(circuit, observable, qml.device("esd.mixed", max_memory=least))
    close(qml.grad(tight)(POINT), qml.grad(qnode(circuit, observable))(POINT), 1e-14)


@pytest.mark.parametrize("wires", [[0], [0, 1, 2]])
def test_second_derivatives(wires):
    node = qnode(random_circuit(2, wires), qml.X(0))
    close(qml.jacobian(qml.grad(node))(POINT), slopes(qml.grad(node, argnums=0), POINT), 1e-8)


def ten_wires_elsewhere(preamble="", **environment):
    """The width of the kernels in another process, once its values have been checked."""
    script = f"""
import sys, numpy as np, pennylane as qml
{preamble}
from pennylane_esd import workloads
def circuit():
    workloads.layers(workloads.layers_angles(10, 8), 10, 0)
    return qml.probs(range(10))
ours, theirs = (qml.QNode(circuit, qml.device(n))() for n in ("esd.mixed", "default.qubit"))
assert np.allclose(ours, theirs, rtol=0, atol=1e-14)
print(getattr(sys.modules.get("pennylane_esd.simulation.engine.states.kernels"), "LANES", 0))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


@pytest.mark.slow
def test_numba_may_be_turned_off():
    assert ten_wires_elsewhere(NUMBA_DISABLE_JIT="1") == 0


@pytest.mark.slow
def test_no_folder_for_the_cache():
    preamble = "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []"
    assert ten_wires_elsewhere(preamble) in (8, 16)


@pytest.mark.slow
def test_the_width_follows_the_processor_that_is_compiled_for(tmp_path):
    for _ in ("compiled", "loaded"):
        assert ten_wires_elsewhere(NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path)) == 8
