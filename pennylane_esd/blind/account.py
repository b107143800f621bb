"""What has run, why, and with what evidence: as tables, and as a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from ..basics.printing import Rows, show
from ..diagnosis.plots import axes_or_new
from ..mitigation.zne.extrapolator import Extrapolator
from ..mitigation.zne.fits import Points
from .campaign import Place, Proceedings, Ruling
from .questions import Question
from .rounds import Finished
from .verdicts import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 20
_REASON = 80  # characters of one
_UNSEEN = (
    "The error cannot see what neither twirls nor folds reach: coherent errors of one-qubit gates "
    "and of idle qubits, crosstalk, leakage, and drift within a round."
)


@dataclass(frozen=True)
class Account:
    """``verdicts`` are the final ones."""

    questions: Sequence[Question]
    proceedings: Proceedings
    verdicts: Mapping[Place, Verdict]

    def tables(self) -> list[Rows]:
        return [self._values(), self._choice(self._weakest), self._evidence(self._weakest)]

    def remark(self) -> str:
        pilot, main = self.proceedings.pilot, self.proceedings.main
        rounds = f"{_size(pilot)} for the pilot, and then {_size(main)}" if main else _size(pilot)
        sentences = [f"It took {rounds}."]
        verdict, overruled = self.verdicts[self._weakest], self._ruling(self._weakest).overruled
        if len(self.verdicts) > 1:
            name = self._name(self._weakest)
            sentences.append(f"The last two tables are of {name}, which has the largest error.")
        if overruled and overruled.objection:
            sentences.append(f"{overruled.objection.cause}, so the pilot's ZNE has had to serve.")
        if verdict.objection:
            sentences.append(f"No method holds. {verdict.objection.cause}.")
        return " ".join([*sentences, _UNSEEN, "protocol.apply stands for:"])

    def plot(self, place: Place, ax: "Axes | None") -> "Axes":
        if place not in self.verdicts:
            elements, measurements = np.max(list(self.verdicts), axis=0) + 1
            raise ValueError(
                f"There are {measurements} measurements and {elements} elements, which count from "
                f"0, but the plot is of measurement={place[1]!r}, element={place[0]!r}."
            )
        ax, final = axes_or_new(ax), self.verdicts[place]
        entry, floor = int(final.error.argmax()), self.questions[0].quantities[place[1]].floor
        others = [one for one in self._ruling(place).pilot if one.purifies != final.purifies]
        for verdict in (final, *others):
            colour = "C0" if verdict.purifies else "C1"
            label = verdict.leg.method.protocol.name + ", in the pilot" * (verdict is not final)
            factors, values, stderr = verdict.series
            values, stderr = values[:, entry], stderr[:, entry]
            ax.errorbar(factors, values, stderr, fmt="o", color=colour, label=label)
            if not verdict.purifies and len(factors) > 1:
                points = Points(np.array(factors), values[:, None] - floor[entry], stderr)
                span = np.linspace(0, max(factors), 40)
                curve = [Extrapolator("mixture").at(factor, points)[0][0] for factor in span]
                ax.plot(span, floor[entry] + np.array(curve), color=colour, linewidth=1)
        value, error = final.value[entry], final.error[entry]
        parts = {"noise": final.stderr, **final.evidence}.items()
        lines = [f"   {name}: {part[entry]:.2g}" for name, part in parts]
        label = "\n".join([f"result: {value:.5g} ± {error:.2g}", *lines])
        ax.errorbar(0, value, error, fmt="s", color="black", capsize=4, label=label)
        ax.axhspan(value - error, value + error, color="black", alpha=0.12, linewidth=0)
        ax.set(xlabel="noise, as a multiple of the machine's", ylabel=self._name(place))
        ax.legend(fontsize="small")
        return ax

    @property
    def _weakest(self) -> Place:
        return max(self.verdicts, key=lambda place: self.verdicts[place].error.max())

    def _ruling(self, place: Place) -> Ruling:
        return self.proceedings.rulings[place]

    def _name(self, place: Place) -> str:
        element, measurement = place
        quantities = self.questions[0].quantities
        name = quantities[measurement].kind + f" {measurement}" * (len(quantities) > 1)
        return name + f", element {element}" * (len(self.questions) > 1)

    def _values(self) -> Rows:
        rows = [["result", "value", "error", "stderr", "bias", "protocol"]]
        for place, verdict in list(self.verdicts.items())[:_MOST_ROWS]:
            errors = (_short(one, 2) for one in (verdict.error, verdict.stderr, verdict.bias))
            cells = [_short(verdict.value, 6), *errors, verdict.leg.method.protocol.name]
            if verdict.objection:
                cells = ["unknown", "", "", "", "no method holds"]
            rows.append([self._name(place), *cells])
        if (more := len(self.verdicts) - _MOST_ROWS) > 0:
            rows.append([f"and {more} more", *[""] * 5])
        return rows

    def _choice(self, place: Place) -> Rows:
        shots, pilot = self.verdicts[place].leg.total, self._ruling(place).pilot
        rows = [["method", "the pilot's value", f"error foreseen for {shots:,} shots"]]
        for verdict in pilot:
            for method, forecast in verdict.forecasts.items():
                is_tried = method == verdict.leg.method
                value = f"{_short(verdict.value, 5)} ± {_short(verdict.error, 2)}" * is_tried
                if verdict.foretells:
                    rows.append([method.protocol.name, value, show(forecast(shots), 2)])
                elif is_tried and verdict.objection:
                    rows.append([method.protocol.name, "", _cut(verdict.objection.cause)])
        if len(pilot) == 1:
            reason = self.proceedings.not_purified.get(place[0], "A term fits into no window")
            rows.append(["purification", "not tried", _cut(reason)])
        return rows

    def _evidence(self, place: Place) -> Rows:
        parts = self.verdicts[place].evidence.items()
        return [["bias from", "size"], *([name, _short(part, 2)] for name, part in parts)]


def _size(finished: Sequence[Finished]) -> str:
    shots, circuits = sum(one.shots for one in finished), sum(one.circuits for one in finished)
    return f"{shots:,} shots in {circuits:,} circuits"


def _short(entries: np.ndarray, digits: int) -> str:
    return show(entries if len(entries) > 1 else entries[0], digits)


def _cut(reason: str) -> str:
    return shorten(reason, _REASON, placeholder=" …")
