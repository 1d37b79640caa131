"""The Fit screen's store, without a widget."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore
from dashboard.cli import main
from dashboard.cli.frame import advice
from dashboard.screens.fit import words
from dashboard.screens.fit.files_view import DOWNLOADS, saved_text
from dashboard.screens.fit.inputs import File, example_files, opening
from dashboard.widgets.markup import markup
from nmcore.data.readings import Reading
from nmcore.io.datasets import read_data
from nmcore.io.model_file import format_model, parse_model
from nmcore.methods import METHODS
from nmcore.model.quantity import Quantity
from nmcore.remedies import Remedy, SettingKind
from nmcore.sources.readout import Readout

LAB = Path(__file__).parents[4] / "assets" / "lab"
MODEL_FILE, PLAN, COUNTS = (File.at(str(LAB / name)) for name in ("model.toml", "plan.csv", "counts.csv"))
MODEL = nmcore.read_model(LAB / "model.toml")
Z0, Z1 = (Quantity("lambda", nmcore.Pauli.parse(name)) for name in ("Z0", "Z1"))


def names(store):
    return [entry.name for entry in store.history.entries]


def moved(store):
    return [change.quantity for change in store.history.comparison.moved]


def saved(store, name="saved.json"):
    return File(name, saved_text(store.result, store.model, "JSON").encode())


def test_a_bad_fit_opens_on_a_measured_number_of_the_qubit_that_fits_worst(open_fit, chip):
    store = open_fit(chip.model_file, chip.spoilt_late("late.csv"))
    assert (store.result.fit.verdict, store.picked.name) == ("bad", "detuning[1]")


def test_files_that_wait_for_a_bit_order_do_not_blame_the_model(open_fit, chip):
    store = open_fit(chip.model_file, chip.plan_file, chip.qiskit("run.json", 1))
    assert store.awaits_bit_order and len(words.problems(store)) == 1
    store.drop(File("wide.json", b'{"0": {"000": 5}}'))
    store.press(Remedy("bit_order", "qiskit"))
    assert "The present model has 2 qubits" in words.problems(store)[1]


def test_the_example_finds_its_missing_term_and_its_drift(open_fit):
    store = open_fit(*example_files())
    assert store.result.fit.verdict == "doubtful"
    term = store.result.fit.proposals[0].remedy.value
    assert term == "Z1 Z2"
    store.apply(store.remedies[0])
    assert store.stale
    store.settle()
    assert (store.result.fit.verdict, store.stale) == ("good", False)
    assert moved(store) == [Z1]

    store.workbench.undo()
    assert term not in map(str, store.model.structure.hamiltonian)
    assert "Out of date" in words.verdict(store) and "Good" not in words.verdict(store)

    store.add([MODEL_FILE, COUNTS])
    store.settle()
    assert [entry.name for entry in store.history.entries] == ["counts.csv"]


def test_qiskit_counts_wait_for_their_model_plan_and_bit_order_and_a_wrong_one_leaves_no_run(open_fit, chip):
    before = saved(open_fit(chip.run("monday.csv", 1), model=chip.model))
    store = open_fit(before, chip.qiskit("job.json", 2, z1=-0.25), model=nmcore.preset("example"))
    for file in (chip.model_file, chip.plan_file):
        assert store.problem and "--" not in store.problem and store.result is None
        store.drop(file)
    store.press(store.remedies[1])
    assert store.result.fit.verdict == "bad" and "mirrored" in words.verdict(store)
    store.press(*store.remedies)
    assert store.result.fit[Z0].value == pytest.approx(0.3, abs=0.02)
    assert (names(store), moved(store)) == (["saved.json", "job.json"], [Z1])


def test_library_command_and_page_give_one_verdict(open_fit, chip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_bytes(chip.model_file.content)
    inverted = Reading(inverted=True).of(chip.counts(1))
    for runs, says in (([inverted], "inverted"), ([chip.counts(n, -0.2 - 0.005 * n) for n in range(7)], "a drift")):
        files = [chip.table(f"run {n}", run) for n, run in enumerate(runs, 1)]
        for file in files:
            Path(file.name).write_bytes(file.content)
        library, page = nmcore.fit(chip.model.structure, runs), open_fit(*files, model=chip.model).result.fit
        outcome = CliRunner().invoke(main, ["fit", "small.toml", *(file.name for file in files), "--json"])
        command = json.loads(outcome.stdout)
        assert says in " ".join(library.reasons)
        assert library.verdict == page.verdict == command["verdict"]
        assert library.reasons == page.reasons == tuple(command["reasons"])


def test_each_file_keeps_the_bit_order_that_it_was_read_in(open_fit, chip):
    right = chip.qiskit("monday.json", 1)
    mirrored = re.sub(rb'"([01])([01])":(?! \{)', rb'"\2\1":', chip.qiskit("", 2).content)
    for adding in (False, True):
        store = open_fit(chip.plan_file, right, model=chip.model)
        store.press(Remedy("bit_order", "qiskit"))
        store.adding = adding
        store.drop(left := File("tuesday.json", mirrored))
        assert store.result.fit.verdict == "bad"
        store.press(Remedy("bit_order", "left"))
        assert [entry.fit.verdict for entry in store.history.entries] == ["good", "good"] and not moved(store)
        store.remove(left)
        store.settle()
        assert (store.batch.bit_order, store.result.fit.verdict) == ("qiskit", "good")


@pytest.mark.parametrize("text", ["[[0, 1], [1, 0], [1, 2]]", '{"n_qubits": 3, "coupling_map": [[0, 1], [1, 2]]}'])
def test_a_coupling_map_opens_as_a_lattice(open_fit, text):
    store = open_fit(File("chip.json", text.encode()))
    assert store.model.structure.lattice.bonds == ((0, 1), (1, 2))
    assert not (store.problem or store.remedies or store.batch.takes_bit_order)


def test_a_result_opens_with_its_numbers_and_one_sentence_and_folds_its_notes(open_fit, chip):
    store = open_fit(chip.run("run.csv", 1), model=chip.model)
    fit = replace(store.result.fit, notes=("A remark.",))
    store.result = replace(store.result, fit=fit)
    said = markup([words.verdict(store), words.findings(store)])
    assert said.index("detuning[0] = ") < said.index(fit.summary) < said.index("<details>") < said.index("A remark.")
    store.drop(chip.spoilt_late("late.csv"))
    said, fit = words.verdict(store), store.result.fit
    assert said.index(fit.summary) < said.index(markup(fit.reasons[0]))


def test_each_kind_of_remedy_has_words_for_the_page_and_for_the_command():
    for kind in get_args(SettingKind):
        remedy = Remedy(kind, "term: Z0" if kind == "drop" else 1.0)
        assert advice(remedy)
        assert kind in ("plan", "experiment") or "--" not in words.remedy(remedy, "us")


def test_remedies_change_the_model_or_the_method(open_fit, chip):
    blurred = chip.counts(1, readout=Readout((0.05, 0.05), (0.05, 0.05)))
    store = open_fit(chip.table("a.csv", blurred), model=chip.model)
    assert Remedy("readout") in store.remedies
    store.press(Remedy("readout"))
    assert (store.model.structure.readout, store.result.fit.verdict) == (True, "good")
    for remedy in (Remedy("method", "series"), Remedy("robust")):
        store.press(remedy)
    assert (store.result.request.choices.method, store.stale) == (nmcore.Series(robust=True), False)


def test_the_duration_up_to_which_the_model_holds_is_kept_however_it_is_given(open_fit, chip):
    store = open_fit(chip.spoilt_late("a.csv"), model=chip.model)
    (remedy,) = (one for one in store.remedies if one.kind == "max_duration")
    durations = np.unique(chip.plan.duration)
    for duration in durations[durations > 0].tolist():
        store.set_window(float(f"{duration:.3g}"))
        assert store.choices.used(store.loaded.dataset.data).duration.max() == duration
    store.press(remedy)
    assert store.result.fit.verdict == "good"
    assert max(store.result.fit.misfit.by_duration) == durations[durations <= 0.75 * durations.max()].max()


@pytest.mark.parametrize("method", ["likelihood", "series"])
def test_a_left_out_point_stays_drawn_and_every_file_names_it(open_fit, chip, loop, method):
    plan = nmcore.make_plan(chip.model.structure, shots=1e5, method=METHODS[method]())
    store = open_fit(chip.table("a.csv", nmcore.run_plan(chip.model, plan, seed=1)), model=chip.model)
    store.press(Remedy("method", method))
    loop.until(lambda: store.curves)
    whole, out = {curve.label: curve for curve in store.curves}, store.curves[0].durations[2]
    store.toggle_duration(out)
    store.fit()
    loop.until(lambda: not store.busy and store.curves)
    curve = next(curve for curve in store.curves if curve.label in whole)
    assert curve.values == pytest.approx(whole[curve.label].values) and not curve.used[2] and curve.used[1]

    reopened = open_fit(saved(store), model=chip.model)
    texts = [saved_text(one.result, one.model, kind) for one in (store, reopened) for kind in ("CSV", "Learned model")]
    for text in (*texts, words.verdict(store), words.verdict(reopened)):
        assert f"Left out: duration {out:g} µs." in text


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


def test_what_is_left_out_does_not_reach_the_fit(open_fit, chip):
    counts = read_data(LAB / "counts.csv", 2).data
    view, spoilt = counts.views[0], np.unique(counts.duration)[4]
    flipped = view.outcome ^ (counts.duration[view.row] == spoilt)[:, None]
    store = open_fit(chip.table("spoilt.csv", replace(counts, views=(replace(view, outcome=flipped),))))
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
    loop.until(lambda: not store.running and store.curves is not None)
    assert store.result.failed and "longer window" in words.verdict(store)
    assert len(store.curves[0].values) > 3 and not len(store.curves[0].line)


def test_a_stopped_fit_never_arrives(open_fit, loop):
    store = open_fit(COUNTS)
    first = store.result
    store.choose(method=nmcore.Likelihood(max_duration=3.0))
    store.fit()
    store.stop()
    assert store.stale and not store.running
    # The lane runs one job at a time, so once the next has ended, the stopped one has too.
    store.choose(method=nmcore.Likelihood())
    store.fit_fewer_shots()
    store.settle()
    assert store.result is first

    shots, errors = np.array([(shots, fit[Z0].statistical_error) for shots, fit in store.by_shots]).T
    assert len(shots) > 4 and shots[-1] == store.loaded.dataset.data.plan.total_shots
    assert np.polyfit(np.log(shots), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.05)


def test_a_new_run_replaces_the_last_or_adds_to_it(open_fit, chip):
    first, later = chip.run("run9.csv", 1), chip.run("run10.csv", 2, z1=-0.25)
    store = open_fit(first, model=chip.model)
    store.drop(later)
    assert store.result.fit[Z1].value == pytest.approx(-0.25, abs=0.015)
    assert "from run9.csv to run10.csv: λ[Z1]/2π by −0.0" in markup(words.findings(store))
    store.adding = True
    store.drop(first)
    assert store.result.name == "2 files" and store.result.fit.verdict != "good"
    assert "average over a drift" in " ".join(store.result.fit.reasons)
    store.drop(saved(store))
    assert names(store) == ["run9.csv", "run10.csv"] and "same shots as 2 of the files" in store.history.remarks[0]
    assert Remedy("last_run") in store.remedies
    store.press(Remedy("last_run"))
    assert (store.result.name, store.result.fit.verdict) == ("run10.csv", "good")
    store.remove(later)
    store.settle()
    assert (store.result.name, store.history.entries[-1].name) == ("run9.csv", "run9.csv")


def test_the_history_of_a_followed_folder_is_that_of_the_files_in_it(open_fit, chip, loop, tmp_path):
    store = open_fit(model=chip.model, start=opening([str(tmp_path)], 2, plan=None, bit_order=None, follow=True))

    def write(file, date):
        (tmp_path / ".part").write_bytes(file.content)
        os.utime(tmp_path / ".part", (date, date))
        (tmp_path / ".part").rename(tmp_path / file.name)

    def shows(*expected):
        loop.until(lambda: names(store) == list(expected) and not (store.busy or store.behind))

    write(first := chip.run("a.csv", 1), 100)
    shows("a.csv")
    store.pick("λ[Z1]")
    write(chip.run("b.csv", 2, z1=-0.3), 200)
    write(File("notes.csv", b"not,a,table\n"), 200)
    write(chip.run("c.csv", 3), 300)
    shows("a.csv", "b.csv", "c.csv")
    assert moved(store) == [Z1] and "in b.csv alone" in markup(words.findings(store))
    assert "notes.csv" in "".join(words.problems(store))
    (tmp_path / "b.csv").unlink()
    shows("a.csv", "c.csv")
    (tmp_path / "a.csv").rename(tmp_path / "z.csv")
    shows("z.csv", "c.csv")
    os.utime(tmp_path / "z.csv", (400, 400))
    shows("c.csv", "z.csv")
    write(chip.run("old.csv", 4), 50)
    write(replace(first, name="z copy.csv"), 500)
    loop.until(lambda: store.history.remarks)
    shows("old.csv", "c.csv", "z.csv")
    assert (moved(store), store.picked.name) == ([], "λ[Z1]")
    for path in tmp_path.iterdir():
        path.unlink()
    loop.until(lambda: store.result is None and not names(store))


@pytest.mark.parametrize("name", ["<b>x</b>", "=1+1"])
def test_downloads_keep_a_name_as_text_and_open_again(open_fit, name):
    store = open_fit(File("m.toml", format_model(replace(MODEL, name=name)).encode()), COUNTS)
    texts = {kind: saved_text(store.result, store.model, kind) for kind in DOWNLOADS if kind != "Report"}
    assert "<b>x" not in words.status(store)
    assert texts["CSV"].splitlines()[1].startswith(name if name[0] == "<" else f"'{name}")
    learned = parse_model(texts["Learned model"])
    assert (learned.name, learned.device.hamiltonian[Z0.a]) == (name, store.result.fit[Z0].value)

    other = open_fit(File("result.json", texts["JSON"].encode()))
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
