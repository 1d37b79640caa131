import json
from dataclasses import replace

import pytest

from dashboard.screens.links import read_link, restore, snapshot, write_link
from dashboard.screens.tour.guide import Guide
from dashboard.screens.tour.steps import STEPS
from dashboard.screens.tour.typeset import typeset
from dashboard.screens.workbench.editing import terms
from dashboard.screens.workbench.runs import Settings
from dashboard.screens.workbench.store import SETTINGS
from dashboard.shell.link import to_document
from nmcore.errors import InputError
from nmcore.model.presets import preset
from tests.dashboard.shell.test_link import packed

CONFLICT = next(index for index, step in enumerate(STEPS) if step.title == "A conflict")


@pytest.fixture
def touring(open_store):
    def begin(step):
        store = open_store(preset("lossy", disorder=0.2))
        guide = Guide(store)
        guide.begin()
        guide.go(step)
        return store, guide

    return begin


def test_leaving_at_any_step_brings_back_the_page_its_run_and_its_history(loop, open_store):
    store = open_store(preset("pair"))
    guide = Guide(store)
    store.edit(terms.set_order, 0)
    store.configure(Settings(shots=(1e6,), repeats=1, seed=3))
    store.start()
    loop.until(lambda: not store.running and store.survey)
    store.toggle_pin()
    store.studies.study = ("ensemble", {"seed": "4"})
    before = snapshot(store), store.run, store.pinned, store.past
    for index in range(len(STEPS)):
        guide.begin()
        guide.go(index)
        assert guide.on_track and store.model != before[0]["model"]
        guide.leave()
        assert (snapshot(store), store.run, store.pinned, store.past) == before


def test_a_link_from_the_tour_holds_the_step_and_the_users_model(loop, open_store, touring):
    store, _ = touring(CONFLICT)
    other = open_store(preset("example"))
    guide = Guide(other)
    restore(other, read_link(write_link(snapshot(store))))
    loop.until(lambda: guide.finding)
    assert guide.index == CONFLICT and "wrong" in guide.finding
    guide.leave()
    assert other.model == preset("lossy", disorder=0.2) and other.run is None


def test_a_step_claims_nothing_of_another_page(loop, touring):
    store, guide = touring(CONFLICT)
    for stray in (
        lambda: store.edit(terms.set_order, 1),
        lambda: store.configure(replace(store.settings, method="paper")),
        lambda: (store.start(), store.stop()),
        lambda: setattr(store, "screen", "Fit"),
    ):
        guide.go(CONFLICT)
        loop.until(lambda: guide.finding)
        stray()
        guide.act()
        assert not (guide.on_track or guide.finding or guide.acted)


def test_what_was_drawn_in_the_tour_is_an_undo_away(touring):
    store, guide = touring(CONFLICT)
    store.edit(terms.set_order, 2)
    drawn = store.model
    guide.go(0)
    guide.leave()
    store.undo()
    assert store.model == drawn


@pytest.mark.parametrize("tour", [3, {"step": 1}, {"step": -1, "own": {"model": ""}}, {"step": 1, "own": []}])
def test_a_damaged_place_in_the_tour_is_refused(open_store, tour):
    document = to_document(SETTINGS, snapshot(open_store(preset("pair")))) | {"tour": tour}
    with pytest.raises(InputError):
        read_link(packed(json.dumps(document)))


def test_formulas_are_typeset_and_markup_is_not():
    formula = '<span class="math">Im <i>K</i><sub><i>a</i><i>b</i></sub><sup>2</sup> &lt; −1</span>'
    assert typeset("<b> $Im K_{ab}^2 < -1$") == f"<span>&lt;b&gt; {formula}</span>"
