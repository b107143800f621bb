"""From the rulings on each value to the estimate that the user gets."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.findings import Concern, Finding
from ..basics.printing import Rows
from ..choosing.applicable import Applicable
from ..choosing.protocols import Protocol
from ..error_bars.estimate import Estimate, public_fit
from ..machines.machine import Machine
from .account import Account
from .campaign import Campaign, Place, Proceedings
from .legs import Leg
from .verdicts import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ChosenProtocol(Applicable):
    """What :func:`mitigate` has chosen. Its shots are those that the value has had.

    Attributes:
        name: What it consists of, as on a :class:`Row`.
    """

    name: str
    _protocol: Protocol = field(repr=False)
    _machine: Machine = field(repr=False)
    _shots: int = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MitigatedEstimate(Estimate):
    """An :class:`Estimate` from :func:`mitigate`. Print it for what has run, why, and the evidence.

    Its ``shots`` and ``circuits`` count both rounds, and its ``fits`` are those of the main one.

    Attributes:
        protocol: The :class:`ChosenProtocol`. If the values have had several, it is the one that
            assumes least: ZNE if any has had that.
        protocols: That of each measurement; for a broadcast, a tuple with that of each element.
        holds: In the value's shape, whether any method holds. Where none does, there has been a
            warning, and ``error`` reaches every value that a state can give.
    """

    protocols: Any
    holds: Any
    _account: Account

    def plot(self, ax: "Axes | None" = None, *, measurement: int = 0, element: int = 0) -> "Axes":
        """The evidence for one value: what each method has measured, against the noise.

        Of a table of probabilities, it shows the entry with the largest error.
        """
        return self._account.plot((element, measurement), ax)

    def _tables(self) -> list[Rows]:
        return self._account.tables()

    def _remark(self) -> str:
        return self._account.remark()

    def _code(self) -> str:
        return self.protocol.code


def outcome_of(
    campaign: Campaign, proceedings: Proceedings, is_broadcast: bool
) -> MitigatedEstimate:
    quantities, elements = campaign.questions[0].quantities, range(len(campaign.questions))
    verdicts: dict[Place, Verdict] = {}
    for measurement, quantity in enumerate(quantities):  # the order of the flattened value
        for element in elements:
            verdict = proceedings.rulings[element, measurement].verdict
            if verdict.objection:
                verdict = verdict.without_confidence(quantity)
            verdicts[element, measurement] = verdict

    def of_each(pick: Callable[[Verdict], Any], join: Callable[[list, str], Any]) -> Any:
        results = []
        for measurement, quantity in enumerate(quantities):
            together = join([pick(verdicts[e, measurement]) for e in elements], quantity.kind)
            results.append(together if is_broadcast else together[0])
        return results[0] if len(results) == 1 else tuple(results)

    def shaped(pick: Callable[[Verdict], np.ndarray]) -> Any:
        return of_each(
            pick, lambda rows, kind: np.array(rows) if kind == "probs" else np.ravel(rows)
        )

    def chosen(leg: Leg) -> ChosenProtocol:
        protocol = leg.method.protocol
        return ChosenProtocol(protocol.name, protocol, campaign.venue.machine, leg.shots)

    sources = list({verdict.leg: verdict.source for verdict in verdicts.values()}.values())
    reports = (source.assessment[:2] for source in sources)
    fits = (pair for found, stderr in reports for pair in zip(found.fits, stderr.fits, strict=True))
    finished = [*proceedings.pilot, *proceedings.main]
    return MitigatedEstimate(
        value=shaped(lambda verdict: verdict.value),
        stderr=shaped(lambda verdict: verdict.stderr),
        trace=None,
        trace_stderr=None,
        shots=sum(one.shots for one in finished),
        circuits=sum(one.circuits for one in finished),
        fits=tuple(public_fit(fit, errors.points) for fit, errors in fits),
        bias=shaped(lambda verdict: verdict.bias),
        covariance=_covariance(list(verdicts.values())),
        protocol=chosen(min((verdict.leg for verdict in verdicts.values()), key=_assumptions)),
        protocols=of_each(lambda verdict: chosen(verdict.leg), lambda rows, _: tuple(rows)),
        holds=shaped(lambda verdict: np.full(len(verdict.value), not verdict.objection)),
        _account=Account(campaign.questions, proceedings, verdicts),
    )


def _assumptions(leg: Leg) -> tuple:
    return leg.method.purifies, not leg.method.factors, leg.method.factors


def _covariance(verdicts: list[Verdict]) -> np.ndarray | None:
    """Legs share no shots."""
    ends = np.cumsum([len(verdict.value) for verdict in verdicts])
    covariance = np.zeros((ends[-1], ends[-1]))
    for leg in {verdict.leg for verdict in verdicts}:
        own = [(v, end) for v, end in zip(verdicts, ends, strict=True) if v.leg == leg]
        if (block := own[0][0].source.assessment.covariance) is None:
            return None
        here = np.concatenate([np.arange(end - len(verdict.value), end) for verdict, end in own])
        there = np.concatenate([np.arange(len(block))[verdict.rows] for verdict, _ in own])
        covariance[np.ix_(here, here)] = block[np.ix_(there, there)]
    return covariance


def findings_of(campaign: Campaign, proceedings: Proceedings) -> Iterator[Finding]:
    """Each once, though many values may share it."""
    verdicts = [ruling.verdict for ruling in proceedings.rulings.values()]
    standing = [verdict for verdict in verdicts if not verdict.objection]
    yield from dict.fromkeys(one for v in standing for one in v.source.assessment.findings)
    for objection, count in Counter(v.objection for v in verdicts if v.objection).items():
        which = "this value" if len(verdicts) == 1 else f"{count} of the {len(verdicts)} results"
        yield objection._replace(cause=f"No method holds for {which}. {objection.cause}")
    worst = max(standing, key=lambda verdict: verdict.error.max(), default=None)
    if campaign.precision and worst and worst.error.max() > campaign.precision:
        yield _imprecise(worst, campaign.precision, campaign.shots)


def _imprecise(verdict: Verdict, precision: float, most: int) -> Finding:
    fault = f"The error is {verdict.error.max():.2g}, and not the precision {precision:g}"
    forecast = verdict.forecasts[verdict.leg.method]
    if (least := forecast(1e4 * most)) > precision:
        advice = (
            f"No number of shots would take it under about {least:.2g}; a better machine would."
        )
        return Finding(Concern.METHOD, f"{fault}: the bias forbids that", advice)
    cause = f"{fault}: that takes more shots than the pilot foresaw, or than the limit of {most:,}"
    return Finding(Concern.SIGNAL, cause, "Give more shots, without a precision.")
