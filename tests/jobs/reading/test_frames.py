"""Counts in pandas, as text and as rows of numbers are read as what they are, or refused."""

import io
import json
from collections import Counter
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from reference import close, qnode

from pennylane_esd import distill, prepare

COUNTS = {"0000000000": 900, "0000000001": 60, "1000000000": 40}
BY_NUMBER = {int(bits, 2): count for bits, count in COUNTS.items()}
SHOTS = list(Counter(BY_NUMBER).elements())
LONG = pd.DataFrame(COUNTS.items(), columns=["outcome", "count"])


@cache
def ten_bits(shots=1000):
    return prepare(qnode(lambda: None, qml.sum(*map(qml.Z, range(10))) + qml.Z(0), shots=shots))()


def through_csv(frame, index=False, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=index)), **options)


@pytest.mark.parametrize(
    "counts",
    [
        pd.Series(COUNTS),
        pd.Series(BY_NUMBER),
        pd.Series(COUNTS).astype(str),
        pd.Series(SHOTS, name="shots"),
        pd.Series(SHOTS, index=range(7, 1007)),
        pd.Series(SHOTS).value_counts(),
        pd.Series(SHOTS, index=pd.date_range("2026", periods=1000, freq="s")),
        pd.Series(list(Counter(COUNTS).elements())),
        pd.Series(list(Counter(COUNTS).elements()), index=range(7, 1007)),
        LONG,
        LONG.set_index("outcome"),
        pd.DataFrame([COUNTS]),
        pd.DataFrame({0: COUNTS}),
        through_csv(LONG),
        through_csv(pd.Series(COUNTS), index=True),
        through_csv(pd.Series(COUNTS), index=True, index_col=0),
        through_csv(pd.DataFrame([COUNTS]), index=True),
        pd.DataFrame(COUNTS.items()),
        through_csv(LONG, index=True, dtype=str),
        pd.DataFrame([list(map(int, bits)) for bits in Counter(COUNTS).elements()]),
        {bits: str(count) for bits, count in COUNTS.items()},
        COUNTS.items(),
        Counter(COUNTS).most_common(),
        np.bincount(SHOTS, minlength=1024),
    ],
    ids=lambda counts: type(counts).__name__,
)
def test_one_circuit(counts):
    is_a_list = isinstance(counts, list | np.ndarray)
    for given in [[counts]] + [counts] * (not is_a_list):
        result = ten_bits().result(given, "qiskit")
        close([result.value, result.shots], [9.8 + 0.88, 1000])


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (pd.Series(BY_NUMBER), "can be counts, of 1000 shots in all, or the outcomes of 3 shots"),
        (np.bincount(SHOTS, minlength=1024), "can be counts, .* or the outcomes of 1024 shots"),
        (through_csv(LONG.replace("1000000000", "0000000011")), "integers, or bits .* dtype=str"),
        (json.loads(json.dumps(BY_NUMBER)), r'through JSON, make each int\(key\).*="ionq"'),
        ({"0000000000": "1.000"}, "must be a number of shots"),
        (pd.Series(COUNTS) / 1000, "not probabilities"),
        (LONG["count"], "counts, but not their outcomes"),
    ],
)
def test_two_readings_are_both_named(counts, message):
    with pytest.raises(ValueError, match=message):
        ten_bits(shots=50).result([counts], "qiskit")


def test_the_first_few_outcomes_are_not_taken_for_row_numbers():
    counts = pd.Series({0: 900, 1: 100})
    close(ten_bits().result([counts]).value, 10.6)
    with pytest.raises(ValueError, match="can be counts"):
        ten_bits(shots=50).result([counts])


def test_the_length_of_a_row_decides_nothing_if_it_is_that_of_all_outcomes():
    with pytest.raises(ValueError, match="can be counts"):
        ten_bits(shots=1024).result([np.bincount(SHOTS, minlength=1024)], "qiskit")


def test_integer_keys_that_have_been_through_json():
    job = prepare(qnode(lambda: qml.X(0), lambda: qml.probs([0, 1]), shots=1000))()
    restored = {int(key): count for key, count in {"2": 1000}.items()}
    assert job.result([restored], "pennylane").value.tolist() == [0, 0, 1, 0]


def as_frames(counts, key):
    rows = [(k, bits, n) for k, of_key in counts.items() for bits, n in of_key.items()]
    long, wide = pd.DataFrame(rows, columns=[key, "outcome", "count"]), pd.DataFrame(counts)
    return [
        long,
        long.set_index([key, "outcome"])["count"],
        long.rename(columns={key: "which"}).iloc[:, ::-1],
        through_csv(long, dtype=str),
        through_csv(long, index=True),
        long.assign(machine="any"),
        pd.read_csv(io.StringIO(long.to_csv(index=False) + ",,\n"), dtype=str),
        wide,
        wide.T,
        through_csv(wide.T, index=True),
        through_csv(wide, index=True, index_col=0),
        pd.Series(counts),
        counts.items(),
    ]


OF_A_JOB = {0: {"00": 70, "11": 20, "10": 10}, 1: {"01": 5, "10": 95}, 2: {"00": 100}}
OF_BASES = {
    "".join(basis): {"00": 50 + 7 * place, "10": 30, "11": 3 * place + 1}
    for place, basis in enumerate(product("XYZ", repeat=2))
}


@pytest.mark.parametrize("frame", as_frames(OF_A_JOB, "circuit"), ids=lambda f: type(f).__name__)
def test_all_circuits_in_one_table(frame):
    pairs = [letter(0) @ letter(1) + letter(0) for letter in (qml.X, qml.Y, qml.Z)]
    job = prepare(qnode(lambda: None, lambda: list(map(qml.expval, pairs)), shots=100))()
    assert job.result(frame).value == job.result(OF_A_JOB).value


@pytest.mark.parametrize("frame", as_frames(OF_BASES, "basis"), ids=lambda f: type(f).__name__)
def test_all_bases_in_one_table(frame):
    expected = distill(OF_BASES, qml.Z(0), bit_order="qiskit").value
    assert distill(frame, qml.Z(0), bit_order="qiskit").value == expected


def test_a_table_that_could_be_transposed():
    job = prepare(qnode(lambda: None, qml.Z(0) + 2 * qml.X(0), shots=100))()
    frame = pd.DataFrame([{"0": 90, "1": 10}, {"0": 50, "1": 50}])
    with pytest.raises(ValueError, match="a row for each circuit, or a column"):
        job.result(frame)
    assert job.result(dict(frame.iterrows())).value == job.result(frame.to_dict("records")).value
    with pytest.raises(ValueError, match='needs the three columns "circuit", "outcome"'):
        job.result(pd.DataFrame({"a": [1, 2, 3]}))


def test_two_runs_in_one_table_are_not_added_up():
    long, *_ = as_frames(OF_BASES, "basis")
    both = pd.concat([long.assign(machine="one"), long.assign(machine="other")])
    with pytest.raises(ValueError, match="needs the three columns"):
        distill(both, qml.Z(0), bit_order="qiskit")


def test_distill_does_not_take_a_row_of_counts_for_shots():
    rows = {basis: np.array([3, 2, 0, 1]) for basis in OF_BASES}
    with pytest.raises(ValueError, match=r"can be counts.*dict\(enumerate\(row\)\)"):
        distill(rows, qml.Z(0), 1, "pennylane")
    as_dicts = {basis: dict(enumerate(row)) for basis, row in rows.items()}
    many = {basis: 10 * row for basis, row in rows.items()}
    for data in (as_dicts, many):
        close(distill(data, qml.Z(0), 1, "pennylane").value, 4 / 6)
