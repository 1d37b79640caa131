"""The canvas, with its tools above it and the rounds below."""

from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench import selection
from dashboard.screens.workbench.gestures import TOOLS, Role, add_draft, hold, take_tool
from dashboard.screens.workbench.rounds import RoundsView
from dashboard.screens.workbench.store import Draft, Store
from dashboard.shell.state import follow
from dashboard.widgets.canvas.component import Canvas
from dashboard.widgets.parts import Text, button, column, row, sub, tag

_SMALL = {
    "size": "small",
    "variant": "outlined",
    "margin": (0, 3),
    "sx": {"whiteSpace": "nowrap", "py": 0.5, "px": 0.8, "minWidth": 0},
}
_SWATCHES: dict[str, str] = {
    "kernel": "kernel K",
    "covariance": "static Σ",
    "support": sub("S"),
    "extra": sub("Q"),
    "conflict": "conflict",
    "gate": "gate W",
}


class DrawingView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._tools = pmui.RadioButtonGroup(
            options=list(TOOLS),
            value=store.tool,
            size="small",
            variant="outlined",
            sizing_mode="stretch_width",
            margin=(10, 12, 2, 12),
        )
        self._tools.param.watch(lambda event: take_tool(store, event.new), "value")
        self._hint = Text(align="center")
        self._everywhere = pmui.Checkbox(
            label="On every like site or bond", size="small", margin=(0, 6), align="center"
        )
        self._add = {
            role: button("Add", partial(self._commit, role), **_SMALL) for role in ("term", "kernel", "covariance")
        }
        self._hold = button("Pair with…", partial(hold, store), **_SMALL)
        self._clear = button("Clear", lambda: setattr(store, "draft", Draft()), **_SMALL | {"variant": "text"})
        self._brush = row(*self._add.values(), self._hold, self._clear)
        self._selecting = row(visible=False)
        # Problems lie over the canvas, so that the sites do not move under the pointer when one appears.
        over = {"position": "absolute", "inset": "auto 0 0 0", "z-index": "1", "pointer-events": "none"}
        self._messages = Text(styles=over)
        self._warnings = Text(margin=(0, 12))
        follow(store, ["tool", "draft", "clipboard"], self._draw_tools)
        follow(store, ["notice", "model", "survey"], self._draw_messages)

    def _commit(self, role: Role) -> None:
        add_draft(self._store, role, everywhere=self._everywhere.value)

    def _draw_tools(self) -> None:
        tool, draft = self._store.tool, self._store.draft
        self._tools.value = tool
        self._brush.visible = self._everywhere.visible = painting = tool in "XYZ"
        self._draw_selecting()
        if painting and draft.partner:
            self._hint.write(
                tag("b", f"({draft.partner}, {draft.string or '…'})"),
                "" if draft.string else " Paint the second string.",
            )
        elif painting and draft.string:
            self._hint.write(tag("b", str(draft.string)))
        else:
            self._hint.write(tag("p", TOOLS[tool], cls="muted"))
        labels = ("Add kernel K", "Add covariance Σ") if draft.partner else ("Add coupling K", "Add fluctuation Σ")
        for add, label in zip(self._add.values(), ("Add term λ", *labels), strict=True):
            add.param.update(label=label, disabled=not draft.string)
        self._add["term"].visible = self._hold.visible = not draft.partner
        self._hold.disabled = not draft.string
        self._clear.disabled = draft == Draft()

    def _draw_selecting(self) -> None:
        store = self._store
        self._selecting.visible = store.tool == "Select"
        if self._selecting.visible and not self._selecting.objects:
            actions = {"Copy": selection.copy, "Paste": selection.paste, "Delete": selection.delete}
            self._selecting[:] = [button(name, partial(act, store), **_SMALL) for name, act in actions.items()]
        buttons: list[Any] = self._selecting.objects
        for one in buttons:
            one.disabled = not (store.clipboard if one.label == "Paste" else store.draft.selected)

    def _draw_messages(self) -> None:
        store = self._store
        problems = filter(None, (store.notice, store.survey.problem if store.survey else ""))
        self._warnings.write(*(tag("p", tag("b", "Note. "), w, cls="warning") for w in store.model.structure.warnings))
        self._messages.write(
            *(tag("p", tag("b", "Problem. "), problem, cls="problem", role="alert") for problem in problems),
        )

    def __panel__(self) -> pn.Column:
        canvas = Canvas(self._store, sizing_mode="stretch_both", margin=0, min_height=220)
        key = [tag("span", tag("span", cls=f"swatch {name}"), text) for name, text in _SWATCHES.items()]
        return column(
            self._tools,
            column(
                row(self._hint, self._everywhere, margin=0),
                self._brush,
                self._selecting,
                sizing_mode="stretch_width",
                height=76,
            ),
            pn.Column(canvas, self._messages, sizing_mode="stretch_both", styles={"position": "relative"}),
            self._warnings,
            Text(tag("div", tag("span", tag("b", "XX", cls="lambda"), "term λ"), *key, cls="key")),
            RoundsView(self._store),
        )
