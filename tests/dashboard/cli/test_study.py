import json

import pytest
from click.testing import CliRunner

from dashboard.cli import main
from nmcore.studies.reproduce import run_study


def study(arguments):
    return CliRunner().invoke(main, ["study", *arguments.split()])


def points(arguments):
    result = study(arguments + " --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["points"]


def test_json_has_a_row_for_each_shots_and_parameter():
    rows = points("ensemble --shots 1e4 1e6")
    names = ("h", "J", "Sigma_hh", "Sigma_hJ", "Sigma_JJ")
    assert [(row["shots"], row["parameter"]) for row in rows] == [(S, name) for S in (1e4, 1e6) for name in names]
    assert all(set(row) >= {"true", "mean", "std", "bias"} and row["sites"] == 200 for row in rows)


def test_every_option_reaches_the_study():
    rows = points(
        "fermions --sites 12,30 --degree 5 --times 8 --min-duration 0 --max-duration 0.2 --set gamma=0.5 --set J=-1 "
        "--shots 1e9 --repeats 7 --seed 2"
    )
    fit = {"degree": 5, "times": 8, "min_duration": 0, "max_duration": 0.2}
    expected = run_study("fermions", sites=[12, 30], shots=1e9, repeats=7, seed=2, gamma=0.5, J=-1, **fit)
    assert [row["mean"] for row in rows] == [found.mean for point in expected for found in point.parameters.values()]


def test_low_bias_gets_gamma_right():
    last = points("fermions --low-bias")[-1]
    assert (last["parameter"], last["mean"]) == ("gamma_off", pytest.approx(0.9, rel=0.02))


def test_a_single_repeat_has_a_null_spread():
    assert {row["std"] for row in points("fermions --shots 100 --repeats 1")} == {None}


def test_the_table_shows_the_bias():
    header, *lines = (line.split() for line in study("fermions --shots 1e12").stdout.splitlines())
    assert {line[2]: line[header.index("bias")] for line in lines}["gamma_11"] == "+3.45"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fermions --sites 4", "from 10 to 10000"),
        ("fermions --sites many", "sites"),
        ("fermions --set gamma", "as in h=0.5"),
        ("fermions --set shots=5", "as in h=0.5"),
        ("fermions --set Sigma_hh=1", "unknown setting"),
        ("ensemble --max-duration 50", "too long"),
        ("ensemble --shots 1e30", "shots"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = study(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
