"""Presets, new, open, save, undo and redo."""

from functools import cache, partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit.dropper import CHOOSE_FILES
from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import State, follow, held
from dashboard.theme import LOOKS
from dashboard.widgets.markup import alert, note, paragraph
from dashboard.widgets.parts import Dialog, button, checkbox, download, row, select, text, widget
from nmcore.io.model_file import format_model
from nmcore.model.presets import PRESETS, preset

ON_BAR: dict[str, Any] = {
    "variant": "text",
    "color": "light",
    "margin": (0, 3),
    "align": "center",
    "sx": LOOKS["bar_button"],
}


def save_button(store: Store, label: str, **params: Any) -> pmui.FileDownload:
    return download(label, "model.toml", lambda: format_model(store.model), **params)


def file_bar(store: Store, dialog: Dialog) -> pn.Row:
    def new() -> None:
        store.load(blank)
        store.param.update(tool="Site", screen="Workbench")

    presets = cache(partial(_presets, store, dialog))
    return row(
        button("Presets", lambda: dialog.open("Presets", *presets(), width=390), icon="apps", **ON_BAR),
        button("New", new, icon="add", **ON_BAR),
        button("Open", bool, js_on_click=CHOOSE_FILES, icon="folder_open", **ON_BAR),
        save_button(store, "Save", disabled=lambda: not store.structure.n_sites, **ON_BAR),
        button("Undo", store.undo, icon="undo", disabled=lambda: not store.past, **ON_BAR),
        button("Redo", store.redo, icon="redo", disabled=lambda: not store.future, **ON_BAR),
        # The studies have models of their own, which these do not reach.
        visible=lambda: store.screen != "Studies",
        sizing_mode=None,
        align="center",
        margin=0,
    )


class _PresetForm(State):
    preset: str = held(next(iter(PRESETS)))
    lays: bool = held(False)  # whether it is laid on the lattice that is open
    problem: str = held("")


def _presets(store: Store, dialog: Dialog) -> list[Any]:
    form = _PresetForm(store.session)

    def can_lay() -> bool:
        return PRESETS[form.preset].resizable and store.structure.n_sites > 0

    def lays() -> bool:
        return form.lays and can_lay()

    def load() -> None:
        place = {"lattice": store.structure.lattice} if lays() else {"sites": sites.value}
        if store.load(partial(preset, form.preset, **place, disorder=disorder.value or 0, seed=seed.value or 0)):
            dialog.close()
        form.problem = store.notice

    def about() -> Any:
        spread = "With disorder D, each number of the device is multiplied by its own factor within 1 ± D."
        return alert(form.problem) if form.problem else [paragraph(PRESETS[form.preset].summary, "."), note(spread)]

    # A lattice with nothing on it, such as a chip's map, is there to be given a model.
    follow(lambda: setattr(form, "lays", not store.structure.quantities))
    sites = widget(
        pmui.IntInput,
        label="Sites",
        value=lambda: store.structure.n_sites if lays() else PRESETS[form.preset].sites,
        disabled=lambda: lays() or not PRESETS[form.preset].resizable,
        width=110,
    )
    disorder = pmui.FloatInput(label="Disorder", value=0, step=0.1, width=110)
    seed = pmui.IntInput(label="Seed", value=0, start=0, width=110)
    return [
        select("Preset", list(PRESETS), lambda: form.preset, lambda name: form.param.update(preset=name, problem="")),
        checkbox("On the lattice that is open", lays, partial(setattr, form, "lays"), disabled=lambda: not can_lay()),
        row(sites, disorder, seed, margin=0),
        text(about),
        button("Load", load, variant="contained", align="end", margin=10),
    ]
