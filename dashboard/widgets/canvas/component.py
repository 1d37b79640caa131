"""The canvas as a Panel component, bound to a store."""

import json
from pathlib import Path
from typing import Any

import param
from panel.custom import JSComponent

from dashboard.screens.workbench.gestures import ACTION_KEYS, TOOL_KEYS, Gesture, perform, press
from dashboard.screens.workbench.store import Store
from dashboard.widgets.canvas import scene

_HERE = Path(__file__).parent


class Canvas(JSComponent):
    """Its state travels as JSON strings, which Bokeh passes on many times faster than nested lists."""

    drawing = param.String()
    marks = param.String()
    tool = param.String()
    shortcuts = param.String(json.dumps([*TOOL_KEYS, *ACTION_KEYS]))

    _esm = (_HERE / "canvas.js").read_text(encoding="utf-8")
    _stylesheets = [(_HERE / "canvas.css").read_text(encoding="utf-8")]  # noqa: RUF012

    def __init__(self, store: Store, **params: Any) -> None:
        super().__init__(**params)
        self._store = store
        store.param.watch(self._follow, ["model", "survey", "focus", "draft", "tool"])
        self._follow()

    def _follow(self, *events: param.parameterized.Event) -> None:
        store = self._store
        marks = scene.marks(store.lit, store.draft, detailed=store.focus.round is None)
        changes = {"marks": json.dumps(marks), "tool": store.tool}
        if not events or any(event.name == "model" for event in events):
            changes["drawing"] = json.dumps(scene.drawing(store.model.structure))
        self.param.update(**changes)

    def _handle_msg(self, message: dict[str, Any]) -> None:
        if "key" in message:
            press(self._store, message["key"])
            return
        perform(self._store, Gesture(message["kind"], tuple(message["sites"]), message["x"], message["y"]))
