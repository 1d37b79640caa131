"""The browser's window, bound to a store."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import param
from panel.custom import JSComponent

from dashboard import theme
from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.workbench.store import Store
from dashboard.shell.lane import Job, Lane
from dashboard.shell.link import MAX_SHARED, read_link, restore, snapshot, write_link
from dashboard.shell.state import follow
from nmcore.errors import InputError

# A burst of edits is written to the address once.
_DELAY = 0.1
_LINKED = ("model", "settings", "screen", "panel", "detail", "focus", "run", "opened", "study", "large", "tour")


class Window(JSComponent):
    """Draws nothing. It restores the state in the address, and from then on keeps the address up to date."""

    fragment = param.String()
    longest = param.Integer(MAX_SHARED)
    ready = param.Boolean()
    type_size = param.Number(1)
    explanations = param.String(json.dumps({k: v for group in EXPLANATIONS.values() for k, v in group.items()}))

    _esm = "\n".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("races.js", "window.js"))

    def __init__(self, store: Store) -> None:
        super().__init__(margin=0, width=0, height=0)
        self._store, self._lane = store, Lane(store.post)
        self.base = ""
        follow(store, _LINKED, self._write)
        follow(store.ladder, ["quantity", "polynomial"], self._write)
        follow(store.budget, ["target"], self._write)
        follow(store, ["large"], lambda: setattr(self, "type_size", theme.LARGE_TYPE if store.large else 1))
        store.post(lambda: setattr(self, "ready", True))

    def _handle_msg(self, message: dict[str, Any]) -> None:
        self.base = message["base"]
        if message["link"]:
            try:
                restore(self._store, read_link(message["link"]))
            except InputError as error:
                self._store.param.update(screen="Workbench", notice=f"This link cannot be opened: {error}")
        self._write()

    def _write(self) -> None:
        if not self.base:
            return  # The address has not been read yet.
        state = snapshot(self._store)

        def work(job: Job) -> Iterator[str]:
            job.cancelled.wait(_DELAY)
            job.check()
            yield write_link(state)

        self._lane.start(work, partial(setattr, self, "fragment"), partial(setattr, self._store, "notice"))
