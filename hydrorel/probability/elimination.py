"""Connectivity by eliminating one vertex at a time. The work grows with the treewidth, not with the size.

A table gives, for the part of the graph already eliminated, the probability of each way in which that part joins
its boundary vertices. The forward pass multiplies and sums tables until no boundary is left. The backward pass
retraces those steps to find, for each row, the chance that each boundary vertex ends up joined to the source;
every vertex's own figure and every edge's importance follow from that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrorel.arrays import Bools, Floats, Ints
from hydrorel.probability.graph import SOURCE, Connectivity, Graph
from hydrorel.probability.ordering import minimum_fill

MAX_WORK = 6e9
"""Array cells touched in all: about half a minute and under 1 GiB. To stay within it, more products are dropped."""
MAX_WIDTH = 160
_NEGLIGIBLE = 1e-16  # products below this are dropped, and widen the bounds
_MAX_CELLS = 1e7  # rows times boundary vertices, in one step


@dataclass(eq=False)
class _Table:
    scope: list[int]
    """The source, then the boundary vertices."""
    blocks: NDArray[np.int16]
    """For each row and vertex, the first position in `scope` that it is joined to."""
    waiting: Bools
    """Set at a block's first position if eliminated terminals hang on it; at position 0, if any is lost for good."""
    chance: Floats
    """In falling order."""
    outlook: Floats | None = None
    """From the backward pass, for each row: the chance that each vertex of `scope` reaches the source, and last that
    all terminals do. Dropped products count as not reaching, so the source's own column is the share not dropped."""


@dataclass(eq=False)
class _Product:
    """Row `rows[k]` of the result gets the product of rows `picks[0][k]` and `picks[1][k]` of the factors."""

    result: _Table
    factors: tuple[_Table, _Table]
    picks: tuple[Ints, Ints]
    rows: Ints

    def backward(self, outlook: Floats) -> None:
        place = {vertex: position for position, vertex in enumerate(self.result.scope)}
        for this, other in ((0, 1), (1, 0)):
            table = self.factors[this]
            columns = [*(place[vertex] for vertex in table.scope), -1]
            terms = outlook[:, columns][self.rows] * self.factors[other].chance[self.picks[other], None]
            cells = self.picks[this].astype(np.intp)[:, None] * len(columns) + np.arange(len(columns))
            sums = np.bincount(cells.ravel(), terms.ravel(), len(table.chance) * len(columns))
            table.outlook = sums.astype(float, copy=False).reshape(-1, len(columns))


@dataclass(eq=False)
class _Sum:
    """The vertex at `position` leaves; `heirs` is where in the result it stays joined, or −1 where it is alone."""

    result: _Table
    table: _Table
    position: int
    rows: Ints
    heirs: Ints

    def backward(self, outlook: Floats) -> float:
        """Returns the chance that the vertex reaches the source."""
        own = np.where(self.heirs < 0, 0.0, outlook[self.rows, self.heirs])
        kept = outlook[self.rows]
        self.table.outlook = np.column_stack([kept[:, : self.position], own, kept[:, self.position :]])
        return float(self.table.chance @ own)


def eliminate(
    graph: Graph,
    terminals: Sequence[int],
    watched: Sequence[int],
    stop: Callable[[], bool] = lambda: False,
    max_work: float = MAX_WORK,
) -> Connectivity:
    unknown = Connectivity(np.zeros(len(watched) + 1), np.ones(len(watched) + 1), np.full(len(graph.edges), np.nan))
    order = minimum_fill(graph, MAX_WIDTH)
    if order is None:
        return unknown
    turn = {vertex: number for number, (vertex, _) in enumerate(order)} | {SOURCE: len(order)}
    buckets: list[list[_Table]] = [[] for _ in range(len(order) + 1)]

    def file(table: _Table) -> None:
        buckets[min(turn[vertex] for vertex in table.scope)].append(table)

    edge_tables = {
        edge: _edge_table(ends, float(graph.availability[edge]))
        for edge, ends in enumerate(graph.edges)
        if len(set(ends)) > 1
    }
    for table in edge_tables.values():
        file(table)

    forward, needed = _Forward(max_work), set(terminals)
    claims = [(width + 1.0) ** 3 for _, width in order]  # wide steps get most of the work that is allowed
    claims_left = np.cumsum(claims[::-1])[::-1]
    for number, (vertex, _) in enumerate(order):
        if stop():
            return unknown
        table = forward.multiply_all(buckets[number] or [_apart([vertex])], claims[number] / claims_left[number])
        file(forward.sum_out(table, vertex, vertex in needed))
    last = forward.multiply_all(buckets[-1] or [_apart([])], 1.0)

    last.outlook = np.column_stack([np.ones(len(last.chance)), ~last.waiting[:, 0]])
    kept, together = last.chance @ last.outlook
    alone = np.ones(graph.vertices)
    while forward.steps:
        step = forward.steps.pop()
        assert step.result.outlook is not None
        if (chance := step.backward(step.result.outlook)) is not None and isinstance(step, _Sum):
            alone[step.table.scope[step.position]] = chance

    importance = np.zeros(len(graph.edges))
    for edge, table in edge_tables.items():
        assert table.outlook is not None
        working = int(graph.availability[edge] < 0.5)  # the likelier row comes first
        retained, joined = table.outlook[:, 0], table.outlook[:, -1]
        # Products with the edge out are dropped sooner, so compare the rows on what each kept.
        given = np.divide(joined, retained, out=np.full(2, np.nan), where=retained > 0.5)
        importance[edge] = given[working] - given[1 - working]
    lower = np.clip(np.append(alone[list(watched)], together), 0, 1)
    return Connectivity(lower, np.minimum(1.0, lower + max(0.0, 1 - kept)), importance)


def _apart(vertices: Sequence[int]) -> _Table:
    scope = [SOURCE, *(vertex for vertex in dict.fromkeys(vertices) if vertex != SOURCE)]
    return _Table(scope, np.arange(len(scope), dtype=np.int16)[None], np.zeros((1, len(scope)), bool), np.ones(1))


def _edge_table(ends: tuple[int, ...], availability: float) -> _Table:
    out = _apart(ends)
    working = np.minimum(out.blocks, int(SOURCE not in ends))
    rows = [(availability, working), (1 - availability, out.blocks)][:: 1 if availability >= 0.5 else -1]
    blocks = np.concatenate([rows[0][1], rows[1][1]])
    return _Table(out.scope, blocks, np.zeros(blocks.shape, bool), np.array([rows[0][0], rows[1][0]]))


class _Forward:
    """The forward pass, with a record of its steps."""

    def __init__(self, work: float) -> None:
        self.work = work
        self.steps: list[_Product | _Sum] = []

    def multiply_all(self, tables: list[_Table], share_of_work: float) -> _Table:
        product, *rest = sorted(tables, key=lambda table: len(table.chance))
        allowance = self.work * share_of_work
        for done, table in enumerate(rest):
            before = self.work
            wide, narrow = sorted([product, table], key=lambda table: -len(table.scope))
            product = self._multiply(wide, narrow, allowance / (len(rest) - done))
            allowance -= before - self.work
        return product

    def _multiply(self, first: _Table, second: _Table, allowance: float) -> _Table:
        scope = list(dict.fromkeys(first.scope + second.scope))
        width, shared = len(scope), len(first.scope)
        place = np.array([scope.index(vertex) for vertex in second.scope])
        cost = 200 + width * (20 + len(place))
        left, right = _likely_pairs(first.chance, second.chance, max(256, min(allowance / cost, _MAX_CELLS / width)))
        self.work = max(0.0, self.work - cost * len(left))

        blocks = np.empty((len(left), width), np.int16)
        blocks[:, :shared], blocks[:, shared:] = first.blocks[left], np.arange(shared, width)
        every = np.arange(len(left))
        for column in range(1, len(place)):
            ours, theirs = blocks[:, place[column]], blocks[every, place[second.blocks[right, column]]]
            if len(rows := np.flatnonzero(ours != theirs)):
                low, high = np.minimum(ours[rows], theirs[rows]), np.maximum(ours[rows], theirs[rows])
                some = blocks[rows]
                blocks[rows] = np.where(some == high[:, None], low[:, None], some)

        marked = np.zeros(blocks.shape, bool)
        marked[:, :shared] = first.waiting[left]
        marked[:, place] |= second.waiting[right]
        waiting = np.zeros(blocks.shape, bool)
        rows, columns = np.nonzero(marked)
        waiting[rows, blocks[rows, columns]] = True
        waiting[:, 0] = marked[:, 0]  # terminals whose block has joined the source wait no more

        result, into = _gathered(scope, blocks, waiting, first.chance[left] * second.chance[right])
        self.steps.append(_Product(result, (first, second), (left, right), into))
        _retire(first, second)
        return result

    def sum_out(self, table: _Table, vertex: int, terminal: bool) -> _Table:
        position, every = table.scope.index(vertex), np.arange(len(table.chance))
        own = table.blocks[:, position]
        mates = table.blocks == own[:, None]
        mates[:, position] = False
        heirs = mates.argmax(axis=1).astype(np.int16)  # 0 for the source's block, and also for no mate
        blocks = np.where(mates, heirs[:, None], table.blocks)
        waiting = table.waiting.copy()
        waiting[every, heirs] |= (own > 0) & (table.waiting[every, own] | terminal)

        others = [column for column in range(len(table.scope)) if column != position]
        blocks = blocks[:, others]
        blocks -= blocks > position
        scope = [table.scope[column] for column in others]
        result, into = _gathered(scope, blocks, waiting[:, others], table.chance)
        heirs = np.where(mates[every, heirs], heirs - (heirs > position), -1)
        self.steps.append(_Sum(result, table, position, into, heirs))
        _retire(table)
        return result


def _retire(*tables: _Table) -> None:
    """Free what the backward pass does not need."""
    for table in tables:
        table.blocks, table.waiting = table.blocks[:0].copy(), table.waiting[:0].copy()


def _likely_pairs(first: Floats, second: Floats, most: float) -> tuple[Ints, Ints]:
    """The pairs of rows whose product is not negligible; if those are too many, the likeliest of them."""
    if len(first) * len(second) <= 16:
        counts = np.full(len(first), len(second))
    else:
        least, floor = _NEGLIGIBLE, np.maximum(first, 1e-290)
        while (counts := np.searchsorted(-second, -least / floor, side="right")).sum() > most:
            least *= 2
        counts[0] = max(counts[0], 1)
    left = np.repeat(np.arange(len(first), dtype=np.int32), counts)
    return left, (np.arange(len(left)) - (np.cumsum(counts) - counts)[left]).astype(np.int32)


def _gathered(scope: list[int], blocks: NDArray[np.int16], waiting: Bools, chance: Floats) -> tuple[_Table, Ints]:
    """The table in which equal rows are added up, and where each given row went."""
    waiting[waiting[:, 0], 1:] = False  # once a terminal is lost, the others no longer matter
    # A block is named by a position no later than the vertex's own, so a row packs into few bits.
    words, word, used = [], np.zeros(len(chance), np.int64), 0
    digits = 2 * blocks + waiting
    for column in range(len(scope)):
        bits = column.bit_length() + 1
        if used + bits > 63:
            words.append(word)
            word, used = np.zeros(len(chance), np.int64), 0
        word |= digits[:, column].astype(np.int64) << used
        used += bits
    words.append(word)
    order = np.lexsort(words)
    keys = np.array(words)[:, order]
    starts = np.concatenate([[True], (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
    sums = np.add.reduceat(chance[order], np.flatnonzero(starts))
    ranking = np.argsort(-sums, kind="stable")
    rank = np.empty(len(sums), np.int32)
    rank[ranking] = np.arange(len(sums))
    into = np.empty(len(chance), np.int32)
    into[order] = rank[np.cumsum(starts) - 1]
    examples = order[starts][ranking]
    return _Table(scope, blocks[examples], waiting[examples], sums[ranking]), into
