"""Nodes and links with their results, for a GIS. Values are SI, and coordinates are the model's own."""

import re
from typing import Any

from hydrorel.errors import InputError
from hydrorel.report.content import HOURS, MAX_CASES_SHOWN, evenly
from hydrorel.report.network_map import Elements, NetworkMap

LAYERS = ("nodes", "links")
_TABLES = {"nodes": ("nodes", "tanks", "stranded"), "links": ("links", "sewers", "actions")}
_BY_CASE = ("reliability", HOURS, "undisposed_m3_per_year")


def feature_collection(document: dict[str, Any], layer: str | None = None, crs: str | None = None) -> dict[str, Any]:
    """From the content of result.json. An element with no coordinates has no geometry: none is made up."""
    if layer not in (None, *LAYERS):
        raise InputError(f"There is no layer '{layer}'. Use 'nodes' or 'links', or neither for both.")
    if not document["map"]:
        raise InputError("This result has no network to export.")
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None:
        if (code := re.fullmatch(r"(?i)(?:epsg:\s*)?(\d+)", str(crs).strip())) is None:
            raise InputError(f"'{crs}' is not an EPSG code. Write it like 'EPSG:2180'.")
        collection["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code[1]}"}}
    network, features = NetworkMap.read(document["map"]), []
    located, ids = network.located.tolist(), network.nodes.ids
    if layer != "links":
        properties = _properties(document, "nodes", network.nodes)
        for known, point, own in zip(located, network.xy.tolist(), properties, strict=True):
            features.append(_feature("Point", point if known else None, own))
    if layer != "nodes":
        properties = _properties(document, "links", network.links)
        ends = zip(network.start.tolist(), network.end.tolist(), strict=True)
        for (start, end), path, own in zip(ends, network.paths(), properties, strict=True):
            own |= {"from": ids[start], "to": ids[end]}
            features.append(_feature("LineString", path if located[start] and located[end] else None, own))
    return collection | {"features": features}


def _feature(kind: str, coordinates: object, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = None if coordinates is None else {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _properties(document: dict[str, Any], layer: str, elements: Elements) -> list[dict[str, Any]]:
    found = [
        {"id": name, "element": layer[:-1], "kind": kind}
        for name, kind in zip(elements.ids, elements.kinds, strict=True)
    ]
    positions, tables = elements.positions(), document["tables"]
    for table in _TABLES[layer]:
        key = "link" if table == "actions" else "id"
        for row in tables.get(table, []):
            if (at := positions.get(str(row.get(key)))) is not None:
                found[at] |= {name: value for name, value in row.items() if name != key and name not in found[at]}
    # A sweep has a row for each case, and here a field for each.
    rows = tables.get("sweep_nodes" if layer == "nodes" else "sweep_sewers", [])
    cases = set(evenly(list(dict.fromkeys(str(row.get("case")) for row in rows)), MAX_CASES_SHOWN))
    for row in rows:
        if (at := positions.get(str(row.get("id")))) is not None and str(row.get("case")) in cases:
            found[at] |= {f"{name} [{row['case']}]": row[name] for name in _BY_CASE if name in row}
    return found
