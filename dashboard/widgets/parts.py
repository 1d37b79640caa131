"""Small pieces that every view uses."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard import theme
from dashboard.shell.state import Followed, follow, listen

_HERE = Path(__file__).parent
_TEXT_CSS = (_HERE / "text.css").read_text(encoding="utf-8")
# For fields in a full row, whose labels would be cut short in large type.
FIXED_TYPE = {"& .MuiInputLabel-root, & .MuiInputBase-root": {"fontSize": "16px"}}


class Html(str):
    """Markup that the dashboard wrote itself. Any other string is escaped on its way to the page."""


def _markup(parts: Sequence[str]) -> str:
    return "".join(part if isinstance(part, Html) else html.escape(part) for part in parts)


def tag(name: str, *parts: str, cls: str = "", role: str = "", style: str = "") -> Html:
    attributes = "".join(
        f' {key}="{value}"' for key, value in (("class", cls), ("role", role), ("style", style)) if value
    )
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


def offer(choice: Any, options: Mapping[str, object], value: object) -> None:
    """The browser knows a choice by its label, so a value that stays must be sent again when its label changes."""
    renamed = choice.options != options
    choice.param.update(options=dict(options), value=value)
    if renamed:
        choice.param.trigger("value")


def row(*objects: Any, **params: Any) -> pn.Row:
    return pn.Row(*objects, **{"sizing_mode": "stretch_width", "margin": (0, 9)} | params)


def column(*objects: Any, **params: Any) -> pn.Column:
    return pn.Column(*objects, **{"sizing_mode": "stretch_both", "margin": 0} | params)


def card(*objects: Any, flex: str) -> pn.Column:
    """A white panel that takes the share `flex` of a screen's width."""
    frame = {"background": "white", "border": f"1px solid {theme.RULE}", "border-radius": "10px"}
    return column(*objects, margin=5, styles=frame | {"flex": flex, "min-width": "0", "overflow": "hidden auto"})


class Later(pn.viewable.Viewer):
    """A place whose contents are built when first shown. Every widget costs the first visit time, even a hidden one."""

    def __init__(self, build: Callable[[], Any], **layout: Any) -> None:
        super().__init__()
        self._build = build
        self._place = column(visible=False, **layout)

    def reveal(self, wanted: bool) -> None:
        if wanted and not self._place.objects:
            self._place.append(self._build())
        self._place.visible = wanted

    def __panel__(self) -> pn.Column:
        return self._place


class Dialog(pn.viewable.Viewer):
    """A dialog that is built when it is first opened. `width` is one of Material's sizes."""

    def __init__(self, width: str) -> None:
        super().__init__()
        self._dialog = pmui.Dialog(close_on_click=True, show_close_button=True, width_option=width, margin=0)
        self._later = Later(lambda: self._dialog, sizing_mode="fixed", width=0, height=0)

    def open(self, title: str, contents: Any) -> None:
        self._dialog.param.update(title=title, objects=[contents], open=True)
        self._later.reveal(True)

    def close(self) -> None:
        self._dialog.open = False

    def __panel__(self) -> pn.Column:
        return self._later.__panel__()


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
        self._choose = self.open
        listen(self.choice, lambda index: self._choose(self.choice.items[index or 0]), "active")
        self.open(next(iter(pages)))

    def bind(self, state: Followed, name: str) -> None:
        """Keep the open tab and the state's parameter `name` the same. An unknown name gives way to the first."""

        def draw() -> None:
            if (wanted := getattr(state, name)) in self._pages:
                self.open(wanted)
            else:
                setattr(state, name, next(iter(self._pages)))

        self._choose = partial(setattr, state, name)
        follow(state, [name], draw)

    @property
    def shown(self) -> str:
        return str(self.choice.items[self.choice.active or 0])

    def offer(self, names: Sequence[str]) -> None:
        """Have only these tabs. If the open one is not among them, the first is opened."""
        if (items := [name for name in self._pages if name in names]) != self.choice.items:
            name = self.shown if self.shown in items else items[0]
            # The menu bounds its index by the old items until the new ones have been taken.
            self.choice.param.active.bounds = (0, len(self._pages) - 1)
            self.choice.param.update(items=items, active=items.index(name))
            self.open(name)

    def open(self, name: str) -> None:
        if name not in self._built:
            self._built[name] = pn.panel(self._pages[name]())
        self.choice.active = self.choice.items.index(name)
        for other, built in self._built.items():
            built.visible = other == name or not self._keep
        if (shown := list(self._built.values()) if self._keep else [self._built[name]]) != self.body.objects:
            self.body[:] = shown

    def __panel__(self) -> pn.Column:
        return self.body
