"""Files from the browser, in chunks, so that their size is not limited by that of a message."""

from collections.abc import Callable
from typing import Any

import param

from dashboard.screens.fit.inputs import File
from dashboard.shell.script import Script, source
from nmcore.io.text import MAX_BYTES, too_large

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
    """Calls `take` with the files of each drop, or `refuse` with the reason why they did not arrive."""

    limit = param.Integer(MAX_BYTES)

    _esm = source(__file__, "dropper.js")
    _stylesheets = [_STYLE]  # noqa: RUF012

    def __init__(self, take: Callable[[list[File]], None], refuse: Callable[[str], None], **params: Any) -> None:
        super().__init__(**params)
        self._take, self._refuse = take, refuse
        self._chunks: dict[tuple[int, str, float], list[bytes]] = {}

    def _handle_msg(self, message: dict[str, Any]) -> None:
        self._send_msg("received")
        if message["kind"] == "chunk":
            self._chunks.setdefault((message["index"], message["name"], message["date"]), []).append(
                bytes(message["data"])
            )
            return
        chunks, self._chunks = self._chunks, {}
        if message["kind"] == "done":
            self._take([File(name, b"".join(parts), date) for (_, name, date), parts in chunks.items()])
        elif message["kind"] == "large":
            self._refuse(f"Nothing was sent: {too_large(self.limit)}")
        else:
            self._refuse(f"{message['name']}: the browser cannot read it. Of a folder, drop the files inside.")
