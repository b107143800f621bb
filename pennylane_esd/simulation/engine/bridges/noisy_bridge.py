"""The plan for any shallow bridge, noisy or not: a contraction along it, between the states."""

from collections.abc import Hashable, Sequence
from functools import partial

import autograd.builtins
import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from ..circuits.independent_parts import GateOutline, IndependentPart
from ..circuits.pauli_basis import fold, to_pauli
from ..circuits.requests import (
    Density,
    Histogram,
    Probabilities,
    Product,
    Request,
    ShotBits,
    Word,
    Words,
)
from ..circuits.sizes import capped
from ..circuits.values import Array
from ..contraction import Tensor, best_tree, contracted, join
from ..plan import Expense, Prepared, SimulationPlan
from ..shots import behind_noisy_bridge
from ..shots.behind_noisy_bridge import Seen, Weigh
from ..states.evolution import recomputed
from ..states.fusion import Block, Fused

_ROOMY = 2**24  # up to this many numbers, all strings of a request share what they have in common

_OUTCOMES = np.array([[0.5, 0.5], [0.5, -0.5]])  # between two outcomes and (identity, letter)

Ending = int | tuple[int, int] | tuple[int, None] | None
"""What becomes of a wire: a letter is read, (letter, outcome) is seen, (letter, None) leaves the
outcome open, and None leaves all four coefficients open."""


class _Tree:
    """The network for one pattern of open wires, and the order that contracts it."""

    def __init__(
        self, plan: "Chain", open_wires: dict[int, int], factors: Sequence[tuple[int, ...]]
    ) -> None:
        self._open = open_wires
        self._sources: dict[Tensor, tuple[int, tuple[int | None, ...]]] = {}
        states = [self._leaf(index, legs, plan.last) for index, legs in enumerate(plan.legs)]
        states, bridge = states[: len(plan.parts)], states[len(plan.parts) :]
        for index, wires in enumerate(factors, len(plan.legs)):
            factor = self._leaf(index, [plan.last[wire] for wire in wires], {})
            # A factor joins the last tensor that it measures, which closes those legs early.
            for tensors in (bridge, states):
                touched = [place for place, tensor in enumerate(tensors) if tensor.touches(factor)]
                if touched:
                    tensors[touched[-1]] = join(tensors[touched[-1]], factor)
                    break
        self.root = best_tree(states, bridge)
        self._order = [list(self.root.legs).index(plan.last[w]) for w in open_wires if not factors]

    def _leaf(
        self, source: int, legs: Sequence[tuple[int, int]], last: dict[int, tuple[int, int]]
    ) -> Tensor:
        ends = tuple(leg[0] if last.get(leg[0]) == leg else None for leg in legs)
        sizes = [4 if end is None else self._open.get(end) for end in ends]
        whole = {leg: 4 for leg, size in zip(legs, sizes, strict=True) if size == 4}
        halved = {leg: 2 for leg, size in zip(legs, sizes, strict=True) if size == 2}
        measured = tuple(end for end in ends if end is not None)
        peak = 2 * capped(4 ** len(legs)) if measured else 0
        node = Tensor(dict[Hashable, int](whole | halved), measured, peak=peak)
        self._sources[node] = source, ends
        return node

    def contract(
        self, tensors: Sequence[Array], endings: dict[int, Ending], memo: dict | None = None
    ) -> Array:
        """The network's value. Wires without an ending are traced out.

        Calls with one ``memo`` share each node on whose wires their endings agree.
        """
        result = self._value(self.root, tensors, endings, memo)
        if not self._order:
            return result
        lead = result.ndim - len(self._order)
        return anp.transpose(result, (*range(lead), *(lead + axis for axis in self._order)))

    def _value(
        self, node: Tensor, tensors: Sequence[Array], endings: dict[int, Ending], memo: dict | None
    ) -> Array:
        key = node, *map(endings.get, node.wires)
        if memo is not None and key in memo:
            return memo[key]
        if node.children:
            inputs = [self._value(child, tensors, endings, memo) for child in node.children]
            value = contracted(node, *inputs)
        else:
            source, ends = self._sources[node]
            value = _end(tensors[source], [None if w is None else endings.get(w, 0) for w in ends])
        if memo is not None:
            memo[key] = value
        return value


def _end(tensor: Array, endings: list[Ending]) -> Array:
    """Apply one ending to each axis. Open outcomes move behind the axes that stay whole."""
    axis = tensor.ndim - len(endings)  # past the axis of a stack
    if any(ending is not None for ending in endings):
        tensor = tensor[..., *map(_coefficients, endings)]
    for ending in endings:
        if ending is None:
            axis += 1
        elif isinstance(ending, tuple):
            weights = _OUTCOMES if ending[1] is None else _OUTCOMES[ending[1]]
            tensor = anp.tensordot(tensor, weights, ([axis], [0]))
    return tensor


def _coefficients(ending: Ending) -> int | slice:
    """Those that an ending reads. An outcome needs only the identity's and its letter's."""
    if isinstance(ending, tuple):
        return slice(0, ending[0] + 1, ending[0])
    return slice(None) if ending is None else ending


class Chain(SimulationPlan):
    """Parts joined by fused blocks. A leg is named (wire, number of blocks that it has passed)."""

    kind = "chain"

    def __init__(
        self, parts: list[IndependentPart], bridge: Sequence[GateOutline], blocks: Sequence[Block]
    ) -> None:
        self.parts = parts
        self.bridge = [step.gate for step in bridge]
        self._fused = Fused(blocks, [step.wires for step in bridge])
        self._differs_by_element = any(step.broadcast for step in bridge)
        self.last = {wire: (wire, 0) for part in parts for wire in part.wires}
        self.legs = [[self.last[wire] for wire in part.wires] for part in parts]
        for block in blocks:
            inputs = [self.last[wire] for wire in block.wires]
            outputs = [(wire, passed + 1) for wire, passed in inputs]
            self.last.update(zip(block.wires, outputs, strict=True))
            self.legs.append(outputs + inputs)
        self._trees: dict[Hashable, _Tree] = {}

    def _tree(self, wires: Sequence[int] = (), dimension: int = 4, factors: tuple = ()) -> _Tree:
        key = (tuple(wires), dimension, factors)
        if key not in self._trees:
            self._trees[key] = _Tree(self, dict.fromkeys(wires, dimension), factors)
        return self._trees[key]

    def _tree_for(self, request: Product | Density | Probabilities) -> _Tree:
        if isinstance(request, Product):
            return self._tree(request.wires, 4, tuple(wires for wires, _ in request.factors))
        return self._tree(request.wires, 4 if isinstance(request, Density) else 2)

    def peak_of(self, bases: Word) -> int:
        return self._tree_for(Probabilities(bases)).root.peak

    def cost(self, request: Request, count: int = 1) -> Expense:
        tables = self._fused.table_size
        of_blocks = Expense(0, tables, tables)
        if self._differs_by_element:  # then they are multiplied out for each
            of_blocks = Expense(16 * tables * count, tables, tables * count)
        return of_blocks.beside(self.cost_of_each(request), count)

    def cost_of_each(self, request: Request) -> Expense:
        if isinstance(request, ShotBits | Histogram):
            return behind_noisy_bridge.cost(self, request)
        if isinstance(request, Words):
            root = self._tree().root
            work, shared = root.work * request.size, root.kept * request.size
            if shared <= _ROOMY:
                return Expense(work, root.peak + shared, shared)
            return Expense(work, root.peak, root.kept)
        root = self._tree_for(request).root
        results = 5 * root.size
        if isinstance(request, Product):
            results += 8 * sum(4 ** len(wires) for wires, _ in request.factors)
        return Expense(root.work, root.peak + results, root.kept + results)

    def takes_stacks(self, request: Request) -> bool:
        return not isinstance(request, ShotBits | Histogram)

    def answer(self, request: Request, prepared: Prepared) -> Array:
        if isinstance(request, ShotBits | Histogram):
            return behind_noisy_bridge.shots(self, request, prepared)
        tensors = self._tensors(prepared)
        if isinstance(request, Words):
            return self._words(request, tensors, prepared)
        endings: dict[int, Ending] = dict.fromkeys(request.wires)
        if isinstance(request, Probabilities):
            endings = {wire: (letter, None) for wire, letter in request.bases}
        elif isinstance(request, Product):
            for wires, offset in request.factors:
                matrix = prepared.values.complex_array(offset, (2 ** len(wires),) * 2)
                matrix = (matrix + anp.conj(matrix).T) / (2 * len(matrix))
                tensors.append(anp.reshape(to_pauli(matrix), (4,) * len(wires)))
        tree = self._tree_for(request)
        result = anp.reshape(tree.contract(tensors, endings), (-1, request.size))
        result = result if len(result) > 1 else result[0]
        prepared.progress.advance(tree.root.work)
        return fold(result) if isinstance(request, Density) else result

    def _tensors(self, prepared: Prepared) -> list[Array]:
        """The states, and then the blocks."""
        matrices = self._fused.matrices(prepared.actions(self.bridge), prepared.values)
        blocks = [
            anp.reshape(matrix, (4,) * 2 * len(block.wires))
            for block, matrix in zip(self._fused.blocks, matrices, strict=True)
        ]
        return [*prepared.states, *blocks]

    def _words(self, request: Words, tensors: list[Array], prepared: Prepared) -> Array:
        tree = self._tree()
        is_roomy = tree.root.kept * request.size <= _ROOMY
        memo: dict | None = {} if is_roomy else None
        recomputes = not is_roomy and any(map(isbox, tensors))
        results = []
        for word in request.words:
            contract = partial(tree.contract, endings=dict(word), memo=memo)
            if recomputes:
                results.append(recomputed(autograd.builtins.tuple(tensors), contract))
            else:
                results.append(contract(tensors))
            prepared.progress.advance(tree.root.work)
        return anp.array(results).T

    def weigher(self, prepared: Prepared) -> Weigh:
        tensors = self._tensors(prepared)

        def weigh(bases: Word, seen: Seen) -> np.ndarray:
            tree = self._tree_for(Probabilities(bases))
            left_open = {wire: (letter, None) for wire, letter in bases}
            weights = tree.contract(tensors, {**seen, **left_open})
            prepared.progress.advance(tree.root.work)
            return weights

        return weigh
