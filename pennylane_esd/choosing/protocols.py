"""The stacks of decorators that ``compare`` tries."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from math import sqrt
from typing import Any

from ..mitigation.purification.purify import Purify, SplitShots
from ..mitigation.readout.correct import Correct
from ..mitigation.schemes import BY_NAME, Scheme
from ..mitigation.step import Compilation
from ..mitigation.twirling.twirl import Twirl
from ..mitigation.zne import fits
from ..mitigation.zne.amplify import Amplify
from ..mitigation.zne.extrapolator import Extrapolator
from .stack import Stack

_READOUT_SHARE = 0.04  # of the shots, for each of the two circuits that calibrate the readout
_WINDOWS = (4, 5, 3)  # the likeliest winner first
_FITS = [
    ("linear", (1, 3)),
    ("richardson", (1, 3, 5)),
    ("richardson", (1, 3, 5, 7)),
    ("decay", (1, 3)),
    ("decay", (1, 3, 5)),
    ("exponential", (1, 3, 5)),
]


@dataclass(frozen=True)
class Protocol:
    """Without a ``scheme`` there is one copy, and without ``factors`` no extrapolation.

    ``target`` is that of ``zne``, which extrapolates the ratio. ``draws`` and ``is_balanced`` are
    those of ``twirl``. Each circuit that calibrates the readout gets ``fewest_for_readout`` shots.
    """

    scheme: Scheme | None = None
    n_copies: int = 1
    factors: tuple[float, ...] = ()
    fit: str = "linear"
    target: str = "circuit"
    corrects_readout: bool = True
    twirls: bool = False
    draws: int | None = None
    is_balanced: bool = False
    fewest_for_readout: int = 2

    @property
    def kind(self) -> str:
        """The first part of its name."""
        if self.scheme:
            return type(self.scheme).__name__
        if self.factors:
            return "ZNE"
        return "readout alone" if self.corrects_readout else "no mitigation"

    @property
    def name(self) -> str:
        words = [self.kind]
        if self.window:
            words.append(f"window {self.window}")
        if self.scheme:
            words.append(f"n = {self.n_copies}")
            if self.is_calibrated:
                words.append("calibrated")
            if self.factors:
                words.append("ZNE of all" if self.target == "all" else f"ZNE of the {self.target}")
        if self.factors:
            words.append(f"{self.fit} {'-'.join(map(str, self.factors))}")
        if self.twirls:
            words.append("twirled")
        return ", ".join(words)

    @property
    def untwirled(self) -> "Protocol":
        return replace(self, twirls=False)

    @property
    def twirled(self) -> "Protocol":
        return replace(self, twirls=True)

    @property
    def bare(self) -> "Protocol":
        """Without folds and twirls."""
        return Protocol(self.scheme, self.n_copies, corrects_readout=self.corrects_readout)

    @property
    def root(self) -> "Protocol":
        """Without calibration too. The protocols with one root are its *variants*."""
        scheme: Any = self.scheme
        if self.is_calibrated:
            scheme = replace(scheme, calibrate=False)
        return replace(self.bare, scheme=scheme)

    @property
    def is_calibrated(self) -> bool:
        return getattr(self.scheme, "calibrate", False)

    @property
    def window(self) -> int | None:
        return getattr(self.scheme, "window", None)

    @property
    def noise_gain(self) -> float:
        """The least factor on the spread of its root, from sharing the shots and from the fit."""
        gain = sqrt(2) if self.is_calibrated else 1.0  # a calibration takes half of the shots
        if self.factors:
            gain *= sqrt(len(self.factors)) * Extrapolator(self.fit).gain(self.factors)
        return gain

    @property
    def scales(self) -> bool:
        """Whether it also serves circuits that are too wide for ``Shadows``."""
        return self.scheme is None or self.scheme.has_bridge

    @property
    def has_bridge(self) -> bool:
        return self.scheme is not None and self.scheme.has_bridge

    @property
    def registers(self) -> int:
        """The copies that exist at once."""
        return self.scheme.n_registers(self.n_copies) if self.scheme else 1

    @property
    def is_curved(self) -> bool:
        """Whether its fit is no weighted sum of the points."""
        return not fits.BY_NAME[self.fit].is_weighted_sum

    def stack(self, shots: int, calibration: Any = None, seed: int | None = None) -> Stack:
        """It spends at most ``shots``. For the others, see :meth:`pennylane_esd.Row.apply`."""
        for_readout = max(self.fewest_for_readout, int(_READOUT_SHARE * shots))
        for_readout *= self.corrects_readout
        steps: dict[type, dict[str, Any]] = {Compilation: {}}
        if self.scheme:
            steps[Purify] = {"n_copies": self.n_copies, "scheme": self.scheme, "shot_split": "auto"}
        else:
            steps[SplitShots] = {}
        if self.factors:
            fit = {"scale_factors": list(self.factors), "extrapolate": self.fit, "amplify": "fold"}
            ratio = {"ratio": True} if self.target == "bridge" else {}
            steps[Amplify] = fit | {"target": self.target} | ratio
        if self.twirls:
            options = {"draws": self.draws, "seed": seed, "balanced": self.is_balanced or None}
            steps[Twirl] = {name: value for name, value in options.items() if value is not None}
        if self.corrects_readout:
            is_given = calibration is not None
            steps[Correct] = {"calibration": calibration} if is_given else {"shots": for_readout}
        return Stack((shots - 2 * for_readout) // max(1, len(self.factors)), steps)


UNMITIGATED = Protocol(corrects_readout=False)


def essentials(width: int) -> Iterator[tuple[Protocol, ...]]:
    """Those without which there is no verdict: plain ZNE, and the likeliest winner.

    Of each tuple, the first that suits the circuit is enough.
    """
    plain_zne = [Protocol(factors=factors, fit=fit) for fit, factors in _FITS if max(factors) < 7]
    yield from ((protocol,) for protocol in plain_zne)
    yield from ((protocol.twirled,) for protocol in plain_zne)
    echo: Any = BY_NAME["echo"]
    whole = Protocol(BY_NAME["shadows"](), 4).twirled
    yield whole, *likeliest_windows(width), Protocol(echo(calibrate=True), 2).twirled


def likeliest_windows(width: int) -> list[Protocol]:
    """For a register that ``Shadows`` takes long to measure whole, or cannot."""
    return [_in_windows(size, 4).twirled for size in _WINDOWS if _is_wide(width)]


def _is_wide(width: int) -> bool:
    return width > BY_NAME["shadows"].affordable


def _in_windows(size: int, n_copies: int) -> Protocol:
    shadows: Any = BY_NAME["shadows"]
    return Protocol(shadows(window=size), n_copies)


def candidates(width: int) -> list[Protocol]:
    """The cheap ones come with twirls too. The others are dear to emulate, and seldom win."""
    untwirled = list(_untwirled())
    if _is_wide(width):
        untwirled += [_in_windows(size, 4) for size in _WINDOWS]
        untwirled += [_in_windows(_WINDOWS[0], n_copies) for n_copies in (2, 3)]
    narrow = (p for p in untwirled if p.registers == 1 and p.corrects_readout)
    return untwirled + [p.twirled for p in narrow if not (p.scheme and p.factors)]


def _untwirled() -> Iterator[Protocol]:
    yield UNMITIGATED
    yield Protocol()
    yield from (Protocol(factors=factors, fit=fit) for fit, factors in _FITS)
    for kind in sorted(BY_NAME.values(), key=lambda kind: kind.has_bridge):
        # A bridge that is written in two-qubit gates is shorter than one that is compiled to them.
        options = (
            {"gate_set": "cnot"} if "gate_set" in {option.name for option in fields(kind)} else {}
        )
        scheme: Any = kind(**options)
        if not scheme.has_bridge:
            yield from (Protocol(scheme, n) for n in (2, 3, 4))
            yield Protocol(scheme, 4, (1, 3))
            continue
        for variant in (scheme, replace(scheme, calibrate=True)):
            yield Protocol(variant, 2)
            yield Protocol(variant, 2, (1, 3), target="bridge")
            yield Protocol(variant, 2, (1, 3), target="all")
            if not scheme.most_copies:
                yield Protocol(variant, 3)
        if scheme.mirrored:
            yield Protocol(scheme, 2, (1, 3, 5), "richardson", "all")
