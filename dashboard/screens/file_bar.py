"""Presets, new, open, save, undo and redo."""

import io
from functools import cached_property, partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.editing.files import open_file
from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Dialog, Text, button, row, tag
from nmcore.io.model_file import format_model
from nmcore.model.presets import PRESETS, preset

_LETTERING = {
    "color": "white",
    "fontSize": "15px",
    "&.Mui-disabled": {"color": "#7b8794"},
    "@media (max-width: 1240px)": {"minWidth": 0, "px": "5px", "& .MuiButton-startIcon": {"display": "none"}},
}
ON_BAR: dict[str, Any] = {"variant": "text", "color": "light", "margin": (0, 3), "align": "center", "sx": _LETTERING}


def save_button(store: Store, **params: Any) -> pmui.FileDownload:
    return pmui.FileDownload(
        callback=lambda: io.BytesIO(format_model(store.model).encode()),
        filename="model.toml",
        icon="download",
        **params,
    )


class FileBar(pn.viewable.Viewer):
    """Its `dialog` belongs in the body of the page: in the header it would take the header's colours."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self.dialog = Dialog("xs")
        self._upload = pmui.FileInput(label="Open", uploaded_label="Open", icon="folder_open", **ON_BAR)
        listen(self._upload, self._open)
        self._save = save_button(store, label="Save", **ON_BAR)
        self._undo = button("Undo", store.undo, icon="undo", **ON_BAR)
        self._redo = button("Redo", store.redo, icon="redo", **ON_BAR)
        presets, new = (
            button("Presets", self._choose_preset, icon="apps", **ON_BAR),
            button("New", self._new, icon="add", **ON_BAR),
        )
        self.buttons = pn.Row(presets, new, self._upload, self._save, self._undo, self._redo, margin=0, align="center")
        follow(store, ["model", "past", "future"], self._draw)

    def _draw(self) -> None:
        self._save.disabled = not self._store.model.structure.n_sites
        self._undo.disabled = not self._store.past
        self._redo.disabled = not self._store.future

    def _open(self, *_: object) -> None:
        if (content := self._upload.value) is not None:
            self._store.load(partial(open_file, self._upload.filename, content))
            # Or else the same file could not be opened twice in a row.
            self._upload.value = None

    def _choose_preset(self) -> None:
        self.dialog.open("Presets", self._form)

    @cached_property
    def _form(self) -> pn.Column:
        return PresetForm(self._store, self.dialog).__panel__()

    def _new(self) -> None:
        self._store.load(blank)
        self._store.param.update(tool="Site", screen="Workbench")

    def __panel__(self) -> pn.Row:
        return self.buttons


class PresetForm(pn.viewable.Viewer):
    def __init__(self, store: Store, dialog: Dialog) -> None:
        super().__init__()
        self._store, self._dialog = store, dialog
        self._name = pmui.Select(label="Preset", options=list(PRESETS), sizing_mode="stretch_width")
        self._sites = pmui.IntInput(label="Sites", width=110)
        self._disorder = pmui.FloatInput(label="Disorder", value=0, step=0.1, width=110)
        self._seed = pmui.IntInput(label="Seed", value=0, start=0, width=110)
        self._about = Text()
        listen(self._name, lambda _: self._describe())
        self._describe()

    def _describe(self) -> None:
        entry = PRESETS[self._name.value]
        self._sites.param.update(value=entry.sites, disabled=not entry.resizable)
        disorder = "With disorder D, each number of the device is multiplied by its own factor within 1 ± D."
        self._about.write(tag("p", entry.summary + "."), tag("p", disorder, cls="muted"))

    def _load(self) -> None:
        disorder, seed = self._disorder.value or 0, self._seed.value or 0
        if self._store.load(partial(preset, self._name.value, sites=self._sites.value, disorder=disorder, seed=seed)):
            self._dialog.close()
        else:
            self._about.write(tag("p", self._store.notice, cls="problem", role="alert"))

    def __panel__(self) -> pn.Column:
        load = button("Load", self._load, variant="contained", align="end", margin=10)
        numbers = row(self._sites, self._disorder, self._seed, margin=0)
        return pn.Column(self._name, numbers, self._about, load, width=390)
