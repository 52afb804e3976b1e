"""The network as a still picture, coloured as in the page."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from hydrorel.arrays import Floats
from hydrorel.report.content import Content
from hydrorel.report.figures.chart import Chart, short
from hydrorel.report.network_map import NetworkMap
from hydrorel.report.shading import BLUES, INK, MUTED, PLAIN, Band, Shading, View

_WIDTH = 9.0
_ROOM = 430  # the width of the network itself, in points
_SYMBOLS = {"reservoir": "^", "tank": "s", "storage": "s", "outfall": "v", "pump": "D"}
_ALL_NAMED, _MOST_ARROWS = 45, 150


def network(content: Content) -> Chart | None:
    if content.is_sewer or content.is_design:
        return None
    return _chart(content)


def sewer_network(content: Content) -> Chart | None:
    return _chart(content) if content.is_sewer else None


def design(content: Content) -> Chart | None:
    return _chart(content) if content.is_design else None


def _chart(content: Content) -> Chart | None:
    if content.network is None:
        return None
    view = content.views[0]
    across, up = np.ptp(content.network.xy, axis=0)
    key = 1.8 + sum(0.33 + 0.19 * len(shading.bands) for shading in (view.nodes, view.links) if shading)
    height = max(key, min(0.7 + (_WIDTH - 2.2) * float(up / (across or 1e-9)), 8.0))
    title = f"{content.title}: {view.title}" if view.title else content.title
    return Chart(title, content.map_note, partial(_draw, content, content.network, view), height, _WIDTH)


def _draw(content: Content, network: NetworkMap, view: View, figure: Figure) -> None:
    axes, key = figure.subplots(1, 2, width_ratios=[_WIDTH - 2.2, 2.0])
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    for one in (axes, key):
        one.set_axis_off()
    fineness = float(np.clip((60 / len(network.nodes)) ** 0.3, 0.22, 1.0))
    paths = network.paths()

    sections: dict[str, list[tuple[Line2D, str]]] = {}
    for band, members in _groups(view.links, len(paths)):
        points = np.array([point for at in members for point in (*paths[at], (np.nan, np.nan))]).reshape(-1, 2)
        width = max(0.45, 1.3 * fineness * band.size ** (1.1 / fineness**0.35))
        (line,) = axes.plot(*points.T, color=band.colour, linewidth=width, solid_capstyle="round")
        if view.links and band.label:
            sections.setdefault(short(view.links.title, 34), []).insert(0, (line, band.label))
    if content.is_sewer and len(paths) <= _MOST_ARROWS:
        for path in paths:
            tail, head = np.array(path[len(path) // 2 - 1 : len(path) // 2 + 1])
            arrow = {
                "arrowstyle": "-|>",
                "mutation_scale": 12,
                "facecolor": "white",
                "edgecolor": INK,
                "linewidth": 0.7,
            }
            axes.annotate("", tail + 0.72 * (head - tail), tail + 0.71 * (head - tail), arrowprops=arrow)
    kinds = np.array(network.nodes.kinds)
    for band, members in _groups(view.nodes, len(kinds)):
        plain = [at for at in members if kinds[at] not in _SYMBOLS]
        if band.label or len(kinds) <= 500:
            size = 5.6 * fineness * band.size ** (0.7 / fineness**0.3) if band.label else 3.5 * fineness
            layer = 3 if size > 2 else 1  # in a crowd, the nodes that fare best must not hide the links
            edge = {"markeredgecolor": MUTED, "markeredgewidth": 0.5 if size > 3 else 0}
            (dots,) = axes.plot(*network.xy[plain].T, "o", color=band.colour, markersize=size, zorder=layer, **edge)
            if view.nodes and band.label:
                sections.setdefault(short(view.nodes.title, 34), []).insert(0, (dots, band.label))
    for kind, marker in _SYMBOLS.items():
        places = [_middle(path)[0] for path, own in zip(paths, network.links.kinds, strict=True) if own == kind]
        places += list(network.xy[kinds == kind])
        if places:
            size = (5.0 if kind == "pump" else 8.5) * fineness**0.45
            (marks,) = axes.plot(
                *np.array(places).T, marker, color="white", markeredgecolor=INK, markersize=size, zorder=4
            )
            sections.setdefault("", []).append((marks, kind.capitalize()))
    _name(axes, network, view, paths)
    _key(key, sections, figure.get_figheight())
    if content.map_note:
        figure.supxlabel(content.map_note, x=0.01, ha="left", fontsize=8.5, color=MUTED)


def _groups(shading: Shading | None, size: int) -> list[tuple[Band, list[int]]]:
    """The least important first, so that the most important are drawn on top."""
    band = shading.band if shading else np.full(size, -1)
    bands = [Band("", PLAIN, 1.0), *(shading.bands if shading else [])]
    return [(one, np.flatnonzero(band == at - 1).tolist()) for at, one in enumerate(bands)]


def _middle(path: list[list[float]]) -> tuple[Floats, float]:
    """The middle of a link, and the direction in which it runs there."""
    (x0, y0), (x1, y1) = path[len(path) // 2 - 1 : len(path) // 2 + 1]
    return np.array([x0 + x1, y0 + y1]) / 2, math.atan2(y1 - y0, x1 - x0)


def _name(axes: Axes, network: NetworkMap, view: View, paths: list[list[list[float]]]) -> None:
    """The IDs of the worst nodes and links, and in a small network of every node; none on top of another."""
    nodes, links = (shading.worst if shading else [] for shading in (view.nodes, view.links))
    rest = [at for at in range(len(network.nodes)) if at not in nodes] if len(network.nodes) <= _ALL_NAMED else []
    sides = network.free_sides()
    wanted = [(network.links.ids[at], *_middle(paths[at]), True) for at in links]
    wanted += [(network.nodes.ids[at], network.xy[at], sides[at], False) for at in nodes + rest]
    across, up = np.ptp(network.xy, axis=0)
    point = max(across / _ROOM, up / (60 * (axes.figure.bbox.height / axes.figure.dpi - 0.7))) or 1.0
    centre = (network.xy.min(axis=0) + network.xy.max(axis=0)) / 2
    taken: list[tuple[float, float, float]] = []
    for name, place, side, is_link in wanted:
        text = short(name, 18)
        half = 2.6 * len(text) + 1
        for angle in side + np.array([0.5, -0.5] if is_link else [0, 0.5, -0.5, 1]) * np.pi:
            offset = np.cos(angle) * (half + 7), np.sin(angle) * 12
            x, y = (place - centre) / point + offset
            clear = all(abs(x - left) > half + wide or abs(y - low) > 9 for left, low, wide in taken)
            if clear and abs(x) + half < 0.57 * _ROOM:
                taken.append((x, y, half))
                style: dict[str, Any] = {"color": BLUES[-2], "style": "italic"} if is_link else {}
                style |= {"fontsize": 8, "ha": "center", "va": "center", "zorder": 5, "in_layout": False}
                halo = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
                axes.annotate(text, tuple(place), offset, textcoords="offset points", bbox=halo, **style)
                break


def _key(key: Axes, sections: dict[str, list[tuple[Line2D, str]]], height: float) -> None:
    top = 1.0
    for title, entries in sorted(sections.items(), key=lambda section: not section[0]):
        legend = Legend(
            key,
            [artist for artist, _ in entries],
            [short(name) for _, name in entries],
            title=title,
            title_fontproperties={"weight": "bold", "size": 9},
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(0, top),
        )
        key.add_artist(legend).set(in_layout=False, clip_on=False)
        top -= (0.19 * len(entries) + 0.33) / (height - 0.6)
