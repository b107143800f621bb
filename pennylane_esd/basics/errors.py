"""The package's warning and refusal, and the argument checks that several parts share."""

from numbers import Integral
from typing import Any

_MOST_COPIES = 1000


class MitigationWarning(UserWarning):
    """A mitigated value was returned, but it should not be trusted.

    Make it an error with ``warnings.simplefilter("error", MitigationWarning)``.
    """


class RefusalError(ValueError):
    """A step cannot serve this circuit. Unlike a bug, that only rules a protocol out."""


def check_integer(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but it is {value!r}.")


def check_copies(n_copies: Any, least: int) -> None:
    check_integer("n_copies", n_copies, least)
    if n_copies > _MOST_COPIES:
        raise ValueError(
            f"n_copies may be at most {_MOST_COPIES:,}, but it is {n_copies:,}. The error falls "
            "exponentially in it, and the shots grow so: 2 to 4 copies are usual. It is not the "
            "number of shots, which qml.set_shots takes."
        )


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but it is {value!r}.")
