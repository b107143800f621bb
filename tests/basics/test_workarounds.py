"""PennyLane's queue among threads, and the hashes of operators."""

import _thread
import queue
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from pennylane.tape import QuantumScript

from pennylane_esd import esd, workloads
from pennylane_esd.basics.choices import Choice
from pennylane_esd.basics.workarounds import unrecorded_at_length
from pennylane_esd.mitigation.marks import Frame
from pennylane_esd.simulation.translation.transfer_matrix import TransferMatrix


def circuit(angle):
    workloads.layers(angle * workloads.layers_angles(3, 1), 3, 0.02)
    qml.ApproxTimeEvolution(qml.X(0) @ qml.Y(1) + qml.Z(2), 0.3, 1)  # the device decomposes it
    return qml.expval(qml.Z(0) @ qml.X(1) + 0.3 * qml.Y(2))


def node(**options):
    return qml.QNode(circuit, qml.device("esd.mixed"), **options)


@pytest.fixture
def restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    ("function", "calls"),
    [(node(), 10), (esd(node()), 5), (qml.grad(node(diff_method="parameter-shift"), 0), 2)],
    ids=["plain", "esd", "shifted"],
)
@pytest.mark.usefixtures("restless_threads")
def test_four_threads_on_one_qnode_get_the_right_value_or_an_error(function, calls):
    angles, found = [0.3, 0.5, 0.7, 0.9], []
    expected = {angle: function(qml.numpy.array(angle)) for angle in angles}

    def call_until_it_works(angle):
        successes = 0
        while successes < calls:
            try:
                found.append(function(qml.numpy.array(angle)) - expected[angle])
                successes += 1
            except qml.exceptions.QuantumFunctionError:  # a QNode keeps its latest return value
                pass

    workers = [threading.Thread(target=call_until_it_works, args=(a,), daemon=True) for a in angles]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(timeout=120)  # reached only if they hang
    assert len(found) == 4 * calls
    np.testing.assert_allclose(found, 0, atol=1e-12)


def test_lengthy_work_is_not_recorded_and_lets_a_backend_run_in_a_thread():
    with qml.queuing.AnnotatedQueue() as recorded:
        with unrecorded_at_length():
            qml.X(0)
        qml.Y(0)
    assert recorded.queue == [qml.Y(0)]
    with ThreadPoolExecutor(1) as pool, unrecorded_at_length():
        assert pool.submit(node(), 0.3).result(timeout=120) == pytest.approx(node()(0.3))


def test_a_callback_does_not_wait_for_the_thread_that_waits_for_it():
    """Like JAX's, this thread is unknown to the module ``threading``."""
    tape, found = QuantumScript([qml.RX(0.3, 0)], [qml.expval(qml.Z(0))]), queue.Queue()
    with qml.queuing.AnnotatedQueue() as recorded:
        _thread.start_new_thread(lambda: found.put(qml.device("esd.mixed").execute(tape)), ())
        value = found.get(timeout=120)
    assert not recorded.queue
    assert value == pytest.approx(np.cos(0.3))


def choice(angle=0.1, picks=(0, 1), variants=print):
    return Choice(angle, wires=0, variants=variants, picks=np.array(picks))


@pytest.mark.parametrize(
    "make",
    [
        lambda k: Frame(0, k / 2),
        lambda k: Frame(0, 0.5, pulse=bool(k)),
        lambda k: Frame(k, 0.5),
        lambda k: choice(angle=k),
        lambda k: choice(picks=(0, k)),
        lambda k: choice(variants=(print, repr)[k]),
        lambda k: TransferMatrix(np.diag([1, 1, 1, k]), 0),
        lambda k: TransferMatrix(np.ones((2, 4, 4)), 0, np.array([0, k])),
    ],
)
def test_a_cache_tells_operators_apart_by_all_their_facts(make):
    first, again, other = (QuantumScript([make(k)]).hash for k in (0, 0, 1))
    assert first == again != other
    assert hash(make(0)) == hash(make(0)) != hash(make(1))
