"""Small models and shorthand for the tests of outages."""

import math
import re
from pathlib import Path

import hydrorel

CASES = Path(__file__).parent / "cases"
AREA = math.pi * 5**2
"""Of the tank below, in m²."""
DEMAND = 36.0
"""Of J, in m³/h."""
FAILURES = {"pipes": {"rate": "2 /year", "repair": "24 h"}}

# A valve feeds the tank just what J draws, so with nothing broken its level stands still, 3 m above the minimum.
TANK = """
[JUNCTIONS]
A 0 0
B 0 0
J 0 10
[RESERVOIRS]
R 100
[TANKS]
T 50 4 1 6 10 0
[PIPES]
MAIN R A 100 300 120
IN B T 100 300 120
OUT T J 100 300 120
[VALVES]
V A B 300 FCV 10
"""


def write(folder, text, *more):
    path = folder / f"model{len(list(folder.iterdir()))}.inp"
    sections = re.split(r"(?m)^(?=\[)", "\n".join([text, *more, "[OPTIONS]\nUnits LPS\n"]))
    # EPANET must meet a node before any link to it.
    path.write_text("".join(sorted(sections, key=lambda section: not section.startswith("[JUNCTIONS]"))))
    return path


def scenario(network, failures=FAILURES, sections=None, **options):
    options = {"start_times": ["0 h"], **options}
    given = {"evaluator": "outage", "network": str(network), "failures": failures, "options": options}
    return given | {"service": {"min_pressure": "20 m"}} | (sections or {})


def outages(*arguments, **options):
    return hydrorel.run(scenario(*arguments, **options), workers=1)


def row(result, table, name):
    (found,) = result.tables[table].query("id == @name").to_dict("records")
    return found
