"""The network as a still picture, coloured as in the page."""

from functools import partial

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
_SYMBOLS = {"reservoir": "^", "tank": "s", "storage": "s", "outfall": "v", "pump": "D"}
_ALL_NAMED, _MOST_ARROWS = 45, 150


def network(content: Content) -> Chart | None:
    if content.is_sewer or "actions" in content.findings.tables:
        return None
    return _chart(content, "The network")


def sewer_network(content: Content) -> Chart | None:
    return _chart(content, "The sewer network") if content.is_sewer else None


def design(content: Content) -> Chart | None:
    return _chart(content, "The design") if "actions" in content.findings.tables else None


def _chart(content: Content, title: str) -> Chart | None:
    if content.network is None:
        return None
    view = content.views[0]
    across, up = np.ptp(content.network.xy, axis=0)
    height = float(np.clip(0.7 + (_WIDTH - 2.2) * up / (across or 1e-9), 4.2, 8.0))
    title += f": {view.title}" if view.title else ""
    return Chart(title, content.map_note, partial(_draw, content, content.network, view), height, _WIDTH)


def _draw(content: Content, network: NetworkMap, view: View, figure: Figure) -> None:
    axes, key = figure.subplots(1, 2, width_ratios=[_WIDTH - 2.2, 2.0])
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    for one in (axes, key):
        one.set_axis_off()
    fineness = float(np.clip((60 / len(network.nodes)) ** 0.3, 0.22, 1.0))
    paths = network.paths()
    middles = np.array([_middle(path) for path in paths]).reshape(-1, 2)

    sections: dict[str, list[tuple[Line2D, str]]] = {}
    for band, members in _groups(view.links, len(paths)):
        points = np.array([point for at in members for point in (*paths[at], (np.nan, np.nan))]).reshape(-1, 2)
        width = max(0.45, 1.3 * fineness * band.size ** (1.1 / fineness**0.35))
        (line,) = axes.plot(*points.T, color=band.colour, linewidth=width, solid_capstyle="round")
        if view.links and band.label:
            sections.setdefault(short(view.links.title, 34), []).insert(0, (line, band.label))
    if content.is_sewer and len(paths) <= _MOST_ARROWS:
        for path, middle in zip(paths, middles, strict=True):
            run = np.subtract(path[len(path) // 2], path[len(path) // 2 - 1])
            head = {"arrowstyle": "-|>", "facecolor": "white", "edgecolor": INK, "linewidth": 0.7}
            axes.annotate("", middle + 0.16 * run, middle + 0.15 * run, arrowprops=head | {"mutation_scale": 12})
    kinds = np.array(network.nodes.kinds)
    for band, members in _groups(view.nodes, len(kinds)):
        plain = [at for at in members if kinds[at] not in _SYMBOLS]
        if band.label or len(kinds) <= 500:
            size = 5.6 * fineness * band.size ** (0.7 / fineness**0.3) if band.label else 3.5 * fineness
            edge = {"markeredgecolor": MUTED, "markeredgewidth": 0.5 if size > 3 else 0}
            (dots,) = axes.plot(*network.xy[plain].T, "o", color=band.colour, markersize=size, zorder=3, **edge)
            if view.nodes and band.label:
                sections.setdefault(short(view.nodes.title, 34), []).insert(0, (dots, band.label))
    for kind, marker in _SYMBOLS.items():
        places = middles[np.array(network.links.kinds) == kind] if kind == "pump" else network.xy[kinds == kind]
        if len(places):
            size = (5.0 if kind == "pump" else 8.5) * fineness**0.45
            (marks,) = axes.plot(*places.T, marker, color="white", markeredgecolor=INK, markersize=size, zorder=4)
            sections.setdefault("", []).append((marks, kind.capitalize()))
    _name(axes, network, view, middles)
    _key(key, sections, figure.get_figheight())
    if content.map_note:
        figure.supxlabel(content.map_note, x=0.01, ha="left", fontsize=8.5, color=MUTED)


def _groups(shading: Shading | None, size: int) -> list[tuple[Band, list[int]]]:
    """The least important first, so that the most important are drawn on top."""
    band = shading.band if shading else np.full(size, -1)
    bands = [Band("", PLAIN, 1.0), *(shading.bands if shading else [])]
    return [(one, np.flatnonzero(band == at - 1).tolist()) for at, one in enumerate(bands)]


def _middle(path: list[list[float]]) -> Floats:
    return np.asarray(np.add(path[len(path) // 2 - 1], path[len(path) // 2]) / 2)


def _name(axes: Axes, network: NetworkMap, view: View, middles: Floats) -> None:
    """The IDs of the worst nodes and links, and in a small network of every node; none on top of another."""
    nodes, links = (shading.worst() if shading else [] for shading in (view.nodes, view.links))
    rest = [at for at in range(len(network.nodes)) if at not in nodes] if len(network.nodes) <= _ALL_NAMED else []
    wanted = [(network.links.ids[at], middles[at], BLUES[-1]) for at in links]
    wanted += [(network.nodes.ids[at], network.xy[at], INK) for at in nodes + rest]
    across, up = np.ptp(network.xy, axis=0)
    point = max(across / 430, up / (60 * (axes.figure.bbox.height / axes.figure.dpi - 0.7))) or 1.0
    taken: list[tuple[float, float, float]] = []
    for name, place, colour in wanted:
        text = short(name, 18)
        half = 2.6 * len(text) + 1
        for side, rise in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            offset = side * (half + 4), rise * 9
            x, y = place / point + offset
            if all(abs(x - left) > half + wide or abs(y - low) > 9 for left, low, wide in taken):
                taken.append((x, y, half))
                style = {"color": colour, "fontsize": 8, "style": "normal" if colour == INK else "italic"}
                halo = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
                axes.annotate(
                    text,
                    place,
                    offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    bbox=halo,
                    zorder=5,
                    **style,
                ).set_in_layout(False)
                break


def _key(key: Axes, sections: dict[str, list[tuple[Line2D, str]]], height: float) -> None:
    top = 1.0
    for title, entries in sections.items():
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
