"""Figures against time, solves, generations or cost."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hydrorel.report.content import Content, floats, has, interval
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
from hydrorel.report.shading import DISTINCT, INK, MUTED
from hydrorel.units import HOURS_PER_YEAR

_BLUE, _ORANGE = DISTINCT[:2]
_MOST_OUTAGES = 3
_USUAL: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.45}
_REPAIR: dict[str, Any] = {"color": MUTED, "alpha": 0.1, "linewidth": 0}
_TARGET: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": "--"}


def bounds(content: Content) -> Chart | None:
    table = content.table("convergence", "solves", "reliability", "reliability_lower", "reliability_upper")
    if table is None or len(table) < 2:
        return None

    def hours(name: str) -> "pd.Series[float]":
        return (1 - table[name]) * HOURS_PER_YEAR

    def draw(figure: Figure) -> None:
        axes, solves = figure.subplots(), table["solves"].clip(lower=1)
        band: dict[str, Any] = {"color": _BLUE, "linewidth": 0}
        sure = axes.fill_between(solves, hours("reliability_upper"), hours("reliability_lower"), alpha=0.16, **band)
        entries: list[tuple[Artist, str]] = [(sure, "Bounds")]
        if has(table, "reliability_ci_low", "reliability_ci_high"):
            ends = hours("reliability_ci_high"), hours("reliability_ci_low")
            sampled = (ends[1] < hours("reliability_lower")).tolist()  # until then, it only repeats the bounds
            entries.append((axes.fill_between(solves, *ends, where=sampled, alpha=0.4, **band), "95 % interval"))
        entries.append((axes.plot(solves, hours("reliability"), color=_BLUE)[0], "Estimate"))
        axes.set(xlabel="Hydraulic solves", ylabel="Hours short a year, anywhere")
        axes.margins(x=0)
        scale_to_fit(axes, floats(solves), "x")
        scale_to_fit(axes, floats(pd.concat([hours("reliability"), hours("reliability_lower")])), span=8)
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
    table = content.table("ageing", "years_ahead", "reliability")
    if table is None or len(table) < 2:
        return None
    return _lines(
        content, "Reliability as the network ages", "With nothing renewed.", table, "years_ahead", ["reliability"]
    )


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
                part, style = part.sort_values(x), series_style(number, markers=len(part) <= 25)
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
    outages = [part for _, part in table.groupby(["link", "start_h"], sort=False)][:_MOST_OUTAGES]
    tanks = list(dict.fromkeys(tank for part in outages for tank in part["tank"]))
    repairs: dict[str, float] = {}
    if (links := content.table("outages", "repair_hours", keys=("link",))) is not None:
        repairs = dict(zip(links["link"], links["repair_hours"], strict=True))

    def draw(figure: Figure) -> None:
        entries: dict[str, Artist] = {}
        for axes, outage in zip(figure.subplots(1, len(outages), squeeze=False, sharey=True)[0], outages, strict=True):
            link, start = outage["link"].iloc[0], outage["start_h"].iloc[0]
            for tank, part in outage.groupby("tank", sort=False):
                style = series_style(tanks.index(tank), markers=False)
                axes.plot(part["time_h"], content.shown(part, "intact_level_m"), color=style["color"], **_USUAL)
                (entries[f"Tank {tank}"],) = axes.plot(part["time_h"], content.shown(part, "level_m"), **style)
            if link in repairs:
                axes.axvspan(0, min(repairs[link], outage["time_h"].max()), **_REPAIR)
            axes.set_title(f"{short(link)} fails at {start:g} h")
            axes.margins(x=0)
            _label(axes, "Hours since the failure", content.units.label("level_m"))
            axes.label_outer()
        entries["With nothing broken"] = Line2D([], [], color=MUTED, **_USUAL)
        entries |= {"Under repair": Patch(**_REPAIR)} if repairs else {}
        add_legend(figure, [(artist, name) for name, artist in entries.items()])

    caption = "The worst outages that draw a tank down, each from its worst starting time."
    return Chart("Tank levels during outages", caption, draw, width=FULL if outages[1:] else HALF)


def search(content: Content) -> Chart | None:
    history = content.table("history", "evaluations", "reliability_estimate")
    if history is None or "front" in content.findings.tables:  # a front has no one best design
        return None
    names = {"best_cost": "Cost of the best design", "reliability_estimate": "Its reliability"}
    names = names if has(history, "best_cost") else {"reliability_estimate": "Reliability of the best design"}

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
        for axes, (name, title) in zip(panels, names.items(), strict=True):
            axes.step(history["evaluations"], history[name], where="post", color=_BLUE, marker="o", markevery=[-1])
            axes.set_title(title)
            axes.update_datalim([(0, history[name].iloc[-1])], updatey=False)
            _label(axes, "Designs tried", "")
            axes.label_outer()
        if (target := _target(content)) is not None:
            add_legend(figure, [(panels[-1].axhline(target, **_TARGET), f"Target, {target:.12g}")])

    caption = "The best design so far. Its last reliability comes from the check made apart from the search."
    if "best_cost" in names and history["best_cost"].isna().any():
        caption += " There is no cost until some design meets the target."
    return Chart("Progress of the search", caption, draw, 4.25)


def front(content: Content) -> Chart | None:
    if (table := content.table("front", "cost", "reliability")) is None:
        return None
    table, target = table.sort_values("cost"), _target(content)
    cost, risk = floats(table["cost"]), 1 - floats(table["reliability"])
    # Near 1 the reliabilities would all lie on one line, so the axis shows what they lack.
    by_risk = bool(risk.min() > 1e-12 and risk.max() > 50 * risk.min())

    def shown(reliability: Any) -> Any:
        return 1 - reliability if by_risk else reliability

    def draw(figure: Figure) -> None:
        axes, heights = figure.subplots(), shown(1 - risk)
        entries: list[tuple[Artist, str]] = []
        if ends := interval(table, "reliability"):
            spans = axes.vlines(cost, shown(ends[0]), shown(ends[1]), color=_BLUE, alpha=0.25, linewidth=4)
            entries.append((spans, "95 % interval" if has(table, "reliability_ci_low") else "Bounds"))
        axes.step(cost, heights, where="post", color=_BLUE, marker="o", linewidth=1.2)
        if "chosen" in table and (chosen := table["chosen"].eq(True).to_numpy()).any():
            ring: dict[str, Any] = {"color": _ORANGE, "markersize": 11, "fillstyle": "none", "markeredgewidth": 1.8}
            entries.append((axes.plot(cost[chosen], heights[chosen], "o", **ring)[0], "The design chosen"))
        if target is not None:
            entries.append((axes.axhline(shown(target), **_TARGET), f"Target, {target:.12g}"))
        if by_risk:
            axes.set(yscale="log", ylim=(min(1.0, 2 * risk.max()), risk.min() / 2))
        _label(axes, "Cost", "Reliability")
        axes.yaxis.set_major_formatter(lambda height, _: f"{round(shown(height), 13):z.13g}")
        if entries:
            add_legend(figure, entries)

    caption = "Each point is a design that no other beats on both cost and reliability."
    return Chart("Cost against reliability", caption + " The scale is stretched towards 1." * by_risk, draw, 4.25)


def _target(content: Content) -> float | None:
    target = content.findings.run.get("target_reliability")
    return float(target) if isinstance(target, int | float) else None
