"""Files from the browser, in chunks, so that their size is not limited by that of a message."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import param

from dashboard.screens.fit.inputs import File
from dashboard.shell.script import Script, source
from nmcore.io.text import MAX_BYTES, too_large
from nmcore.model.schema import Document

_STYLE = """
button {
  width: 100%; height: 36px; border: 1px solid var(--lambda); border-radius: 7px; background: white;
  color: var(--lambda); font: 500 15px var(--font); cursor: pointer;
}
button:hover { background: #eef6fb; }
.veil {
  width: calc(100vw - 40px); height: calc(100vh - 40px); align-content: center; border: 3px dashed var(--lambda);
  border-radius: 14px; background: #eef6fbe6; color: var(--ink); font: 28px var(--font); text-align: center;
  pointer-events: none;
}
"""


class Dropper(Script):
    """A button with that `label`, or without one the whole window as a place to drop files."""

    label = param.String()
    limit = param.Integer(MAX_BYTES)

    _esm = source(__file__, "dropper.js")
    _stylesheets = [_STYLE]  # noqa: RUF012


def dropper(take: Callable[[list[File]], None], refuse: Callable[[str], None], **layout: Any) -> Dropper:
    """Calls `take` with the files of each drop, or `refuse` with the reason why they did not arrive."""
    chunks: dict[tuple[int, str, float], list[bytes]] = defaultdict(list)

    def receive(message: Document) -> None:
        made._send_msg("received")
        if message["kind"] == "chunk":
            chunks[message["index"], message["name"], message["date"]].append(bytes(message["data"]))
            return
        files = [File(name, b"".join(parts), date) for (_, name, date), parts in chunks.items()]
        chunks.clear()
        if message["kind"] == "done":
            take(files)
        elif message["kind"] == "large":
            refuse(f"Nothing was sent: {too_large(MAX_BYTES)}")
        else:
            refuse(f"{message['name']}: the browser cannot read it. Is another program writing it?")

    made = Dropper(receive, **layout)
    return made
