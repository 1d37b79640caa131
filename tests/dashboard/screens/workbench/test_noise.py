from dataclasses import replace

import pytest

from dashboard.screens.workbench.editing import terms
from dashboard.screens.workbench.editing.sheets import SHEETS
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.gestures import add_draft
from dashboard.widgets.canvas import scene
from nmcore.errors import InputError
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset

P = Pauli.parse


@pytest.mark.parametrize("name", ["Telegraphs", "Spectra", "Named terms", "Controls"])
def test_the_example_row_can_be_added_saved_and_removed(name):
    table, before = SHEETS[name], preset("example")
    after = table.add(before, table.example)
    assert len(table.rows(after)) == 1 and after.structure != before.structure and after.device != before.device
    assert parse_model(format_model(after)) == after
    assert table.remove(after, 0) == before


@pytest.mark.parametrize("preset_name", ["transmons", "rydberg"])
def test_a_cell_takes_back_what_it_shows(preset_name):
    model = preset(preset_name)
    for table in SHEETS.values():
        for index, cells in enumerate(table.rows(model)[:2] if table.columns != ("a", "b") else ()):
            for column, text in enumerate(cells):
                assert table.write(model, index, column, text) == model


def test_what_is_learned_follows_the_devices_noise():
    model = SHEETS["Telegraphs"].write(preset("transmons"), 0, 0, "Z1: 0.1, Z2: -0.2")
    model = SHEETS["Coloured noise"].add(SHEETS["Telegraphs"].write(model, 0, 1, "0.5"), "X0: 0.1")
    assert model.structure.telegraphs == ((P("Z1"), P("Z2")),) and model.device.telegraphs[0].rate == 0.5
    assert P("X0") in model.structure.spectra
    with pytest.raises(InputError, match="static"):
        SHEETS["Coloured noise"].write(model, 0, 1, "0")
    invented = terms.invent_device(replace(model, device=None)).device
    assert (len(invented.telegraphs), len(invented.fluctuations)) == (1, len(model.structure.spectra))


def test_a_renamed_named_term_keeps_its_numbers():
    table, before = SHEETS["Named terms"], preset("rydberg")
    after = table.write(before, 0, 0, "Shift")
    assert format_model(after).count("Shift") == format_model(before).count("Offset") > 3
    with pytest.raises(InputError, match="already"):
        table.write(before, 0, 0, "V")
    assert {text for _, chips in scene.drawing(before.structure)["places"] for _, text in chips} == {
        "Ω",
        "Δ",
        "Offset",
        "V",
    }


@pytest.mark.parametrize("role", ["telegraph", "spectrum"])
def test_the_method_follows_painted_noise_that_the_series_cannot_learn(open_store, role):
    store = open_store(preset("pair"))
    store.draft = Draft(P("Z0"))
    add_draft(store, role, everywhere=True)
    assert len(store.model.device.telegraphs + store.model.device.fluctuations) == 2
    assert store.settings.method == open_store(store.model).settings.method == "likelihood"
    store.undo()
    assert store.settings.method == "series"
