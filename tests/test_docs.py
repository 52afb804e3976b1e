"""The manual's commands and code run, every shipped scenario runs, and the generated pages are current."""

import re
import runpy
import shlex
import shutil
import sys

import pytest
from small_networks import ROOT

import hydrorel
from hydrorel import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCENARIOS = sorted((ROOT / "scenarios").glob("*.yaml"))


def blocks(page):
    return re.findall(r"^```(\w+)([^\n]*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(text):
    """The hydrorel commands of a shell block, but for those that need a cluster."""
    lines = [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()]
    return [words for words in lines if words[:1] == ["hydrorel"] and "--scheduler" not in words]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    for folder in ("networks", "scenarios"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "networks" / "wagner1988.inp", tmp_path / "town.inp")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, title, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif match := re.search(r'title="(.+)"', title):
            (tmp_path / match[1]).write_text(text, encoding="utf-8")
        for words in commands(text) if language == "sh" else []:
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as stop:
                cli.main()
            assert stop.value.code == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


RUN_BY_THE_MANUAL = {
    words[2]
    for page in PAGES
    for language, _, text in blocks(page)
    for words in commands(text)
    if language == "sh" and words[1] == "run" and "--set" not in words
}


@pytest.mark.parametrize(
    "path",
    [path for path in SCENARIOS if f"scenarios/{path.name}" not in RUN_BY_THE_MANUAL],
    ids=lambda path: path.stem,
)
def test_the_other_shipped_scenarios_run(path):
    result = hydrorel.run(path)
    assert result.headlines
    assert not [warning for warning in result.warnings if "stopped at" in warning]


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run: python docs/generate.py"
