"""Classes of colour and size for a map. Size repeats what colour says, so no reading depends on hue."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hydrorel.arrays import Floats, Ints

# Orange against blue survives every common colour blindness, and each ramp darkens steadily, for grey print.
ORANGES = ("#fde3a7", "#fdb95b", "#f0822b", "#c8480f", "#7f2704")
BLUES = ("#b4c2cf", "#7fb0d9", "#4189c7", "#1a5ba6", "#0a2f66")
DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2733", "#8a94a0")  # Okabe and Ito
INK, MUTED, RULE, PLAIN = "#1c2733", "#5b6875", "#dfe4ea", "#b4c2cf"

_SIZES = (1.0, 1.35, 1.8, 2.35, 3.0)
_LOOKED_AT = 400
_NAMED = 5
_NOISE = 1e-9


@dataclass(frozen=True)
class Band:
    label: str
    colour: str
    size: float


@dataclass(frozen=True, eq=False)
class Shading:
    title: str
    bands: list[Band]
    band: Ints
    """Of each node or link; -1 for one that has no figure."""
    values: Floats
    """In the units shown."""
    write: Callable[[float], str]
    worst: list[int]
    """The few to name on the map."""


@dataclass(frozen=True)
class View:
    """One way to colour the map."""

    title: str
    nodes: Shading | None = None
    links: Shading | None = None


def shade(
    title: str,
    values: Floats,
    ramp: tuple[str, ...],
    write: Callable[[float], str],
    *,
    among: Floats | None = None,
    always: float = math.inf,
) -> Shading:
    """Classes with round limits, chosen to suit `among` if that is given. From `always` up is a class apart."""
    among = values if among is None else among
    usual = among[np.isfinite(among) & (among < always)]
    breaks = _breaks(usual, len(ramp) - 1)
    if breaks:
        texts = [f"{limit:,.10g}" for limit in breaks]
        names = [f"under {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"{texts[-1]} or more"]
        steps = np.linspace(0, len(ramp) - 1, len(names)).round().astype(int).tolist()
    else:
        same = float(usual.max()) if len(usual) and np.abs(usual).max() > _NOISE else 0.0
        names, steps = [write(same)], [len(ramp) // 2 if same else 0]
    bands = [Band(name, ramp[step], _SIZES[step]) for name, step in zip(names, steps, strict=True)]
    band = np.searchsorted(breaks, values, side="right")
    if math.isfinite(always) and np.any(among >= always):
        band[values >= always] = len(bands)
        bands.append(Band("nearly always", INK, _SIZES[-2]))
    ranked = np.where(values < always, values, 0.0)
    worst = [at for at in np.argsort(-ranked, kind="stable")[:_NAMED].tolist() if ranked[at] > _NOISE]
    return Shading(title, bands, np.where(np.isnan(values), -1, band), values, write, worst)


def _breaks(values: Floats, most: int) -> list[float]:
    if not len(values) or np.ptp(values) <= _NOISE * max(1.0, np.abs(values).max()):
        return []
    least, top = float(values.min()), float(values.max())
    positive = np.sort(values[values > _NOISE * top])[::-1]
    # How many times the top value is that of the element a quarter, and three fifths, of the way down.
    ranks = [min(int(part * len(positive)), _LOOKED_AT) for part in (0.25, 0.6)]
    steepness, spread = top / positive[ranks] if top > 0 else (1.0, 1.0)
    if spread < 5 or least < -0.2 * top:
        power = 10.0 ** math.floor(math.log10((top - least) / (most + 1)))
        for step in (power, 2 * power, 2.5 * power, 5 * power, 10 * power, 20 * power):
            multiples = range(math.floor(least / step + 1e-6) + 1, math.ceil(top / step - 1e-6))
            if len(multiples) <= most:
                return [step * multiple for multiple in multiples]
    # A few elements usually carry most of the risk, so the classes grow by a factor.
    digits = (1, 2, 5) if spread < 40 else (1, 3) if steepness < 100 else (1,)
    decade = math.floor(math.log10(top))
    limits = [digit * 10.0**power for power in range(decade - most, decade + 1) for digit in digits]
    return [limit for limit in limits if least < limit < top][-most:]
