"""A job's own OpenQASM 2, read back as plain instructions for those who write it otherwise."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_DECLARATIONS = ("OPENQASM ", "include ", "gate ", "qreg ", "creg ")
_INSTRUCTION = re.compile(r"(\w+)(?:\(([-.,\d]+)\))? (q|q\[\d+\](?:,q\[\d+\])*);")
_MEASUREMENT = re.compile(r"^measure q\[(\d+)\]", re.MULTILINE)


class Instruction(NamedTuple):
    """A gate, a reset or a barrier, by its name in OpenQASM 2."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()


class Program(NamedTuple):
    """One circuit. It ends by measuring the qubits ``measured`` into c[0], c[1], …"""

    instructions: list[Instruction]
    measured: tuple[int, ...]

    @classmethod
    def of(cls, instructions: Sequence[Instruction], measured: tuple[int, ...]) -> "Program":
        """A barrier on the whole register becomes one on the qubits that are used."""
        used = {qubit for instruction in set(instructions) for qubit in instruction.qubits}
        barrier = Instruction("barrier", tuple(sorted(used | set(measured))))
        return cls([one if one.qubits else barrier for one in instructions], measured)


def measured_qubits(text: str) -> tuple[int, ...]:
    return tuple(map(int, _MEASUREMENT.findall(text)))


def instructions_in(text: str) -> list[Instruction]:
    skipped = (*_DECLARATIONS, "measure ")
    return [_instruction(line) for line in text.splitlines() if not line.startswith(skipped)]


def parse(text: str) -> Program:
    return Program.of(instructions_in(text), measured_qubits(text))


@lru_cache(maxsize=2**16)
def _instruction(line: str) -> Instruction:
    match = _INSTRUCTION.fullmatch(line)
    if match is None:
        raise ValueError(f"The job has a line that prepare does not write: {line[:80]!r}.")
    name, angles, targets = match.groups()
    qubits = tuple(map(int, re.findall(r"\d+", targets)))
    return Instruction(name, qubits, tuple(map(float, angles.split(","))) if angles else ())
