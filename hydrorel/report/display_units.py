"""Results are SI; people read them in the units of their own model."""

from dataclasses import dataclass

from hydrorel.epanet.codes import FLOW_UNITS, US_FLOW_UNITS
from hydrorel.report import labels
from hydrorel.units import DAY, FOOT, INCH, PRESSURE, factor

_GALLON = ("gal", FLOW_UNITS["GPM"] * 60)
_VOLUMES = {
    "CFS": ("ft³", FLOW_UNITS["CFS"]),
    "GPM": _GALLON,
    "MGD": _GALLON,
    "IMGD": ("imp gal", FLOW_UNITS["IMGD"] * DAY / 1e6),
    "AFD": ("acre-ft", FLOW_UNITS["AFD"] * DAY),
}
_FLOWS = {"LPS": "L/s", "LPM": "L/min", "MLD": "ML/d", "CMH": "m³/h", "CMD": "m³/d", "CMS": "m³/s"}


@dataclass(frozen=True)
class DisplayUnits:
    flow_units: str = "CMS"
    """As EPANET and SWMM name them. They decide all other units."""

    @property
    def customary(self) -> bool:
        return self.flow_units in US_FLOW_UNITS

    def of(self, name: str) -> tuple[str, float]:
        """The unit in which to show a column, and its size in SI."""
        si = labels.split(name)[1]
        if si == "m³/s" and self.flow_units in FLOW_UNITS:
            return _FLOWS.get(self.flow_units, self.flow_units), FLOW_UNITS[self.flow_units]
        if si == "m" and "diameter" in name:
            return ("in", INCH) if self.customary else ("mm", 1e-3)
        if not self.customary:
            return si, 1.0
        if si == "m" and "pressure" in name:
            return "psi", factor("psi", PRESSURE) or 1.0
        volume, size = _VOLUMES[self.flow_units]
        known = {"m": ("ft", FOOT), "m/s": ("ft/s", FOOT), "m³": (volume, size), "m³/year": (f"{volume}/year", size)}
        return known.get(si, (si, 1.0))

    def label(self, name: str) -> str:
        return labels.label(name, self.of(name)[0])

    def scale(self, name: str) -> float:
        """What to multiply a column's SI values by."""
        return 1 / self.of(name)[1]
