"""Small pieces that every view uses."""

import html
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import panel as pn
import panel_material_ui as pmui

from dashboard import theme
from dashboard.shell.state import Followed, follow

_HERE = Path(__file__).parent
_TEXT_CSS = (_HERE / "text.css").read_text(encoding="utf-8")
_TABLE_CSS = (_HERE / "table.css").read_text(encoding="utf-8")
# For fields in a full row, whose labels would be cut short in large type.
FIXED_TYPE = {"& .MuiInputLabel-root, & .MuiInputBase-root": {"fontSize": "16px"}}


class Html(str):
    """Markup that the dashboard wrote itself. Any other string is escaped on its way to the page."""


def _markup(parts: Sequence[str]) -> str:
    return "".join(part if isinstance(part, Html) else html.escape(part) for part in parts)


def tag(name: str, *parts: str, cls: str = "", role: str = "") -> Html:
    attributes = "".join(f' {key}="{value}"' for key, value in (("class", cls), ("role", role)) if value)
    return Html(f"<{name}{attributes}>{_markup(parts)}</{name}>")


def sub(symbol: str, index: str = "ab") -> Html:
    return tag("span", tag("i", symbol), tag("sub", index))


def key(entries: Mapping[str, str]) -> Html:
    """A plot's key, from the class of each swatch to its meaning."""
    return tag("div", *(tag("span", tag("span", cls=f"swatch {k}"), v) for k, v in entries.items()), cls="key")


class Text(pn.viewable.Viewer):
    """The one way in which text reaches the page as HTML."""

    def __init__(self, *parts: str, **layout: Any) -> None:
        super().__init__()
        defaults = {"sizing_mode": "stretch_width", "margin": (4, 12), "disable_math": True}
        self.pane = pn.pane.HTML(_markup(parts), stylesheets=[_TEXT_CSS], **defaults | layout)

    def write(self, *parts: str) -> None:
        self.pane.object = _markup(parts)

    def __panel__(self) -> pn.pane.HTML:
        return self.pane


def button(label: str, action: Callable[[], object], **params: Any) -> pmui.Button:
    defaults = {"variant": "text", "color": "primary", "margin": (4, 3), "align": "center", "disable_elevation": True}
    return pmui.Button(label=label, on_click=lambda _: action(), **defaults | params)


def offer(select: pmui.Select, options: Mapping[str, object], value: object) -> None:
    """The browser knows a choice by its label, so a value that stays must be sent again when its label changes."""
    select.param.update(options=dict(options), value=value)
    select.param.trigger("value")


def row(*objects: Any, **params: Any) -> pn.Row:
    return pn.Row(*objects, **{"sizing_mode": "stretch_width", "margin": (0, 9)} | params)


def column(*objects: Any, **params: Any) -> pn.Column:
    return pn.Column(*objects, **{"sizing_mode": "stretch_both", "margin": 0} | params)


def card(*objects: Any, flex: str) -> pn.Column:
    """A white panel that takes the share `flex` of a screen's width."""
    frame = {"background": "white", "border": f"1px solid {theme.RULE}", "border-radius": "10px"}
    return column(*objects, margin=5, styles=frame | {"flex": flex, "min-width": "0", "overflow": "hidden auto"})


def table(columns: Sequence[str], **params: Any) -> pn.widgets.Tabulator:
    """A table of text that fills its place. `columns` are never user text, since titles are rendered as HTML."""
    defaults = {
        "show_index": False,
        "disabled": True,
        "selectable": False,
        "sortable": False,
        "pagination": None,
        "layout": "fit_columns",
        "sizing_mode": "stretch_both",
        "min_height": 120,
        "margin": (4, 12),
        "stylesheets": [_TABLE_CSS],
        "configuration": {"columnDefaults": {"resizable": False, "headerSort": False}},
    }
    return pn.widgets.Tabulator(pd.DataFrame(columns=list(columns), dtype=object), **defaults | params)


def fill(target: pn.widgets.Tabulator, rows: Sequence[Sequence[str]], columns: Sequence[str] = ()) -> None:
    frame = pd.DataFrame(list(rows), columns=list(columns or target.value.columns), dtype=object)
    if not frame.equals(target.value):
        target.value = frame


class Deck(pn.viewable.Viewer):
    """Tabs whose contents are built when first opened. The choice is hidden while there is only one.

    With `keep`, a tab that is left is only hidden, so the browser does not have to build it again.
    """

    def __init__(self, pages: dict[str, Callable[[], Any]], *, keep: bool = False, **params: Any) -> None:
        super().__init__()
        self._pages, self._keep = pages, keep
        self._built: dict[str, Any] = {}
        self.choice = pmui.TabMenu(items=list(pages), active=0, visible=len(pages) > 1, margin=0, **params)
        self.body = column(styles={"min-height": "0"})
        self.choice.param.watch(lambda _: self._show(), "active")
        self._show()

    def open(self, name: str) -> None:
        self.choice.active = list(self._pages).index(name)

    def bind(self, store: Followed, name: str) -> None:
        """Keep the open tab and the store's parameter `name` the same. An unknown name gives way."""

        def tell(*_: object) -> None:
            setattr(store, name, list(self._pages)[self.choice.active or 0])

        self.choice.param.watch(tell, "active")
        follow(store, [name], lambda: self.open(wanted) if (wanted := getattr(store, name)) in self._pages else tell())

    def _show(self) -> None:
        name = list(self._pages)[self.choice.active or 0]
        if name not in self._built:
            self._built[name] = pn.panel(self._pages[name]())
        for other, built in self._built.items():
            built.visible = other == name or not self._keep
        self.body[:] = list(self._built.values()) if self._keep else [self._built[name]]

    def __panel__(self) -> pn.Column:
        return self.body
