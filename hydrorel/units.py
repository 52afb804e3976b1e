"""Quantities as engineers write them ("40 psi", "14 /100mi/year"), turned into SI numbers."""

import difflib
import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pint

HOUR = 3600.0
DAY = 24 * HOUR
HOURS_PER_YEAR = 8760.0
YEAR = HOURS_PER_YEAR * HOUR
FOOT = 0.3048
INCH = 0.0254


@dataclass(frozen=True)
class Kind:
    """A kind of quantity. `si` is its unit here; `also` is (another dimension that it accepts, factor to `si`)."""

    name: str
    si: str
    example: str
    also: tuple[str, float] | None = None


LENGTH = Kind("length", "m", "300 m")
DIAMETER = Kind("length", "m", "200 mm")
PRESSURE = Kind("pressure", "m", "20 m' or '30 psi", also=("Pa", 1 / 9806.65))
DURATION = Kind("time", "s", "72 h")
VELOCITY = Kind("velocity", "m/s", "2 m/s")
FLOW = Kind("flow", "m3/s", "5 L/s")
PER_TIME = Kind("rate", "/s", "8 /year")
PER_LENGTH_AND_TIME = Kind("rate by length", "/m/s", "0.2 /km/year")
PER_LENGTH = Kind("cost by length", "/m", "45 /m")

# pint's name for each unit, and the spellings that we take for it, in any letter case.
_SPELLINGS = {
    "meter": "m meter meters metre metres mh2o mwc mca",
    "millimeter": "mm millimeter millimeters millimetre millimetres",
    "centimeter": "cm",
    "decimeter": "dm",
    "kilometer": "km kilometer kilometers kilometre kilometres",
    "foot": "ft foot feet lf",
    "inch": 'in inch inches "',
    "yard": "yd yard yards",
    "mile": "mi mile miles",
    "second": "s sec secs second seconds",
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "week": "week weeks",
    "common_year / 12": "month months",
    "common_year": "year years yr yrs y a annum",  # 8,760 h; pint's own year is 8,766 h
    "pascal": "pa",
    "kilopascal": "kpa",
    "megapascal": "mpa",
    "bar": "bar bars barg",
    "atm": "atm",
    "psi": "psi psig",
    "kilogram_force": "kg kgf",  # as in kg/cm2
    "liter": "l liter liters litre litres",
    "gallon": "gal gallon gallons",
    "liter / second": "lps",
    "liter / minute": "lpm",
    "megaliter / day": "mld",
    "meter ** 3 / second": "cms",
    "meter ** 3 / hour": "cmh",
    "meter ** 3 / day": "cmd",
    "foot ** 3 / second": "cfs",
    "gallon / minute": "gpm",
    "gallon / day": "gpd",
    "megagallon / day": "mgd",
    "megaimperial_gallon / day": "imgd",
    "acre_foot / day": "afd",
    "meter / second": "mps",
    "foot / second": "fps",
    "dimensionless": "break breaks burst bursts failure failures",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_FACTOR = re.compile(r'([1-9]\d{0,5})?\s*(mh2o|[a-z"]+)\.?(?:\^?(-?[123]))?', re.ASCII)


def ambiguous(text: str) -> ValueError:
    """For a number whose one mark may part the decimals or the thousands."""
    whole, fraction = re.sub("[.,]", "", text), float(text.replace(",", "."))
    return ValueError(f"'{text}' could mean {whole} or {fraction:g}. Write one of those.")


def number(text: str) -> float:
    """A finite number, with a decimal point or, where it cannot be a thousands separator, a decimal comma."""
    text = text.strip().replace("−", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ambiguous(text)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text):
        text = text.replace(",", "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is not a number.")
    return value


def split(quantity: object) -> tuple[float, str]:
    """The number and the unit of '27.5 m'. The unit is empty for a bare number."""
    text = unicodedata.normalize("NFKC", str(quantity)).replace("−", "-").strip()
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError(f"'{text[:60]}' does not start with a number.")
    return number(match[1]), match[2]


def parse(quantity: object, kind: Kind) -> float:
    """The SI value of a quantity. Raises ValueError with a message for the user."""
    return parse_any(quantity, kind)[0]


def parse_any(quantity: object, *kinds: Kind) -> tuple[float, Kind]:
    """The SI value of a quantity that may be of several kinds, and the kind that it is."""
    examples = "' or '".join(kind.example for kind in kinds)
    if kinds == (DURATION,) and (clock := re.fullmatch(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?( ?h)?", str(quantity))):
        return int(clock[1]) * HOUR + int(clock[2]) * 60 + int(clock[3] or 0), DURATION
    try:
        value, unit = split(quantity)
    except ValueError as error:
        raise ValueError(f"{error} Write it like '{examples}'.") from None
    if not unit:
        raise ValueError(f"{value:g} needs a unit, as in '{examples}'.")
    for kind in kinds:
        try:
            scale = factor(unit, kind)
        except ValueError as error:
            raise ValueError(f"{error} Write it like '{examples}'." if str(error)[-1] == "." else str(error)) from None
        if scale is not None:
            if not math.isfinite(value * scale):
                raise ValueError(f"'{quantity}' is too large.")
            return value * scale, kind
    raise ValueError(f"'{unit}' is not a unit of {kinds[0].name}. Write it like '{examples}'.")


@cache
def factor(unit: str, kind: Kind) -> float | None:
    """What one `unit` is in SI, or None if it measures something else. An unknown unit raises ValueError."""
    given = _unit(unit)
    for si, scale in filter(None, [(kind.si, 1.0), kind.also]):
        if given.dimensionality == _unit(si).dimensionality:
            return float((given / _unit(si)).to("dimensionless").magnitude) * scale
    return None


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint

    return pint.UnitRegistry()


@cache
def _unit(text: str) -> Any:
    """Read a unit ourselves, factor by factor: pint would evaluate any arithmetic, and takes 'Mm' for megametres."""
    tidy = unicodedata.normalize("NFKC", text).lower().replace("**", "^").replace("−", "-")
    tidy = re.sub(r"\bper\b", "/", tidy.replace("m h2o", "m"))
    tidy = re.sub(r"^ml\s*/\s*(d|day)$", "mld", tidy)  # only by the day is it certainly mega, not milli
    tidy = re.sub(r"(?<![a-z\d^-])(\d+)\s+(?=[a-z])", r"\1", tidy)  # '100 mi' is one factor
    if len(tidy) > 60:
        raise ValueError(f"'{text[:60]}...' is not a unit.")
    result = _registry().Quantity(1.0)
    for position, part in enumerate(tidy.split("/")):
        for word in re.findall(r"[^\s*·()]+", part):
            match = _FACTOR.fullmatch(word)
            if word == "1":
                continue
            # A number may scale only a divisor: '6 000 ft' and '1 500m' must not be read as products.
            if match is None or match[2] not in _UNITS or (match[1] and not position):
                close = difflib.get_close_matches(word, _UNITS, n=1, cutoff=0.65)
                raise ValueError(f"'{word}' is not a unit." + "".join(f" Did you mean '{known}'?" for known in close))
            base = int(match[1] or 1) * _registry().Quantity(1.0) * _registry().parse_expression(_UNITS[match[2]])
            result = result * base ** (int(match[3] or 1) * (-1 if position else 1))
    return result
