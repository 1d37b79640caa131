"""State without widgets, and the one way in which widgets keep in step with it.

A view draws in `follow`, and acts in `listen`. What a view does to a widget while it draws is never taken for
something that the user did.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import panel as pn
import param

from dashboard.shell.lane import Lane, Post

# Views are drawn on the event loop only, so one count serves all tabs.
_drawing = 0


def held(default: object = None) -> Any:
    """A parameter for a frozen value that no link holds: a result, or work in hand. For a choice see `link.setting`."""
    return param.Parameter(default)


class State(param.Parameterized):
    """Call its methods on the event loop only, which `post` reaches from any thread."""

    def __init__(self, post: Post, **values: Any) -> None:
        super().__init__(**values)
        self.post = post
        self._lanes: list[Lane] = []

    def lane(self) -> Lane:
        """A new lane for background work, which `close` ends."""
        self._lanes.append(Lane(self.post))
        return self._lanes[-1]

    def close(self) -> None:
        for lane in self._lanes:
            lane.cancel()


class Followed(Protocol):
    """Parameters, and the way to their event loop."""

    post: Post

    @property
    def param(self) -> Any: ...


def follow(state: Followed, names: Sequence[str], draw: Callable[[], None]) -> None:
    """Call `draw` now, and once after each burst of changes to these parameters.

    It runs on a later tick, so the canvas is drawn first, and it holds the document's lock, as Bokeh models need.
    """
    pending = False

    def redraw() -> None:
        nonlocal pending
        pending = False
        with pn.io.hold():
            _draw(draw)

    def request(*_: object) -> None:
        nonlocal pending
        if not pending:
            pending = True
            state.post(redraw)

    state.param.watch(request, list(names))
    _draw(draw)


def _draw(draw: Callable[[], None]) -> None:
    global _drawing
    _drawing += 1
    try:
        draw()
    finally:
        _drawing -= 1


def listen(widget: param.Parameterized, act: Callable[[Any], object], name: str = "value") -> None:
    """Call `act(new value)` when the user changes the widget."""
    widget.param.watch(lambda event: None if _drawing else act(event.new), name)


def bind(widget: param.Parameterized, state: Followed, name: str) -> None:
    """Keep a widget's value and one parameter of the state the same."""
    follow(state, [name], lambda: setattr(widget, "value", getattr(state, name)))
    listen(widget, lambda value: setattr(state, name, value))
