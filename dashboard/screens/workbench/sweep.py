"""The settings of a sweep."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Text, column, tag

_ABOUT = (
    "A sweep simulates the device at each total of shots, shared among all circuits, and learns it back. "
    "Each total is repeated with fresh shots. An empty field takes the default that suits the model."
)


class SweepView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._fields = [
            pmui.TextInput(label=label, size="small", sizing_mode="stretch_width", margin=(8, 12))
            for label in ("Total shots", "Repeats", "Seed")
        ]
        for field in self._fields:
            field.param.watch(lambda _: self._apply(), "value")
        follow(store, ["survey", "settings"], self._draw)

    def _apply(self) -> None:
        with self._store.reporting():
            self._store.configure(self._store.settings.typed(*(field.value for field in self._fields)))
        self._draw()

    def _draw(self) -> None:
        settings, survey = self._store.settings, self._store.survey
        shots = settings.shots or (survey.shots if survey else ())
        repeats = settings.repeats or (survey.repeats if survey else 0)
        used = (
            " ".join(f"{total:.3g}".replace("+0", "").replace("+", "") for total in shots),
            repeats or "",
            settings.seed,
        )
        for field, value in zip(self._fields, used, strict=True):
            field.helper_text = f"In use: {value}" if value != "" else " "

    def __panel__(self) -> pn.Column:
        return column(Text(tag("h2", "Sweep"), tag("p", _ABOUT, cls="muted"), margin=(10, 12)), *self._fields)
