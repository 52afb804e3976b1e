"""Bar charts of what matters most."""

import numpy as np
from matplotlib.figure import Figure

from hydrorel.arrays import Floats
from hydrorel.phrases import amount
from hydrorel.report.content import HOURS, LINK_FIGURES, Content, first_of, floats, interval, ranking_column
from hydrorel.report.figures.chart import Chart, plain_numbers, short
from hydrorel.report.shading import BLUES, INK, ORANGES
from hydrorel.units import HOURS_PER_YEAR

_BARS = 12
_WHISKERS = " A whisker spans the bounds or, if the run was sampled, the 95 % interval."


def node_deficits(content: Content) -> Chart | None:
    if (nodes := content.table("nodes", HOURS, keys=("id",))) is None:
        return None
    caption = "The time for which each consumer is expected to lack proper service."
    if "counted" in nodes and not (counted := nodes["counted"].astype(bool)).all():
        nodes, caption = nodes[counted], f"{caption} Those that fall short with nothing broken are left out."
    spread = interval(nodes, HOURS)
    if spread is None and (ends := interval(nodes, first_of(nodes, "reliability", "mechanical_reliability") or "")):
        spread = (1 - ends[1]) * HOURS_PER_YEAR, (1 - ends[0]) * HOURS_PER_YEAR
    names, hours = nodes["id"].tolist(), floats(nodes[HOURS])
    return bars("Consumers that fare worst", caption, content.hours_title, names, hours, spread, ORANGES[2])


def link_ranking(content: Content) -> Chart | None:
    for name in ("segments", "sewers", "links"):
        table = content.table(name, keys=("id",))
        if table is None or (column := ranking_column(table, *LINK_FIGURES)) not in LINK_FIGURES:
            continue
        axis, scale = content.link_axis(column)
        caption = f"What the failures of each {name[:-1]} cost."
        if column == "share" and not content.is_sewer:
            caption = (
                f"How much of the shortfall would go if the {name[:-1]} never failed. Where it takes two failures to "
                "do harm each gets the credit, so shares can add up to more than 100 %."
            )
        names = table["id"].tolist()
        if "kind" in table:
            names = [one if kind == "pipe" else f"{kind} {one}" for one, kind in zip(names, table["kind"], strict=True)]
        ends = interval(table, column)
        spread = ends and (ends[0] * scale, ends[1] * scale)
        title = f"{name.capitalize()} that matter most"
        return bars(title, caption, axis, names, floats(table[column]) * scale, spread, BLUES[2])
    return None


def cut_sets(content: Content) -> Chart | None:
    table = content.table("cut_sets", "probability")
    if table is None or "links" not in table:
        return None
    names = [" + ".join(map(str, links)) if isinstance(links, list) else str(links) for links in table["links"]]
    caption = "The probability that all the links of a set are out at once."
    return bars("Likeliest cut sets", caption, "Probability", names, floats(table["probability"]), None, BLUES[2])


def life_cycle_cost(content: Content) -> Chart | None:
    if (devices := content.table("devices", "life_cycle_cost", keys=("device",))) is None:
        return None
    devices = devices.nsmallest(_BARS, "life_cycle_cost")
    caption = "Each device's price, upkeep and failures over the horizon, discounted."
    names, costs = devices["device"].tolist(), floats(devices["life_cycle_cost"])
    return bars("Life-cycle cost", caption, "Cost", names, costs, None, BLUES[2])


def bars(
    title: str,
    caption: str,
    axis: str,
    names: list[str],
    values: Floats,
    spread: tuple[Floats, Floats] | None,
    colour: str,
) -> Chart | None:
    """The highest values, from the top down. None if all are nil."""
    order = np.argsort(-np.nan_to_num(values, nan=0), kind="stable")[:_BARS]
    order = order[values[order] > 1e-9 * values[order].max(initial=0)] if len(order) else order
    if not len(order) or values[order[0]] < 1e-12:
        return None
    top, rows = values[order], np.arange(len(order))
    low, high = (np.nan_to_num(end[order]) for end in spread) if spread else (top, top)
    unsure = bool(np.any(high - low > 0.005 * top[0]))
    # A loose bound must not squeeze the bars out of sight: its whisker runs off the edge.
    reach = min(max(top[0], high.max()), 2.5 * top[0])

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.barh(rows, top, height=0.68, color=colour)
        if unsure:
            errors = np.maximum([top - np.maximum(low, 0), high - top], 0)
            axes.errorbar(top, rows, xerr=errors, fmt="none", ecolor=INK, elinewidth=0.8, capsize=2, capthick=0.8)
        axes.set_yticks(rows, [short(names[at]) for at in order.tolist()])
        axes.set(xlim=(0, 1.03 * reach), ylim=(len(rows) - 0.4, -0.6), xlabel=axis)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="y", visible=False)
        plain_numbers(axes.xaxis)
        for row, value in enumerate(top.tolist()):
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            axes.annotate(amount(value), (1, row), (6, 0), va="center", **place)

    of = f" ({len(order)} of {len(values):,})" if len(order) < len(values) else ""
    return Chart(title + of, caption + _WHISKERS * unsure, draw, height=max(1.9, 0.95 + 0.23 * len(order)))
