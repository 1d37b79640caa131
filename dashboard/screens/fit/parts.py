"""Small pieces that the views of the Fit screen share."""

from pathlib import Path
from typing import Any

import panel_material_ui as pmui

from dashboard.widgets.parts import Text

_STYLE = Path(__file__).with_name("screen.css").read_text(encoding="utf-8")

FIELD: dict[str, Any] = {"size": "small", "margin": (8, 4, 4, 4)}
TABS: dict[str, Any] = {
    "sizing_mode": "stretch_width",
    "sx": {"& .MuiTab-root": {"minWidth": 0, "flex": "1 1 auto", "padding": "12px 2px"}},
}
# All that decides whether the result is stale.
STANDING = ("result", "model", "loaded", "reading", "choices")


def text(*parts: str, **layout: Any) -> Text:
    made = Text(*parts, **layout)
    made.pane.stylesheets = [*made.pane.stylesheets, _STYLE]
    return made


def toggles(options: Any, **params: Any) -> pmui.RadioButtonGroup:
    defaults = {"size": "small", "variant": "outlined", "sizing_mode": "stretch_width", "margin": (8, 4, 4, 4)}
    return pmui.RadioButtonGroup(options=options, **defaults | params)


def grey_out(view: Any, stale: bool) -> None:
    view.styles = view.styles | {"opacity": "0.4" if stale else "1", "filter": "grayscale(1)" if stale else "none"}
