"""State without widgets, and the one way in which widgets keep in step with it.

A view draws in `follow`, and acts in `listen`. It is drawn again whenever a value that it has read changes. What it
does to a widget while it draws is never taken for something that the user did.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import param

from dashboard.shell.guard import guarded
from dashboard.shell.session import Callback, Receiver, Session


class _Drawing(threading.local):
    view: "_View | None" = None


_drawing = _Drawing()


class Held(param.Parameter):
    """A frozen value of a `State`. The view that reads it follows it from then on."""

    def __get__(self, state: Any, kind: Any = None) -> Any:
        if state is not None and _drawing.view:
            _drawing.view.depend_on(state, self.name)
        return super().__get__(state, kind)

    def __set__(self, state: Any, value: Any) -> None:
        # To param, an object of a class that it does not know differs even from itself.
        if value is not super().__get__(state, None):
            super().__set__(state, value)


def held(default: object = None) -> Any:
    """A parameter that no link holds: a result, or work in hand. For a choice of the user's see `link.setting`."""
    return Held(default)


class State(param.Parameterized):
    """Change it on the event loop only, which `session.post` reaches from any thread."""

    def __init__(self, session: Session, **values: Any) -> None:
        super().__init__(**values)
        self.session = session


class _View:
    """A function that draws, as long as all of the `conditions` under which it was made hold."""

    def __init__(self, draw: Callback, *conditions: Callback) -> None:
        self._draw = draw
        self._conditions: tuple[Callback, ...] = (
            (*_drawing.view._conditions, *conditions) if _drawing.view else conditions
        )
        self._read: set[tuple[State, str]] = set()

    @contextmanager
    def drawing(self) -> Iterator[None]:
        outer, _drawing.view = _drawing.view, self
        try:
            yield
        finally:
            _drawing.view = outer

    def draw(self) -> None:
        with self.drawing():
            if all(holds() for holds in self._conditions):
                self._draw()

    def depend_on(self, state: State, name: Any) -> None:
        if (state, name) not in self._read:
            self._read.add((state, name))
            state.param.watch(partial(self._request, state.session), name)

    def _request(self, session: Session, *_: object) -> None:
        if not session.redraws:
            session.post(partial(_redraw, session))
        session.redraws[self.draw] = None


def _redraw(session: Session) -> None:
    """All that a burst of changes has outdated is drawn on one later tick, and reaches the browser as one message."""
    from panel.io import hold  # See `guard.report`.

    due, session.redraws = session.redraws, {}
    with hold():
        for draw in due:
            guarded(draw)()


def follow(draw: Callback) -> None:
    """Call `draw` now, and again after each change of a value that it has read. It may be used as a decorator."""
    _View(draw).draw()


def drawn_only(when: Callback) -> Any:
    """A block whose views rest unless `when()` is true, and catch up once it is."""
    return _View(bool, when).drawing()


def listen(widget: Any, act: Receiver, name: str = "value") -> Any:
    """The widget, which from now on calls `act(new value)` when the user changes it."""
    widget.param.watch(lambda event: None if _drawing.view else act(event.new), name)
    return widget


def bound(state: State, name: str) -> tuple[Any, Receiver]:
    """The functions that read and set one parameter, as a control takes them."""
    return partial(getattr, state, name), partial(setattr, state, name)
