"""Explain, proposals and data without a model, on the Fit screen's store."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore
from dashboard.cli import main
from dashboard.screens.fit.derived import ranks_trains, telling_duration
from dashboard.screens.fit.files_view import saved_text
from dashboard.screens.fit.inputs import File, Told
from dashboard.screens.fit.noise_view import noise_rows, pictures
from dashboard.screens.fit.store import FitStore
from nmcore.io.lab_table import lab_rows
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.changes import changed
from nmcore.model.quantity import Quantity
from nmcore.sources.hamiltonian import Hamiltonian
from tests.io.test_braket import rabi_job
from tests.sweep_tables import Transmon, as_saved_abroad

STARTER = nmcore.preset("example")
Z1, ZZ = map(nmcore.Pauli.parse, ("Z1", "Z0 Z1"))


def sweeps():
    tables = Transmon().afternoon(np.random.default_rng(1))
    return [File(f"{name}.csv", as_saved_abroad(table).encode()) for name, table in tables.items()]


def test_sweeps_without_a_model_add_up_and_are_explained_step_by_step(open_fit, loop):
    # As it comes back from a link, after a reload.
    store = open_fit(model=parse_model(format_model(STARTER)))
    for file in sweeps():
        store.drop(file)
        assert store.unmodelled and store.result is None and not store.problem
    seen = []
    store.param.watch(lambda event: seen.append((len(event.new), store.result)), "steps")
    store.explain()
    assert store.explaining
    store.settle()

    result = store.result
    assert [step.text for step in store.steps] == [step["text"] for step in result.origin["steps"]]
    assert seen[-2:] == [(len(store.steps) - 1, None), (len(store.steps), None)]
    assert store.workbench.model is result.request.model and not store.stale
    t2_star = lab_rows(result.fit)["T2*[0]"].own
    assert t2_star.value == pytest.approx(Transmon().t2_star, abs=4 * t2_star.error)
    assert [entry.name for entry in store.history.entries] == ["3 files"]
    assert ranks_trains(result.fit) and telling_duration(result.fit) == pytest.approx(Transmon().t2, rel=0.2)

    for name, experiment in (("T2echo[0]", "echo"), ("T2*[0]", "ramsey"), ("T1[0]", "t1")):
        store.pick(name)
        loop.until(lambda: store.curves)
        assert experiment in store.curves[0].label.lower()

    saved = saved_text(result, store.model, "JSON")
    assert open_fit(File("saved.json", saved.encode())).result.origin["steps"] == tuple(json.loads(saved)["steps"])


def test_a_stopped_explanation_changes_nothing_and_the_next_grows_the_model(open_fit, loop, chip):
    lacking = replace(chip.model, structure=changed(chip.model.structure, removed=[Hamiltonian().entry(Z1)]))
    store = open_fit(chip.run("run.csv", 1, z1=-0.02), model=lacking)
    before = store.result
    store.explain()
    store.stop()
    assert (store.model, store.result, store.explaining) == (lacking, before, False)

    store.explain()
    store.settle()
    assert [step.kind for step in store.steps] == ["start", "term"]
    assert store.result.fit[Quantity("lambda", Z1)].value == pytest.approx(-0.02, abs=0.015)
    assert store.model.device == lacking.device and not store.stale
    store.workbench.undo()
    assert store.model == lacking and store.stale


def test_counts_for_another_model_are_read_without_it_and_explained_in_a_chosen_unit(open_fit, chip):
    store = open_fit(chip.run("run.csv", 1), model=nmcore.preset("transmons"))
    assert store.problem and not store.unmodelled
    store.forget_model()
    store.settle()
    assert store.unmodelled and (store.loaded.n_sites, store.problem) == (2, "")
    store.time_unit = "ns"
    store.explain()
    store.settle()
    assert ZZ not in store.model.structure.hamiltonian
    assert lab_rows(store.result.fit)["detuning[1]"].own.value == pytest.approx(200 / np.pi, rel=0.1)


def test_the_opening_example_is_fitted_only_when_asked_for(open_fit, chip):
    counts = nmcore.run_plan(STARTER, nmcore.make_plan(STARTER.structure, shots=1e4)[:4], seed=0)
    store = open_fit(model=STARTER)
    store.drop(chip.table("marginals.csv", counts))
    assert "Give their plan" in store.problem
    store.drop(chip.table("plan.csv", counts.plan))
    assert store.unmodelled and store.suits_model
    store.fit()
    assert store.running and store.has_model and not store.unmodelled


def test_a_table_after_qiskit_counts_gets_no_note_on_the_bit_order(open_fit, chip):
    store = open_fit(chip.plan_file, chip.qiskit("job.json", 1), model=chip.model)
    store.press(store.remedies[0])
    store.drop(chip.run("later.csv", 2))
    assert store.result.name == "later.csv" and "bit order" not in " ".join(store.result.fit.notes)
    assert [entry.name for entry in store.history.entries] == ["job.json", "later.csv"]


def test_a_folder_passes_over_what_it_cannot_read_until_the_user_says_how(open_fit):
    qubit, rng = Transmon(), np.random.default_rng(2)
    tables = {name: qubit.counted(name, rng)[["delay_us", "p1", "shots"]] for name in ("t1", "echo", "ramsey")}
    odd = {name: tables[name].set_axis(["a", "b", "shots"], axis=1) for name in ("echo", "ramsey")}
    texts = {"t1.csv": tables["t1"], "third.csv": odd["echo"], "ramsey.csv": odd["ramsey"]}
    t1, third, ramsey = (File(f"today/{name}", table.to_csv(index=False).encode()) for name, table in texts.items())
    store = open_fit(t1, third, ramsey, File("today/plot.png", b"\x89PNG"), model=STARTER)
    assert store.loaded.read_as == {t1: "t1 of qubit 0; P(1); 60 points; delays to 45 µs"}
    assert len(store.loaded.problems) == 2

    for unit, longest in (("ms", "4.5e+04"), ("us", "45")):
        store.reread(third, Told("echo", unit, {"delay": "a", "p1": "b"}))
        store.settle()
        assert store.loaded.read_as[third] == f"echo of qubit 0; P(1); 60 points; delays to {longest} µs"
    assert store.loaded.read_as[ramsey].startswith("ramsey") and not store.loaded.problems
    store.explain()
    store.settle()
    assert store.result.fit["T2echo"].value == pytest.approx(qubit.t2, rel=0.15)

    store.reread(t1, Told(unit="ns"))
    store.settle()
    assert store.unmodelled and store.loaded.read_as[t1].endswith("delays to 0.045 µs")


def test_the_command_opens_a_folder_without_a_model(open_store, loop, monkeypatch):
    served = []
    monkeypatch.setattr("dashboard.server.serve", lambda model, **options: served.append((model, options["opening"])))
    CliRunner().invoke(main, ["dashboard", str(Path(__file__).parents[4] / "assets" / "today")])
    ((model, batch),) = served
    store = FitStore(open_store(STARTER), batch, model is not None)
    loop.until(lambda: not store.busy)
    assert store.unmodelled and store.loaded.n_sites == 2 and len(store.loaded.read_as) == 6


def test_an_atom_arrays_job_is_explained_from_its_own_model(open_fit):
    store = open_fit(model=parse_model(format_model(STARTER)))
    store.drop(File("job.json", rabi_job().encode()))
    assert store.unmodelled and not store.problem
    store.explain()
    store.settle()
    assert store.result.fit["Omega"].value == pytest.approx(1.05, abs=0.02)
    assert store.workbench.model.structure.time_unit == "us"


def test_a_simulated_plan_shows_its_echo_for_t2echo_and_every_noise_that_was_fitted(open_fit, loop):
    store = open_fit(model=nmcore.preset("transmons", sites=1))
    store.simulate()
    store.settle()
    assert (store.workbench.screen, store.batch.plan.simulated, store.stale) == ("Fit", True, False)
    store.pick("T2echo[0]")
    loop.until(lambda: store.curves)
    assert [when for when, _ in store.curves[0].sequence.layers] == [0.5]
    assert list(pictures(store.result.fit)) == ["Spectrum of Z0", "Telegraph 0 on Z0"]
    assert {"1/Tφ[0]", "telegraph 0 rate[Z0]"} <= {row.name for row in noise_rows(store.result.fit)}

    store.workbench.load(lambda: replace(store.model, device=None))
    store.simulate()
    assert "Invent a device" in store.problem and not store.running
