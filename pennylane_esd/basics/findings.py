"""What speaks against a value, as data. Steps and recipes find it, and only a public call warns."""

import warnings
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from .errors import MitigationWarning


class Concern(Enum):
    """What is at fault, and so what would help."""

    SIGNAL = "The signal is lost in the noise. More shots may help."
    METHOD = "The method does not suit the state or the points. Another protocol may."
    SETUP = "The circuits, the noise or the data are not what they are taken for."
    REMARK = "Nothing: the value stands, but the user should know."


class Finding(NamedTuple):
    """Its ``cause`` can stand alone in a table, and so has no full stop."""

    concern: Concern
    cause: str
    advice: str

    @property
    def spoils_the_value(self) -> bool:
        return self.concern is not Concern.REMARK


def warn_of(findings: Iterable[Finding]) -> None:
    for finding in findings:
        category = MitigationWarning if finding.spoils_the_value else UserWarning
        warnings.warn(f"{finding.cause}. {finding.advice}", category, stacklevel=3)
