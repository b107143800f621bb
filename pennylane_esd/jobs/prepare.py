"""From a QNode to a ``Job``."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..adapter.assembly import build
from ..adapter.devices.capabilities import Host
from ..adapter.tapes import check_qnode, measuring_steps, numeric_tape
from ..basics.findings import Finding, warn_of
from ..basics.identity import distinct, once_for_each
from ..basics.workarounds import unrecorded
from ..machines.compiler.compile import Compile
from ..mitigation.experiment import Circuit, Experiment, Part, Section
from ..mitigation.readout.basis_change import Bits, qubits_read
from ..mitigation.readout.empty_circuits import FillEmpty
from ..mitigation.readout.raw_shots import is_raw
from ..mitigation.step import Step, Target
from ..mitigation.twirling.draws import Draw, SlottedSection
from ..mitigation.zne.amplify import Amplify
from . import qasm, storage
from .job import Job

OPENQASM = Target(
    name="OpenQASM",
    one_preparation=False,
    takes_resets=True,
    postselects=False,
    hides_noise=True,
    has_free_z=True,
)


def prepare(qnode: qml.QNode) -> Callable[..., Job]:
    """Get a QNode's circuits as OpenQASM, to run them without a PennyLane plugin. Nothing is run.

    Args:
        qnode: One with shots, under any of :func:`esd`, :meth:`Machine.compile`, :func:`zne`,
            :func:`twirl` and :func:`correct_readout`, and without channels. Its device is not used.
            Its parameters may be broadcast. Under no more than ``compile`` and ``twirl``, it may
            return ``qml.sample`` and ``qml.counts``.

    Returns:
        A function of the QNode's arguments that gives a :class:`Job`.

    >>> @qml.qnode(qml.device("default.qubit"), shots=1000)
    ... def plus():
    ...     qml.H(0)
    ...     return qml.expval(qml.Z(0))
    >>> job = prepare(plus)()
    >>> print(job.circuits[0])
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[1];
    h q[0];
    creg c[1];
    measure q[0] -> c[0];
    >>> result = job.result([{"0": 520, "1": 480}])
    >>> print(f"{result.value:.2f} ± {result.stderr:.2f}")
    0.04 ± 0.03
    """
    check_qnode("prepare", qnode)

    def run(*args: Any, **kwargs: Any) -> Job:
        tape = numeric_tape(qnode, args, kwargs)
        if not tape.shots or tape.shots.has_partitioned_shots:
            raise ValueError("prepare needs one number of shots. Set it with qml.set_shots.")
        target = replace(OPENQASM, wire_order=qnode.device.wires)
        content, findings = written(tape, measuring_steps(qnode), target)
        warn_of(findings)
        return Job(content)

    return run


def written(
    tape: QuantumScript, steps: Sequence[Step], target: Target = OPENQASM
) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """What a job's file holds, and the findings of the steps."""
    steps = [replace(s, for_any_fit=True) if isinstance(s, Amplify) else s for s in steps]
    host, closing = Host(backprop=False), [Bits(), FillEmpty()]
    experiment = build(Circuit.of(tape), steps, host, target, closing, may_be_raw=True)
    machines = [step.compiler.machine for step in steps if isinstance(step, Compile)]
    labels = machines[0].qubit_labels if machines else None
    with unrecorded():
        return _content(experiment, labels, tape.batch_size is not None), experiment.findings


def _content(
    experiment: Experiment, labels: Sequence[int] | None, is_broadcast: bool
) -> dict[str, Any]:
    """Circuits share most of their text, so each is a list of indices into ``texts``."""
    pieces, places_of = _pieces(experiment.sections)
    measured = distinct(circuit.measurements for circuit in experiment.circuits)
    wires = [wire for piece in pieces for op in piece for wire in op.wires]
    wires += [wire for tables in measured for mp in tables for wire in mp.wires]
    qubits = qasm.number_wires(list(dict.fromkeys(wires)))
    elements = [_elements(piece) if is_broadcast else [] for piece in pieces]
    sizes = np.array(list(map(len, elements)), int)
    bodies = [
        [qasm.body(ops, qubits) for ops in own or [piece]]
        for piece, own in zip(pieces, elements, strict=True)
    ]
    texts: dict[str, int] = {}

    def index_of(text: str) -> int:
        return texts.setdefault(text, len(texts))

    header = index_of(qasm.header([own[0] for own in bodies], max(qubits.values()) + 1))
    has_text = np.array([bool(own[0]) for own in bodies], bool)
    # As objects, so that all circuits share each number.
    of_pieces = np.empty((max(1, sizes.max(initial=0)), len(pieces)), object)
    for place in np.flatnonzero(has_text):
        of_pieces[:, place] = list(map(index_of, bodies[place]))
    reading_of = once_for_each(lambda tables: _reading(tables, qubits))

    def entry(circuit: Circuit, element: int | None) -> dict[str, Any]:
        read, ending, tables = reading_of(circuit.measurements)
        by_section = (places_of[section] for section in circuit.sections)
        sections = [of_pieces[element or 0, at[has_text[at]]].tolist() for at in by_section]
        if experiment.recipe.multilinear:  # in every basis, a compiler must leave the same state
            sections.insert(len(sections) - circuit.has(Part.BASIS), [index_of("barrier q;\n")])
        return {
            "texts": [header, *chain.from_iterable(sections), index_of(ending)],
            "shots": int(circuit.shots.total_shots),
            "bits": len(read),
            "tables": tables,
            "parities": circuit.measurements[0].obs is not None,
            "family": list(map(list, circuit.folds)) if circuit.draws else None,
            "element": element,
        }

    circuits = []
    for circuit in experiment.circuits:
        size = max((sizes[places_of[s]].max(initial=0) for s in circuit.sections), default=0)
        circuits += [entry(circuit, element) for element in range(size) or [None]]
    return {
        "texts": list(texts),
        "circuits": circuits,
        "twirls": list(map(list, experiment.twirls)),
        "recipe": storage.encode(experiment.recipe),
        "raw": is_raw(experiment.circuits[0].measurements[0]),
        "labels": labels and {str(qubit): labels[qubit] for qubit in sorted(qubits.values())},
    }


def _elements(piece: Sequence[Operator]) -> list[Sequence[Operator]]:
    """Its operations for each element of a broadcast, if it depends on that."""
    script = QuantumScript(piece)
    if script.batch_size is None:
        return []
    return [element.operations for element in qml.transforms.broadcast_expand(script)[0]]


def _pieces(
    sections: Sequence[Section],
) -> tuple[list[Sequence[Operator]], dict[Section, np.ndarray]]:
    """Runs of operations, and each section's places among them. Draws share their runs."""
    pieces: list[Sequence[Operator]] = []
    places_of: dict[Section, np.ndarray] = {}
    draws_of: dict[SlottedSection, list[Draw]] = defaultdict(list)
    for section in sections:
        if isinstance(section, Draw):
            draws_of[section.slotted].append(section)
        else:
            places_of[section] = np.array([len(pieces)])
            pieces.append(section.ops)
    for slotted, draws in draws_of.items():
        variants, rows = slotted.pieces_of_all(draws)
        places_of.update(zip(draws, len(pieces) + rows, strict=True))
        pieces += variants
    return pieces, places_of


def _reading(
    tables: Sequence[MeasurementProcess], qubits: Mapping[Hashable, int]
) -> tuple[list[int], str, list[list[int]]]:
    """The qubits that are measured, the text for that, and the bits of each table among them."""
    read = sorted({qubits[wire] for mp in tables for wire in mp.wires})
    bit_of = {qubit: bit for bit, qubit in enumerate(read)}
    bits = [[bit_of[qubits[wire]] for wire in qubits_read(mp)] for mp in tables]
    return read, qasm.ending(read), bits
