"""The settings of a sweep."""

import panel as pn

from dashboard.screens.workbench.runs import FIELDS
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.form import Form
from dashboard.widgets.parts import Text, column, tag

_ABOUT = (
    "A sweep simulates the device at each total of shots, shared among all circuits, and learns it back. "
    "Each total is repeated with fresh shots. An empty field takes the default that suits the model."
)


class SweepView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._form = Form(FIELDS, store.enter)
        follow(store, ["survey", "settings", "mistyped"], self._draw)

    def _draw(self) -> None:
        store, survey = self._store, self._store.survey
        self._form.show(store.settings.texts(), store.mistyped)
        used = (store.settings.or_else(survey.shots, survey.repeats) if survey else store.settings).texts()
        for key, field in self._form.fields.items():
            in_use = f"In use: {used[key]}" if used[key] else " "
            field.helper_text = f"Not used: {store.mistyped[key].problem}" if key in store.mistyped else in_use

    def __panel__(self) -> pn.Column:
        about = Text(tag("h2", "Sweep"), tag("p", _ABOUT, cls="muted"), margin=(10, 12))
        return column(about, *self._form.fields.values())
