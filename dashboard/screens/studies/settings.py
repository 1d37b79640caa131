"""The form that changes a study."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.studies.form import LABELS, ROWS
from dashboard.screens.studies.store import StudyStore
from dashboard.shell.state import follow
from dashboard.widgets.parts import column, row
from nmcore.errors import InputError


class SettingsView(pn.viewable.Viewer):
    def __init__(self, store: StudyStore) -> None:
        super().__init__()
        self._store = store
        self._fields = {key: self._field(key) for key in LABELS}
        follow(store, ["typed", "study"], self._draw)

    def _field(self, key: str) -> pmui.TextInput:
        def enter(text: str) -> None:
            if self._store.texts.get(key, text) != text:
                self._store.enter({key: text})

        field = pmui.TextInput(label=LABELS[key], size="small", sizing_mode="stretch_width", margin=(8, 4))
        field.param.watch(lambda event: enter(event.new), "value")
        return field

    def _draw(self) -> None:
        texts, setup = self._store.texts, self._store.setup
        for key, field in self._fields.items():
            wrong = isinstance(setup, InputError) and setup.where == key
            field.param.update(value=texts.get(key, ""), visible=key in texts, error_state=wrong)

    def __panel__(self) -> pn.Column:
        return column(*(row(*map(self._fields.get, keys), margin=(0, 8)) for keys in ROWS), margin=(8, 0, 0, 0))
