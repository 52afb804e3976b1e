"""Graphs whose edges fail independently, and what is known of their connectivity."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from networkx.utils import UnionFind

from hydrorel.arrays import Floats, Ints

SOURCE = 0


@dataclass(frozen=True, eq=False)
class Graph:
    """Vertex 0 is the source. An edge may have any number of ends, and joins them all while it works."""

    vertices: int
    edges: list[tuple[int, ...]]
    availability: Floats

    def contracted(self) -> tuple["Graph", Ints]:
        """The graph with the ends of each perfect edge merged, and each old vertex's new number.

        Edges keep their numbers, so some are left with one end.
        """
        merged = UnionFind(range(self.vertices))
        for ends, availability in zip(self.edges, self.availability.tolist(), strict=True):
            if availability == 1:
                merged.union(*ends)
        numbers: dict[int, int] = {}
        renumbered = [numbers.setdefault(merged[vertex], len(numbers)) for vertex in range(self.vertices)]
        edges = [tuple(sorted({renumbered[end] for end in ends})) for ends in self.edges]
        return Graph(len(numbers), edges, self.availability), np.array(renumbered)

    def edges_at(self) -> list[list[int]]:
        """The edges that join each vertex to another."""
        touching: list[list[int]] = [[] for _ in range(self.vertices)]
        for edge, ends in enumerate(self.edges):
            if len(set(ends)) > 1:
                for end in ends:
                    touching[end].append(edge)
        return touching


@dataclass(frozen=True, eq=False)
class Connectivity:
    """Bounds on being joined to the source: one pair for each watched vertex, and last for all terminals at once."""

    lower: Floats
    upper: Floats
    importance: Floats
    """Birnbaum's: how much likelier the terminals are joined with each edge working than with it out.

    It is 0 for an edge that never fails.
    """

    @property
    def gap(self) -> float:
        return float(np.max(self.upper - self.lower))

    def narrowed(self, other: "Connectivity") -> "Connectivity":
        lower = np.maximum(self.lower, other.lower)
        return Connectivity(lower, np.maximum(lower, np.minimum(self.upper, other.upper)), self.importance)


def simple_bounds(graph: Graph, terminals: Sequence[int], watched: Sequence[int]) -> Connectivity:
    """Bounds that cost next to nothing: the most reliable path from below, a vertex's own edges from above."""
    touching, availability = graph.edges_at(), graph.availability.tolist()
    best = np.zeros(graph.vertices)
    way_back: dict[int, tuple[int, int]] = {}
    heap = [(-1.0, SOURCE, SOURCE, -1)]
    while heap:
        negative, vertex, before, by = heapq.heappop(heap)
        if vertex not in way_back:
            best[vertex], way_back[vertex] = -negative, (before, by)
            for edge in touching[vertex]:
                for end in graph.edges[edge]:
                    if end not in way_back:
                        heapq.heappush(heap, (negative * availability[edge], end, vertex, edge))
    at_most = np.array([1 - math.prod(1 - availability[edge] for edge in edges) for edges in touching])
    at_most[SOURCE] = 1.0
    at_most[best == 0] = [float(vertex in way_back) for vertex in np.flatnonzero(best == 0).tolist()]

    tree, on_tree, used, all_at_most = set(), {SOURCE}, set[int](), 1.0
    for vertex in terminals:
        # Terminals that share no edge are cut off independently.
        if used.isdisjoint(touching[vertex]) or not at_most[vertex]:
            used.update(touching[vertex])
            all_at_most *= at_most[vertex]
        while vertex in way_back and vertex not in on_tree:
            on_tree.add(vertex)
            vertex, edge = way_back[vertex]
            tree.add(edge)
    all_at_least = math.prod(availability[edge] for edge in sorted(tree)) if all_at_most else 0.0
    return Connectivity(
        np.append(best[list(watched)], all_at_least),
        np.append(at_most[list(watched)], all_at_most),
        np.full(len(graph.edges), np.nan),
    )
