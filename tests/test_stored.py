"""Files as format 1 wrote them. Never regenerate these: every later release must open them as they are."""

import json
import shutil

import pytest
from small_networks import ROOT

import hydrorel

STORED = ROOT / "tests" / "stored"


def test_a_stored_result_opens_whole_and_its_scenario_runs(tmp_path, monkeypatch):
    stored = json.loads((STORED / "result-1.json").read_text())
    result = hydrorel.Result.load(STORED / "result-1.json")
    assert {key: result.to_dict()[key] for key in stored} == stored
    assert tmp_path / "report.html" in result.save_report(tmp_path)
    monkeypatch.chdir(STORED)
    again = hydrorel.run(stored["run"]["scenario"]).summary["reliability"]
    assert again.value == pytest.approx(result.summary["reliability"].value)


def test_a_stored_checkpoint_resumes(tmp_path):
    copy = shutil.copy(STORED / "checkpoint-1.json", tmp_path)
    result = hydrorel.run(STORED / "design.yaml", overrides={"design.search.checkpoint": copy})
    assert result.run["replayed"] == result.run["evaluations"] > 1
    assert result.summary["cost"].value == pytest.approx(175_200)
