"""The model's file, beside the drawing."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.text import ModelText
from dashboard.shell.state import follow, listen
from dashboard.theme import LOOKS
from dashboard.widgets.markup import Html, alert, note
from dashboard.widgets.parts import column, small_button, text, widget
from nmcore.io.model_file import MAX_MODEL_BYTES


def text_view(store: Store) -> pn.Column:
    typed = ModelText(store)
    area = widget(
        pmui.TextAreaInput,
        label="Model file",
        error_state=lambda: typed.problem,
        max_length=MAX_MODEL_BYTES,
        sizing_mode="stretch_both",
        margin=(12, 10, 4, 10),
        sx=LOOKS["model_text"],
    )
    follow(typed.follow_drawing)
    follow(lambda: area.value_input == typed.text or area.param.update(value=typed.text, value_input=typed.text))
    listen(area, typed.enter, "value_input")

    def said() -> Html:
        if typed.problem:
            return alert(typed.problem, " The drawing is unchanged.")
        if typed.aside:
            return note("The drawing has changed, and replaced text that was not in use.")
        return note("Type here, and the drawing follows.")

    return column(
        area,
        text(said),
        small_button("Discard this text", typed.discard, visible=lambda: typed.problem),
        small_button("Bring back my text", typed.bring_back, visible=lambda: typed.aside and not typed.problem),
    )
