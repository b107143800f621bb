"""Executors and threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from distributed import Client, LocalCluster
from reference import POINT, close, qnode, random_circuit, random_sum

from pennylane_esd import esd, noise_models, workloads, zne

CIRCUIT, OBSERVABLE = random_circuit(0, [0, 1, 2], 1), random_sum(0, [0, 1, 2], 3)
ANGLES = qml.numpy.linspace(0, 1, 5)


def sweep(executor, **options):
    def circuit(angle):
        qml.RX(angle, 0)
        CIRCUIT(np.array(POINT))

    return esd(
        qnode(circuit, OBSERVABLE, qml.device("esd.mixed", seed=4, executor=executor), **options)
    )


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_dask_gives_the_serial_results(client):
    for options in ({}, {"shots": 100}):
        spread, serial = (sweep(executor, **options) for executor in (client.get_executor(), None))
        close(spread(ANGLES), serial(ANGLES), 0)
        close(qml.grad(spread)(ANGLES[1]), qml.grad(serial)(ANGLES[1]), 1e-14)
    close(
        qml.jacobian(sweep(client.get_executor()))(ANGLES), qml.jacobian(sweep(None))(ANGLES), 1e-14
    )
    assert client.submit(sum, [1, 2]).result() == 3


def die_once(flag, function, *args):
    try:
        flag.touch(exist_ok=False)
    except FileExistsError:
        return function(*args)
    os._exit(1)


@pytest.mark.slow
def test_a_killed_worker_costs_only_time(client, tmp_path):
    executor = client.get_executor()
    submit, flag = executor.submit, tmp_path / "died"
    # Workers cannot import this module, so the function goes by value.
    crash = type(die_once)(die_once.__code__, {"os": os, "__name__": "__main__"})
    executor.submit = lambda *args: submit(crash, flag, *args)
    close(sweep(executor, shots=100)(ANGLES), sweep(None, shots=100)(ANGLES), 0)
    assert flag.exists()
    assert client.submit(sum, [1, 2]).result() == 3


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *args):
        self.tasks += 1
        return super().submit(*args)


def test_work_that_shares_a_copy_stays_together():
    with Counting(2) as executor:
        deep = random_circuit(0, range(5), 5)
        plain = qnode(
            lambda x: (qml.RX(x, 0), deep(np.array(POINT))),
            OBSERVABLE,
            qml.device("esd.mixed", executor=executor),
        )
        zne(esd(plain, scheme="ancilla", bridge_noise=noise_models.cswap_pairs(0.01)))(ANGLES)
        assert executor.tasks == len(ANGLES)
        executor.tasks = 0
        qml.grad(esd(plain.update(diff_method="parameter-shift"), 3))(ANGLES[1])
        assert executor.tasks == 1 + 2  # the value; and each shift, in whichever copy it is


def test_second_derivatives_with_an_executor():
    with ThreadPoolExecutor(2) as executor:
        close(*(qml.grad(qml.grad(sweep(pool)))(ANGLES[1]) for pool in (executor, None)))


@pytest.mark.parametrize("width", [4, 10])
def test_two_threads_share_a_device(width):
    device = qml.device("esd.mixed")
    plain = qnode(
        lambda seed: workloads.layers(workloads.layers_angles(width, 3, seed), width),
        qml.Z(0),
        device,
    )
    batches = [esd(plain.construct((seed,), {}))[0] for seed in range(8)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda tapes: qml.execute(tapes, device), batches))
    close(together, [qml.execute(tapes, device) for tapes in batches], 1e-14)
