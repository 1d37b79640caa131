"""The controls and containers that every view is made of.

Wherever these take a parameter of a widget, they also take a function that reads it off the state. The widget then
follows the state: `button("Stop", store.stop, visible=lambda: store.running)`.
"""

import asyncio
import html
import io
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import panel as pn
import panel_material_ui as pmui

from dashboard import theme
from dashboard.shell.runner import Answer
from dashboard.shell.script import source
from dashboard.shell.session import Callback, Receiver
from dashboard.shell.state import State, bound, drawn_only, follow, held, listen
from dashboard.widgets.markup import Html, alert, markup, note

W = TypeVar("W", bound=pn.viewable.Viewable)
Read = Callable[[], Any]

_TEXT_CSS = source(__file__, "text.css")
_FLAGS = ("visible", "disabled", "error_state")
FIELD: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 12)}
# For fields in a full row, whose labels would be cut short in large type.
FIXED_TYPE = {"& .MuiInputLabel-root, & .MuiInputBase-root": {"fontSize": "16px"}}
WRAPPED = {"flex-wrap": "wrap"}
SCROLLING = {"overflow": "hidden auto"}


def widget(kind: Callable[..., W], *arguments: Any, **params: Any) -> W:
    """`kind(*arguments, **params)`, in which each parameter that is given as a function follows the state."""
    changing = {name: params.pop(name) for name in list(params) if callable(params[name])}
    made = kind(*arguments, **params)
    if changing:
        follow(lambda: made.param.update({n: bool(read()) if n in _FLAGS else read() for n, read in changing.items()}))
    return made


row = partial(widget, pn.Row, sizing_mode="stretch_width", margin=(0, 9))
column = partial(widget, pn.Column, sizing_mode="stretch_both", margin=0)
# Cards or plots side by side, which fill their place.
beside = partial(row, sizing_mode="stretch_both", margin=0)


def card(*objects: Any, share: float = 1, **layout: Any) -> pn.Column:
    """A white panel that takes its `share` of a screen's width."""
    frame = {"background": "white", "border": f"1px solid {theme.RULE}", "border-radius": "10px", "min-width": "0"}
    flex = f"{share} 1 0" if share else "none"
    return column(*objects, margin=5, styles=frame | SCROLLING | {"flex": flex}, **layout)


class _Text(pn.pane.HTML):
    def _update(self, ref: str, model: Any) -> None:
        """Panel would set all properties again, and for the style sheets among them go through the whole page."""
        model.text = html.escape(self.object)


def text(content: Any, **layout: Any) -> pn.pane.HTML:
    """The one way in which text reaches the page as HTML. `content` is as for `markup`, or a function that gives it."""
    defaults = {"sizing_mode": "stretch_width", "margin": (4, 12), "stylesheets": [_TEXT_CSS]}
    return widget(_Text, object=lambda: markup(content() if callable(content) else content), **defaults | layout)


def awaited(answer: Answer) -> Html:
    """What stands in the place of an answer that is not there."""
    return alert(answer.problem) if answer.problem else note(answer.progress or "Working it out", "…")


def faded(view: W, when: Read) -> W:
    """The view, greyed out while it shows what is out of date. A very short wait does not show."""

    @follow
    def draw() -> None:
        look = "grayscale(1) opacity(0.4)" if when() else "none"
        view.styles = view.styles | {"filter": look, "transition": "filter 0.1s 0.15s"}

    return view


def button(label: str | Read, action: Callback, **params: Any) -> pmui.Button:
    defaults = {"variant": "text", "color": "primary", "margin": (4, 3), "align": "center", "disable_elevation": True}
    return listen(widget(pmui.Button, label=label, **defaults | params), lambda _: action(), "clicks")


small_button = partial(button, size="small", variant="outlined", sx={"whiteSpace": "nowrap", "py": 0.3, "px": 1})


def run_button(label: str, running: Read, start: Read, stop: Read, **params: Any) -> pmui.Button:
    """One button starts and stops, so that it keeps the keyboard's focus. It does what it says when it is pressed."""
    made: pmui.Button = button(
        lambda: "Stop" if running() else label,
        lambda: stop() if made.label == "Stop" else start(),
        icon=lambda: "stop" if running() else "play_arrow",
        variant=lambda: "outlined" if running() else "contained",
        **{"size": "large", "width": 96, "sx": {"px": 1}} | params,
    )
    return made


def download(label: str, filename: str, content: Callable[[], str | bytes], **params: Any) -> pmui.FileDownload:
    """A button that saves a file at each press. `content` is called in a thread, since it may take seconds."""
    made = widget(pmui.FileDownload, label=label, filename=filename, icon="download", **params)

    async def file() -> io.BytesIO:
        # The browser saves when the data changes, so the same file twice needs a change in between.
        made.param.update(data=None, loading=True)
        try:
            saved = await asyncio.to_thread(content)
        finally:
            made.loading = False  # and not what it was before, which is True for the second press of a double click
        return io.BytesIO(saved.encode(errors="replace") if isinstance(saved, str) else saved)

    made.callback = file
    return made


def checkbox(label: str, value: Read, pick: Receiver, **params: Any) -> pmui.Checkbox:
    return listen(widget(pmui.Checkbox, label=label, value=value, size="small", **{"margin": (0, 14)} | params), pick)


def field(label: str | Read, text: Read, enter: Receiver, mistake: Read = bool, **params: Any) -> pmui.TextInput:
    """`enter(text)` is called when the user presses Enter or leaves. A `Mistake` keeps its text, and is marked."""

    def shown() -> Any:
        return wrong.text if (wrong := mistake()) else text()

    return listen(widget(pmui.TextInput, label=label, value=shown, error_state=mistake, **FIELD | params), enter)


def _choice(kind: Any, label: str, options: Any, value: Read, pick: Receiver, **params: Any) -> Any:
    """`options` are values, or a mapping from labels to values, or a function that gives either.

    The widget holds the labels alone. It shows the first if the value is none of the options.
    """

    def offered() -> Mapping[str, Any]:
        given = options() if callable(options) else options
        return given if isinstance(given, Mapping) else {str(one): one for one in given}

    made = widget(kind, label=label, **FIELD | params)

    @follow
    def draw() -> None:
        labels = offered() or {"none": None}
        wanted = value()
        made.param.update(options=list(labels), value=min(labels, key=lambda name: labels[name] != wanted))

    return listen(made, lambda name: name in offered() and pick(offered()[name]))


select = partial(_choice, pmui.Select)
toggles = partial(_choice, pmui.RadioButtonGroup, "", variant="outlined", sx={"& .MuiToggleButton-root": {"px": "2px"}})


def rebuilt(build: Read, **layout: Any) -> pn.Column:
    """A column of what `build` lists, apart from each None. It is made anew whenever the state that it read changes."""
    place = column(**layout)

    @follow
    def draw() -> None:
        objects = [one for one in build() if one is not None]
        place.param.update(objects=objects, visible=bool(objects))

    return place


class _Chosen(State):
    value: object = held()


def gallery(state: State, label: str, names: Read, build: Callable[[Any], Any], otherwise: Read) -> pn.Column:
    """A choice among the `names()`, above what `build` makes of the chosen one. Without any, the text `otherwise()`."""
    chosen = _Chosen(state.session)

    def shown() -> list[Any]:
        return [build(min(names(), key=lambda name: name != chosen.value)) if names() else text(otherwise())]

    return column(select(label, names, *bound(chosen, "value"), visible=lambda: len(names()) > 1), rebuilt(shown))


def switch(shown: Read, *arguments: Any, **layout: Any) -> pn.Column:
    """What the function that `shown()` gives has built of the `arguments`, or nothing if it gives none.

    Each function is called when it is first given, and its view rests while it is hidden. Every widget costs the first
    visit time, even a hidden one.
    """
    built: dict[Read, Any] = {}
    place = column(visible=shown, **{"styles": {"min-height": "0"}} | layout)

    @follow
    def draw() -> None:
        if (build := shown()) and build not in built:
            with drawn_only(lambda: shown() == build):
                built[build] = build(*arguments)
            place.append(built[build])
        for other, view in built.items():
            view.visible = other == build

    return place


def later(build: Read, when: Read, **layout: Any) -> pn.Column:
    """A `switch` between one view and none."""
    return switch(lambda: when() and build, **layout)


def tabs(
    pages: Mapping[str, Receiver], state: State, chosen: str, offered: Callable[[str], object] = bool, **params: Any
) -> tuple[pmui.TabMenu, pn.Column]:
    """A menu of those views of the state that are `offered`, and the open one, which its field `chosen` names.

    Any other name gives way to the first.
    """
    value, pick = bound(state, chosen)
    menu = pmui.TabMenu(margin=0, **{"sizing_mode": "stretch_width"} | params)

    @follow
    def draw() -> None:
        names = list(filter(offered, pages))
        if value() not in names:
            pick(names[0])
        # The menu bounds its index by the old items until the new ones have been taken.
        menu.param.active.bounds = (0, len(pages))
        menu.param.update(items=names, active=names.index(value()))

    listen(menu, lambda index: pick(menu.items[index or 0]), "active")
    return menu, switch(lambda: pages.get(value()), state)


class Dialog:
    """A dialog that is built when it is first opened. Its `place` belongs in the body of the page."""

    def __init__(self) -> None:
        self._dialog = pmui.Dialog(close_on_click=True, show_close_button=True, width_option="md", margin=0)
        self.place = column(sizing_mode="fixed", width=0, height=0)

    def open(self, title: str, *contents: Any, width: int = 720) -> None:
        self._dialog.param.update(title=title, objects=[pn.Column(*contents, width=width)], open=True)
        self.place[:] = [self._dialog]

    def close(self) -> None:
        self._dialog.open = False
