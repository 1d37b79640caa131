"""The base of the page's own components."""

from pathlib import Path
from typing import Any

from bokeh.document import Document
from panel.custom import JSComponent

from dashboard.shell.session import Receiver


def source(module: str, *names: str) -> str:
    """The text of the files that lie beside the file `module`, joined."""
    return "\n".join(Path(module).with_name(name).read_text(encoding="utf-8") for name in names)


class Script(JSComponent):
    """A component in plain JavaScript. Each message that it sends goes to `handle`."""

    def __init__(self, handle: Receiver, **params: Any) -> None:
        super().__init__(**params)
        self._handle_msg = handle  # type: ignore[method-assign, assignment]

    def _get_properties(self, doc: Document | None) -> dict[str, Any]:
        # Unless a script counts as a bundle, Panel has the browser translate it from TypeScript on every visit.
        return super()._get_properties(doc) | {"bundle": type(self).__name__}
