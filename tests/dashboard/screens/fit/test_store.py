"""The Fit screen's store, without a widget."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore
from dashboard.cli import main
from dashboard.screens.fit import words
from dashboard.screens.fit.files_view import DOWNLOADS, saved_text
from dashboard.screens.fit.inputs import File, example_files, opening
from dashboard.screens.fit.store import FitStore
from nmcore.io.datasets import read_data, read_plan
from nmcore.io.model_file import format_model, parse_model
from nmcore.io.tables import format_table
from nmcore.model.quantity import Quantity

LAB = Path(__file__).parents[4] / "assets" / "lab"
MODEL_FILE, PLAN, COUNTS = (File.at(str(LAB / name)) for name in ("model.toml", "plan.csv", "counts.csv"))
MODEL = nmcore.read_model(LAB / "model.toml")
Z0, Z1 = (Quantity("lambda", nmcore.Pauli.parse(name)) for name in ("Z0", "Z1"))


def table(name, data):
    return File(name, "".join(format_table(data)).encode())


@pytest.fixture(scope="module")
def drifted():
    device = replace(MODEL.device, hamiltonian={**MODEL.device.hamiltonian, Z1.a: -0.23})
    return table("later.csv", nmcore.run_plan(replace(MODEL, device=device), read_plan(LAB / "plan.csv", 2), seed=5))


@pytest.fixture
def open_fit(open_store, loop):
    stores = []

    def make(*files, model=MODEL, start=None):
        stores.append(store := FitStore(open_store(model), start))
        store.settle = lambda: loop.until(lambda: not (store.reading or store.task))
        store.add(files)
        store.settle()
        return store

    yield make
    for store in stores:
        store.close()


def test_the_example_finds_its_missing_term_and_its_drift(open_fit):
    store = open_fit(*example_files())
    assert store.result.fit.verdict == "doubtful"
    term = store.result.fit.suggestions[0].term
    assert str(term) == "Z2 Z3"
    store.add_term(term)
    assert store.stale
    store.settle()
    assert (store.result.fit.verdict, store.stale) == ("good", False)
    assert [change.quantity for change in store.history.comparison().moved] == [Z1]

    store.workbench.undo()
    assert term not in store.model.structure.hamiltonian
    assert "Out of date" in words.verdict(store) and "Good" not in words.verdict(store)

    store.add([MODEL_FILE, COUNTS])
    store.settle()
    assert [entry.name for entry in store.history.entries] == ["counts.csv"]


def test_qiskit_counts_wait_for_their_model_plan_and_bit_order(open_fit):
    plan, counts = read_plan(LAB / "plan.csv", 2), {}
    measured = nmcore.run_plan(MODEL, plan, seed=3)
    view = measured.views[0]
    for row, (first, second), count in zip(view.row, view.outcome, view.count, strict=True):
        counts.setdefault(str(measured.plan.circuit[row]), {})[f"{second}{first}"] = int(count)
    store = open_fit(File("job.json", json.dumps(counts).encode()), model=nmcore.preset("example"))
    for file in (MODEL_FILE, PLAN):
        assert store.problem and store.result is None
        store.add([file])
        store.settle()
    assert "bit-order" in store.problem and store.batch.takes_bit_order

    store.set_bit_order("left")
    store.settle()
    assert store.result.fit.verdict == "bad" and "mirrored" in words.verdict(store)
    store.set_bit_order("qiskit")
    store.settle()
    assert store.result.fit[Z0].value == pytest.approx(0.3, abs=0.01)


def test_bad_files_give_a_message_and_lose_nothing(open_fit):
    store = open_fit(COUNTS)
    result = store.result
    for files in (
        [File("counts.csv", COUNTS.content + b"0.4,XX,00,II,XX,01,-3\n")],
        [File("photo.png", b"\x89PNG\0\0\1")],
        [File("empty.csv", b"")],
        [File("model.toml", b"[lattice"), COUNTS],
        [File("old.json", b'{"verdict": "good", "format": 9, "parameters": []}')],
        [PLAN, File("second.csv", PLAN.content)],
    ):
        store.add(files)
        store.settle()
        assert any(file.name in store.problem for file in files)
        assert (store.result, store.stale, store.model) == (result, False, MODEL)
        store.dismiss()
    assert store.batch.files == (COUNTS,)


def test_what_is_left_out_does_not_reach_the_fit(open_fit):
    counts = read_data(LAB / "counts.csv", 2).data
    view, spoilt = counts.views[0], np.unique(counts.duration)[4]
    flipped = view.outcome ^ (counts.duration[view.row] == spoilt)[:, None]
    store = open_fit(table("spoilt.csv", replace(counts, views=(replace(view, outcome=flipped),))))
    assert store.result.fit.verdict == "bad"

    store.toggle_duration(spoilt * 1.001)
    assert store.stale
    store.fit()
    store.settle()
    assert store.result.fit.verdict == "good"
    assert store.result.origin["settings"]["durations_left_out"] == [spoilt]

    store.choose(qubits=frozenset({1}))
    store.fit()
    store.settle()
    assert store.result.fit[Quantity("one_given_zero", qubit=1)].value is None
    assert store.result.fit[Z0].value == pytest.approx(0.3, abs=0.02)


def test_the_data_is_drawn_when_there_is_no_fit(open_fit, loop):
    store = open_fit(COUNTS)
    store.choose(method=nmcore.Series(max_duration=1e-3), durations=frozenset({0.0}))
    store.fit()
    loop.until(lambda: not store.task and store.curves is not None)
    assert store.result.failed and "longer window" in words.verdict(store)
    assert len(store.curves[0].values) > 3 and not len(store.curves[0].line)


def test_a_stopped_fit_never_arrives(open_fit, loop):
    store = open_fit(COUNTS)
    first = store.result
    store.choose(method=nmcore.Likelihood(max_duration=3.0))
    store.fit()
    store.stop()
    assert store.stale and not store.task
    # The lane runs one job at a time, so once the next has ended, the stopped one has too.
    store.choose(method=nmcore.Likelihood())
    store.fit_fewer_shots()
    store.settle()
    assert store.result is first

    shots, errors = np.array([(shots, fit[Z0].error) for shots, fit in store.by_shots]).T
    assert len(shots) > 4 and shots[-1] == store.loaded.dataset.data.plan.total_shots
    assert np.polyfit(np.log(shots), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.05)


def test_a_new_run_replaces_the_last_or_adds_to_it(open_fit, drifted):
    store = open_fit(COUNTS)
    store.add([drifted])
    store.settle()
    assert store.result.fit[Z1].value == pytest.approx(-0.23, abs=0.01)
    assert "from counts.csv to later.csv: λ[Z1] by −0.0" in "".join(words.findings(store))
    store.adding = True
    store.add([COUNTS])
    store.settle()
    assert store.result.name == "2 files" and store.result.fit.verdict == "doubtful"
    assert "average over a drift" in store.result.fit.reasons[0]
    assert len(store.history.entries) == 2
    store.choose(newest=True)
    store.fit()
    store.settle()
    assert (store.result.name, store.result.fit.verdict) == ("counts.csv", "good")


def test_a_followed_folder_is_fitted_run_by_run(open_fit, loop, drifted, tmp_path):
    store = open_fit(start=opening([str(tmp_path)], 2, plan=None, bit_order=None, follow=True))
    assert store.result is None
    (tmp_path / "1.csv").write_bytes(COUNTS.content)
    (tmp_path / "notes.csv").write_text("not,a,table\n")
    (tmp_path / "2.csv").write_bytes(drifted.content[:-3])
    loop.until(lambda: len(store.loaded.runs) == 2 and store.loaded.problems)
    assert "notes.csv" in "".join(words.problems(store))
    with (tmp_path / "2.csv").open("ab") as file:
        file.write(drifted.content[-3:])
    whole = read_data([LAB / "counts.csv", (drifted.name, drifted.content)], 2).data.plan.total_shots
    loop.until(lambda: store.loaded.dataset.data.plan.total_shots == whole and not (store.task or store.behind))
    assert [entry.name for entry in store.history.entries] == ["1.csv", "2.csv"]
    assert [change.quantity for change in store.history.comparison().moved] == [Z1]


@pytest.mark.parametrize("name", ["<b>x</b>", "=1+1"])
def test_downloads_keep_a_name_as_text_and_open_again(open_fit, name):
    store = open_fit(File("m.toml", format_model(replace(MODEL, name=name)).encode()), COUNTS)
    saved = {kind: saved_text(store.result, store.model, kind) for kind in DOWNLOADS if kind != "Report"}
    assert "<b>x" not in words.status(store)
    assert saved["CSV"].splitlines()[1].startswith(name if name[0] == "<" else f"'{name}")
    learned = parse_model(saved["Learned model"])
    assert (learned.name, learned.device.hamiltonian[Z0.a]) == (name, store.result.fit[Z0].value)

    other = open_fit(File("result.json", saved["JSON"].encode()))
    assert other.result.fit.estimates == store.result.fit.estimates
    assert other.result.model_among(MODEL) is MODEL
    assert other.result.model_among(nmcore.preset("pair")) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model.toml", "--follow"], "needs something to follow"),
        (["model.toml", "absent.csv"], "absent.csv: cannot read"),
        (["model.toml", "absent/counts.csv", "--follow"], "folder does not exist"),
        (["model.toml", "model.toml"], "second model"),
        (["model.toml", "counts.csv", "--plan", "counts.csv"], "not a plan"),
    ],
)
def test_the_command_refuses_bad_input_before_it_serves(arguments, message, monkeypatch):
    monkeypatch.chdir(LAB)
    monkeypatch.setattr("dashboard.server.serve", lambda *_, **__: pytest.fail("it served"))
    outcome = CliRunner().invoke(main, ["dashboard", *arguments])
    assert outcome.exit_code == 2 and message in outcome.output
