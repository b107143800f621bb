"""Neither the memory nor the place where trajectories run changes a result."""

import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest

from pennylane_esd import esd, workloads


def mitigated(width=4, n=3, shots=None, trajectories=30, **options):
    device = qml.device("esd.trajectories", trajectories=trajectories, seed=3, **options)

    @qml.qnode(device, shots=shots)
    def circuit(scale):
        workloads.layers(scale * workloads.layers_angles(width, 1), width, 0.05)
        qml.AmplitudeDamping(0.2, 1)
        return qml.expval(qml.X(0) @ qml.Z(1))

    return esd(circuit, n)


def outcomes(**options):
    slope = qml.grad(mitigated(**options), argnums=0)(1.0)
    return mitigated(**options)(1.0), mitigated(shots=2000, **options)(1.0), slope


def test_an_executor_gives_the_serial_result():
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(outcomes(executor=pool), outcomes(), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("gradient", "budget"), [(False, 14e6), (True, 62e6)])
def test_a_run_keeps_to_max_memory(gradient, budget):
    def run(**options):
        qnode = mitigated(16, 2, trajectories=24, **options)
        return (qml.grad(qnode, argnums=0) if gradient else qnode)(1.0)

    expected = run()
    tracemalloc.start()
    found = run(max_memory=budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(expected, abs=1e-12)
    assert peak < budget


@pytest.mark.slow
def test_dask_loses_nothing_with_a_worker(tmp_path):
    from distributed import Client, LocalCluster, WorkerPlugin

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    (tmp_path / "died").touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        client.register_plugin(DieOnce())
        found = outcomes(executor=client.get_executor())
    assert (tmp_path / "died").exists()
    np.testing.assert_allclose(found, outcomes(), atol=1e-12)
