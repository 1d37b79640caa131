"""The menu in the header: a link, large type, and help."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.file_bar import ON_BAR, save_button
from dashboard.screens.links import snapshot, window, write_link
from dashboard.screens.workbench.store import Store
from dashboard.shell.link import MAX_SHARED
from dashboard.shell.state import follow
from dashboard.widgets.parts import Dialog, Text, tag

_SHARED = (
    "It opens this model, screen and seed on any machine that runs nmlearn at this address. "
    "The browser’s address bar always holds it. Data files are not part of it."
)
_TOO_LARGE = "This model is too large for a link. Share its file, which Open reads. A reload still keeps it."


class ClassMenu:
    """`button` belongs in the header, and `dialog` and `window` in the body of the page."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.window = window(store)
        self.dialog = Dialog("md")
        self.button = pmui.MenuButton(label="More", **ON_BAR)
        self.button.on_click(lambda item: self._actions[item["action"]]())  # type: ignore[index]
        self._actions = {"share": self._share, "type": self._resize, "help": self._help}
        follow(store, ["large"], self._draw)

    def _draw(self) -> None:
        size = "Normal type" if self._store.large else "Large type"
        self.button.items = [
            {"label": "Share a link", "icon": "link", "action": "share"},
            {"label": size, "icon": "format_size", "action": "type"},
            {"label": "Help", "icon": "help_outline", "action": "help"},
        ]

    def _resize(self) -> None:
        self._store.large = not self._store.large

    def _share(self) -> None:
        link = write_link(snapshot(self._store))
        if len(link) > MAX_SHARED:
            parts = [Text(tag("p", _TOO_LARGE)), save_button(self._store, label="Save the model", margin=12)]
        else:
            address = tag("p", f"{self.window.base}#{link}", cls="link")
            parts = [
                Text(tag("p", "Click the link to select it, and copy it."), address, tag("p", _SHARED, cls="muted"))
            ]
        self.dialog.open("Share a link", pn.Column(*parts, width=720))

    def _help(self) -> None:
        groups = (
            Text(
                tag("h2", title),
                tag("table", *(tag("tr", tag("th", k), tag("td", v)) for k, v in group.items()), cls="help"),
                margin=(8, 12),
            )
            for title, group in EXPLANATIONS.items()
        )
        self.dialog.open("Help", pn.Column(*groups, width=720))
