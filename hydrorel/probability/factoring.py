"""Connectivity by NetRel's method: aggregate, then factor on one edge, until nothing is left.

R = r·R(edge contracted) + q·R(edge removed). The work grows exponentially with the number of loops.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from hydrorel.probability.graph import SOURCE, Connectivity, Graph

MAX_WORK = 6_000_000
"""Edges looked at in all, about half a minute. Past it the bounds stay apart."""
_NEGLIGIBLE = 1e-17

_Edges = dict[frozenset[int], float]


def factor(
    graph: Graph,
    terminals: Sequence[int],
    watched: Sequence[int],
    stop: Callable[[], bool] = lambda: False,
    max_work: int = MAX_WORK,
) -> Connectivity:
    """One factoring for the terminals together, one for each edge's importance, and one for each watched vertex."""
    edges = [(frozenset(ends), r) for ends, r in zip(graph.edges, graph.availability.tolist(), strict=True)]
    needed = {SOURCE, *terminals}
    failing = [edge for edge, (ends, r) in enumerate(edges) if len(ends) > 1 and r < 1]
    together = _bounds(edges, needed, max_work // 4, stop)
    share = max_work * 3 // 8
    alone = [_bounds(edges, {SOURCE, vertex}, share // len(watched), stop) for vertex in watched]
    importance = np.zeros(len(edges))
    for edge in failing:
        ends, r = edges[edge]
        # Forcing the edge into its rarer state keeps the divisor large.
        forced = float(r < 0.5)
        low, high = _bounds([*edges[:edge], (ends, forced), *edges[edge + 1 :]], needed, share // len(failing), stop)
        known = high - low + together[1] - together[0] < 1e-9
        importance[edge] = (low - together[0]) / (forced - r) if known else np.nan
    lower, upper = np.array([*alone, together]).T
    return Connectivity(lower, upper, importance)


def _bounds(
    edges: list[tuple[frozenset[int], float]], terminals: set[int], work: int, stop: Callable[[], bool]
) -> tuple[float, float]:
    """Take the most probable subsystem first, so that what is left when the work runs out is small."""
    joined = undecided = 0.0
    order = itertools.count()
    heap = [(-1.0, next(order), edges, terminals)]
    while heap and work >= len(heap[0][2]) and not stop():
        negative, _, edges, terminals = heapq.heappop(heap)
        work -= len(edges)
        system = _System(edges, terminals)
        weight = -negative * system.aggregate()
        if len(system.terminals) == 1:
            joined += weight
        elif weight < _NEGLIGIBLE:
            undecided += weight
        else:
            pivot = system.pivot()
            r = system.edges.pop(pivot)
            rest, into = list(system.edges.items()), frozenset([min(pivot)])
            contracted = [(ends if ends.isdisjoint(pivot) else ends - pivot | into, r) for ends, r in rest]
            heapq.heappush(heap, (-weight * r, next(order), contracted, system.terminals - pivot | into))
            heapq.heappush(heap, (-weight * (1 - r), next(order), rest, system.terminals))
    return joined, min(1.0, joined + undecided - sum(entry[0] for entry in heap))


class _System:
    """A graph being aggregated. The terminals are NetRel's K-nodes, the imaginary source among them."""

    def __init__(self, edges: list[tuple[frozenset[int], float]], terminals: set[int]) -> None:
        self.edges: _Edges = {}
        self.at: dict[int, list[frozenset[int]]] = defaultdict(list)
        self.terminals = set(terminals)
        for ends, r in edges:
            self._add(ends, r)

    def _add(self, ends: frozenset[int], r: float) -> None:
        if ends in self.edges:  # parallel
            self.edges[ends] = 1 - (1 - r) * (1 - self.edges[ends])
        elif len(ends) > 1 and r > 0:
            self.edges[ends] = r
            for end in ends:
                self.at[end].append(ends)

    def _remove(self, ends: frozenset[int]) -> float:
        for end in ends:
            self.at[end].remove(ends)
        return self.edges.pop(ends)

    def aggregate(self) -> float:
        """Apply every reduction that there is, and return the correction factor."""
        factor, terminals = 1.0, self.terminals
        waiting = [*self.at, *terminals]
        while waiting and len(terminals) > 1:
            vertex = waiting.pop()
            edges = self.at[vertex]
            if not edges and vertex in terminals:
                return 0.0
            if len(edges) == 1 and vertex not in terminals:  # a dead end
                others = edges[0] - {vertex}
                self._add(others, self._remove(edges[0]))
            elif len(edges) == 1 and len(edges[0]) == 2:  # a terminal that hangs on one edge
                others = edges[0] - {vertex}
                factor *= self._remove(edges[0])
                terminals.remove(vertex)
                terminals |= others
                waiting += [end for ends in self.at[min(others)] for end in ends]
            elif len(edges) == 2 and len(edges[0]) == len(edges[1]) == 2:  # series
                others = edges[0] ^ edges[1]
                if vertex in terminals and not others <= terminals:
                    continue
                first, second = self._remove(edges[1]), self._remove(edges[0])
                either = 1 - (1 - first) * (1 - second) if vertex in terminals else 1.0
                factor *= either
                terminals.discard(vertex)
                self._add(others, first * second / either)
            else:
                continue
            waiting += others
        return factor

    def pivot(self) -> frozenset[int]:
        """An edge of the terminal that has fewest, since removing it soon allows more aggregation."""
        weakest = min(self.terminals, key=lambda vertex: (len(self.at[vertex]), vertex))
        return min(self.at[weakest], key=lambda ends: sum(len(self.at[end]) for end in ends))
