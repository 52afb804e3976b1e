"""Figures against time, solves, generations or cost."""


import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hydrorel.report.content import Content, first_of, floats, has, interval
from hydrorel.report.figures.chart import (
    FULL,
    HALF,
    MOST_SERIES,
    Chart,
    add_legend,
    plain_numbers,
    scale_to_fit,
    series_style,
    short,
)
from hydrorel.report.shading import DISTINCT, MUTED
from hydrorel.units import HOURS_PER_YEAR

_BLUE, _ORANGE = DISTINCT[:2]
_MOST_TANKS, _MOST_OUTAGES = 6, 5


def bounds(content: Content) -> Chart | None:
    table = content.table("convergence", "solves", "reliability", "reliability_lower", "reliability_upper")
    if table is None or len(table) < 2:
        return None

    def hours(name: str) -> "pd.Series[float]":
        return (1 - table[name]) * HOURS_PER_YEAR

    def draw(figure: Figure) -> None:
        axes, solves = figure.subplots(), table["solves"].clip(lower=1)
        band = {"color": _BLUE, "linewidth": 0}
        sure = axes.fill_between(solves, hours("reliability_upper"), hours("reliability_lower"), alpha=0.16, **band)
        entries: list[tuple[Artist, str]] = [(sure, "Bounds")]
        if has(table, "reliability_ci_low", "reliability_ci_high"):
            ends = hours("reliability_ci_high"), hours("reliability_ci_low")
            entries.append((axes.fill_between(solves, *ends, alpha=0.4, **band), "95 % interval"))
        entries.append((axes.plot(solves, hours("reliability"), color=_BLUE)[0], "Estimate"))
        axes.set(xlabel="Hydraulic solves", ylabel="Hours short a year, anywhere")
        axes.margins(x=0)
        scale_to_fit(axes, floats(solves), "x")
        scale_to_fit(axes, floats(pd.concat([hours("reliability"), hours("reliability_lower")])))
        add_legend(figure, entries)

    return Chart(
        "Bounds against solves",
        "The true figure lies within the bounds, which close as states are solved.",
        draw,
        3.2,
        FULL,
    )


def day(content: Content) -> Chart | None:
    table = content.table("moments", "time_h", "reliability")
    if table is None or len(table) < 2:
        return None
    names = [name for name in ("reliability", "demand_m3_per_s") if has(table, name)]
    return _lines(content, "Through the day", "Each point is a moment that was judged.", table, "time_h", names)


def surge(content: Content) -> Chart | None:
    if (table := content.table("curves", "time_years", "reliability", keys=("device",))) is None:
        return None
    names, caption = ["reliability"], "Reliability is the chance of no failure so far."
    if has(table, "availability") and not np.allclose(table["availability"], table["reliability"]):
        names, caption = [*names, "availability"], f"{caption} Availability is the chance of working at that time."
    return _lines(content, "Protection devices over time", caption, table, "time_years", names, "device")


def ageing(content: Content) -> Chart | None:
    table = content.table("ageing")
    time = None if table is None else next((name for name in table if "year" in name and has(table, name)), None)
    if table is None or time is None or (name := first_of(table, "reliability", "cut_set_reliability")) is None:
        return None
    return _lines(content, "Reliability as the network ages", "With nothing renewed.", table, time, [name])


def _lines(
    content: Content, title: str, caption: str, table: pd.DataFrame, x: str, names: list[str], by: str | None = None
) -> Chart:
    """A panel for each of `names`, with a line for each value of `by`."""
    parts = [(str(key), part) for key, part in table.groupby(by, sort=False)] if by else [("", table)]
    if len(parts) > MOST_SERIES:
        caption += f" The first {MOST_SERIES} of {len(parts):,} are shown."

    def draw(figure: Figure) -> None:
        lines = {}
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            for number, (key, part) in enumerate(parts[:MOST_SERIES]):
                part, style = part.sort_values(x), series_style(number, len(part))
                (lines[key],) = axes.plot(content.shown(part, x), content.shown(part, name), **style)
                if ends := interval(part, name):
                    low, high = np.multiply(ends, content.units.scale(name))
                    axes.fill_between(content.shown(part, x), low, high, color=style["color"], alpha=0.18, linewidth=0)
            _label(axes, content.units.label(x), content.units.label(name))
        if by:
            add_legend(figure, [(line, key) for key, line in lines.items()])

    return Chart(title, caption, draw, width=FULL if names[1:] else HALF)


def _label(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def drawdown(content: Content) -> Chart | None:
    table = content.table("drawdown", "start_h", "time_h", "level_m", "intact_level_m", keys=("link", "tank"))
    if table is None:
        return None
    table = table.assign(drop=table["intact_level_m"] - table["level_m"])
    # Of each link its worst start, in the table's own order of importance.
    depth = table.groupby(["link", "start_h"], sort=False)["drop"].sum()
    outages = depth.groupby(level="link", sort=False).idxmax().tolist()[:_MOST_OUTAGES]
    table = table[table.set_index(["link", "start_h"]).index.isin(outages)]
    tanks = table.groupby("tank")["drop"].max().nlargest(_MOST_TANKS).index.tolist()
    columns = min(len(tanks), 2 if len(tanks) == 4 else 3)
    rows = -(-len(tanks) // columns)

    def draw(figure: Figure) -> None:
        entries: dict[str, Line2D] = {}
        for position, tank in enumerate(tanks):
            axes, own = figure.add_subplot(rows, columns, position + 1), table[table["tank"] == tank]
            intact = own.sort_values("time_h").drop_duplicates("time_h")
            level = content.shown(intact, "intact_level_m")
            (entries["Nothing broken"],) = axes.plot(intact["time_h"], level, color=MUTED, alpha=0.4, linewidth=3.5)
            for number, (link, start) in enumerate(outages):
                part = own[(own["link"] == link) & (own["start_h"] == start)].sort_values("time_h")
                style = series_style(number, 0) | {"marker": None, "linewidth": 1.4}
                (line,) = axes.plot(part["time_h"], content.shown(part, "level_m"), **style)
                entries[f"{short(link)} out from {start:g} h"] = line
            axes.set_title(f"Tank {short(tank)}")
            _label(axes, "Time (h)", content.units.label("level_m"))
        add_legend(figure, [(line, name) for name, line in entries.items()])

    caption = "The tanks that fall furthest, in the outages that matter most, each from its worst starting time."
    return Chart("Tank levels during outages", caption, draw, 1.1 + 2.4 * rows, FULL if columns > 1 else HALF)


def search(content: Content) -> Chart | None:
    return None


def front(content: Content) -> Chart | None:
    return None
