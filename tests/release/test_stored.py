"""What users stored with release 0.1.0 opens whole, and gives what it gave.

That release (commit f46762c) wrote everything in `stored/`, which must never be written again. The data is that of
`simulate --seed 1`, and the other commands are in the tables below.
"""

import base64
import csv
import gzip
import json
import tomllib
import zlib
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

import nmcore as nm
from dashboard.cli import main
from dashboard.screens.links import read_link, write_link

STORED = Path(__file__).with_name("stored")
PLANS = {
    "transmons": "transmons.toml",
    "lossy": "lossy.toml",
    "modes": "modes.toml --shots 1e6 --times 4",
    "five": "five.toml --shots 1e6 --times 3",
    "sigma": "sigma.toml --method series --shots 1e10 --times 6",
    "paper": "sigma.toml --method paper",
    "traces": "modes.toml --traces --shots 1e10 --times 8",
}
FITS = {
    "transmons": "transmons.toml transmons.data.csv.gz",
    "modes": "modes.toml modes.data.csv.gz",
    "five": "five.toml five.data.csv.gz --plan five.plan.csv.gz",
    "sigma": "sigma.toml sigma.data.csv.gz --method series",
    "traces": "modes.toml traces.data.csv.gz --method series",
    "paper": "modes.toml traces.data.csv.gz --method paper",
}
NAME = ("kind", "a", "b", "order", "part", "qubit")


def stored(name):
    return gzip.decompress((STORED / name).read_bytes())


def run(command, words, *more):
    words = [str(STORED / word) if (STORED / word).is_file() else word for word in words.split()]
    done = CliRunner().invoke(main, [command, *words, *map(str, more)], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


@cache
def results(name):
    """The released result, and today's from the same files."""
    return json.loads(stored(f"{name}.result.json.gz")), json.loads(run("fit", FITS[name], "--json"))


def keys(document):
    """Every path of keys in a JSON document."""
    if isinstance(document, list):
        return set().union(*map(keys, document))
    if isinstance(document, dict):
        return {(key, *rest) for key, value in document.items() for rest in {(), *keys(value)}}
    return set()


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.toml")))
def test_a_model_opens_whole(name, tmp_path):
    nm.write_model(nm.read_model(STORED / name), tmp_path / name)
    old, new = (tomllib.loads((folder / name).read_text(encoding="utf-8")) for folder in (STORED, tmp_path))
    assert new == old


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.csv.gz")))
def test_a_table_opens_whole(name, tmp_path):
    sites = 5 if name.startswith("five") else 2
    plan = nm.read_table(STORED / "five.plan.csv.gz", 5) if name.startswith("five.data") else None
    nm.write_table(nm.read_table(STORED / name, sites, plan=plan), tmp_path / "again.csv")
    assert sorted((tmp_path / "again.csv").read_bytes().splitlines()) == sorted(stored(name).splitlines())


@pytest.mark.parametrize("name", PLANS)
def test_a_model_gets_the_plan_that_it_got(name, tmp_path):
    run("plan", PLANS[name], "-o", tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_bytes() == stored(f"{name}.plan.csv.gz")


@pytest.mark.parametrize("name", FITS)
def test_a_result_opens_whole(name):
    document, fit = json.loads(stored(f"{name}.result.json.gz")), nm.read_result(STORED / f"{name}.result.json.gz")
    assert (fit.verdict, list(fit.reasons), fit.chi2) == (document["verdict"], document["reasons"], document["chi2"])
    assert [(e.value, e.error) for e in fit.estimates] == [(p["value"], p["error"]) for p in document["parameters"]]
    assert [found.mode.decay for found in fit.modes] == [mode["decay"] for mode in document["modes"]]
    assert (fit.memory and fit.memory.best) == (document["memory"] and document["memory"]["best"])
    assert fit.covariance.diagonal() ** 0.5 == pytest.approx([e.error for e in fit.estimates])


@pytest.mark.parametrize("name", FITS)
def test_a_fit_gives_the_values_that_it_gave(name):
    old, new = results(name)
    assert (new["verdict"], new["data"]["sha256"]) == (old["verdict"], old["data"]["sha256"])
    assert keys(old) <= keys(new)
    for before, after in zip(old["parameters"], new["parameters"][: len(old["parameters"])], strict=True):
        assert [after.get(key) for key in NAME] == [before.get(key) for key in NAME]
        assert after["value"] == pytest.approx(before["value"], abs=before["error"] / 10), before
    for before, after in zip(old["modes"], new["modes"], strict=True):
        for key in ("frequency", "decay"):
            assert after[key] == pytest.approx(before[key], abs=before[f"{key}_error"] / 10)


def test_the_table_of_results_keeps_its_columns_and_rows(tmp_path):
    run("fit", FITS["transmons"], "-o", tmp_path / "result.csv")
    old, new = (
        list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
        for path in (STORED / "transmons.result.csv", tmp_path / "result.csv")
    )
    assert list(new[0])[: len(old[0])] == list(old[0])
    for before, after in zip(old, new[: len(old)], strict=True):
        assert [after[key] for key in ("parameter", "unit")] == [before[key] for key in ("parameter", "unit")]
        assert float(after["value"]) == pytest.approx(float(before["value"]), abs=float(before["error"]) / 10)


@pytest.mark.parametrize("name", ["page.link", "tour.link"])
def test_a_link_opens_whole(name):
    def holds(new, old):
        return all(holds(new[key], value) for key, value in old.items()) if isinstance(old, dict) else new == old

    def unpacked(link):
        return json.loads(zlib.decompress(base64.urlsafe_b64decode(link.partition(".")[2] + "==")))

    link = (STORED / name).read_text(encoding="utf-8").strip()
    assert holds(unpacked(write_link(read_link(link))), unpacked(link))
