"""Run the circuits of ``compare`` on a machine's emulator, with each section multiplied out once.

A section's thousands of native gates and channels become a few dozen matrices. Its folds and its
twirls become as many, on the same qubits, so the simulator plans them all only once.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
import psutil
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..machines.emulator import EmulatedDevice
from ..machines.specification import Specification
from ..mitigation.experiment import Circuit, Part, Section
from ..mitigation.step import Memory
from ..simulation.translation.multiplying_out import Multiplied, Multiplier
from ..simulation.translation.transfer_matrix import TransferMatrix
from .exact_runs import Contents, Emulator, samples_of

_NOT_MATRICES = qml.Projector | qml.ops.MidMeasure | qml.ResetError


class SharedSections(Memory):
    """Protocols have many sections in common, which are then compiled, folded and twirled once."""

    def __init__(self, contents: Contents) -> None:
        super().__init__()
        self._contents = contents
        self._sections: dict[tuple[Part, int], Section] = {}

    def section(self, part: Part, ops: Sequence[Operator]) -> Section:
        new = Section(part, ops)
        return self._sections.setdefault((part, self._contents.of_section(new)), new)


def emulator_of(machine: Specification, contents: Contents) -> Emulator:
    """Its limit follows the computer's whole memory, as the free memory depends on the load."""
    device = EmulatedDevice(machine, seed=0, max_memory=psutil.virtual_memory().total / 2)
    # A wait depends on all gates before it, so with those a section has no matrices of its own.
    return Emulator(device, contents) if machine.idle_decay else _Multiplying(device, contents)


class _Multiplying(Emulator):
    device: EmulatedDevice

    def __init__(self, device: EmulatedDevice, contents: Contents) -> None:
        super().__init__(device, contents)
        self._multiplier = Multiplier()
        self._matrices: dict[Hashable, Sequence[Operator]] = {}

    def tape(self, circuit: Circuit) -> QuantumScript:
        ops = [op for section in circuit.sections for op in self._of_section(section)]
        return QuantumScript(ops, circuit.measurements)

    def _run_samples(self, circuits: Sequence[Circuit], count: int) -> list[np.ndarray]:
        """The samples of a circuit are the elements of one broadcast."""
        if any(self._of_section(s) is s.ops for circuit in circuits for s in circuit.sections):
            return super()._run_samples(circuits, count)
        results = self.execute([self._tape_of_samples(circuit, count) for circuit in circuits])
        return [np.hstack(result) if isinstance(result, tuple) else result for result in results]

    def _tape_of_samples(self, circuit: Circuit, count: int) -> QuantumScript:
        ops: list[Operator] = []
        columns = zip(circuit.sections, *samples_of(circuit, count), strict=True)
        for place, (mean, *draws) in enumerate(columns):
            if draws[0] is mean:
                ops += self._of_section(mean)
                continue
            if (key := (self.contents.of_section(mean), place, count)) not in self._matrices:
                by_place = zip(*map(self._products, draws), strict=True)
                self._matrices[key] = list(map(_stacked, by_place))
            ops += self._matrices[key]
        return QuantumScript(ops, circuit.measurements)

    def _of_section(self, section: Section) -> Sequence[Operator]:
        if (key := self.contents.of_section(section)) not in self._matrices:
            kinds = set(map(type, section.ops))
            if any(issubclass(kind, _NOT_MATRICES) for kind in kinds):
                return section.ops
            self._matrices[key] = [TransferMatrix(m, wires) for wires, m in self._products(section)]
        return self._matrices[key]

    def _products(self, section: Section) -> list[Multiplied]:
        return self._multiplier.products(self.device.with_noise(section.ops))


def _stacked(products: Sequence[Multiplied]) -> TransferMatrix:
    (wires,) = {product.wires for product in products}
    entries = np.array([product.matrix for product in products])
    return TransferMatrix(entries, wires, picks=np.arange(len(products)))
