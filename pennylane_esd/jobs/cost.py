"""What a job will take on a machine."""

from dataclasses import dataclass

from ..basics.printing import Printable, Rows


@dataclass(frozen=True, repr=False)
class Cost(Printable):
    """What :meth:`Job.cost` returns.

    Attributes:
        backend: Its name.
        shots: All that will be run, with those that the Sampler's own twirling adds.
        circuits: The different circuits that are sent. For IBM each has a table of angles.
        parts: The submissions.
        seconds: The time on the machine, without the queue. It is None if the backend does not tell
            how long it waits between two shots.
    """

    backend: str
    shots: int
    circuits: int
    parts: int
    seconds: float | None

    @property
    def _time(self) -> str:
        if self.seconds is None:
            return "unknown"
        if self.seconds < 120:
            return f"about {max(1, self.seconds):.0f} s"
        if self.seconds < 3 * 3600:
            return f"about {self.seconds / 60:.0f} min"
        return f"about {self.seconds / 3600:,.1f} h"

    def _tables(self) -> list[Rows]:
        sizes = [[name, f"{getattr(self, name):,}"] for name in ("shots", "circuits", "parts")]
        return [[["on", self.backend], *sizes, ["machine time", self._time]]]


def announcement(cost: Cost) -> str:
    parts = f"{cost.parts:,} part" + "s" * (cost.parts > 1)
    return f"Sending {cost.shots:,} shots to {cost.backend} in {parts}. Machine time: {cost._time}."
