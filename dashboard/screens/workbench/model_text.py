"""The model's file, beside the drawing."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.text import ModelText
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Text, button, column, tag
from nmcore.io.model_file import MAX_MODEL_BYTES

_TYPEWRITER = {
    "height": "100%",
    "& .MuiInputBase-root": {"height": "100%", "padding": "12px 2px 6px 10px", "font": "0.82rem/1.4 monospace"},
    "& textarea:not([aria-hidden])": {"height": "100% !important", "overflow": "auto !important", "resize": "none"},
}


class TextView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store, self._text = store, ModelText(store)
        self._area = pmui.TextAreaInput(
            label="Model file",
            max_length=MAX_MODEL_BYTES,
            sizing_mode="stretch_both",
            margin=(12, 10, 4, 10),
            sx=_TYPEWRITER,
        )
        self._note = Text(margin=(0, 12, 8, 12))
        self._discard = button("Discard this text", self._text.discard, size="small", margin=(0, 6, 6, 6))
        self._back = button("Bring back my text", self._text.bring_back, size="small", margin=(0, 6, 6, 6))
        follow(store, ["model", "panel"], lambda: self._text.follow_drawing() if store.panel == "Text" else None)
        follow(self._text, ["text", "problem", "aside"], self._draw)
        listen(self._area, self._text.enter, "value_input")

    def _draw(self) -> None:
        text, problem = self._text.text, self._text.problem
        if self._area.value_input != text:
            self._area.param.update(value=text, value_input=text)
        self._discard.visible = self._area.error_state = bool(problem)
        self._back.visible = bool(self._text.aside) and not problem
        if problem:
            self._note.write(tag("p", problem, " The drawing is unchanged.", cls="problem", role="alert"))
        elif self._text.aside:
            self._note.write(tag("p", "The drawing has changed, and replaced text that was not in use.", cls="muted"))
        else:
            self._note.write(tag("p", "Type here, and the drawing follows.", cls="muted"))

    def __panel__(self) -> pn.Column:
        return column(self._area, self._note, self._discard, self._back)
