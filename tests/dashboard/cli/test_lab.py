"""The laboratory loop, through the command."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import nmcore
from dashboard.cli import main
from nmcore.data.readings import Reading
from nmcore.io.datasets import read_data
from nmcore.methods import Likelihood

TRUTH = {"Z0": 0.3, "Z1": -0.7, "Z2": 0.5}
MODEL = """\
name = "=1+1"
time_unit = "us"
lattice.sites = [[0, 0], [1, 0], [2, 0]]
learn = { hamiltonian = ["Z0", "Z1", "Z2"], scale = 0.7 }
hardware.qubits = [2, 0, 3]
device.hamiltonian = { Z0 = 0.3, Z1 = -0.7, Z2 = 0.5 }
"""


def run(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def fit(files):
    return json.loads(run(f"fit model.toml {files} --method series --json").stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("lab"))
        Path("model.toml").write_text(MODEL)
        Path("drifted.toml").write_text(MODEL.replace("Z1 = -0.7", "Z1 = -0.2"))
        run("plan model.toml --method series --shots 1e6 --times 7 -o plan.csv")
        with open("plan.csv", "a") as plan:
            plan.write("100,0,ZZZ,100,III,ZZZ,1000\n")  # This tells the ends of the chain apart, and 0 from 1.
        for seed, (name, model) in enumerate({"a": "model", "b": "model", "drifted": "drifted"}.items()):
            run(f"simulate {model}.toml plan.csv --seed {seed} -o {name}.csv")
        return Path.cwd()


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_round_trip_through_aer():
    pytest.importorskip("qiskit_qasm3_import")
    qasm3, aer = pytest.importorskip("qiskit.qasm3"), pytest.importorskip("qiskit_aer")
    Path("evolution.qasm").write_text("gate drift(t) a, b, c { rz(0.6*t) a; rz(-1.4*t) b; rz(1.0*t) c; }")
    run("export model.toml plan.csv --evolution evolution.qasm -o circuits")
    circuits = [qasm3.load(f"circuits/{n}.qasm").decompose("drift") for n in nmcore.read_table("plan.csv", 3).circuit]
    counts = (
        aer.AerSimulator(max_parallel_threads=1).run(circuits, shots=20_000, seed_simulator=1).result().get_counts()
    )
    Path("aer.json").write_text(json.dumps(counts))

    for found in fit("aer.json --plan plan.csv --bit-order qiskit")["parameters"]:
        assert abs(found["value"] - TRUTH[found["a"]]) < 4 * found["error"] < 0.2
    mirrored = fit("aer.json plan.csv --bit-order left")
    assert mirrored["verdict"] == "bad"
    assert "mirrored" in mirrored["reasons"][0] and mirrored["remedies"] == [{"kind": "bit_order", "value": "qiskit"}]
    assert "Try --bit-order qiskit" in run("fit model.toml aer.json plan.csv --bit-order left").stdout
    assert "--bit-order" in run("fit model.toml aer.json plan.csv", 2).stderr


@pytest.mark.parametrize("reading", [Reading(True, False), Reading(False, True), Reading(True, True)])
def test_a_misreading_is_named(reading):
    nmcore.write_table(reading.of(nmcore.read_table("a.csv", 3)), "misread.csv")
    found = fit("misread.csv")
    assert {found["verdict"], *(entry["verdict"] for entry in found["parameters"])} == {"bad"}
    assert Reading("mirrored" in found["reasons"][0], "inverted" in found["reasons"][0]) == reading


def test_a_fit_that_is_bad_for_another_reason_blames_no_reading():
    counts = nmcore.read_table("a.csv", 3)
    (view,) = counts.views
    # Qubits that always read 1 in half of the circuits are no mirror image of anything.
    stuck = (counts.duration > 0) & (counts.plan.prep_bits[:, 0] == 0)
    scrambled = replace(counts, views=(replace(view, outcome=view.outcome | stuck[view.row, None]),))
    structure = nmcore.read_model("model.toml").structure
    found = nmcore.fit(structure, scrambled, method=Likelihood(diagnose=False))
    assert found.verdict == "bad"
    assert not any("outcomes seem" in reason for reason in found.reasons)


def test_files_add_up_unless_they_disagree():
    one, two = fit("a.csv"), fit("a.csv b.csv")
    assert two["verdict"] == "good"
    assert sum(entry["error"] for entry in two["parameters"]) < 0.9 * sum(entry["error"] for entry in one["parameters"])
    assert one["data"]["sha256"] != two["data"]["sha256"] == fit("b.csv a.csv")["data"]["sha256"]
    summary = run("fit model.toml a.csv drifted.csv --method series --strict", 1).stdout
    assert "a.csv and drifted.csv disagree beyond shot noise, most of all on qubit 1" in summary


def test_an_option_of_the_series_picks_that_method():
    found = json.loads(run("fit model.toml a.csv --degree 3 --json").stdout)
    assert (found["method"], found["settings"]["degree"]) == ("series", 3)


def test_compare_names_what_drifted():
    for name in ("a", "b", "drifted"):
        run(f"fit model.toml {name}.csv --method series -o {name}.json")
    assert json.loads(run("compare a.json b.json --json").stdout)["moved"] == []
    (moved,) = json.loads(run("compare a.json drifted.json --json").stdout)["moved"]
    assert moved["a"] == "Z1" and abs(moved["after"] - moved["before"] - 0.5) < 4 * moved["error"]
    assert run("compare a.json drifted.json").stdout.splitlines()[3].startswith("λ[Z1]")
    assert "not the result of a fit" in run("compare a.json a.csv", 2).stderr


def test_the_extension_picks_the_format():
    values = {entry["a"]: entry["value"] for entry in fit("a.csv")["parameters"]}
    run("fit model.toml a.csv --method series --strict -o learned.toml --report report.html")
    assert {str(a): value for a, value in nmcore.read_model("learned.toml").device.hamiltonian.items()} == values
    assert "Verdict: good" in Path("report.html").read_text(encoding="utf-8")
    run("fit model.toml a.csv --method series -o table.csv")
    rows = list(csv.DictReader(Path("table.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert {row["model"] for row in rows} == {"'=1+1"}
    assert [float(row["value"]) for row in rows[: len(values)]] == list(values.values())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit model.toml a.csv -o result.xlsx", "extension"),
        ("fit model.toml a.csv -o a.csv", "overwrite"),
        ("fit model.toml a.csv --report nowhere/report.html", "folder that exists"),
        ("fit model.toml plan.csv", "this is a plan"),
        ("fit model.toml a.csv --plan b.csv", "b.csv: this table is not a plan"),
        ("fit model.toml missing.csv", "missing.csv: cannot read"),
        ("export model.toml a.csv -o out", "not a plan"),
        ("export model.toml plan.csv -o a.csv", "a.csv: cannot write"),
    ],
)
def test_bad_input_exits_with_2(command, message):
    assert message in run(command, 2).stderr


def test_trace_ignores_old_values_and_keeps_all_else():
    Path("traces.csv").write_text(
        'note;duration;gates;prep;measure;value;shots\n"a;b";0,5;I;x0;Y0;junk;007\nc;0,0;I;X0;X0;99.5;\n'
    )
    rows = list(csv.reader(run("trace model.toml traces.csv").stdout.splitlines(), delimiter=";"))
    values = [float(row.pop(5).replace(",", ".")) for row in rows[1:]]
    assert rows[1:] == [["a;b", "0,5", "I", "x0", "Y0", "007"], ["c", "0,0", "I", "X0", "X0", ""]]
    assert values == pytest.approx([0.29552, 1], abs=1e-4)


def test_the_manual_walks_through_the_example(tmp_path, monkeypatch):
    root = Path(__file__).parents[3]
    monkeypatch.chdir(tmp_path)
    model = (root / "assets/lab/model.toml").read_text()
    Path("model.toml").write_text(model)
    Path("drifted.toml").write_text(model.replace("Z1 = -0.2,", "Z1 = -0.22,"))
    manual = (root / "docs/lab.md").read_text(encoding="utf-8")
    *_, compared = (run(command).stdout for command in re.findall(r"(?m)^nmlearn (.*)", manual))
    assert [line.split()[0] for line in compared.splitlines() if line.endswith("moved")] == ["λ[Z1]"]

    example = nmcore.read_model("model.toml")
    found = nmcore.fit(example.structure, read_data(root / "assets/lab/counts.csv", 2).data, method=Likelihood())
    assert found.verdict == "good"
    for estimate in found.estimates:
        assert abs(estimate.value - example.device.value(estimate.quantity)) < 4 * estimate.error
