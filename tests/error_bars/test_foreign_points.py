"""``extrapolate``, against NumPy's and SciPy's own fits."""

import numpy as np
import pytest
import scipy.optimize
from matplotlib.figure import Figure
from reference import close

from pennylane_esd import MitigationWarning, extrapolate, plot_extrapolation

X = np.array([1, 1.5, 2, 3, 4.5])
ERRORS = np.array([1, 2, 1, 3, 2]) * 1e-3
Y = 0.1 + 0.8 * np.exp(-0.4 * X) + ERRORS * np.random.default_rng(0).normal(size=5)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_polynomial_is_weighted_by_the_errors(degree):
    coefficients, covariance = np.polyfit(X, Y, degree, w=1 / ERRORS, cov="unscaled")
    result = extrapolate(X, Y, ERRORS, fit=degree)
    close([result.value, result.stderr], [coefficients[-1], np.sqrt(covariance[-1, -1])])


@pytest.mark.parametrize(
    ("fit", "curve", "start"),
    [
        ("decay", lambda x, value, c: 0.1 + (value - 0.1) * np.exp(-c * x), [1, 0.4]),
        ("exponential", lambda x, value, c, a: a + (value - a) * np.exp(-c * x), [1, 0.4, 0]),
    ],
)
def test_so_is_a_curve(fit, curve, start):
    found, covariance = scipy.optimize.curve_fit(curve, X, Y, start, ERRORS, absolute_sigma=True)
    result = extrapolate(X, Y, ERRORS, fit, floor=0.1)
    close(result.value, found[0], 1e-7)
    close(result.stderr / np.sqrt(covariance[0, 0]), 1, 0.02)
    assert result.fits[0].curves == fit


def test_a_function_of_the_users():
    ours, theirs = (extrapolate(X, Y, 1e-3, f) for f in (1, lambda x, y: np.polyfit(x, y, 1)[-1]))
    close([theirs.value, theirs.stderr], [ours.value, ours.stderr], 1e-8)


@pytest.mark.parametrize("stderr", [0.005, [0.005] * 3, np.full((3, 40), 0.005), None])
def test_faint_values_at_close_factors_stay_small(stderr):
    factors, true = np.array([1, 1.2, 1.6]), np.r_[np.zeros(30), np.linspace(0.4, 1, 10)]
    noise = 0.005 * np.random.default_rng(1).normal(size=(3, 40))
    result = extrapolate(factors, np.outer(0.52**factors, true) + noise, stderr, "decay")
    assert np.sqrt(np.mean((result.value - true) ** 2)) < 0.04
    assert np.all(result.fits[0].curves[30:] == "decay")
    if stderr is None:
        assert np.isnan(result.stderr).all()
    else:
        assert np.mean(abs(result.value - true) < 1.96 * result.stderr) >= 0.9


@pytest.mark.parametrize("first", [1e-3, 1e-4, 0])
def test_one_precise_point_only_helps(first):
    result = extrapolate([1, 3, 5], [0.4, 0.26, 0.16], [first, 0.01, 0.01], "decay")
    close(result.value, 0.5, 0.001)
    assert result.stderr < 0.007


@pytest.mark.parametrize(
    ("values", "fit"), [([0.02, 1e-4], "decay"), ([0.02, 1e-3, 9e-4], "exponential")]
)
def test_without_errors_or_a_spare_point_a_faint_value_stays_small(values, fit):
    assert abs(extrapolate([1, 1.2, 1.6][: len(values)], values, fit=fit).value) < 0.4


def test_or_it_gets_a_warning():
    with pytest.warns(MitigationWarning, match="Give their stderr"):
        extrapolate([1, 1.2, 1.6], [0.02, 1e-3, 1e-4], fit="exponential")


def test_exact_points_and_the_plot():
    result = extrapolate([1, 2, 3], [0.5, 0.25, 0.125], 0, "decay")
    close([result.value, result.stderr], [1, 0])
    close(extrapolate([1, 2, 3], [0.5, 0.25, 0.125], fit="decay").value, 1)
    for drawn in (result, extrapolate([1, 2, 3], [0.5, 0.25, 0.125], fit=2)):
        ax = plot_extrapolation(drawn, Figure().subplots(), fits=["decay"])
        assert "decay: 1 at zero" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[1, 2]] * 3), "transpose it"),
        (([1, 2], 0.5), "first axis of values"),
        (([1, 2], [0.5, np.nan]), "values must be finite"),
        (([1, 2], [[0.5], [0.4, 0.3]]), "rows of one length"),
        (([1, 2], ["0.5", "0.4"]), "real numbers"),
        (([1, 1], [0.5, 0.4]), "must all differ"),
        ((None, [0.5, 0.4]), "scale_factors must be a list"),
        (([1, 2], [0.5, 0.4], [0.1, -0.1]), "cannot be negative"),
        (([1, 2], [0.5, 0.4], [0.1] * 3), "stderr must be one number or"),
        (([1, 2], [0.5, 0.4], None, "exponential"), "at least 3 scale factors"),
        (([1, 2], [0.5, 0.4], None, "cubic"), "the degree of a polynomial"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        extrapolate(*arguments)


def sums_of_decays(count, factors, stderr):
    """Each has five paths, of either sign, whose rates lie within a factor of three."""
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.02, 0.3, (count, 1)) * rng.uniform(0.5, 1.5, (count, 5))
    heights = rng.normal(0.1, 0.15, (count, 5))
    points = [np.sum(heights * np.exp(-rates * factor), axis=1) for factor in factors]
    return heights.sum(axis=1), points + rng.normal(0, stderr, (len(factors), count))


@pytest.mark.parametrize("fit", ["mixture", "linear", "richardson", "decay"])
@pytest.mark.filterwarnings("ignore:.*does not follow")
def test_the_error_holds_the_bias_of_any_fit(fit):
    true, points = sums_of_decays(100, [1, 3, 5], 5e-4)
    result = extrapolate([1, 3, 5], points, 5e-4, fit)
    misses = abs(result.value - true)
    assert fit == "mixture" or np.mean(misses < 1.96 * result.stderr) < 0.85
    assert np.mean(misses < 1.96 * result.error) > 0.92
    assert np.median(result.error) < 10 * np.median(misses)


def test_the_default_has_less_error_than_the_other_fits():
    true, points = sums_of_decays(100, [1, 3, 5], 2e-3)

    def error(**fit):
        return np.linalg.norm(extrapolate([1, 3, 5], points, 2e-3, **fit).value - true)

    assert error() < 0.8 * min(error(fit="linear"), error(fit="richardson"))


def test_the_bias_counts_from_the_floor():
    points = np.array([0.4, 0.26, 0.16])
    for fit in ("mixture", "linear"):
        plain, raised = (extrapolate([1, 3, 5], points + c, 0.003, fit, floor=c) for c in (0, 7))
        close([raised.value - 7, raised.bias], [plain.value, plain.bias], 1e-7)
    assert "what the points leave open" in " ".join(str(plain).split())
    assert extrapolate([1, 3, 5], points).bias is None


@pytest.mark.parametrize("factors", [[1, 3, 5], [2, 3, 4, 6], [0.01, 0.02, 0.04], range(1, 16)])
def test_a_mixture_follows_one_decay_and_no_signal(factors):
    x = np.array(factors, float)
    close(extrapolate(list(factors), 0.7 * np.exp(-x / x.max()), 0).value, 0.7, 2e-3)
    silent = extrapolate(list(factors), 0 * x, 0)
    close([silent.value, silent.error], [0, 0])
