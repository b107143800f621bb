"""Ctrl-C reaches every compiled loop. No test here measures a time."""

import signal
import sys
import threading
import time

import numpy as np
import pennylane as qml
import pytest

from pennylane_esd import workloads
from pennylane_esd.simulation.engine import threads
from pennylane_esd.simulation.engine.states import kernels, passes
from pennylane_esd.simulation.engine.wide import shot_kernel
from pennylane_esd.simulation.trajectories.states import vector_kernels


@pytest.fixture(autouse=True)
def _ctrl_c_interrupts():
    """A process that a shell starts in the background ignores the signal."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def wait_until(condition):
    for _ in range(60_000):
        if condition():
            return
        time.sleep(0.001)
    raise TimeoutError("It would have hung.")


def press_ctrl_c():
    """Once the main thread waits for a result."""
    main = threading.main_thread().ident
    wait_until(lambda: sys._current_frames()[main].f_back.f_code.co_name == "result")
    signal.pthread_kill(main, signal.SIGINT)


@pytest.fixture
def interrupt(monkeypatch):
    """Presses Ctrl-C as a kernel is entered, and lets it go on once it has been told to stop."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(passes, "_BRIEF", 0)
    untouched = []

    def at(module, name, read_output):
        kernel = getattr(module, name)

        def interrupted(*args):
            if not untouched:
                press_ctrl_c()
            wait_until(lambda: args[-1][0])
            before = np.array(read_output(args))
            result = kernel(*args)
            untouched.append(np.array_equal(before, read_output(args)))
            return result

        monkeypatch.setattr(module, name, interrupted)
        return untouched

    return at


def layers(device, width, shots=None):
    @qml.qnode(qml.device(device), shots=shots)
    def circuit(angles):
        workloads.layers(angles, width)
        return qml.expval(qml.prod(*map(qml.X, range(width))))

    return circuit


@pytest.mark.parametrize("name", ["forward", "backward"])
def test_a_pass_over_a_density_matrix_stops(name, interrupt):
    untouched = interrupt(kernels, name, lambda args: args[-2].view(np.int64))
    with pytest.raises(KeyboardInterrupt):
        qml.grad(layers("esd.mixed", 10), argnums=0)(workloads.layers_angles(10, 6))
    assert set(untouched) == {True}


def test_a_trajectory_stops(interrupt):
    untouched = interrupt(vector_kernels, "_forward", lambda args: args[-2])
    with pytest.raises(KeyboardInterrupt):
        layers("esd.trajectories", 12)(workloads.layers_angles(12, 1))
    assert set(untouched) == {True}


def test_the_shots_of_a_sweep_stop(interrupt):
    untouched = interrupt(shot_kernel, "run_shots", lambda args: args[-3])
    with pytest.raises(KeyboardInterrupt):
        layers("esd.mixed", 40, shots=1000)(workloads.layers_angles(40, 1))
    assert set(untouched) == {True}


def test_a_long_call_into_a_library_is_left_behind():
    released = threading.Event()

    def long_call():
        press_ctrl_c()
        wait_until(released.is_set)

    with pytest.raises(KeyboardInterrupt):
        threads.interruptible(1e12, long_call)
    released.set()


def test_results_and_errors_come_back():
    assert threads.interruptible(1e12, divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        threads.interruptible(1e12, divmod, 7, 0)
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda divisor, _: 1 / divisor, [(1,), (0,)], 2)
