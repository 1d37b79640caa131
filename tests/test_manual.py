"""The manual's examples run, and its links lead somewhere."""

import math
import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from dashboard.cli import main
from tests.example_job import TRUTH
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


def run(block):
    """What the block's commands print."""
    lines = [line.partition("#")[0].split()[1:] for line in block.splitlines() if line.startswith("nmlearn ")]
    results = [CliRunner().invoke(main, line, catch_exceptions=False) for line in lines]
    assert not any(result.exit_code for result in results), [result.output for result in results]
    return "".join(result.output for result in results)


def rows(text):
    """Each row's first number with its error, by the row's name. Of rows with one name, the first counts."""
    return {name: (float(value), float(error)) for name, value, error in reversed(ROW.findall(text))}


@pytest.mark.parametrize("page", ["README.md", "docs/sweeps.md", "docs/method.md", "docs/idle.md", "docs/atoms.md"])
def test_a_pages_commands_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "assets", "assets")
    printed, compared = "", 0
    for language, block in re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        if language:
            printed = run(block)
            continue
        assert all(line in printed for line in re.findall("Verdict: .*", block))
        for name, (value, error) in rows(block).items():
            assert rows(printed)[name][0] == pytest.approx(value, abs=4 * error), name
            assert error / 2 < rows(printed)[name][1] < 2 * error, name
            compared += 1
    assert compared >= 3


def test_the_readme_shows_the_truth_within_its_errors():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    for name, true in (TRUTH | {"λ[X0]": 1.05, "Re K⁽⁰⁾[Z0, Z0]": 0.17**2 + 0.18**2}).items():
        value, error = rows(text)[name]
        assert value == pytest.approx(true, abs=3 * error), name
    for qubit, truth in CHIP.items():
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
