"""The menu in the header: a link, large type, and help."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.file_bar import ON_BAR, save_button
from dashboard.screens.workbench.store import Store
from dashboard.shell.link import MAX_SHARED, snapshot, write_link
from dashboard.shell.state import follow
from dashboard.shell.window import Window
from dashboard.widgets.parts import Text, tag

_SHARED = (
    "It opens this model, screen and seed on any machine that runs nmlearn at this address. "
    "The browser’s address bar always holds it. Data files are not part of it."
)
_TOO_LARGE = "This model is too large for a link. Share its file, which Open reads. A reload still keeps it."


class ClassMenu:
    """`button` belongs in the header, and `dialog` and `window` in the body of the page."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.window = Window(store)
        self.dialog = pmui.Dialog(close_on_click=True, show_close_button=True, width_option="md", margin=0)
        self.button = pmui.MenuButton(label="More", **ON_BAR)
        self.button.on_click(self._choose)
        follow(store, ["large"], self._draw)

    def _draw(self) -> None:
        size = "Normal type" if self._store.large else "Large type"
        entries = {"Share a link": "link", size: "format_size", "Help": "help_outline"}
        self.button.items = [{"label": label, "icon": icon} for label, icon in entries.items()]

    def _choose(self, item: Any) -> None:
        label = item["label"]
        if label.endswith("type"):
            self._store.large = label == "Large type"
        else:
            parts = self._help() if label == "Help" else self._share()
            self.dialog.param.update(title=label, objects=[pn.Column(*parts, width=720)], open=True)

    def _share(self) -> list[object]:
        link = write_link(snapshot(self._store))
        if len(link) > MAX_SHARED:
            return [Text(tag("p", _TOO_LARGE)), save_button(self._store, label="Save the model", margin=12)]
        address = tag("p", f"{self.window.base}#{link}", cls="link")
        return [Text(tag("p", "Click the link to select it, and copy it."), address, tag("p", _SHARED, cls="muted"))]

    def _help(self) -> list[object]:
        return [
            Text(
                tag("h2", title),
                tag("table", *(tag("tr", tag("th", k), tag("td", v)) for k, v in group.items()), cls="help"),
                margin=(8, 12),
            )
            for title, group in EXPLANATIONS.items()
        ]
