import threading
from dataclasses import replace
from itertools import islice

import pytest

from dashboard.screens.workbench import runs
from dashboard.screens.workbench.convergence import status
from dashboard.screens.workbench.editing import lattice, terms
from dashboard.screens.workbench.estimates import estimate_rows
from dashboard.screens.workbench.runs import Settings
from dashboard.shell.lane import Lane
from nmcore.errors import AccuracyError
from nmcore.model.lattice import chain
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset

P = Pauli.parse
SHORT = Settings(shots=(1e6, 1e10), repeats=2)
ENDLESS = Settings(shots=tuple(10.0**k for k in range(6, 16)), repeats=1000)


@pytest.fixture
def store(open_store):
    opened = open_store(preset("pair"))
    opened.configure(SHORT)
    return opened


def finish(loop, store):
    store.start()
    loop.until(lambda: not store.running)


def test_undo_and_redo_walk_the_edits(store):
    first = store.model
    store.edit(terms.set_order, 2)
    second = store.model
    store.undo()
    assert store.model is first
    store.redo()
    assert store.model is second
    store.undo()
    store.edit(terms.set_order, 0)
    assert (store.past, store.future) == ((first,), ())


def test_a_refused_edit_names_the_place_and_changes_nothing(store):
    assert not store.edit(terms.add_terms, [P("Z9")], where="Terms")
    assert store.notice.startswith('Terms: "Z9" names qubit 9')
    assert (store.model, store.past) == (preset("pair"), ())


def test_the_example_opens_on_a_region_with_a_conflict(loop, open_store):
    store = open_store(preset("example"))
    loop.until(lambda: store.lit)
    assert (store.lit[0].support, store.lit[0].extra) == ((0,), (1,))
    store.edit(terms.remove_kernel, (P("Z0 Z1"), P("Z0 Z1")))
    assert store.lit == ()
    loop.until(lambda: store.lit)
    assert store.lit[0].sites == (0,)


def test_rounds_wrap_around_and_cover_every_region(loop, store):
    loop.until(lambda: store.survey)
    schedule, seen = store.survey.schedule, []
    for _ in schedule.rounds:
        store.step_round(1)
        seen += store.lit
    assert set(seen) == set(schedule.regions)
    store.step_round(1)
    assert store.focus.round == 0


def test_a_region_too_large_is_refused_and_the_drawing_kept(loop, open_store):
    store, wide = open_store(lattice.blank(chain(8))), Pauli.of(dict.fromkeys(range(8), "Z"))
    loop.until(lambda: store.survey)
    store.edit(terms.add_kernels, [(wide, wide)])
    loop.until(lambda: store.notice)
    assert "too large to measure" in store.notice
    assert (store.model, store.past) == (lattice.blank(chain(8)), ())


def test_a_model_that_never_had_regions_can_be_mended_step_by_step(loop, open_store):
    pairs = [(Pauli.of(dict.fromkeys(range(8), letter)),) * 2 for letter in "XZ"]
    store = open_store(terms.add_kernels(lattice.blank(chain(8)), pairs))
    for pair in pairs:
        loop.until(lambda: store.survey)
        assert "too large to measure" in store.survey.problem
        store.edit(terms.remove_kernel, pair)
    loop.until(lambda: store.survey)
    assert (store.survey.problem, store.model.structure.kernels) == ("", ())


def test_a_run_learns_the_device_and_goes_stale_with_the_physics_only(loop, store):
    finish(loop, store)
    first, last = (point.errors["lambda"].rms for point in store.run.points)
    assert store.run.state == "done"
    assert last < first / 5
    name, estimate, truth = next(iter(estimate_rows(store.run, store.fit, "lambda").values()))
    assert (name[-8:], truth) == ("λ[X0 X1]", "−0.2")
    assert float(estimate.split()[0].replace("−", "-")) == pytest.approx(-0.2, abs=0.02)

    store.edit(lattice.move_site, 0, 5, 5)
    assert not store.stale
    store.edit(terms.set_lambda, P("Z0"), 0.3)
    assert status(store).startswith("Out of date")
    store.undo()
    assert not store.stale
    store.configure(replace(SHORT, method="paper"))
    assert store.stale


def test_a_pinned_run_outlives_the_next(loop, store):
    finish(loop, store)
    first = store.run
    store.toggle_pin()
    store.start()
    assert (store.pinned, store.run.points) == (first, ())


def test_an_edit_stops_the_run(store):
    store.start()
    store.edit(terms.set_order, 0)
    assert store.run.state == "stopped"


def test_a_run_ends_when_its_tab_is_gone(loop, open_store):
    store, loop.session.attended = open_store(preset("pair")), lambda: False
    store.configure(ENDLESS)
    finish(loop, store)
    assert (store.run.state, store.run.points) == ("stopped", ())


def test_a_failure_midway_keeps_the_finished_points(loop, store, monkeypatch):
    def failing(*arguments):
        yield from islice(runs.sweep(*arguments), 2)
        raise AccuracyError("too long a duration")

    monkeypatch.setattr("dashboard.screens.workbench.store.sweep", failing)
    finish(loop, store)
    assert status(store) == "Failed after 1 of 2 points. too long a duration"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lattice.blank(), "lattice is empty"),
        (lattice.blank(chain(2)), "nothing to learn"),
        (replace(preset("pair"), device=None), "Invent a device"),
    ],
)
def test_what_cannot_run_says_why(open_store, model, message):
    store = open_store(model)
    store.start()
    assert store.run is None
    assert message in store.notice


@pytest.mark.parametrize(
    ("text", "shots"),
    [
        ("1e8, 1e6", (1e6, 1e8)),
        ("1e6,1e8;1e7", (1e6, 1e7, 1e8)),
        ("2,500,500", (2500500,)),
        ("1,000, 20,000", (1000, 20000)),
        ("10^6 10**7 10⁸", (1e6, 1e7, 1e8)),
        ("2.5×10^6, 3 x 10⁷, 10*10^7", (2.5e6, 3e7, 1e8)),
        ("", ()),
    ],
)
def test_shots_are_read_as_people_write_them_and_shown_exactly(text, shots):
    settings = Settings(seed=3).typed("shots", text)
    assert settings == Settings(shots=shots, seed=3)
    assert settings.typed("shots", settings.texts()["shots"]) == settings


@pytest.mark.parametrize(
    ("key", "text"),
    [*(("shots", text) for text in ("0", "many", "2,5e6", "2 500 500", "110^6")), ("repeats", "0"), ("seed", "-1")],
)
def test_nothing_runs_until_a_mistyped_field_is_mended(store, key, text):
    store.enter(key, text)
    store.start()
    assert (store.run, store.settings, store.panel, store.mistyped[key].text) == (None, SHORT, "Sweep", text)
    store.enter(key, "")
    store.start()
    assert store.running


def test_a_replaced_job_ends_and_what_it_had_sent_is_dropped(loop):
    lane, received, sent = Lane(loop.session), [], threading.Event()
    replaced = threading.Event()

    def endless():
        yield "old"
        sent.set()
        replaced.wait()
        yield "older"

    lane.start(endless, received.append, received.append)
    assert sent.wait(30)
    lane.start(lambda: ["new"], received.append, received.append)
    replaced.set()
    loop.until(lambda: received)
    assert received == ["new"]
