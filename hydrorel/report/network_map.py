"""The `map` of a result, checked and put into arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydrorel.arrays import Bools, Floats, Ints

_FARTHEST = 1e15  # beyond it a coordinate is a placeholder


@dataclass(frozen=True, eq=False)
class Elements:
    """The nodes, or the links."""

    ids: list[str]
    kinds: list[str]

    def __len__(self) -> int:
        return len(self.ids)

    def positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.ids)}


@dataclass(frozen=True, eq=False)
class NetworkMap:
    nodes: Elements
    links: Elements
    xy: Floats
    """NaN where the model gives no coordinates."""
    start: Ints
    end: Ints
    vertices: list[list[list[float]]]

    @classmethod
    def read(cls, layout: dict[str, Any]) -> Self:
        """Only IDs and the ends of links are needed. Raises KeyError, TypeError or ValueError if it is damaged."""
        nodes, links = layout["nodes"], layout["links"]
        node_count, link_count = len(nodes["id"]), len(links["id"])

        def column(part: dict[str, Any], name: str, default: Any = None) -> list[Any]:
            values = part.get(name, [default] * len(part["id"]))
            if not isinstance(values, list) or len(values) != len(part["id"]):
                raise ValueError(f"the map's '{name}' does not match its IDs")
            return values

        def elements(part: dict[str, Any], kind: str) -> Elements:
            return Elements(list(map(str, column(part, "id"))), list(map(str, column(part, "kind", kind))))

        xy = np.array([column(nodes, "x"), column(nodes, "y")], dtype=float).reshape(2, node_count).T
        xy[~(np.abs(xy) < _FARTHEST).all(axis=1)] = np.nan
        ends = np.array([column(links, "from"), column(links, "to")], dtype=np.intp).reshape(2, link_count)
        if np.any((ends < 0) | (ends >= node_count)):
            raise ValueError("a link of the map ends at no node")
        vertices = [
            [[float(x), float(y)] for x, y in bends if None not in (x, y) and abs(x) + abs(y) < _FARTHEST]
            for bends in column(links, "vertices", [])
        ]
        return cls(elements(nodes, "junction"), elements(links, "pipe"), xy, ends[0], ends[1], vertices)

    @property
    def located(self) -> Bools:
        """The nodes that have coordinates. Some exporters write 0, 0 for every node, which places none."""
        known = np.asarray(~np.isnan(self.xy[:, 0]))
        return known if known.any() and np.ptp(self.xy[known], axis=0).any() else np.zeros_like(known)

    def free_sides(self) -> Floats:
        """At each node the direction, in radians, that is clearest of its links: the place for its name."""
        paths, sides = self.paths(), np.pi / 4 * np.array([1, 3, -1, -3, 2, -2, 0, 4])
        leaving = np.array([(path[1], path[-2]) for path in paths]).reshape(-1, 2)
        nodes = np.column_stack([self.start, self.end]).ravel()
        across, up = (leaving - self.xy[nodes]).T
        crowding = np.full((len(self.nodes), len(sides)), 0.2)  # a link that is further round is not in the way
        np.maximum.at(crowding, nodes, np.cos(np.arctan2(up, across)[:, None] - sides))
        return np.asarray(sides[crowding.argmin(axis=1)])

    def paths(self) -> list[list[list[float]]]:
        """The points of each link, from its start to its end."""
        points = self.xy.tolist()
        ends = zip(self.start.tolist(), self.vertices, self.end.tolist(), strict=True)
        return [[points[start], *bends, points[end]] for start, bends, end in ends]
