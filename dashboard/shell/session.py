"""One browser tab, as its state and its background work see it."""

from collections.abc import Callable
from typing import Any

Callback = Callable[[], object]
Receiver = Callable[[Any], object]


class Session:
    """`post` hands a function to the tab's event loop, from any thread. `attended` says if a browser is connected."""

    def __init__(self, post: Callable[[Callback], object], attended: Callable[[], bool] = lambda: True) -> None:
        self.post, self.attended = post, attended
        self.on_close: list[Callback] = []
        self.redraws: dict[Callback, None] = {}  # those that are due, in order

    def close(self) -> None:
        for callback in self.on_close:
            callback()
