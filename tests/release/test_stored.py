"""What users stored with an earlier release opens whole.

Releases wrote everything in `stored/`, so its files are never written again. Commit 7384b96 wrote those named `atoms`,
`averaged`, `chip`, `counted`, `lacking` and `pulsed`, and commit f46762c the others. The data is simulated.
"""

import base64
import csv
import gzip
import json
import tomllib
import zlib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore as nm
from dashboard.cli import main
from dashboard.screens.links import read_link, write_link

STORED = Path(__file__).with_name("stored")
FIVE_QUBITS = ("five", "lacking")  # Their data is marginals, which come with their plan.
FITS = {
    "transmons": "transmons.toml transmons.data.csv.gz",
    "modes": "modes.toml modes.data.csv.gz",
    "five": "five.toml five.data.csv.gz --plan five.plan.csv.gz",
    "sigma": "sigma.toml sigma.data.csv.gz --method series",
    "traces": "modes.toml traces.data.csv.gz --method series",
    "paper": "modes.toml traces.data.csv.gz --method paper",
    "atoms": "atoms.toml atoms.data.csv.gz",
}
# The keys of a result that a `Fit` holds, and so writes again.
NUMBERS = ("method", "engine", "time_unit", "terms", "verdict", "chi2", "parameters", "lab", "modes", "spectra")
NUMBERS += ("memory", "proposals", "remedies", "misfit", "sigma", "parameter_covariance")


def names(pattern):
    return sorted(path.name for path in STORED.glob(pattern))


def text(name):
    content = (STORED / name).read_bytes()
    return (gzip.decompress(content) if name.endswith(".gz") else content).decode("utf-8-sig")


def run(command, words, *more):
    words = [str(STORED / word) if (STORED / word).is_file() else word for word in words.split()]
    done = CliRunner().invoke(main, [command, *words, *map(str, more)], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def assert_holds(new, old, where=""):
    """All that the old document says is in the new one, which may have further keys, in any order."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new.get(key), value, f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-15) if isinstance(old, float) else old), where


def rows(table):
    """The cells of a CSV table, whatever the order of its rows and columns."""
    return sorted(sorted(row.items()) for row in csv.DictReader(table.splitlines()))


@pytest.mark.parametrize("name", names("*.toml"))
def test_a_model_opens_whole(name, tmp_path):
    nm.write_model(nm.read_model(STORED / name), tmp_path / name)
    assert_holds(tomllib.loads((tmp_path / name).read_text(encoding="utf-8")), tomllib.loads(text(name)))


@pytest.mark.parametrize("name", names("*.csv.gz"))
def test_a_table_opens_whole(name, tmp_path):
    stem, kind = name.split(".")[:2]
    sites = 5 if stem in FIVE_QUBITS else 2
    plan = nm.read_table(STORED / f"{stem}.plan.csv.gz", 5) if (sites, kind) == (5, "data") else None
    nm.write_table(nm.read_table(STORED / name, sites, plan=plan), tmp_path / "again.csv")
    assert rows((tmp_path / "again.csv").read_text(encoding="utf-8")) == rows(text(name))


@pytest.mark.parametrize("name", names("*.sweeps.csv"))
def test_sweeps_open_whole(name, tmp_path):
    nm.write_table(nm.read_sweeps(STORED / name), tmp_path / name)
    old, new = (list(csv.DictReader(table.splitlines())) for table in (text(name), (tmp_path / name).read_text()))

    def cells(table):
        return sorted([row["experiment"], *(float(row[key] or -1) for key in numeric)] for row in table)

    numeric = [key for key in old[0] if key != "experiment"]
    assert_holds(cells(new), cells(old))


@pytest.mark.parametrize("name", names("*.result.json.gz"))
def test_a_result_opens_whole(name, tmp_path):
    old, fit = json.loads(text(name)), nm.read_result(STORED / name)
    nm.write_result(fit, nm.preset("pair"), tmp_path / "again.json")
    new = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    for upper in filter(None, (old["parameter_covariance"], new["parameter_covariance"])):
        upper["values"] = dict(
            zip(zip(upper.pop("rows"), upper.pop("columns"), strict=True), upper["values"], strict=True)
        )
    assert_holds(new, {key: old[key] for key in NUMBERS if old.get(key)})
    assert set(old["reasons"]) <= {*new["reasons"], *new.get("notes", ())}
    for suggestion in old["suggestions"]:
        assert any(suggestion["term"] in proposal.text for proposal in fit.proposals)


def test_the_stored_results_have_every_part():
    documents = [json.loads(text(name)) for name in names("*.result.json.gz")]
    assert all(any(document.get(key) for document in documents) for key in (*NUMBERS, "suggestions", "fitted"))


def test_a_result_predicts_what_it_predicted():
    old = csv.DictReader(text("chip.predicted.gz").splitlines())
    new = nm.read_result(STORED / "chip.result.json.gz").predict(nm.read_table(STORED / "chip.plan.csv.gz", 2))
    value, error = np.array([(row["value"], row["error"]) for row in old], float).T
    assert new.value.ravel() == pytest.approx(value, abs=1e-4)
    assert new.error.ravel() == pytest.approx(error, rel=0.05, abs=1e-5)


def test_a_result_gives_the_model_that_it_gave(tmp_path):
    nm.write_model(nm.read_result(STORED / "chip.result.json.gz").to_model(), tmp_path / "learned.toml")
    learned = tomllib.loads((tmp_path / "learned.toml").read_text(encoding="utf-8"))
    assert_holds(learned["device"], tomllib.loads(text("chip.learned.toml"))["device"])


def test_a_stored_proposal_still_applies():
    structure = nm.read_model(STORED / "lacking.toml").structure
    proposals = nm.read_result(STORED / "lacking.result.json.gz").proposals
    assert nm.Pauli.parse("Z1 Z2") in proposals[0].apply(structure).hamiltonian


@pytest.mark.parametrize("name", FITS)
def test_stored_data_gives_the_values_that_it_gave(name, tmp_path):
    """Fits may improve, so a value may move by half of its bar. The digest pairs old and new results."""
    run("fit", FITS[name], "-o", tmp_path / "new.json")
    old, new = nm.read_result(STORED / f"{name}.result.json.gz"), nm.read_result(tmp_path / "new.json")
    for before in old.estimates:
        assert new[before.quantity].value == pytest.approx(before.value, abs=before.error / 2), before
    documents = text(f"{name}.result.json.gz"), (tmp_path / "new.json").read_text(encoding="utf-8")
    assert len({json.loads(document)["data"]["sha256"] for document in documents}) == 1


def test_the_table_of_results_keeps_its_columns_and_names(tmp_path):
    fit, model = nm.read_result(STORED / "transmons.result.json.gz"), nm.read_model(STORED / "transmons.toml")
    nm.write_result(fit, model, tmp_path / "result.csv")
    renamed = text("transmons.result.csv").replace("1/T1[", "relaxation[")  # as the changelog says
    tables = renamed, (tmp_path / "result.csv").read_text(encoding="utf-8-sig")
    old, new = ({row["parameter"]: row for row in csv.DictReader(table.splitlines())} for table in tables)
    for name, before in old.items():
        assert set(before) <= set(new[name]) and new[name]["unit"] == before["unit"]
        assert float(new[name]["value"]) == pytest.approx(float(before["value"]), rel=1e-4)


@pytest.mark.parametrize("name", names("*.link"))
def test_a_link_opens_whole(name):
    def unpacked(link):
        settings = json.loads(zlib.decompress(base64.urlsafe_b64decode(link.partition(".")[2] + "==")))
        for part in (settings, (settings.get("tour") or {}).get("own", {})):
            part["model"] = tomllib.loads(part.get("model", ""))
        return settings

    link = text(name).strip()
    assert_holds(unpacked(write_link(read_link(link))), unpacked(link))
