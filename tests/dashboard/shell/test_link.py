import base64
import json
import zlib
from dataclasses import replace

import pytest

from dashboard.screens.links import read_link, restore, snapshot, write_link
from dashboard.screens.workbench.editing import lattice, terms
from dashboard.screens.workbench.editing.pasting import paste
from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.forecast import Target
from dashboard.screens.workbench.gestures import perform, press
from dashboard.screens.workbench.runs import Settings
from dashboard.screens.workbench.store import SETTINGS, Bookmark, Store
from dashboard.screens.workbench.text import ModelText
from dashboard.shell.link import MAX_SHARED, declared, setting
from dashboard.shell.state import State
from dashboard.widgets.canvas.component import Gesture
from dashboard.widgets.ladder.state import Polynomial
from nmcore.errors import InputError
from nmcore.io.model_file import MAX_MODEL_BYTES, format_model
from nmcore.model.pauli import Pauli
from nmcore.model.presets import PRESETS, preset

P = Pauli.parse
# Made by the first release with links. It must open for ever.
STORED = (
    "v1.eJxVj8FqwzAMhl8l6JwFh66MBfYAg512TJyDGqutwZEzW1kZpe8-OaWD-WLp1_9_SFeYo6MAHRxjmlGqt6q1bHkIKOInGi1nL5RVHwZTV2ZU5"
    "RDZbcp4txIm1vKMsw8S2SOXoYXeWLhbHH3fYf8916o3-plmX90sQw0zyTk63SZT8pRVyecoGbphrCHRQlgaozKR2l60mBIRa-Kd80KTaGRB3i76p"
    "JOPXCCOBH2RPtA5Sqok1IyklWqIC3GB8RqC8mR1P48mYDoRdEcMmQrXp8ckbWzonlqt48p_-a8VWbwoAuxqdofD0JtxW-Gki0L3XMPFs4sXPaPZK"
    "TTR5PPGahs9bIp89I54Uu_rvigJRevW6GvM7ReVuo0n"
)


def packed(text):
    return "v1." + base64.urlsafe_b64encode(zlib.compress(text.encode())).decode().rstrip("=")


@pytest.mark.parametrize("name", [*PRESETS, None])
def test_a_link_round_trips_every_preset(open_store, name):
    store, other = open_store(preset(name) if name else lattice.blank()), open_store(preset("pair", disorder=0.1))
    store.configure(Settings("paper", (1e6, 1234567891.0), 3, 2**53 - 1))
    store.param.update(screen="Inspect", panel="Budget", detail="Σ", large=True, opened=(1, "kernel0"))
    store.param.update(table="Modes", everywhere=True)
    store.studies.param.update(study=("ensemble", {"seed": "4"}), place="11", study_tab="Settings")
    store.studies.other_studies, store.ladder.signal = {"fermions": {"h": "2"}}, 1
    store.pick(next(iter(store.model.structure.noise_pairs), None))
    store.ladder.polynomial, store.budget.target = Polynomial(5, 0.1 + 0.2), Target(0.5, 99, 250)
    store.tour = Bookmark(2, snapshot(store))
    untried = {name for name, value in snapshot(store).items() if value == SETTINGS[name].default}
    assert untried <= {"ran", "focus", "quantity"}
    link = write_link(snapshot(store))
    restore(other, read_link(link))
    assert snapshot(other) == snapshot(store)
    assert len(link) < MAX_SHARED


def test_a_link_brings_back_the_same_numbers(loop, open_store):
    store, other = open_store(preset("pair")), open_store(preset("conflict"))
    store.configure(Settings(shots=(1e8,), repeats=1, seed=5))
    store.start()
    restore(other, read_link(write_link(snapshot(store))))
    loop.until(lambda: store.point == other.point == 0)
    assert other.run.points[0].fit.estimates == store.run.points[0].fit.estimates


def test_a_link_to_a_round_that_is_gone_lights_nothing(loop, open_store):
    store = open_store(preset("pair"))
    loop.until(lambda: store.survey)
    restore(store, snapshot(store) | {"focus": Focus(round=99)})
    assert store.lit == ()


def test_a_stored_link_still_opens():
    state = read_link(STORED)
    assert state["model"].device.hamiltonian == {P("Z0"): 0.5}
    assert (state["screen"], state["settings"].seed, str(state["quantity"])) == ("Inspect", 7, "λ[Z0]")
    assert state["polynomial"] == Polynomial(4, 0.3)


@pytest.mark.parametrize(
    "link",
    [
        STORED[:-3],
        STORED[:40] + STORED[41:],
        "top",
        packed("[]"),
        packed("[" * 100_000),
        packed(json.dumps({"model": "", "padding": " " * MAX_MODEL_BYTES})),
        *(packed(json.dumps({"model": ""} | wrong)) for wrong in ({"model": 3}, {"degree": 99}, {"opened": [0]})),
    ],
    ids=range(9),
)
def test_a_damaged_link_is_refused(link):
    with pytest.raises(InputError, match="damaged"):
        read_link(link)


def test_a_link_from_a_later_release_says_so():
    with pytest.raises(InputError, match="later release"):
        read_link("v2" + STORED[2:])


def test_a_box_is_copied_pasted_moved_and_deleted(open_store):
    example = preset("example")
    store = open_store(example)
    perform(store, Gesture("box", (2, 3)))
    for key in ("ctrl+c", "ctrl+v"):
        press(store, key)
    structure, device = store.model.structure, store.model.device
    assert store.draft.selected == {6, 7}
    assert set(structure.hamiltonian) - set(example.structure.hamiltonian) == {P("Z6"), P("Z7"), P("X6 X7")}
    assert device.kernel(P("Z6"), P("Z7"), 0.3) == example.device.kernel(P("Z2"), P("Z3"), 0.3) != 0
    assert device.kernel(P("Z2"), P("Z7")) == 0
    (x, y), (x7, y7) = structure.lattice.sites[6:]
    perform(store, Gesture("drag", (6,), x + 2, y - 1))
    assert store.model.structure.lattice.sites[7] == pytest.approx((x7 + 2, y7 - 1))
    press(store, "delete")
    assert store.model == example


@pytest.mark.parametrize("name", PRESETS)
def test_any_preset_can_be_pasted_beside_another(name):
    first, second = preset("lossy"), preset(name)
    first = replace(first, structure=replace(first.structure, time_unit=second.structure.time_unit))
    both = paste(first, second, 1)
    copy = lattice.keep_sites(both, range(first.structure.n_sites, both.structure.n_sites))
    local = [quantity for quantity in second.structure.quantities if quantity.sites]
    assert list(map(copy.device.value, local)) == list(map(second.device.value, local))


def test_keys_take_tools_and_a_selection_does_not_outlive_its_tool(open_store):
    store = open_store(lattice.blank())
    for key in ("n", "n", "ctrl+a", "z", "delete"):
        press(store, key)
    assert (store.tool, store.model.structure.n_sites) == ("Z", 2)


def test_text_and_drawing_follow_each_other_and_bad_text_loses_neither(loop, open_store):
    store = open_store(preset("pair"))
    text = ModelText(store)
    typed = "# mine\n" + format_model(replace(store.model, name="typed"))
    text.enter(typed)
    loop.until(lambda: store.model.name == "typed")
    text.follow_drawing()
    assert text.text == typed
    store.edit(terms.set_order, 2)
    text.follow_drawing()
    assert "order = 2" in text.text

    text.enter(bad := text.text.replace("order = 2", "order = two"))
    loop.until(lambda: text.problem)
    assert (store.model.structure.order, text.problem[:5]) == (2, "line ")
    store.edit(terms.set_order, 0)
    text.follow_drawing()
    assert (text.text, text.problem, text.aside) == (format_model(store.model), "", bad)
    text.bring_back()
    loop.until(lambda: text.problem)
    assert (text.text, store.model.structure.order) == (bad, 0)
    text.discard()
    assert (text.text, text.problem) == (format_model(store.model), "")


def test_text_that_is_read_after_the_model_has_changed_does_not_replace_it(loop, open_store):
    store = open_store(preset("pair"))
    text = ModelText(store)
    text.enter(typed := format_model(replace(store.model, name="typed")))
    store.load(lambda: preset("lossy"))
    loop.until(lambda: text.aside)
    assert (store.model, text.aside) == (preset("lossy"), typed)


def test_a_setting_cannot_take_anothers_name():

    class Other(State):
        screen = setting("")

    with pytest.raises(TypeError, match="two settings are called screen"):
        declared(Store, Other)
