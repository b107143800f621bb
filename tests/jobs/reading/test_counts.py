"""``Job.result`` takes counts in the forms in which users have them."""

from functools import cache

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.result import Counts
from qiskit_aer import AerSimulator
from reference import close, qnode

from pennylane_esd import MitigationWarning, prepare


@cache
def three_bits():
    return prepare(qnode(lambda: None, lambda: qml.probs([0, 1, 2]), shots=100))()


ROWS = [[1, 1, 0]] * 3 + [[0, 0, 0]]


@pytest.mark.parametrize(
    ("counts", "order"),
    [
        ({"011": 3, "000": 1}, "qiskit"),
        ([{"0 11": 2, "011": 1, "0 00": 1.0, "111": 0}], "qiskit"),
        ([{"0x3": 3, "0x0": 1}], "qiskit"),
        ([{3: 3, 0: 1}], "qiskit"),
        ({0: {np.int64(6): np.int64(3), 0: 1}}, "pennylane"),
        ([{np.str_("110"): 3, "000": 1}], "braket"),
        ([np.array(ROWS)], "pennylane"),
        ([np.array(ROWS, bool)[:, ::-1]], "qiskit"),
        (np.array([ROWS], float), "braket"),
        ([["011", "011", "000", "011"]], "qiskit"),
        ([[3, 3, 3, 0]], "qiskit"),
        ({"0": {"011": 3, "000": 1}}, None),
        ([{(1, 1, 0): 3, (0, 0, 0): 1}], "pytket"),
        ([{"3": 3, "0": 1}], "ionq"),
        ([Counts({"011": 3, "000": 1})], "pennylane"),
        ([BitArray.from_counts({"011": 3, "000": 1}, 3)], "pennylane"),
    ],
)
def test_counts_as_users_have_them(counts, order):
    result = three_bits().result(counts, order)
    close(result.value, [0.25, 0, 0, 0, 0, 0, 0.75, 0])
    close(result.stderr[6], 0.25)
    assert result.shots == 4


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([], "circuit 0 are missing"),
        ([None], "circuit 0 are missing"),
        ([{"000": 5}] * 2, "there are 2 results"),
        ([{"00": 5}], "circuit 0 .* has 2 bits, but the circuit measures 3"),
        ([{"0x8": 5}], "has 4 bits"),
        ([{"000": 5, "001": -1}], "count of '001' must be"),
        ([{"000": float("nan")}], "count of '000' must be"),
        ([{"000": 0.5, "001": 0.5}], "not probabilities"),
        ([{"5": 5}], "neither bits"),
        ([np.array([[1, -1, 1]] * 3)], "neither bits"),
        ([{}], "it has 0 shots"),
        (["000"], "dict of counts or an array"),
        (7, "must list each circuit's counts"),
        ([np.zeros((3, 4000), int)], r"^.{100,200}Transpose it.$"),
        ([{"01" * 5000: 5}], r"^.{100,300}$"),
        ({"0": {"000": 5}, 0: {"000": 5}}, "two results"),
        ({"1": {"000": 5}}, "numbered 0 to 0, not '1'"),
        ([{"0": 5, "3": 5}], 'pass bit_order="ionq"'),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        three_bits().result(counts)


def test_the_bit_order_is_not_guessed():
    with pytest.raises(ValueError, match="bit_order must be"):
        three_bits().result([{"000": 5}], "auto")


@pytest.mark.parametrize("order", [None, "pennylane"])
def test_qiskits_results_tell_their_order(order):
    job = prepare(qnode(lambda: qml.X(0), lambda: qml.probs([0, 1]), shots=10))()
    circuits = [qasm2.loads(job.circuits[0])]
    sampled, run = (
        StatevectorSampler().run(circuits).result(),
        AerSimulator().run(circuits).result(),
    )
    for counts in (sampled, [sampled[0].data], [sampled[0].data.c], run, [run], run.get_counts()):
        close(job.result(counts, order).value, [0, 0, 1, 0])


@pytest.mark.parametrize("rows", [np.array(ROWS), {(1, 1, 0): 3, (0, 0, 0): 1}])
def test_rows_without_an_order_give_a_warning(rows):
    with pytest.warns(MitigationWarning, match="pass bit_order"):
        close(three_bits().result([rows]).value[3], 0.75)


def test_ionq_numbers_every_qubit_and_not_only_those_that_are_read():
    job = prepare(qnode(lambda: qml.X(0), lambda: qml.probs([3, 1]), shots=10))()
    close(job.result([{"9": 3, "10": 1}], "ionq").value, [0, 0, 0.75, 0.25])
    with pytest.raises(ValueError, match="no decimal number"):
        job.result([{"01": 4}], "ionq")


def test_the_executors_results_have_c0_first_and_their_flips_beside_them():
    bits, flips = np.array(ROWS, bool).reshape(2, 2, 3), np.array([[[1, 0, 0]], [[0, 0, 1]]], bool)
    for result in ({"c": bits}, {"c": bits ^ flips, "measurement_flips.c": flips}):
        close(three_bits().result([result]).value, [0.25, 0, 0, 0, 0, 0, 0.75, 0])
