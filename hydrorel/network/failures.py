"""The `failures` section, and the availability of each link that follows from it."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from hydrorel import units
from hydrorel.arrays import Bools, Floats
from hydrorel.errors import Key, Problems
from hydrorel.network.model import Links
from hydrorel.phrases import listing, nearest
from hydrorel.sections import BreakRate, Choice, Duration, Ids, Length, Probability, Rate, Section

Material = Literal["all", "cast_iron", "asbestos_cement", "steel", "ductile_iron", "pvc"]

# Barfuss (2023), Water Main Break Rates in the USA and Canada: breaks per 100 miles a year.
_SURVEY = {"all": 11.1, "cast_iron": 28.6, "asbestos_cement": 10.3, "steel": 9.2, "ductile_iron": 5.1, "pvc": 2.9}
_HUNDRED_MILES = 160_934.4


class FailureData(Section):
    """How some links fail: one of rate, material, availability and availability_per_km, and a repair time."""

    rate: Rate | None = None
    """Failures of each link ('8 /year') or by length ('0.2 /km/year')."""
    material: Annotated[Material, Choice] | None = None
    """Take the rate for this material from the Barfuss (2023) survey."""
    availability: Probability | None = None
    """The share of time that the link works."""
    availability_per_km: Probability | None = None
    """The availability of 1 km, raised to the power of the length."""
    repair: Duration | None = None
    """The mean time out of service after a failure."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        names = ("rate", "material", "availability", "availability_per_km")
        if len(given := [name for name in names if getattr(self, name) is not None]) > 1:
            raise ValueError(f"{listing(given)} say the same thing. Keep one.")
        return self

    @property
    def break_rate(self) -> BreakRate | None:
        if self.material:
            return BreakRate(_SURVEY[self.material] / _HUNDRED_MILES / units.YEAR, by_length=True)
        return self.rate


class Where(Section):
    """A choice of links. Every condition given must hold."""

    kind: Annotated[Literal["pipe", "pump", "valve"], Choice] | None = None
    """Pipes alone, unless this, `tag` or `ids` is given."""
    tag: Ids | None = None
    """Tags from the model's [TAGS], in any letter case."""
    ids: Ids | None = None
    """IDs, in which * stands for any text."""
    min_diameter: Length | None = None
    """The least diameter, inclusive."""
    max_diameter: Length | None = None
    """The greatest diameter, inclusive."""

    def select(self, links: Links, key: Key, problems: Problems) -> Bools:
        kind = self.kind or (None if self.tag or self.ids else "pipe")
        chosen = links.of_kind(kind) if kind else np.ones(len(links), dtype=bool)
        if self.tag is not None:
            tags = np.array([tag.casefold() for tag in links.tags])
            for tag in self.tag:
                if tag.casefold() not in tags:
                    known = sorted(set(links.tags) - {""})
                    problems.add(f"no link has the tag '{tag}'. {nearest(tag, known)}", (*key, "tag"))
            chosen &= np.isin(tags, [tag.casefold() for tag in self.tag])
        if self.ids is not None:
            named = np.zeros(len(links), dtype=bool)
            for pattern in self.ids:
                if "*" in pattern and pattern not in links.index:
                    named |= [fnmatchcase(name, pattern.replace("[", "[[]")) for name in links.ids]
                elif (link := problems.find(pattern, links.index, "link", (*key, "ids"))) is not None:
                    named[link] = True
            chosen &= named
        # The slack keeps a 12 in pipe within '304.8 mm', whatever the rounding of units.
        if self.min_diameter is not None:
            chosen &= links.diameter >= self.min_diameter * (1 - 1e-9)
        if self.max_diameter is not None:
            chosen &= links.diameter <= self.max_diameter * (1 + 1e-9)
        return chosen


class Group(FailureData):
    """Failure data for a choice of links."""

    where: Where
    """Which links."""


class Failures(Section):
    """How links fail. Later entries win: class, group, table, link. A class that is left out never fails."""

    pipes: FailureData | None = None
    """Every pipe."""
    pumps: FailureData | None = None
    """Every pump."""
    valves: FailureData | None = None
    """Every control valve."""
    groups: list[Group] = []
    """Links chosen by tag, ID, kind or diameter."""
    links: dict[str, FailureData] = {}
    """Single links, by ID."""


DEFAULT_FAILURES = Failures.model_construct(
    pipes=FailureData.model_construct(material="all", repair=72 * units.HOUR),
    pumps=FailureData.model_construct(rate=BreakRate(8 / units.YEAR, by_length=False), repair=52 * units.HOUR),
)
_DEFAULTS_USED = (
    "No failure data were given, so defaults apply: pipes break 11.1 times per 100 miles a year (0.069 per km; "
    "Barfuss 2023) and take 72 h to repair; pumps fail 8 times a year and take 52 h (both from the NetRel study); "
    "valves never fail. Put your own figures under 'failures'."
)


@dataclass(eq=False)
class LinkFailures:
    """Failure data for each link, in SI. A link has either a rate or a stated availability."""

    stated_rate: Floats
    stated_availability: Floats
    repair: Floats
    """NaN where none was given."""
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    @classmethod
    def perfect(cls, count: int) -> Self:
        return cls(np.zeros(count), np.full(count, np.nan), np.full(count, np.nan))

    @property
    def availability(self) -> Floats:
        from_rate = 1 / (1 + np.where(self.stated_rate > 0, self.stated_rate * self.repair, 0.0))
        return np.where(np.isnan(self.stated_availability), from_rate, self.stated_availability)

    @property
    def rate(self) -> Floats:
        """Failures a second of a working link; NaN where only an availability is known."""
        stated = self.stated_availability
        with np.errstate(divide="ignore"):
            implied = np.where(stated == 1, 0.0, (1 / stated - 1) / self.repair)
        return np.where(np.isnan(stated), self.stated_rate, implied)

    def apply(self, data: FailureData, chosen: Bools, links: Links, key: Key, problems: Problems) -> None:
        """Overwrite what `data` gives for the chosen links, and keep the rest."""
        rate = data.break_rate
        if (rate and rate.by_length) or data.availability_per_km is not None:
            lengthless = np.flatnonzero(chosen & ~links.of_kind("pipe"))
            if len(lengthless):
                problems.add(
                    f"a figure by length cannot apply to {listing((links.ids[link] for link in lengthless), 3)}: "
                    "pumps and valves have none. Give a rate such as '8 /year', or choose 'kind: pipe'.",
                    key,
                )
        if rate is not None:
            self.stated_rate[chosen] = rate.value * (links.length[chosen] if rate.by_length else 1.0)
            self.stated_availability[chosen] = np.nan
        elif data.availability is not None:
            self.stated_availability[chosen] = data.availability
        elif data.availability_per_km is not None:
            self.stated_availability[chosen] = data.availability_per_km ** (links.length[chosen] / 1000)
        if data.repair is not None:
            self.repair[chosen] = data.repair


def resolve_failures(failures: Failures | None, links: Links, encoding: str | None = None) -> LinkFailures:
    resolved, problems = LinkFailures.perfect(len(links)), Problems()
    if failures is None:
        failures = DEFAULT_FAILURES
        resolved.warnings.append(_DEFAULTS_USED)
    rated_at: dict[int, Key] = {}

    def apply(data: FailureData, chosen: Bools, *key: str | int) -> None:
        resolved.apply(data, chosen, links, ("failures", *key), problems)
        if data.break_rate:
            rated_at.update(dict.fromkeys(np.flatnonzero(chosen).tolist(), ("failures", *key)))

    for kind, data in (("pipe", failures.pipes), ("pump", failures.pumps), ("valve", failures.valves)):
        if data is not None:
            apply(data, links.of_kind(kind), f"{kind}s")
    for number, group in enumerate(failures.groups):
        chosen = group.where.select(links, ("failures", "groups", number, "where"), problems)
        if not chosen.any():
            resolved.warnings.append(f"Group {number + 1} under 'failures' matches no link, and has no effect.")
        apply(group, chosen, "groups", number)
    for name, data in failures.links.items():
        if (link := problems.find(name, links.index, "link", ("failures", "links", name))) is not None:
            apply(data, np.arange(len(links)) == link, "links", name)

    unrepaired: dict[Key, list[str]] = {}
    for link in np.flatnonzero(np.isnan(resolved.availability)).tolist():
        unrepaired.setdefault(rated_at.get(link, ("failures",)), []).append(links.ids[link])
    for key, names in unrepaired.items():
        message = (
            f"a rate needs a repair time, and there is none for {listing(names, 3)}. Add one, as in 'repair: 72 h'."
        )
        problems.add(message, key, missing=True)
    problems.raise_any()
    return resolved
