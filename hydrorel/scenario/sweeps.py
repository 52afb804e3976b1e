"""From the `sweep` section to the scenario of each case."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hydrorel.errors import InputError, Key
from hydrorel.scenario.document import Document, split_key
from hydrorel.scenario.schema import STUDIES

MAX_CASES = 2000

_Change = tuple[str, Any, Key]  # a dotted key, its value, and where in the sweep that is written


@dataclass(frozen=True)
class Variant:
    name: str
    settings: dict[str, str]
    """The value of each swept key, as it was written."""
    document: Document


def variants(document: Document) -> list[Variant]:
    """Named cases are crossed with the grid. The first key changes slowest."""
    sweep = document.data["sweep"]
    if not isinstance(sweep, dict | list) or not sweep:
        raise InputError("needs keys with lists of values, such as {service.min_pressure: [20 m, 30 m]}.", ("sweep",))
    grid = dict(sweep) if isinstance(sweep, dict) else {}
    if isinstance(sweep, list):
        named = _named(sweep, ("sweep",))
    else:
        named = _named(grid.pop("cases"), ("sweep", "cases")) if "cases" in grid else [("", [])]
    axes = []
    for dotted, values, key in _flattened(grid, ("sweep",)):
        if not isinstance(values, list) or not values:
            raise InputError("needs a list of the values to try, such as [20 m, 30 m].", key)
        axes.append([(dotted, value, (*key, number)) for number, value in enumerate(values)])
    if (size := len(named) * math.prod(map(len, axes))) > MAX_CASES:
        many = f"{size:,}" if size < 10**9 else "over a billion"
        raise InputError(f"has {many} cases, and the limit is {MAX_CASES:,}. Split it up.", ("sweep",))

    found = []
    for (name, changes), *point in itertools.product(named, *axes):
        case = document.copy()
        del case.data["sweep"]
        for dotted, value, key in [*changes, *point]:
            if split_key(dotted)[0] in STUDIES:
                raise InputError("a sweep cannot hold another study.", key)
            case.assign(dotted, value, document.line_of(key) or 0)
        label = ", ".join(filter(None, [name, *(_written(value) for _, value, _ in point)]))
        found.append(Variant(label, {dotted: _written(value) for dotted, value, _ in [*changes, *point]}, case))
    return found


def _named(cases: Any, key: Key) -> list[tuple[str, list[_Change]]]:
    """Either a list of blocks with a `name`, or a block of blocks by name."""
    entries = cases.items() if isinstance(cases, dict) else enumerate(cases) if isinstance(cases, list) else []
    named: dict[str, list[_Change]] = {}
    for at, case in entries:
        if not isinstance(case or {}, dict):
            raise InputError("must be a block such as {name: low, conditions.tanks.all: 25 %}.", (*key, at))
        changes = dict(case or {})
        name = str(changes.pop("name", f"case {at + 1}" if isinstance(at, int) else at))
        if name in named:
            raise InputError(f"another case is named '{name}' too. Give each its own name.", (*key, at))
        changes |= changes.pop("set") if isinstance(changes.get("set"), dict) else {}
        named[name] = list(_flattened(changes, (*key, at)))
    if not named:
        raise InputError("needs at least one case.", key)
    return list(named.items())


def _flattened(block: dict[str, Any], key: Key, prefix: str = "") -> Iterator[_Change]:
    """Nested blocks are dotted keys too, so they change single values. A dotted key replaces all that is under it."""
    for name, value in block.items():
        dotted = prefix + name
        is_level = dotted.startswith("conditions.tanks.")
        if isinstance(value, dict) and value and not is_level and (prefix or "." not in name):
            yield from _flattened(value, (*key, name), f"{dotted}.")
        else:
            yield dotted, value, (*key, name)


def _written(value: Any) -> str:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str).replace('"', "")
    return "none" if value is None else str(value)
