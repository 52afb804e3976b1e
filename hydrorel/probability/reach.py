"""Which nodes can be reached, in a whole batch of states at once.

A set of states is one Python integer, with a bit for each state, so one walk of the graph serves them all.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hydrorel.arrays import Bools, State

Masks = dict[int, int]
"""For some nodes or links, the states in which something holds of them."""


def masks_of(states: Sequence[State]) -> Masks:
    """For each index that occurs, the states in which it does."""
    masks: Masks = {}
    bit = 1
    for state in states:
        for index in state:
            masks[index] = masks.get(index, 0) | bit
        bit <<= 1
    return masks


def to_matrix(masks: Mapping[int, int], states: int, columns: int) -> Bools:
    """A row for each state, with the columns that are set in it."""
    matrix = np.zeros((states, columns), dtype=bool)
    if masks:
        size = (states + 7) // 8
        packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks.values()), np.uint8)
        which, rows = np.nonzero(np.unpackbits(packed.reshape(len(masks), size), axis=1, bitorder="little"))
        matrix[rows, np.array(list(masks))[which]] = True
    return matrix


def from_matrix(matrix: Bools) -> Masks:
    columns = np.flatnonzero(matrix.any(axis=0))
    packed = np.packbits(matrix[:, columns], axis=0, bitorder="little").T
    return {
        column: int.from_bytes(row.tobytes(), "little") for column, row in zip(columns.tolist(), packed, strict=True)
    }


class Reach:
    """A directed graph whose arcs are (from, to, link). A two-way link is two arcs."""

    def __init__(self, nodes: int, arcs: Iterable[tuple[int, int, int]]) -> None:
        self.onward: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
        for start, end, link in arcs:
            self.onward[start].append((end, link))

    def reached(self, origins: Masks, closed: Masks, blocked: Masks | None = None) -> list[int]:
        """For each node, the states in which it is reached. A blocked node is reached, but leads nowhere."""
        reached = [0] * len(self.onward)
        for node, mask in origins.items():
            reached[node] = mask
        queue, queued = deque(origins), [False] * len(reached)
        while queue:
            node = queue.popleft()
            queued[node] = False
            here = reached[node] & ~blocked[node] if blocked and node in blocked else reached[node]
            for end, link in self.onward[node]:
                known = reached[end]
                grown = known | (here & ~closed[link] if link in closed else here)
                if grown != known:
                    reached[end] = grown
                    if not queued[end]:
                        queued[end] = True
                        queue.append(end)
        return reached

    def cut_off(self, sources: Iterable[int], closed: Masks, states: int) -> Masks:
        """The nodes that no source reaches in some state, and those states."""
        everywhere = (1 << states) - 1
        return missing(self.reached(dict.fromkeys(sources, everywhere), closed), everywhere)


def missing(reached: list[int], everywhere: int) -> Masks:
    return {node: everywhere ^ mask for node, mask in enumerate(reached) if mask != everywhere}
