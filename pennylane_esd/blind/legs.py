"""A *leg* is one method for some measurements of one question, with its shots.

It runs as one or two *errands*: the experiment for the value, and one that checks it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from pennylane.measurements import ExpectationMP, VarianceMP
from pennylane.tape import QuantumScript

from ..basics.workarounds import unrecorded
from ..choosing.protocols import Protocol
from ..machines.compiler.compile import Compile
from ..machines.machine import Machine
from ..mitigation.purification.purify import Purify
from ..mitigation.schemes.shadows import Shadows, ShadowsWithShifts
from ..mitigation.step import Step
from ..mitigation.twirling.twirl import FEWEST_DRAWS
from ..mitigation.zne.amplify import Amplify
from .questions import Question
from .twins import KeepNative, Rates, Twin, twin_of

N_COPIES = 4
FOLDED = 3
"""The scale factor at which purification is checked, or from which it is extrapolated."""
FEWEST_SHOTS = 2000  # of a leg, and so of each element of a broadcast
FEWEST_FOR_A_TWIN = 600

_FEWEST_FOR_READOUT = 100
_DRAWS_OF_A_TWIN = 32  # usually the fewest; coherent errors have no first order in it


class Method(NamedTuple):
    """ZNE, purification, or with ``factors`` and ``purifies`` their combination."""

    purifies: bool
    factors: tuple[float, ...] = ()
    window: int | None = None
    draws: int | None = None

    @property
    def protocol(self) -> Protocol:
        common: dict[str, Any] = {"factors": self.factors, "twirls": True, "draws": self.draws}
        common["fewest_for_readout"] = _FEWEST_FOR_READOUT
        if self.purifies:
            return Protocol(Shadows(window=self.window), N_COPIES, **common)
        return Protocol(fit="mixture", is_balanced=True, **common)

    @property
    def has_a_check(self) -> bool:
        """A twin for ZNE, and a fold for windows. The others have their evidence in their shots."""
        return not self.purifies or (self.window is not None and not self.factors)


class Leg(NamedTuple):
    """``element`` is that of a broadcast. The shots are those for the value, and for its check."""

    element: int
    measurements: tuple[int, ...]
    method: Method
    shots: int
    checking_shots: int = 0

    @property
    def total(self) -> int:
        return self.shots + self.checking_shots


class Label(NamedTuple):
    """What an errand is for. A twin's has its ``rates``. This is stored in a record."""

    leg: Leg
    is_a_check: bool = False
    rates: Rates | None = None

    @property
    def shots(self) -> int:
        return self.leg.checking_shots if self.is_a_check else self.leg.shots

    @classmethod
    def read(cls, stored: list) -> "Label":
        """From the lists that JSON has made of it."""
        (element, measurements, (purifies, factors, *rest), *shots), is_a_check, rates = stored
        leg = Leg(element, tuple(measurements), Method(purifies, tuple(factors), *rest), *shots)
        return cls(leg, is_a_check, rates and Rates(*rates))


class Errand(NamedTuple):
    label: Label
    tape: QuantumScript
    steps: list[Step]


def errands_of(leg: Leg, question: Question, machine: Machine, seed: int) -> Iterator[Errand]:
    """``seed`` and the next number are those of the twirls."""
    tape, protocol = question.tape_for(leg.measurements), leg.method.protocol
    if leg.method.purifies and leg.method.window is None:
        variances = [VarianceMP(mp.obs) for mp in tape.measurements if type(mp) is ExpectationMP]
        tape = tape.copy(measurements=[*tape.measurements, *variances])
    value = _errand(Label(leg), tape, protocol, machine, seed)
    if leg.method.purifies:
        value = _with(value, Purify, scheme=ShadowsWithShifts(window=leg.method.window))
    yield value
    if not leg.method.purifies:
        twin = twin_for(question, leg.measurements, machine)
        of_the_value = leg.method.draws or _DRAWS_OF_A_TWIN
        draws = max(FEWEST_DRAWS, min(of_the_value // 2, _DRAWS_OF_A_TWIN), of_the_value // 4)
        protocol = replace(protocol, draws=draws, is_balanced=False)
        check = _errand(Label(leg, True, twin.rates), twin.tape, protocol, machine, seed + 1)
        steps = [KeepNative(**vars(s)) if isinstance(s, Compile) else s for s in check.steps]
        yield check._replace(steps=steps)
    elif leg.method.window and leg.method.has_a_check:
        # Windows that are smaller by one take a third of the circuits, and the value has those too.
        smaller = Shadows(window=leg.method.window - 1)
        protocol = replace(protocol, scheme=smaller, factors=(1, FOLDED))
        check = _errand(Label(leg, True), tape, protocol, machine, seed + 1)
        folded_only = _with(check, Amplify, scale_factors=(float(FOLDED),))
        yield folded_only._replace(tape=tape.copy(shots=2 * check.tape.shots.total_shots))


def twin_for(question: Question, measurements: tuple[int, ...], machine: Machine) -> Twin:
    (compiling,) = (s for s in Protocol().stack(1000).steps(machine) if isinstance(s, Compile))
    quantities = [question.quantities[m] for m in measurements]
    with unrecorded():
        return twin_of(question.tape_for(measurements), quantities, compiling)


def _errand(
    label: Label, tape: QuantumScript, protocol: Protocol, machine: Machine, seed: int
) -> Errand:
    stack = protocol.stack(label.shots, seed=seed)
    return Errand(label, tape.copy(shots=stack.shots), stack.steps(machine))


def _with(errand: Errand, kind: Any, **changes: Any) -> Errand:
    steps = [replace(step, **changes) if isinstance(step, kind) else step for step in errand.steps]
    return errand._replace(steps=steps)
