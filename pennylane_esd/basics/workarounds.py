"""Two places where PennyLane needs care: its one queue for all threads, and an operator's hash."""

import threading
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.queuing import AnnotatedQueue, QueuingManager

_TAPES_READ_THE_PROPERTY = qml.__version__.startswith("0.45")


@contextmanager
def unrecorded() -> Iterator[None]:
    """Build operators that no tape records, while no other thread builds any. Use only this.

    ``stop_recording`` alone hides the queue from every thread: another one would lose gates, or
    fail and keep PennyLane's lock for ever. An open queue holds that lock.
    """
    # JAX runs a callback in a thread of its own, for which the lock's holder may be waiting.
    is_a_callback = threading.current_thread().name.startswith("Dummy-")
    with nullcontext() if is_a_callback else AnnotatedQueue(), QueuingManager.stop_recording():
        yield


def unrecorded_at_length() -> AbstractContextManager:
    """For work that waits for a backend, which may need the lock in a thread of its own."""
    with AnnotatedQueue() as probe:
        QueuingManager.remove_active_queue()
        this_thread_records = QueuingManager.recording()
        QueuingManager.add_active_queue(probe)
    return unrecorded() if this_thread_records else nullcontext()


class HashesItsExtras:
    """Goes before an operator's class, if it has facts that are neither data nor hyperparameters.

    A cache would otherwise take one circuit for another. The tapes of PennyLane 0.45 read ``hash``,
    and later ones ``__hash__``; in each, the other of the two calls that one.
    """

    @property
    def extras(self) -> Hashable:
        raise NotImplementedError

    @property
    def hash(self) -> int:
        return hash(self)

    def __hash__(self) -> int:
        base: Any = super()
        return hash((base.hash if _TAPES_READ_THE_PROPERTY else base.__hash__(), self.extras))


def has_the_usual_hash(op: Operator) -> bool:
    """Then its name, wires, hyperparameters and data say all of it."""
    kind: Any = type(op)
    return kind.hash is Operator.hash and kind.__hash__ is Operator.__hash__
