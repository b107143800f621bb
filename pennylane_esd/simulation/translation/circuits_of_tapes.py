"""A batch of tapes as the engine's circuits, and their answers as the tapes' results."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript

from ...basics.identity import Same
from ...basics.observables import standard_wires
from ...basics.workarounds import unrecorded
from ..engine.circuits.circuit import NumericCircuit
from .measurements.collector import Collector
from .measurements.readout_errors import ReadoutErrors
from .measurements.results import ResultReader
from .operations import Translator
from .parameters import Parameters


class Translation:
    """Each tape has one of the ``readers``, and takes one circuit for each variant of that.

    ``parameters`` holds the numbers of all ``circuits``. See :class:`Collector` for ``is_exact``.
    """

    def __init__(
        self,
        tapes: Sequence[QuantumScript],
        readout_errors: ReadoutErrors,
        rng: np.random.Generator,
        postselect_mode: str | None = None,
        is_exact: bool = True,
    ) -> None:
        self.parameters = Parameters(trace=not any(tape.shots for tape in tapes))
        self.readers: list[ResultReader] = []
        self.circuits: list[NumericCircuit] = []
        translator = Translator(self.parameters)
        collect = partial(Collector, translator, readout_errors, rng, postselect_mode, is_exact)
        known_readers: dict[Hashable, ResultReader] = {}
        with unrecorded():
            for tape in tapes:
                gates = translator.gates(tape.operations)
                count = translator.broadcast_size(gates)
                is_broadcast, is_postselected = count is not None, translator.projects(gates)
                measured = [(mp, _wires(mp, tape)) for mp in tape.measurements]
                identities = Same(*tape.measurements), *(wires for _, wires in measured)
                key = is_broadcast, is_postselected, tape.shots, identities
                if (reader := known_readers.get(key)) is None:
                    collector = collect(is_broadcast, is_postselected)
                    reader = known_readers[key] = ResultReader(measured, tape.shots, collector)
                self.readers.append(reader)
                for rotations, requests in reader.variants:
                    seeds = rng.integers(2**63, size=count or 1).tolist() if tape.shots else ()
                    self.circuits.append(
                        NumericCircuit(
                            gates + rotations, tuple(requests.values()), tuple(seeds), count
                        )
                    )

    def results(self, answers: Iterator[list[Any]], tapes: slice = slice(None)) -> tuple[Any, ...]:
        """Of some of the tapes, given the answers of each of their circuits."""
        example = self.parameters.example
        with unrecorded():
            return tuple(reader.result(answers, example) for reader in self.readers[tapes])


def _wires(mp: MeasurementProcess, tape: QuantumScript) -> Sequence[Hashable]:
    if mp.obs is not None or mp.wires:
        return mp.wires
    return tuple(standard_wires(tape))
