"""Which methods get the shots, for forecasts that are known in closed form."""

import numpy as np
import pytest

from pennylane_esd.blind.legs import Method
from pennylane_esd.blind.selection import _for_a_precision, _for_the_least_error

ZNE, PURIFIED = Method(False, (1, 3, 5)), Method(True)


def forecast(noise, bias=0.0):
    return lambda shots: np.hypot(noise / np.sqrt(shots), bias)


@pytest.mark.parametrize(
    ("bias", "shares"),
    [
        (0.005, {PURIFIED: ([0, 1], 10**6)}),
        (0.05, {PURIFIED: ([0], 500_000), ZNE: ([1], 500_000)}),
        (None, {PURIFIED: ([0], 500_000), ZNE: ([1], 500_000)}),
    ],
)
def test_a_second_method_must_be_worth_half_of_the_shots(bias, shares):
    second = {ZNE: forecast(4)} | ({PURIFIED: forecast(4, bias)} if bias else {})
    forecasts = {0: {ZNE: forecast(4), PURIFIED: forecast(0.1)}, 1: second}
    assert _for_the_least_error(forecasts, 10**6) == shares


@pytest.mark.parametrize(
    ("precision", "method", "fewest", "most"),
    [(0.02, PURIFIED, 1 / 0.02**2, 4 / 0.02**2), (0.005, ZNE, 16 / 0.005**2, 64 / 0.005**2)],
)
def test_a_precision_takes_the_cheapest_method_that_reaches_it(precision, method, fewest, most):
    forecasts = {0: {ZNE: forecast(4, 0.001), PURIFIED: forecast(1, 0.008)}}
    ((chosen, (_, shots)),) = _for_a_precision(forecasts, 10**7, precision).items()
    assert chosen == method
    assert fewest < shots < most


def test_no_shots_go_into_a_bias():
    ((_, shots),) = _for_a_precision({0: {ZNE: forecast(1, 0.01)}}, 10**7, 1e-4).values()
    assert 10**4 < shots < 10**5
