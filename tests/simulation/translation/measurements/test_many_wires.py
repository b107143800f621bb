import numpy as np
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import MemoryLimitError, estimate

N = 70
ALL = range(N)
TILTED = np.array([[0.6, 0.8], [0.8, -0.6]])


def ghz(angle=np.pi / 2, width=N):
    """All zeros with the probability cos²(angle / 2), and else all ones."""
    qml.RY(angle, 0)
    for wire in range(width - 1):
        qml.CNOT([wire, wire + 1])


def sampled(measure, shots=4000, **options):
    return qnode(ghz, measure, qml.device("esd.mixed", seed=0, **options), shots=shots)


def test_a_long_string_has_samples_counts_and_a_variance():
    string = -2 * qml.prod(*map(qml.X, ALL))
    samples, counts, variance = sampled(
        lambda: [f(string) for f in (qml.sample, qml.counts, qml.var)]
    )(1.0)
    close(samples.mean(), -2 * np.sin(1.0), 0.06)
    assert counts == {value: np.count_nonzero(samples == value) for value in (-2.0, 2.0)}
    close(variance, samples.var())
    assert sampled(lambda: qml.counts(string))() == {-2.0: 4000}


def test_so_has_a_sum_whose_terms_share_their_bases():
    total = qml.sum(*map(qml.Z, ALL), 0.5 * qml.I(0))
    samples, variances = sampled(lambda: (qml.sample(total), qml.var(total)))(
        np.array([0.0, np.pi / 2])
    )
    assert [set(row) for row in samples] == [{70.5}, {70.5, -69.5}]
    close(variances, [0, N**2], 10)


def test_estimate_takes_a_long_string():
    result = estimate(sampled(qml.prod(*map(qml.X, ALL))))(1.0)
    close([result.value, result.stderr], [np.sin(1.0), np.cos(1.0) / np.sqrt(4000)], 0.025)


@pytest.mark.parametrize(("shots", "tolerance"), [(None, 1e-10), (4000, 0.04)])
def test_products_of_small_observables(shots, tolerance):
    def measure():
        projector = qml.Projector([1] * N, ALL)
        product = qml.prod(qml.Hermitian(TILTED, 0), *map(qml.X, ALL[1:]))
        return qml.expval(projector), qml.var(projector), qml.expval(product)

    ones = np.sin(0.5) ** 2
    close(sampled(measure, shots)(1.0), [ones, ones * (1 - ones), 0.8 * np.sin(1.0)], tolerance)


def test_such_a_product_has_a_gradient_by_its_matrix():
    def value(scale):
        product = qml.prod(qml.Hermitian(scale * TILTED, 0), *map(qml.X, ALL[1:]))
        return qnode(ghz, product)(1.0)

    close(qml.grad(value, argnums=0)(2.0), 0.8 * np.sin(1.0))


def test_a_classical_shadow():
    def circuit():
        ghz(1.0)
        qml.RX(np.pi / 2, 5)  # which turns its Z into −Y

    device = qml.device("esd.mixed", seed=0, readout_prob=0.1)
    bits, recipes = qnode(circuit, lambda: qml.classical_shadow(ALL), device, shots=6000)()
    close(np.bincount(recipes.ravel()) / recipes.size, [1 / 3] * 3, 0.003)
    strings = [qml.Z(0) @ qml.Z(69), qml.Z(4) @ qml.Y(5), qml.Z(9), qml.X(9)]
    expected = [0.64, -0.64, 0.8 * np.cos(1.0), 0]
    close(qml.ClassicalShadow(bits, recipes).expval(strings), expected, 0.12)
    total = qml.sum(*map(qml.Z, ALL)) / N
    close(sampled(lambda: qml.shadow_expval(total))(1.0), np.cos(1.0), 0.05)


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qml.var(qml.sum(*map(qml.Z, ALL), qml.X(0))),
        lambda: qml.counts(wires=ALL, all_outcomes=True),
        lambda: (qml.probs(ALL), qml.probs(0)),
    ],
)
def test_what_needs_all_outcomes_is_refused(measure):
    with pytest.raises(MemoryLimitError, match=r"on 70 wires needs 2\^70"):
        sampled(measure)()
