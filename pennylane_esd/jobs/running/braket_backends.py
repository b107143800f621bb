"""The backends of ``qiskit-braket-provider``.

It has no public way to a device's limits or to a job's tasks, so both are read from its
attributes here, and nowhere else.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...machines.qiskit_calibration import tracks_frames
from ..instructions import Instruction, Program
from ..reading import sdk_results
from .listing import Listing
from .options import Options
from .providers import FailedError, Provider
from .tables import Family, Table


class Braket(Provider):
    """Unless a circuit is *verbatim*, Braket's compiler moves its qubits and merges its gates."""

    def _taken(self, options: Options) -> Options:
        kind = getattr(self.backend._device, "type", None)
        is_a_cloud_simulator = kind == "SIMULATOR"  # which compiles nothing, and has no such mode
        return {"verbatim": not is_a_cloud_simulator} | super()._taken(options)

    @property
    def is_free(self) -> bool:
        return not self.finds_tasks

    def _limits_of_the_machine(self) -> dict[str, Any]:
        limits, properties = super()._limits_of_the_machine(), self.backend._device.properties
        fewest, limits["shots"] = properties.service.shotsRange
        limits["fewest_shots"] = max(fewest, limits["fewest_shots"])
        if sets := properties.action.get("braket.ir.openqasm.program_set"):
            limits |= {"circuits": sets.maximumExecutables, "executions": sets.maximumTotalShots}
        return limits

    def tables(self, listing: Listing, families: Sequence[Family]) -> list[Table]:
        if "barrier" not in self.backend.target:  # nothing is merged without them either
            listing = listing.with_each_instruction(lambda one: [one] * (one.name != "barrier"))
        tables = super().tables(listing, families)
        return [replace(table, program=self._filled(table.program)) for table in tables]

    def _filled(self, program: Program) -> Program:
        """Braket knows only the qubits that have a gate, and makes no verbatim box of none."""
        gates = (one for one in program.instructions if one.name != "barrier")
        idle = sorted(set(program.measured).difference(*(gate.qubits for gate in gates)))
        name, angles = ("r", (0.0, 0.0)) if tracks_frames(self.backend.target) else ("rz", (0.0,))
        is_native = name in self.backend.target
        filling = [Instruction(name, (qubit,), angles) for qubit in idle if is_native]
        return program._replace(instructions=program.instructions + filling)

    def results(self, task: Any) -> Sequence[Any]:
        """The job's own ``result`` fails on a set of programs that was retrieved by its ID."""
        tasks = task._tasks if isinstance(task._tasks, list) else [task._tasks]
        results = [one.result() for one in tasks]
        for one, result in zip(tasks, results, strict=True):
            if result is None and (state := one.state()) not in ("FAILED", "CANCELLED"):
                raise TimeoutError(
                    f"Braket has stopped waiting for {one.id}, which is {state}. Call again later."
                )
        if all(result is None for result in results):
            raise FailedError("Braket has no result for it")
        return sdk_results.listed(results)
