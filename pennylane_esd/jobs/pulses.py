"""One-qubit gates as pulses, for machines that have a pulse of any phase and no turn about Z.

The pulse ``r`` with the angles (θ, φ) turns by θ about the axis cos φ · X + sin φ · Y. A turn about
Z passes through it if φ is changed, and does nothing before a measurement. So it need not be run.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from math import pi

from .instructions import Instruction

_Y = pi / 2  # the phase of a pulse about Y

# For each gate, from its angles: a turn about Z, a pulse's θ and φ, and another turn about Z.
_AS_PULSE: dict[str, Callable[..., tuple[float, float | None, float, float]]] = {
    "x": lambda: (0, pi, 0, 0),
    "y": lambda: (0, pi, _Y, 0),
    "z": lambda: (pi, None, 0, 0),
    "h": lambda: (pi, pi / 2, _Y, 0),
    "s": lambda: (pi / 2, None, 0, 0),
    "sdg": lambda: (-pi / 2, None, 0, 0),
    "t": lambda: (pi / 4, None, 0, 0),
    "tdg": lambda: (-pi / 4, None, 0, 0),
    "sx": lambda: (0, pi / 2, 0, 0),
    "rx": lambda angle: (0, angle, 0, 0),
    "ry": lambda angle: (0, angle, _Y, 0),
    "rz": lambda angle: (angle, None, 0, 0),
    "u1": lambda angle: (angle, None, 0, 0),
    "u2": lambda last, first: (first, pi / 2, _Y, last),
    "u3": lambda tilt, last, first: (first, tilt, _Y, last),
}


def as_pulses(instructions: Iterable[Instruction]) -> Iterator[Instruction]:
    """Each one-qubit gate as ``r`` and ``rz``."""
    for instruction in instructions:
        name, qubits, angles = instruction
        if name not in _AS_PULSE:
            yield instruction
            continue
        first, tilt, phase, last = _AS_PULSE[name](*angles)
        if first or tilt is None:
            yield Instruction("rz", qubits, (first,))
        if tilt is not None:
            yield Instruction("r", qubits, (tilt, phase))
        if last:
            yield Instruction("rz", qubits, (last,))


def with_cz(instructions: Iterable[Instruction]) -> Iterator[Instruction]:
    """Each CNOT as a CZ, which turns about Z pass through."""
    for instruction in instructions:
        if instruction.name == "cx":
            hadamard = Instruction("h", instruction.qubits[1:])
            yield from (hadamard, Instruction("cz", instruction.qubits), hadamard)
        else:
            yield instruction


def without_z_turns(pulses: Iterable[Instruction]) -> Iterator[Instruction]:
    """Put the turns about Z, which are summed in each qubit's *frame*, into the later phases.

    An ``rxx`` becomes ``ms``, whose angles are a phase for each qubit and then its own.
    """
    frames: dict[int, float] = defaultdict(float)
    for instruction in pulses:
        name, qubits, angles = instruction
        if name == "rz":
            frames[qubits[0]] += angles[0]
        elif name == "r":
            yield Instruction("r", qubits, (angles[0], (angles[1] - frames[qubits[0]]) % (2 * pi)))
        elif name == "rxx":
            yield Instruction("ms", qubits, (*(-frames[q] % (2 * pi) for q in qubits), *angles))
        elif name in ("cz", "rzz", "barrier"):
            yield instruction
        elif name == "iswap":
            frames[qubits[0]], frames[qubits[1]] = frames[qubits[1]], frames[qubits[0]]
            yield instruction
        elif name == "reset":
            frames[qubits[0]] = 0.0
            yield instruction
        else:
            raise ValueError(
                f"The job has the gate {name}, which a machine without rz cannot run. Put "
                "@machine.compile above the QNode, with a Machine that has its two-qubit gate."
            )
