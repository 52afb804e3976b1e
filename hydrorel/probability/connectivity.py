"""The probability that vertices are joined to the source, by the method asked for."""

from collections.abc import Callable, Sequence
from typing import Literal

from hydrorel.probability.elimination import eliminate
from hydrorel.probability.factoring import factor
from hydrorel.probability.graph import Connectivity, Graph, simple_bounds

Method = Literal["auto", "factoring", "elimination"]

EXACT = 1e-8
"""Bounds this close count as an exact answer."""
_FEW_LOOPS = 3


def choose_method(graph: Graph, method: Method) -> Method:
    """Factoring is as quick as elimination only on a small graph with next to no loops."""
    if method != "auto":
        return method
    loops = sum(len(ends) - 1 for ends in graph.edges) - graph.vertices + 1
    return "factoring" if len(graph.edges) <= 20 and loops <= _FEW_LOOPS else "elimination"


def connectivity(
    graph: Graph,
    terminals: Sequence[int],
    watched: Sequence[int] = (),
    method: Method = "auto",
    stop: Callable[[], bool] = lambda: False,
) -> Connectivity:
    """Bounds for each watched vertex and for all terminals at once. They meet unless the graph is too meshed."""
    solve = factor if choose_method(graph, method) == "factoring" else eliminate
    graph, renumbered = graph.contracted()
    terminals, watched = renumbered[list(terminals)].tolist(), renumbered[list(watched)].tolist()
    found = solve(graph, terminals, watched, stop)
    return found if found.gap <= EXACT else found.narrowed(simple_bounds(graph, terminals, watched))
