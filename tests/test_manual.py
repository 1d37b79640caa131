"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from dashboard.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def recovers_its_truth(names):
    result, device = names["result"], names["model"].device
    return result.verdict == "good" and all(
        abs(e.value - device.value(e.quantity)) < 4 * e.error for e in result.estimates
    )


def test_the_library_example():
    names = {}
    for block in blocks("docs/library.md", "python"):
        exec(block, names)
    assert recovers_its_truth(names)


def test_the_examples_of_an_idle_chip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("docs/idle.md", "sh")[0].splitlines():
        result = CliRunner().invoke(main, line.split()[1:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
    names = {}
    exec(blocks("docs/idle.md", "python")[0], names)
    assert "staggered" in names["best"].name
    assert "staggered" in result.stdout.splitlines()[1]


def test_the_examples_of_an_atom_array(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = blocks("docs/atoms.md", "sh")[0].splitlines()
    results = [CliRunner().invoke(main, line.split()[1:], catch_exceptions=False) for line in lines]
    assert "sign of Omega, nor of Delta, V together. learn.guess settles" in results[1].output
    assert "Verdict: good" in results[-1].stdout
    assert "dense engine" in results[-1].stdout


def test_the_readmes_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "assets/sweeps", "assets/sweeps")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines() if line.startswith("nmlearn ")]
    for line in lines:
        result = CliRunner().invoke(main, line.partition("#")[0].split()[1:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert "Verdict: good" in result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
