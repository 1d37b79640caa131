"""No command loses a user's file or a finished fit, and a failing disk gives a message."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from dashboard.cli import main

posix_only = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full and signals")
MODEL = """time_unit = "us"
lattice.sites = [[0, 0]]
learn = { hamiltonian = ["Z0"], scale = 1 }
device.hamiltonian = { Z0 = 0.3 }
"""


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def python(*words, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    return subprocess.run([sys.executable, *words], stderr=subprocess.PIPE, env=environment, **options)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(autouse=True)
def files(folder, monkeypatch):
    monkeypatch.chdir(folder)
    if not os.path.exists("m.toml"):
        Path("m.toml").write_text(MODEL)
        Path("map.json").write_text("[[0, 1]]")
        Path("0.qasm").write_text("gate evolution(t) a { rz(t) a; }")
        os.link("m.toml", "link.toml")
        for line in ("plan m.toml -o p.csv", "simulate m.toml p.csv -o c.csv", "fit m.toml c.csv -o r.json"):
            assert run(line).exit_code == 0
        run("plan m.toml --traces -o t.csv")


@pytest.mark.parametrize(
    "line",
    [
        "plan m.toml -o m.toml",
        "plan m.toml -o ./link.toml",
        "plan m.toml --from r.json -o r.json",
        "preset --coupling-map map.json -o map.json",
        "regions m.toml -o m.toml",
        "simulate m.toml p.csv -o p.csv",
        "trace m.toml t.csv -o m.toml",
        "fit m.toml c.csv --report c.csv",
        "fit m.toml c.csv -o new.json --report new.json",
        "compare r.json r.json -o r.json",
        "converge m.toml -o m.toml",
        "export m.toml p.csv --evolution 0.qasm -o .",
    ],
)
def test_no_command_overwrites_its_input(line):
    before, result = contents(), run(line)
    assert result.exit_code == 2 and "would overwrite" in result.stderr
    assert contents() == before


def test_trace_fills_its_own_table():
    assert run("trace m.toml t.csv -o t.csv").exit_code == 0
    assert ",,inf" not in Path("t.csv").read_text()


@pytest.mark.parametrize("line", ["plan m.toml -o {}", "plan {}", "export m.toml p.csv -o {}", "fit m.toml {}"])
@pytest.mark.parametrize("name", ["x" * 300, "m.toml/inside"])
def test_an_impossible_name_gives_a_message(line, name):
    before, result = contents(), run(line.format(name))
    assert result.exit_code == 2 and f"{name}: cannot" in result.stderr
    assert contents() == before


def test_a_fit_is_printed_even_if_it_cannot_be_saved():
    result = run(f"fit m.toml c.csv -o {'x' * 300}.json")
    assert result.exit_code == 2 and "cannot write" in result.stderr and "λ[Z0]" in result.stdout


def test_a_fit_says_which_files_it_wrote():
    told = run("fit m.toml c.csv -o again.csv --report r.html").stderr
    assert "The result is in again.csv." in told and "The report is in r.html." in told


def test_ignored_columns_are_named():
    for name in ("c", "p"):
        Path(f"{name}2.csv").write_text(Path(f"{name}.csv").read_text().replace("\n", ",fridge\n"))
    assert 'c2.csv: ignored the column "fridge"' in run("fit m.toml c2.csv").stderr
    told = python("-m", "dashboard.cli", "export", "m.toml", "p2.csv", "-o", "circuits").stderr
    assert b'p2.csv: ignored the column "fridge"' in told


def test_greek_letters_survive_a_pipe_with_a_windows_code_page():
    result = CliRunner(charset="cp1252").invoke(main, ["fit", "m.toml", "c.csv"])
    assert "λ[Z0]" in result.stdout_bytes.decode("utf-8")


@posix_only
def test_a_full_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:
        result = python("-m", "dashboard.cli", "preset", stdout=full)
    assert (result.returncode, result.stderr) == (2, b"Error: standard output: No space left on device.\n")


@posix_only
def test_sigterm_leaves_no_draft():
    code = "from dashboard.cli.frame import *; emit((signal.raise_signal(signal.SIGTERM) for _ in 'a'), 'p.csv')"
    before = contents()
    assert python("-c", code).returncode == 128 + signal.SIGTERM
    assert contents() == before


def test_one_enormous_duration_does_not_spoil_the_fit():
    run("plan m.toml --max-duration 0.5 -o short.csv")
    counts = run("simulate m.toml short.csv").stdout
    Path("far.csv").write_text(counts + "1e9,X,0,I,X,0,55\n1e9,X,0,I,X,1,45\n")
    result = json.loads(run("fit m.toml far.csv --json").stdout)
    assert result["verdict"] == "doubtful" and "Another value fits as well" in result["reasons"][0]
    found = result["parameters"][0]
    assert abs(found["value"] - 0.3) < 4 * found["error"] < 0.05
