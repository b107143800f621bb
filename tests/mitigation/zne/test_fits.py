"""The fits alone, on curves whose value at zero is known."""

import numpy as np
import pennylane as qml
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from reference import close, seeds, slopes

from pennylane_esd import MitigationWarning
from pennylane_esd.mitigation.notes import Notes
from pennylane_esd.mitigation.zne.extrapolator import Extrapolator, Scale

METHODS = ["linear", "richardson", 3, "exponential", "pade"]
TRAINED = {"autograd": {"requires_grad": True}, "torch": {"requires_grad": True}, "jax": {}}
grids = st.sampled_from(
    [np.linspace(1, 10, 6), np.linspace(1, 2, 6), np.array([1, 1.5, 2, 3, 5, 6, 8])]
)


def fit(method, x, y):
    notes = Notes()
    value = Extrapolator(method)(tuple(x), y, "value", notes)
    notes.warn()
    return value


@pytest.mark.parametrize("method", METHODS)
@given(grids, st.sampled_from([0, 1e-9, 0.5, -3]), st.sampled_from([0, 1e-13, 1e-7, 0.01]), seeds)
def test_lines_and_constants_with_rounding_errors(method, x, height, slope, seed):
    noise = np.random.default_rng(seed).integers(-2, 3, len(x)) * 1e-16 * abs(height)
    close(fit(method, x, height + slope * x + noise), height, 1e-10)


@pytest.mark.parametrize("method", METHODS)
@given(st.sampled_from([0, 0.02]), st.sampled_from([1e-12, 1e-9, 1e-6]), seeds)
def test_nearly_straight_data_with_noise(method, slope, noise, seed):
    x = np.linspace(1, 10, 7)
    close(
        fit(method, x, 0.6 - slope * x + noise * np.random.default_rng(seed).normal(size=7)),
        0.6,
        100 * noise,
    )


@given(grids, st.floats(-0.3, 0.9), st.floats(0.1, 2))
def test_exponential(x, rate, height):
    close(fit("exponential", x, 0.2 + height * np.exp(-rate * x)), 0.2 + height, 1e-8)


def test_exponential_is_the_least_squares_fit():
    x = np.linspace(1, 5, 8)
    y = 0.1 + 0.8 * np.exp(-0.4 * x) + 0.003 * np.random.default_rng(0).normal(size=8)
    a, b, _ = scipy.optimize.curve_fit(
        lambda x, a, b, c: a + b * np.exp(-c * x), x, y, [0.1, 0.8, 0.4], xtol=1e-14, ftol=1e-14
    )[0]
    close(fit("exponential", x, y), a + b, 1e-7)


def test_pade():
    x = np.linspace(1, 10, 6)
    close(
        fit("pade", x, (0.7 - 0.1 * x + 0.01 * x**2 + 0.002 * x**3) / (1 + 0.2 * x + 0.03 * x**2)),
        0.7,
    )


def test_polynomials():
    x, y = np.linspace(1, 2, 6), np.random.default_rng(0).normal(size=6)
    for method, degree in (("linear", 1), (3, 3), ("richardson", 5)):
        close(fit(method, x, y), np.polyfit(x, y, degree)[-1], 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_gradients(method):
    x = np.linspace(1, 6, 7)

    def value(p):
        return fit(method, x, p[0] + p[1] * qml.math.exp(-p[2] * x) + 0.01 * x**2 / (3 + x))

    point = qml.numpy.array([0.2, 0.7, 0.3])
    close(qml.grad(value)(point), slopes(value, point, 1e-4), 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("point", [(0.0, 0.0), (0.5, 0.0), (0.5, 0.1)])
def test_gradients_at_constant_and_straight_data(method, point):
    x = np.linspace(1, 6, 6)
    close(qml.grad(lambda p: fit(method, x, p[0] + p[1] * x))(qml.numpy.array(point)), [1, 0], 1e-7)


@pytest.mark.parametrize(
    ("method", "y", "degree"),
    [
        ("decay", [0.4, 0.05, -0.1, -0.2, -0.2, -0.1], 2),
        ("exponential", [0.9, 0.1, 0.2, 0.1, 0.3, 0.5], 2),
        ("pade", 1 / (np.arange(1, 7) - 3.5), 3),
    ],
)
def test_a_curve_that_does_not_follow_gives_way_and_warns_unless_the_value_is_faint(
    method, y, degree
):
    x, y = np.arange(1.0, 7), np.array(y)
    with pytest.warns(MitigationWarning, match=f'"{method}" does not follow the points'):
        close(fit(method, x, y), np.polyfit(x, y, degree)[-1])
    close(fit(method, x, y / 100), np.polyfit(x, y / 100, degree)[-1])


@pytest.mark.parametrize("x", [[1, 3, 5], [1, 2, 3], [1, 1.5, 4, 5], [5, 1, 3]])
@pytest.mark.parametrize("rate", [2, 3, 5])
@pytest.mark.parametrize("limit", [0, 0.5])
def test_exact_points_that_have_decayed_strongly(x, rate, limit):
    x = np.array(x, float)
    close(fit("exponential", x, limit - 0.8 * np.exp(-rate * x)), limit - 0.8, 1e-5)


def test_the_gradient_of_a_steep_exponential():
    x, point = np.array([1.0, 3, 5]), qml.numpy.array([0.1, 0.8, 3.0])
    gradient = qml.grad(lambda p: fit("exponential", x, p[0] + p[1] * qml.math.exp(-p[2] * x)))
    close(gradient(point), [1, 1, 0], 1e-6)


def test_decay_is_the_least_squares_fit_with_a_known_limit():
    x = np.linspace(1, 5, 5)
    y = 0.3 - 0.8 * np.exp(-0.4 * x) + 0.003 * np.random.default_rng(0).normal(size=5)
    (height, _), _ = scipy.optimize.curve_fit(
        lambda x, b, c: 0.3 + b * np.exp(-c * x), x, y, [-0.8, 0.4], xtol=1e-14, ftol=1e-14
    )
    close(
        Extrapolator("decay")(tuple(x), y, "value", Notes(), scale=Scale(0.3)), 0.3 + height, 1e-7
    )
    close(fit("decay", x, 0 * x), 0.0)


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax"])
def test_the_gradient_of_a_mixture_is_that_of_its_value(interface):
    def value(y):
        return Extrapolator("mixture")((1.0, 3.0, 5.0), y, "value", Notes(), variance=1e-5)

    y, steps = np.array([0.41, 0.27, 0.2]), 1e-6 * np.eye(3)
    differences = [(value(y + step) - value(y - step)) / 2e-6 for step in steps]
    close(
        qml.math.grad(value)(qml.math.asarray(y, like=interface, **TRAINED[interface])),
        differences,
        1e-6,
    )
