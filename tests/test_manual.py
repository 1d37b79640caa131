"""The manual's examples run, and its links lead somewhere."""

import math
import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from dashboard.cli import main
from tests.saved_files import CHIP

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ROW = re.compile(r"(?m)^(\S.*?)  +(-?[\d.]+) ± ([\d.]+)")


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


def test_the_idle_chips_example():
    names = {}
    exec(blocks("docs/idle.md", "python")[0], names)
    assert "staggered" in names["best"].name


def run(block):
    """What the block's commands print."""
    lines = [line.partition("#")[0].split()[1:] for line in block.splitlines() if line.startswith("nmlearn ")]
    results = [CliRunner().invoke(main, line, catch_exceptions=False) for line in lines]
    assert not any(result.exit_code for result in results), [result.output for result in results]
    return "".join(result.output for result in results)


@pytest.mark.parametrize("title", ["The paper's method", "An idle chip", "An atom array"])
def test_a_walk_through_prints_the_rows_that_it_shows(title, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/walkthroughs.md").read_text(encoding="utf-8").split(f"## {title}")[1].split("\n## ")[0]
    printed, compared = "", 0
    for language, block in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if language:
            printed = run(block)
            continue
        assert all(verdict in printed for verdict in re.findall("Verdict: .*", block))
        found = {name: float(value) for name, value, _ in reversed(ROW.findall(printed))}
        for name, value, error in ROW.findall(block):
            assert found[name] == pytest.approx(float(value), abs=4 * float(error)), name
            compared += 1
    assert compared >= 4


def test_the_readmes_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "assets/today", "assets/today")
    *_, sweeps, model = map(run, blocks("README.md", "sh"))
    assert "Verdict: good" in sweeps and "Verdict: good" in model
    for qubit, truth in CHIP.items():
        for text in (sweeps, (ROOT / "README.md").read_text(encoding="utf-8")):
            numbers = re.findall(r"([\d.]+) ± ([\d.]+)", re.search(f"(?m)^{qubit}  .*", text)[0])
            for (value, error), true in zip(
                numbers, (truth.t1, truth.t2_star, truth.t2, truth.field / math.pi), strict=True
            ):
                assert float(value) == pytest.approx(true, abs=3 * float(error))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
