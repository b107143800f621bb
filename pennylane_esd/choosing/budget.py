"""What :func:`pennylane_esd.plan` returns."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

import pennylane as qml

from ..adapter.devices.capabilities import Host
from ..adapter.qnode import without_twirl
from ..basics.printing import Printable, Rows, show
from ..diagnosis.diagnose import Diagnosis
from ..mitigation.purification.purify import Purify
from ..mitigation.step import Step
from ..mitigation.twirling.twirl import Twirl
from .stack import Stack


@dataclass(frozen=True)
class Budget:
    """One way to reach the precision.

    Attributes:
        scheme, method, n_copies, dominant_eigenvalue, shot_split: The arguments for :func:`esd`.
        qubits: All qubits, with the ancilla.
        bridge_gates: The most entangling gates in one circuit's bridge.
        circuits: The number of circuits.
        shots: The total that makes the standard error equal to the precision.
        bias: The error that remains, against the noiseless circuit.
        options: The scheme as an object, and the ``bridge_noise`` that was planned for.
        draws: Those of :func:`twirl` for each circuit, if the QNode was under it.
    """

    scheme: str
    method: str
    n_copies: int
    qubits: int
    bridge_gates: int
    circuits: int
    shots: int
    bias: float
    dominant_eigenvalue: float | None
    shot_split: tuple[float, ...] = field(repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    draws: int | None = None

    def apply(self, qnode: qml.QNode) -> qml.QNode:
        """The plain noisy QNode under :func:`esd`, with these settings and shots.

        The ``bridge_noise`` is left out on a device that takes no channels, such as a real one.
        """
        names = "n_copies", "method", "dominant_eigenvalue", "scheme", "shot_split"
        steps: dict[type[Step], dict[str, Any]] = {
            Purify: {name: getattr(self, name) for name in names} | self.options
        }
        if not Host.of(qnode).target.takes_channels:
            steps[Purify].pop("bridge_noise", None)
        plain, given = without_twirl(qnode)
        if given or self.draws:
            given = given or Twirl()
            steps[Twirl] = {"draws": self.draws or given.draws, "seed": given.seed}
        return Stack(self.shots, steps).apply(plain)


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """What :func:`plan` returns. ``plan["joint", "A"]`` is that scheme's and method's budget.

    Attributes:
        precision: The target.
        budgets: A :class:`Budget` for each scheme and method.
        diagnosis: The circuit's :class:`Diagnosis`. Its ``shot_exponent`` is the paper's f, and its
            ``copies_needed`` the worst case of Lemma 2. None if only windows were planned, which
            never see the whole state.
        ideal_bridge: Whether the bridge was taken to have no noise.
        left_out: For each scheme without a budget, the reason.
    """

    precision: float
    budgets: tuple[Budget, ...]
    diagnosis: Diagnosis | None
    ideal_bridge: bool = True
    left_out: dict[str, str] = field(default_factory=dict, compare=False)

    def __getitem__(self, key: tuple[str, str]) -> Budget:
        by_key = {(budget.scheme, budget.method): budget for budget in self.budgets}
        if key not in by_key:
            raise KeyError(
                f"A plan has the budgets {list(by_key)}, but not {key!r}. "
                + self.left_out.get(key[0], "")
            )
        return by_key[key]

    @property
    def reachable(self) -> bool:
        """Whether the bias of some budget is within the precision."""
        return any(abs(budget.bias) <= self.precision for budget in self.budgets)

    def _tables(self) -> list[Rows]:
        rows = [
            ["scheme", "method", "copies", "qubits", "bridge gates", "circuits", "shots", "bias"]
        ]
        for b in self.budgets:
            counts = (b.n_copies, b.qubits, b.bridge_gates, b.circuits, b.shots)
            rows.append([b.scheme, b.method, *(f"{count:,}" for count in counts), show(b.bias, 2)])
        return [rows]

    def _remark(self) -> str:
        target = f"A precision of {self.precision:g}"
        if self.diagnosis is None:
            return (
                f"{target} is {'within' if self.reachable else 'out of'} reach with these windows."
            )
        floor = abs(self.diagnosis.bias(inf))
        bridge = "an ideal bridge" if self.ideal_bridge else "this bridge"
        if self.reachable:
            verdict = f"{target} is within reach behind {bridge}."
        elif floor > self.precision:
            verdict = (
                f"{target} is out of reach: the coherent mismatch leaves a bias of {floor:.2g} "
                "at any number of copies."
            )
        else:
            verdict = f"{target} is out of reach with this number of copies, behind {bridge}."
        missing = "".join(f" No {name}: {reason}" for name, reason in self.left_out.items())
        return f"{verdict} The shot exponent is f = {self.diagnosis.shot_exponent:.2g}.{missing}"
