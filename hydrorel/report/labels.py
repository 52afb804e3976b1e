"""Column and figure names, and their values, as people read them."""

import math
from typing import Any

from hydrorel.phrases import amount, listing

_UNITS = {
    "_hours_per_year": "h/year",
    "_m3_per_year": "m³/year",
    "_m3_per_s": "m³/s",
    "_per_year": "a year",
    "_hours": "h",
    "_years": "years",
    "_m3": "m³",
    "_m": "m",
    "_h": "h",
}
_NAMES = {"id": "ID", "hours_per_year": "Time (h/year)", "mttf_years": "MTTF (years)"}


def label(name: str) -> str:
    """'Deficit (h/year)' for deficit_hours_per_year. A swept key stays as it is."""
    if name in _NAMES or "." in name:
        return _NAMES.get(name, name)
    stem, change = name.removesuffix("_change"), " change" * name.endswith("_change")
    suffix = next((suffix for suffix in _UNITS if stem.endswith(suffix)), "")
    words = stem.removesuffix(suffix).replace("_", " ").capitalize() + change
    return f"{words} ({_UNITS[suffix]})" if suffix else words


def cell(name: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        return listing(value, 4) or "none"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    if name.endswith("share"):
        return f"{value:.1%}"
    if ("reliability" in name or "availability" in name) and not name.endswith("_change"):
        return f"{value:.6f}"
    return amount(value)
