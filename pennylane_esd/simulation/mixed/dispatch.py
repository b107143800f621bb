"""Run a batch of the engine's circuits here, or spread it over an executor."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import isbox

from ...basics.progress import Progress
from ..engine.batches.batch import Batch
from ..engine.batches.flat_vector import pack, unpack
from ..engine.batches.gradient_rounds import Rounds, arrange
from ..engine.circuits.circuit import NumericCircuit
from ..engine.circuits.values import Values
from ..translation import frameworks
from ..translation.parameters import Parameters


class _Assignment(NamedTuple):
    """All that a worker needs for some circuits."""

    circuits: list[NumericCircuit]
    constants: np.ndarray
    mask: np.ndarray
    budget: float


def _answer(
    task: _Assignment, variables: Any, batch: Batch | Rounds | None = None
) -> list[list[Any]]:
    batch = batch or arrange(task.circuits, isbox(variables), task.budget)
    return batch.run(Values(task.constants, task.mask, variables))


def _answer_flat(task: _Assignment, variables: Any, batch: Batch | Rounds | None = None) -> Any:
    return pack(_answer(task, variables, batch), variables)


def _pull_back(task: _Assignment, variables: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
    return make_vjp(partial(_answer_flat, task))(variables)[0](cotangent)


class _Spread:
    """One task for each set of states, so that circuits with the same copies stay together."""

    def __init__(self, task: _Assignment, batch: Batch | Rounds, executor: Executor) -> None:
        self.whole = task
        self._executor = executor
        groups: dict[frozenset[int], list[int]] = defaultdict(list)
        for index, origins in enumerate(batch.origins()):
            groups[origins].append(index)
        self._groups = list(groups.values())
        self._tasks = [task._replace(circuits=[task.circuits[i] for i in g]) for g in self._groups]

    def _gather(self, function: Callable, *arguments: Sequence[Any]) -> list[Any]:
        futures = []
        try:
            for task_arguments in zip(self._tasks, *arguments, strict=True):
                futures.append(self._executor.submit(function, *task_arguments))
            with Progress(len(futures)) as progress:
                for future in as_completed(futures):
                    future.result()
                    progress.advance(1)
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def answers(self, variables: np.ndarray) -> list[list[Any]]:
        results = self._gather(_answer, [variables] * len(self._tasks))
        by_index: dict[int, list[Any]] = {}
        for group, answers in zip(self._groups, results, strict=True):
            by_index.update(zip(group, answers, strict=True))
        return [by_index[index] for index in range(len(by_index))]

    def pull_back(self, variables: Any, cotangent: Any) -> Any:
        if isbox(variables) or isbox(cotangent):  # a higher derivative is traced here
            return _pull_back(self.whole, variables, cotangent)
        pieces = np.split(cotangent, np.cumsum([circuit.size for circuit in self.whole.circuits]))
        shares = [np.concatenate([pieces[index] for index in group]) for group in self._groups]
        return np.sum(self._gather(_pull_back, [variables] * len(shares), shares), axis=0)


@primitive
def _spread_flat(variables: Any, spread: _Spread) -> np.ndarray:
    return pack(spread.answers(variables), variables)


defvjp(_spread_flat, lambda _, variables, spread: partial(spread.pull_back, variables))


def run(
    batch: Batch | Rounds, parameters: Parameters, executor: Executor | None
) -> list[list[Any]]:
    """For each circuit the answer to each request, in the framework of the parameters."""
    task = _Assignment(list(batch.circuits), *parameters.vectors(), batch.budget)
    spread = _Spread(task, batch, executor) if executor else None
    if not parameters.traced:
        return spread.answers(np.empty(0)) if spread else _answer(task, np.empty(0), batch)

    def function(variables: Any) -> Any:
        return _spread_flat(variables, spread) if spread else _answer_flat(task, variables, batch)

    size = sum(circuit.size for circuit in batch.circuits)
    flat = frameworks.call(function, parameters.traced, size)
    return unpack(flat, batch.circuits, frameworks.split)
