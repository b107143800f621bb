"""Keep backpropagation on ``default.mixed`` from returning NaN.

That device measures through the square roots of probabilities, and some outcomes of a derangement
have the probability 0. It measures a ``Hermitian`` matrix without them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product

import numpy as np
import pennylane as qml
from autograd.tracer import trace_stack
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator

from ...basics.observables import pauli_bases, stack
from ...basics.paulis import PAULIS
from ...basics.tracing import is_traced
from ...mitigation.experiment import Circuit, Experiment
from ...mitigation.notes import Notes
from ...mitigation.recipe import Outcome, scatter
from ...mitigation.step import Step, Target
from .capabilities import Host

_BARE_WIRES = 12  # a bare tape of up to this many wires may be meant for default.mixed
_BARE_TABLE = 5  # the same for the wires of probabilities, each of which takes a matrix


@dataclass(frozen=True)
class JoinTables:
    """Joins single probabilities into tables of the given ``sizes``."""

    sizes: tuple[int, ...]

    def __call__(self, outcomes: Sequence[Outcome], notes: Notes) -> Outcome:
        gather, points = scatter(outcomes[0])
        if gather:
            return gather([self([point], notes) for point in points], notes)
        values, bounds = outcomes[0].values, np.cumsum([0, *self.sizes])
        tables = (stack(values[a:b]) for a, b in pairwise(bounds))
        return Outcome(tuple(tables), None)


@dataclass(frozen=True, eq=False)
class AvoidRoots(Step):
    host: Host

    def __call__(self, experiment: Experiment, target: Target) -> Experiment:
        if experiment.shots or not self._applies(experiment):
            return experiment
        return experiment.expand(self._as_matrices)

    def _applies(self, experiment: Experiment) -> bool:
        device, first = self.host.device, experiment.circuits[0]
        if not self.host.backprop or first.origin is None:
            return False
        if device is None:
            widest = max(len(mp.wires) * isinstance(mp, ProbabilityMP) for mp in first.measurements)
            if len(first.origin.layout.wires) > _BARE_WIRES or widest > _BARE_TABLE:
                return False
        elif not isinstance(device, qml.devices.DefaultMixed):
            return False
        if trace_stack.top >= 0:  # under qml.grad, a later transform may add the trainable noise
            return True
        ops = [op for section in experiment.sections for op in section.ops]
        if device is not None and self.host.noise:
            ops += [
                op for tape in device.preprocess()[0]([first.tape])[0] for op in tape.operations
            ]
        return _has_trainable(ops)

    def _as_matrices(self, circuit: Circuit) -> tuple[list[Circuit], JoinTables | None]:
        # The device does not misread a matrix, so its readout error is put into the matrix.
        kept = 1 - 2 * (getattr(self.host.device, "readout_err", None) or 0)
        rows = [_matrices(mp, kept) for mp in circuit.measurements]
        is_table = isinstance(circuit.measurements[0], ProbabilityMP)
        changed = circuit.but(measurements=tuple(mp for row in rows for mp in row))
        return [changed], JoinTables(tuple(map(len, rows))) if is_table else None


def _has_trainable(ops: Iterable[Operator]) -> bool:
    parameters = (p for op in ops for p in op.data if type(p) is not float)
    return any(is_traced(p) or qml.math.requires_grad(p) for p in parameters)


def _matrices(mp: MeasurementProcess, kept: float) -> list[MeasurementProcess]:
    if isinstance(mp, ProbabilityMP):
        bases = pauli_bases(mp.obs) if mp.obs is not None else dict.fromkeys(mp.wires, 3)
        assert bases is not None
        halves = (
            [(PAULIS[0] + sign * kept * PAULIS[bases[wire]]) / 2 for sign in (1, -1)]
            for wire in mp.wires
        )
        matrices = [reduce(np.kron, factors) for factors in product(*halves)]
    elif isinstance(mp, ExpectationMP) and mp.obs.pauli_rep is not None:
        weight = max(map(len, mp.obs.pauli_rep))
        matrices = [kept**weight * qml.matrix(mp.obs).astype(complex)]
    elif isinstance(mp, ExpectationMP) and kept == 1:  # a product of matrices
        matrices = [qml.matrix(mp.obs).astype(complex)]
    else:
        return [mp]
    return [ExpectationMP(qml.Hermitian(matrix, mp.wires)) for matrix in matrices]
