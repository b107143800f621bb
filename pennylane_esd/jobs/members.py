"""Several jobs as the *members* of one, so that a machine takes them in one go.

All are what a job's file holds. The whole has no recipe, and each member keeps its own.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .reading.counts import Counts


def in_one(jobs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    texts: dict[str, int] = {}
    labels: dict[str, int] = {}
    circuits, members = [], []
    for number, job in enumerate(jobs):
        places = [texts.setdefault(text, len(texts)) for text in job["texts"]]
        for circuit in job["circuits"]:
            # A family gets the same pulses at IBM, and no member may change another's.
            family = circuit["family"] is not None and [*circuit["family"], [1, number]]
            own_texts = list(map(places.__getitem__, circuit["texts"]))
            circuits.append(circuit | {"texts": own_texts, "family": family or None})
        labels |= job["labels"] or {}
        rest = {key: job[key] for key in job.keys() - {"texts", "circuits", "labels"}}
        members.append(rest | {"size": len(job["circuits"])})
    return {"texts": list(texts), "circuits": circuits, "labels": labels, "members": members}


def members_of(
    whole: dict[str, Any], counts: Sequence[Counts]
) -> Iterator[tuple[dict[str, Any], Sequence[Counts]]]:
    """Each with its circuits, and their counts."""
    end = 0
    for member in whole["members"]:
        own = slice(end, end := end + member["size"])
        yield member | {"circuits": whole["circuits"][own]}, counts[own]
