"""The progress bar, and interrupting a run."""

import io
import signal
import sys
from unittest.mock import patch

import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import workloads
from pennylane_esd.basics import progress

ANGLES = workloads.layers_angles(10, 4)
NODE = qnode(lambda angles: workloads.layers(angles, 10), qml.Z(0))


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, 0, True), (False, 0, False), (True, 1e9, False)]
)
def test_the_bar_shows_on_long_runs_in_a_terminal(terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    with patch.object(progress, "DELAY", delay), patch.object(sys, "stderr", stream):
        qml.grad(NODE, argnums=0)(ANGLES)
    assert [label in stream.getvalue() for label in ("esd.mixed:", "esd.mixed gradient:")] == [
        shown,
        shown,
    ]
    assert shown or not stream.getvalue()


@pytest.fixture
def interruptible():
    """A process that is started in the background ignores Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_stops_a_run_and_leaves_the_device_usable():
    expected = NODE(ANGLES)
    with patch.object(progress.Progress, "advance") as advance, pytest.raises(KeyboardInterrupt):
        advance.side_effect = lambda _: signal.raise_signal(signal.SIGINT)
        NODE(ANGLES)
    assert advance.call_count == 1
    close(NODE(ANGLES), expected, 0)
