"""The plots draw the numbers that the results hold."""

import numpy as np
import pennylane as qml
import pytest
from matplotlib.figure import Figure
from reference import POINT, close, qnode, random_circuit

from pennylane_esd import (
    diagnose,
    esd,
    estimate,
    noise_models,
    plot_error,
    plot_extrapolation,
    plot_spectrum,
    zne,
)

PLAIN = qnode(random_circuit(0, [0, 1]), qml.Z(0), qml.device("esd.mixed", seed=0))


def lines(plot, *args, **kwargs):
    ax = Figure().subplots()
    assert plot(*args, ax, **kwargs) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_error():
    report = diagnose(PLAIN)(POINT)
    drawn = lines(plot_error, report, max_copies=3)
    close(drawn["bound by entropy"], [report.error_bound(n) for n in (1, 2, 3)])
    close(drawn["error against the noiseless circuit"], [abs(report.bias(n)) for n in (1, 2, 3)])
    assert len(lines(plot_error, [0.9, 0.1], method="B")) == 2


def test_spectrum():
    first, second = lines(plot_spectrum, [0.1, 0.9], powers=[1, 2]).values()
    close([first, second], [[0.9, 0.1], [81 / 82, 1 / 82]])


def test_extrapolation():
    result = estimate(
        qml.set_shots(zne(esd(PLAIN, bridge_noise=noise_models.cswap_pairs(0.05))), 10_000)
    )(POINT)
    drawn = {label.split(":")[0]: y for label, y in lines(plot_extrapolation, result).items()}
    assert "pade" not in drawn
    close(drawn["richardson"][0], result.fits[0].value[0])
    close(drawn["linear"][0], np.polyfit([1, 2, 3], result.fits[0].points[:, 0], 1)[1])
    with pytest.raises(ValueError, match="no extrapolation"):
        plot_extrapolation(estimate(esd(PLAIN))(POINT))
