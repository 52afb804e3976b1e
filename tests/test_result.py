"""Saving and loading a result."""

import csv
import errno
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from report_samples import IDS, SCENARIOS, sample

from hydrorel import Estimate, InputError, Result
from hydrorel.report import figures, page


def plain(value=0.5, **tables):
    """A result with nothing to draw, which is quick to save."""
    frames = {name: pd.DataFrame({"a": cells}) for name, cells in tables.items()}
    return Result(name="plain", evaluator="other", summary={"x": Estimate.exact(value)}, tables=frames)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", {})


@pytest.mark.parametrize("kind", [*SCENARIOS, "outside"])
def test_result_json_survives_a_round_trip(kind, tmp_path):
    result = sample(kind)
    (tmp_path / "result.json").write_text(result.to_json())
    loaded = Result.load(tmp_path)
    assert loaded.to_json() == result.to_json()
    assert loaded.summary == result.summary


def test_save_writes_one_set_of_files_and_the_report_can_be_rebuilt_to_the_byte(tmp_path):
    result = sample("mechanical")
    paths = result.save(tmp_path / "run")
    saved = contents(tmp_path / "run")
    drawn = {f"figures/{name}.{kind}" for name in ("map", "node_deficits", "link_ranking") for kind in ("png", "svg")}
    drawn |= {"report.html", "nodes.geojson", "links.geojson"}
    assert set(saved) == drawn | {"result.json", "nodes.csv", "links.csv"}
    assert {path.relative_to(tmp_path / "run").as_posix() for path in paths} == set(saved)
    assert json.loads(saved["result.json"]) == result.to_dict()
    Result.load(tmp_path / "run").save_report(tmp_path / "again")
    assert contents(tmp_path / "again") == {name: saved[name] for name in drawn}


def test_ids_stay_text_in_a_spreadsheet(tmp_path, no_figures):
    sample("mechanical").save(tmp_path)
    with (tmp_path / "links.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["id"] for row in rows} == {"main", "riser", "'=1+1", *IDS} - {"=1+1"}
    assert not any(cell.startswith(("=", "+", "@")) for row in rows for cell in row.values())


def test_an_earlier_runs_files_go_and_the_users_stay(tmp_path):
    earlier = sample("sewer")
    earlier.files["extra/model.inp"] = b"old"
    earlier.save(tmp_path)
    for name in ("notes.csv", "figures/mine.png"):
        (tmp_path / name).write_text("mine")
    plain(new=[1]).save(tmp_path)
    assert set(contents(tmp_path)) == {"result.json", "report.html", "new.csv", "notes.csv", "figures/mine.png"}
    assert not (tmp_path / "extra").exists()


def test_an_earlier_output_that_is_now_an_input_is_neither_replaced_nor_removed(tmp_path):
    plain(sewers=[1], valves=[2]).save(tmp_path)
    before, result = contents(tmp_path), plain(0.7, sewers=[3])
    result.run["inputs"] = {str(tmp_path / name): "" for name in ("sewers.csv", "valves.csv")}
    result.save(tmp_path)
    assert (tmp_path / "sewers.result.csv").read_text().split() == ["a", "3"]
    plain(0.9).save(tmp_path)
    after = contents(tmp_path)
    assert set(after) == {"result.json", "report.html", "sewers.csv", "valves.csv"}
    assert all(after[name] == before[name] for name in ("sewers.csv", "valves.csv"))


def test_a_loaded_result_keeps_the_files_that_were_saved_with_it(tmp_path):
    result = plain()
    result.files["design.inp"] = b"model"
    result.save(tmp_path)
    Result.load(tmp_path).save(tmp_path)
    assert (tmp_path / "design.inp").read_bytes() == b"model"
    plain(0.1).save(tmp_path)
    assert not (tmp_path / "design.inp").exists()


def test_an_edited_list_of_files_removes_nothing_outside_the_folder(tmp_path):
    folder, beside = tmp_path / "out", tmp_path / "beside.txt"
    beside.write_text("mine")
    plain().save(folder)
    document = json.loads((folder / "result.json").read_text())
    document["run"]["files"] = ["../beside.txt", "..\\beside.txt", str(beside), "", ".", "result.json"]
    (folder / "result.json").write_text(json.dumps(document))
    plain(0.1).save(folder)
    assert beside.read_text() == "mine"
    assert Result.load(folder).summary["x"].value == 0.1


def test_a_damaged_earlier_result_does_not_stop_a_save(tmp_path):
    (tmp_path / "result.json").write_text("[1,")
    plain().save(tmp_path)
    assert Result.load(tmp_path).name == "plain"


def test_any_table_name_gives_its_own_file_in_the_folder(tmp_path):
    plain(**{"../up": [1], "con": [2], "Same": [3], "same": [4], "a:b": [5]}).save(tmp_path / "out")
    names = {name for name in contents(tmp_path) if name.endswith(".csv")}
    assert names == {f"out/{stem}.csv" for stem in ("__up", "_con", "Same", "same.result", "a_b")}


def test_a_tables_index_is_kept_if_it_says_something():
    tables = json.loads(sample("outside").to_json())["tables"]
    assert tables["by district/<b>"] == [{"district": "N", "n": 3}, {"district": "S", "n": 3}]
    assert tables["curves"] == [{"0": 1.5, "1": None}, {"0": None, "1": 2.0}]


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("after", range(4))
def test_a_full_disk_or_an_interrupt_leaves_earlier_results_whole(tmp_path, monkeypatch, fault, after):
    plain(kept=[1], stale=[2]).save(tmp_path)
    before, calls = contents(tmp_path), iter(range(99))

    def fsync(_):
        if next(calls) == after:
            raise fault

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(type(fault)):
        plain(0.9, kept=[3], new=[4]).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_figure_that_fails_costs_nothing_else(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(figures, "FIGURES", {"broken": lambda _: 1 / 0, "ranking": figures.FIGURES["link_ranking"]})
    sample("sewer").save(tmp_path)
    assert {"result.json", "sewers.csv", "figures/ranking.png"} <= set(contents(tmp_path))
    assert "could not be made (ZeroDivisionError" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The figure 'broken' could not be made" in caplog.text


def test_a_page_that_fails_loses_no_numbers_and_leaves_no_old_page(tmp_path, monkeypatch, caplog):
    plain(0.1).save(tmp_path)
    monkeypatch.setattr(page, "page", lambda *_: 1 / 0)
    plain(0.2, numbers=[1]).save(tmp_path)
    assert set(contents(tmp_path)) == {"result.json", "numbers.csv"}
    assert "The numbers are saved" in caplog.text


def test_a_file_of_an_earlier_run_that_cannot_be_removed_is_named(tmp_path, monkeypatch, caplog):
    plain(stale=[1]).save(tmp_path)

    def unlink(_):
        raise PermissionError(errno.EACCES, "in use")

    monkeypatch.setattr(Path, "unlink", unlink)
    plain(0.2).save(tmp_path)
    assert "stale.csv is from an earlier run" in caplog.text


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        (["format"], 2, "later hydrorel"),
        (["summary"], [], "not a result.json"),
        (["summary", "mechanical_reliability", "value"], "high", "not a result.json"),
        (["headlines"], "one text", "'headlines'"),
        (["tables", "nodes"], [1, 2], "'tables'"),
        (["columns", "nodes"], ["id", "id"], "'columns'"),
        (["run", "inputs"], 3, "'run'"),
        (["map"], "none", "'map'"),
        (["map", "nodes", "x"], [1.0], "'map'"),
        (["map", "links", "to", 0], 99, "'map'"),
        (["map", "links", "vertices", 0], [[1.0]], "'map'"),
    ],
)
def test_a_damaged_result_is_bad_input(tmp_path, key, value, said):
    part = document = sample("mechanical").to_dict()
    for step in key[:-1]:
        part = part[step]
    part[key[-1]] = value
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=said):
        Result.load(tmp_path)


def test_a_truncated_result_is_bad_input(tmp_path):
    (tmp_path / "result.json").write_text(sample("mechanical").to_json()[:-200])
    with pytest.raises(InputError, match="line 1: is not valid JSON"):
        Result.load(tmp_path)


def test_any_damage_gives_bad_input_or_a_page(tmp_path, no_figures):
    chance, outcomes = random.Random(0), set()
    for _ in range(250):
        document = json.loads(sample(chance.choice(["hydraulic", "sweep", "design", "sewer"])).to_json())
        parent, key = {"root": document}, "root"
        while isinstance(part := parent[key], dict | list) and part and (key == "root" or chance.random() < 0.75):
            parent, key = part, chance.choice(list(part) if isinstance(part, dict) else range(len(part)))
        parent[key] = chance.choice([None, -1, 1e300, 10**400, "text", [], {}, [[1]], {"a": 1}, True, float("nan")])
        (tmp_path / "result.json").write_text(json.dumps(document))
        try:
            outcomes.add(Result.load(tmp_path).save_report(tmp_path)[-1].name)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"report.html", "refused"}


def test_nothing_that_draws_is_loaded_until_it_is_needed():
    code = "import sys, hydrorel.result; sys.exit(any(name in sys.modules for name in ('matplotlib', 'jinja2')))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_users_file_of_the_same_name_is_kept(tmp_path, caplog):
    (tmp_path / "nodes.csv").write_text("mine")
    for cells in ([1], [2]):
        plain(nodes=cells).save(tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*before*")] == ["mine"]
    assert (tmp_path / "nodes.csv").read_text().split() == ["a", "2"]
    assert "kept as nodes.before.csv" in caplog.text


def test_an_estimate_takes_a_format():
    estimate = Estimate.between(0.25, 0.75)
    assert (f"{estimate:.3f}", f"{estimate:.0%}", f"{estimate}") == ("0.500", "50%", str(estimate))
