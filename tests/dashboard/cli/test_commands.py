import csv
import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from dashboard.cli import main
from dashboard.cli.frame import METHOD_NAMES
from nmcore import preset, read_model
from nmcore.methods import METHODS
from nmcore.model.presets import PRESETS
from tests.models import P


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, code=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    invoke("preset pair -o pair.toml")
    return invoke


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def lambda_pulls(result, model):
    found = [entry for entry in json.loads(result.stdout)["parameters"] if entry["kind"] == "lambda"]
    return [abs(entry["value"] - model.device.hamiltonian[P(entry["a"])]) / entry["error"] for entry in found]


def test_every_command_has_help_and_every_method_a_name(run):
    assert set(METHOD_NAMES) == set(METHODS)
    for name in main.commands:
        assert "Usage:" in run(f"{name} --help").stdout


def test_presets(run):
    assert [line.split()[0] for line in run("preset").stdout.splitlines()] == list(PRESETS)
    run("preset grid --sites 12 --disorder 0.2 --seed 3 -o grid.toml")
    assert read_model("grid.toml") == preset("grid", sites=12, disorder=0.2, seed=3)


def test_regions(run):
    run("preset conflict -o conflict.toml")
    found = json.loads(run("regions conflict.toml --json").stdout)
    region = next(r for r in found["regions"] if (r["a"], r["b"], r["gates"]) == ("Z0", "X1", "I"))
    assert (region["sites"], region["extra"]) == ([0, 1, 2], [2])
    assert found["rounds"] == 1 + max(r["round"] for r in found["regions"])
    assert f"in {found['rounds']} rounds" in run("regions conflict.toml").stdout


def test_plan_simulate_fit(run):
    """The other methods go this way with their plans for a precision."""
    for method in METHOD_NAMES:
        run(f"plan pair.toml --method {method} --shots 1e7 -o {method}.csv")
        assert 0.999e7 < sum(int(row["shots"]) for row in rows(f"{method}.csv")) <= 1e7
    run("simulate pair.toml paper.csv --seed 1 -o counts.csv.gz")
    assert max(lambda_pulls(run("fit pair.toml counts.csv.gz --method paper --json"), preset("pair"))) < 4


def test_marginals_are_fitted_with_their_plan(run):
    run("preset chain --sites 7 -o chain.toml")
    run("plan chain.toml --method series --shots 1e8 -o plan.csv")
    assert "--plan plan.csv" in run("simulate chain.toml plan.csv -o data.csv").stderr
    assert "--plan" in run("fit chain.toml data.csv --method series", code=2).stderr
    result = run("fit chain.toml data.csv --plan plan.csv --method series --json")
    assert max(lambda_pulls(result, preset("chain", sites=7))) < 4


def test_a_trace_plan_is_filled_and_fitted(run):
    run("plan pair.toml --traces -o plan.csv")
    assert {row["value"] for row in rows("plan.csv")} == {""}
    run("trace pair.toml plan.csv --tolerance 1e-8 -o traces.csv")
    found = json.loads(run("fit pair.toml traces.csv --method series --json").stdout)
    assert [mode["frequency"] for mode in found["modes"]] == pytest.approx([0.7, -0.5], abs=1e-2)


def test_plan_and_fit_never_read_the_device(run, tmp_path):
    (tmp_path / "bare.toml").write_text((tmp_path / "pair.toml").read_text().partition("[device]")[0])
    for method in METHOD_NAMES:
        assert run(f"plan bare.toml --method {method}").stdout == run(f"plan pair.toml --method {method}").stdout
    run("plan pair.toml --method series -o plan.csv")
    run("simulate pair.toml plan.csv -o counts.csv")
    assert len({run(f"fit {name}.toml counts.csv --method series").stdout for name in ("bare", "pair")}) == 1
    assert "bare.toml, device" in run("simulate bare.toml plan.csv", code=2).stderr


@pytest.mark.parametrize(("method", "precision"), [("series", 0.5), ("likelihood", 0.02)])
def test_a_plan_for_a_precision_reaches_it(run, method, precision):
    told = run(f"plan pair.toml --method {method} --precision {precision} -o plan.csv").stderr
    assert re.search(r"statistical.*Hoeffding.*kernel1.*k = 2, d = 4, d0 = 0, s = 2.*6 rounds.*193", told, re.DOTALL)
    run("simulate pair.toml plan.csv -o counts.csv")
    result = run(f"fit pair.toml counts.csv --method {method} --json")
    assert max(lambda_pulls(result, preset("pair"))) < 4
    largest = max(entry["statistical_error"] for entry in json.loads(result.stdout)["parameters"])
    # The series chooses its degree from the shots, so its largest bar moves by a quarter from one seed to the next.
    assert precision / 10 < largest < precision * (1.3 if method == "series" else 1)


def test_a_plan_tells_what_the_hardware_cannot_learn(run, tmp_path):
    with open(tmp_path / "pair.toml", "a") as file:
        file.write("\n[hardware]\nmidpoint_gates = false\n")
    assert "cannot learn Im K⁽¹⁾[Z0, Z0]" in run("plan pair.toml --method series -o plan.csv").stderr
    assert {row["gates"] for row in rows("plan.csv")} == {"II"}


def test_converge(run):
    points = json.loads(run("converge --shots 1e6 1e8 pair.toml --method paper --repeats 3 --json").stdout)["points"]
    assert [(p["shots"], p["group"]) for p in points] == [
        (s, g) for s in (1e6, 1e8) for g in ("lambda", "kernel0", "kernel1")
    ]
    assert points[0]["rms"] > 3 * points[3]["rms"] > 3 * points[3]["bias"] > 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("regions nowhere.toml", "nowhere.toml.*cannot read"),
        ("preset chian", 'Did you mean "chain"'),
        ("preset pair --sites 5", "always has its own 2 sites"),
        ("plan pair.toml --shots 0.5", "positive whole number"),
        ("plan pair.toml --method series --shots 10", "cannot be shared among"),
        ("plan pair.toml --shots 1e6 --precision 0.1", "Give one of them"),
        ("plan pair.toml --method paper --precision 0.01", "none is enough.*no plan of up to"),
        ("plan pair.toml --method likelihood --spacing uniform", "does not apply"),
        ("plan pair.toml -o nowhere/plan.csv", "cannot write"),
        ("converge pair.toml --repeats 0", "repeats"),
        ("simulate pair.toml pair.toml", "pair.toml: this is a model.*header"),
    ],
)
def test_bad_input_exits_with_two_and_a_message(run, line, message):
    assert re.search(message, run(line, code=2).stderr, re.DOTALL)


def test_a_trace_out_of_reach_is_refused_and_nothing_is_written(run, tmp_path):
    (tmp_path / "long.csv").write_text("duration,gates,prep,measure,value\n1e6,I,X0,Y0,\n")
    assert "shorter duration" in run("trace pair.toml long.csv -o out.csv", code=2).stderr
    assert not (tmp_path / "out.csv").exists()


def test_a_drift_between_files_is_not_called_good(run, tmp_path):
    """It is too small to show in the χ² of the files' circuits."""
    model = """lattice.sites = [[0, 0], [1, 0]]
learn = { hamiltonian = ["Z0", "Z1", "X0 X1"], scale = 1 }
device.hamiltonian = { Z0 = 0.5, Z1 = -0.8, "X0 X1" = 0.3 }
"""
    (tmp_path / "early.toml").write_text(model)
    (tmp_path / "later.toml").write_text(model.replace("Z1 = -0.8", "Z1 = -0.812"))
    run("plan early.toml --shots 1e6 -o plan.csv")
    run("simulate early.toml plan.csv --seed 1 -o first.csv")
    run("simulate later.toml plan.csv --seed 2 -o second.csv")
    found = json.loads(run("fit early.toml first.csv second.csv --json").stdout)
    assert found["verdict"] == "doubtful"
    assert re.match(r"λ\[Z1\] moves by \d+ errors from first.csv to second.csv", found["reasons"][0])


def test_plan_says_when_an_idle_qubits_lifetime_is_a_guess(run):
    idle = 'format = 1\ntime_unit = "us"\n[lattice]\nsites = [[0, 0]]\n[learn]\nscale = 1\nhamiltonian = ["Z0"]\n'
    driven = idle.replace("Z0", "X0")
    for text, flags, is_guess in ((idle, "", True), (idle, "--max-duration 50", False), (driven, "", False)):
        Path("m.toml").write_text(text)
        assert ("If you know T1" in run(f"plan m.toml {flags} -o plan.csv").stderr) == is_guess
