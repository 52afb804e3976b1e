"""Searches that move a step at a time: building up greedily, descending locally, and counting up by cost."""

import bisect
import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from hydrorel.studies.design.catalogue import Catalogue, Genes
from hydrorel.studies.design.ledger import Ledger

BATCH = 16
_SIZES_TRIED = 3  # up or down, in one move
_MOST_SWAPS = 5000
Item = TypeVar("Item")
Move = tuple[float, int, int]
"""The change in cost, the choice, and its new option."""


def batches(items: Iterable[Item], size: int = BATCH) -> Iterator[list[Item]]:
    items = iter(items)
    while batch := list(itertools.islice(items, size)):
        yield batch


def moved(genes: Genes, *moves: Move) -> Genes:
    changed = bytearray(genes)
    for _, at, option in moves:
        changed[at] = option
    return bytes(changed)


def moves_from(genes: Genes, catalogue: Catalogue, reach: int = _SIZES_TRIED) -> list[Move]:
    """Changes of one choice, to a near option or to the cheapest; the greatest saving first."""
    return sorted(
        (costs[option] - costs[now], at, option)
        for at, (now, costs) in enumerate(zip(genes, catalogue.costs, strict=True))
        for option in {0, *range(max(now - reach, 0), min(now + reach + 1, len(costs)))} - {now}
    )


def build_up(ledger: Ledger) -> Genes:
    """From the cheapest design, add what gains most for its cost until the target is met or nothing gains."""
    catalogue, standings = ledger.catalogue, ledger.standings
    genes = catalogue.cheapest
    ledger.rate([genes])
    while not ledger.meets(genes):
        dearer = [move for move in moves_from(genes, catalogue) if move[2] > genes[move[1]]]
        steps: dict[Move, Genes] = {}
        for some in batches(dearer, 4 * BATCH):
            batch = {move: design for move in some if ledger.affordable(design := moved(genes, move))}
            ledger.rate(list(batch.values()))
            steps |= batch
        missing = sum(standings[genes][:2])
        gains = {move: missing - sum(standings[design][:2]) for move, design in steps.items()}
        ranked = sorted((move for move in gains if gains[move] > 0), key=lambda m: -gains[m] / max(m[0], 1e-300))
        if not ranked:
            break
        # With hundreds of choices, one step for each look at them all would take too long.
        several = moved(genes, *reversed(ranked[: 1 + len(catalogue) // 64]))
        if ledger.affordable(several):
            ledger.rate([several])
        single = steps[ranked[0]]
        genes = several if several in standings and standings[several][:2] < standings[single][:2] else single
    return genes


def descend(ledger: Ledger, genes: Genes) -> Genes:
    """Change one choice, or trade one against another, while that gives a better design."""
    standings = ledger.standings
    while True:
        for batch in batches(filter(ledger.affordable, _neighbours(genes, ledger))):
            ledger.rate(batch)
            best = min(batch, key=standings.__getitem__)
            if standings[best] < standings[genes]:
                genes = best
                break
        else:
            return genes


def _neighbours(genes: Genes, ledger: Ledger) -> Iterator[Genes]:
    """Of a design that meets the target, only cheaper ones."""
    below = 0.0 if ledger.meets(genes) else math.inf
    moves = moves_from(genes, ledger.catalogue)
    yield from (moved(genes, move) for move in moves if move[0] < below)
    near = moves if len(moves) ** 2 < _MOST_SWAPS / 2 else moves_from(genes, ledger.catalogue, 1)
    down, up = [move for move in near if move[2] < genes[move[1]]], [move for move in near if move[2] > genes[move[1]]]
    swaps = (
        moved(genes, less, more)
        for less in down
        for more in up[: bisect.bisect_left(up, (below - less[0],))]
        if less[1] != more[1]
    )
    yield from itertools.islice(swaps, _MOST_SWAPS)


def by_cost(catalogue: Catalogue) -> Iterator[Genes]:
    """Every design once, cheapest first.

    Choices are ordered by the cost of their first step. A design leads to three others through the last choice that it
    has raised: raise that again, raise the next too, or (after a first step) raise the next instead.
    """
    costs, genes = catalogue.costs, catalogue.cheapest
    order = sorted((at for at in range(len(costs)) if len(costs[at]) > 1), key=lambda at: costs[at][1] - costs[at][0])
    yield genes
    heap = [(0.0, moved(genes, (0.0, at, 1)), 0) for at in order[:1]]
    while heap:
        _, genes, last = heapq.heappop(heap)
        yield genes
        at, following = order[last], []
        if genes[at] + 1 < len(costs[at]):
            following.append((moved(genes, (0.0, at, genes[at] + 1)), last))
        if last + 1 < len(order):
            both = moved(genes, (0.0, order[last + 1], 1))
            following += [(both, last + 1)] + [(moved(both, (0.0, at, 0)), last + 1)] * (genes[at] == 1)
        for design, position in following:
            heapq.heappush(heap, (catalogue.cost(design), design, position))
