"""Files from the browser, in chunks, so that their size is not limited by that of a message."""

from collections import defaultdict

import param

from dashboard.screens.fit.inputs import File
from dashboard.shell.script import Script, source
from dashboard.shell.session import Receiver
from nmcore.io.text import MAX_BYTES, too_large
from nmcore.model.schema import Document

CHOOSE_FILES = "window.dispatchEvent(new Event('choosefiles'))"
_STYLE = """
.veil {
  width: calc(100vw - 40px); height: calc(100vh - 40px); align-content: center; border: 3px dashed var(--lambda);
  border-radius: 14px; background: #eef6fbe6; color: var(--ink); font: 28px var(--font); text-align: center;
  pointer-events: none;
}
"""


class Dropper(Script):
    """The whole window as a place to drop files. A button that runs `CHOOSE_FILES` opens its dialog."""

    limit = param.Integer(MAX_BYTES)

    _esm = source(__file__, "dropper.js")
    _stylesheets = [_STYLE]  # noqa: RUF012


def dropper(take: Receiver, refuse: Receiver) -> Dropper:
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

    made = Dropper(receive, width=0, height=0, margin=0)
    return made
