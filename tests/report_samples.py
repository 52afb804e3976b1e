"""Results of every kind for the tests of the report, from real runs on a model whose IDs look like markup."""

import copy
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import hydrorel
from hydrorel import Estimate, Result

HOSTILE = ["<b>", "</script>", "=1+1", "[red]", "$x$"]

# A ring of three consumers between a reservoir and a tank, and a spur of two. Link IDs repeat the nodes'.
MODEL = """
[JUNCTIONS]
<b> 10 4
</script> 10 4
=1+1 10 4
[red] 10 2
$x$ 10 2
[RESERVOIRS]
R 60
[TANKS]
_T 50 3 0.5 6 8 0
[PIPES]
main R <b> 1000 250 110
<b> <b> </script> 500 150 110
</script> </script> =1+1 500 150 110
=1+1 =1+1 <b> 500 150 110
[red] =1+1 [red] 900 150 110
$x$ [red] $x$ 300 100 110
riser _T </script> 100 200 110
[PATTERNS]
1 0.6 1.4 1.0
[TIMES]
Duration 6:00
Pattern Timestep 2:00
[COORDINATES]
R 0 0
<b> 100 0
</script> 150 100
=1+1 200 0
[red] 300 0
$x$ 400 50
_T 150 160
[VERTICES]
$x$ 400 0
[OPTIONS]
Units LPS
[END]
""".replace("[red]", "x[red]")  # EPANET takes a line that starts with a bracket for a heading
IDS = [name.replace("[red]", "x[red]") for name in HOSTILE]
SEWERS = """id,from,to,length_m,inflow_lps
<b>,$x$,[red],900,2
=1+1,</script>,[red],500,1
$x$,[red],<b>,300,1
[red],<b>,out,200,1
</script>,<b>,out,200,1
"""
_PIPES = {"pipes": {"rate": "0.5 /km/year", "repair": "24 h"}}
_WORKS = {
    "new_pipes": [
        {"id": "$y$", "from": "_T", "to": "$x$", "length": "400 m", "roughness": 130}
        | {"sizes": [{"diameter": "150 mm", "cost": "100 /m"}]}
    ],
    "duplicate": [{"pipes": ["x[red]", "$x$"], "sizes": [{"diameter": "150 mm", "cost": "60 /m"}]}],
}
_SURGE = {
    "minor_rate": "0.1 /year",
    "major_rate": "0.05 /year",
    "devices": {name: {"rate": f"{at + 1} /year", "cost": 100} for at, name in enumerate([*HOSTILE, "_vent"])},
    "times": ["0 year", "1 year", "5 year"],
    "repair": "72 h",
    "failure_cost": 50,
}
SCENARIOS = {
    "hydraulic": {"options": {"tolerance": 1e-9}},
    "mechanical": {"evaluator": "mechanical"},
    "valves": {"evaluator": "mechanical", "isolation": "valves.csv"},
    "day": {"conditions": {"time": ["0 h", "2 h", "4 h"]}},
    "sweep": {"sweep": {"service.min_pressure": ["20 m", "40 m", "45 m"]}},
    "tank_study": {"tank_study": {}},
    "cut_sets": {
        "evaluator": "cut_sets",
        "failures": {"pipes": _PIPES["pipes"] | {"age": "20 year", "hazard": "rayleigh"}},
        "options": {"years": [0, 10, 20]},
    },
    "outage": {"evaluator": "outage", "options": {"start_times": ["0 h"]}},
    "design": {"evaluator": "mechanical", "design": _WORKS | {"target_reliability": 0.9999}},
    "pareto": {"evaluator": "mechanical", "design": _WORKS | {"search": {"method": "pareto"}}},
    "sewer": {"evaluator": "sewer", "network": "sewers.csv"},
    "surge": {"evaluator": "surge", "network": None, "failures": None, "options": _SURGE},
}


def sample(kind):
    return _outside() if kind == "outside" else copy.deepcopy(_run(kind))


@cache
def _run(kind):
    scenario = {"name": "</title><b>$x$", "network": "model.inp", "failures": _PIPES} | SCENARIOS[kind]
    valves = "link,node\nx[red],=1+1\nmain,<b>\nriser,</script>\n"
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"model.inp": MODEL, "sewers.csv": SEWERS, "valves.csv": valves}.items():
            Path(folder, name).write_text(text)
            scenario = {key: str(Path(folder, name)) if value == name else value for key, value in scenario.items()}
        return hydrorel.run({key: value for key, value in scenario.items() if value is not None}, workers=1)


def _outside():
    """What another package's evaluator might return: tables of its own, and some of our names put to other uses."""
    return Result(
        evaluator="frost",
        summary={"frozen_length_m": Estimate(120.0, 100.0, 150.0)},
        tables={
            "nodes": pd.DataFrame({"id": [1, 2, 3], "coldest": [-4.0, -12.5, 3.0]}),
            "by district/<b>": pd.DataFrame({"district": ["N", "N", "S"], "n": [1, 2, 3]}).groupby("district").sum(),
            "history": pd.DataFrame({"day": pd.to_datetime(["2020-01-02"]), "detail": [{"a": 1}], "when": [None]}),
            "curves": pd.DataFrame([[1.5, float("inf")], [float("nan"), 2.0]]),
            "links": pd.DataFrame({"id": ["a", "b"], "share": ["most", "some"]}),
            "empty": pd.DataFrame(),
        },
        map={"nodes": {"id": ["1", "2", "3"]}, "links": {"id": ["a", "b"], "from": [0, 1], "to": [1, 2]}},
    )


def grid_map(side, located=True):
    """The map of a square grid of side × side nodes."""
    size = side * side
    ends = [(at, at + 1) for at in range(size) if (at + 1) % side] + [(at, at + side) for at in range(size - side)]
    nodes = {"id": [f"N{at}" for at in range(size)]}
    if located:
        nodes |= {"x": [float(at % side) for at in range(size)], "y": [float(at // side) for at in range(size)]}
    links = {"id": [f"L{at}" for at in range(len(ends))], "from": [a for a, _ in ends], "to": [b for _, b in ends]}
    return {"flow_units": "LPS", "nodes": nodes, "links": links}
