"""The model's tables."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.editing import terms
from dashboard.screens.workbench.editing.sheets import SHEETS
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import bind, follow, listen
from dashboard.widgets.parts import Text, button, column, row, tag
from dashboard.widgets.sheet import Contents, Sheet
from nmcore.model.structure import MAX_ORDER


def editor(store: Store) -> Sheet:
    """The store's open table, as fields that edit its model."""

    def contents() -> Contents:
        table = SHEETS[store.table]
        return Contents(store.table, table.columns, table.rows(store.model), table.example)

    def write(index: int, place: int, text: str) -> None:
        table = SHEETS[store.table]
        store.edit(table.write, index, place, text, where=f"{store.table}, row {index + 1}, {table.columns[place]}")

    return Sheet(
        contents,
        write=write,
        add=lambda text: store.edit(SHEETS[store.table].add, text, where=f"{store.table}, new row"),
        remove=lambda index: store.edit(SHEETS[store.table].remove, index),
    )


class ModelView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        field = {"size": "small", "margin": (8, 3, 4, 3)}
        self._name = Text(margin=(10, 12, 4, 12))
        self._choice = pmui.Select(label="Table", options=list(SHEETS), sizing_mode="stretch_width", **field)
        self._order = pmui.Select(label="Order M", options=list(range(MAX_ORDER + 1)), width=100, **field)
        self._about = Text()
        self._invent = button("Invent a device", lambda: store.edit(terms.invent_device), variant="outlined", margin=12)
        self._sheet = editor(store)
        bind(self._choice, store, "table")
        listen(self._order, lambda order: store.edit(terms.set_order, order))
        follow(store, ["model", "table", "panel", "notice"], self._draw)

    def _draw(self) -> None:
        store, model, name = self._store, self._store.model, self._store.table
        if store.panel != "Model":
            return
        self._name.write(tag("h2", model.name or "Untitled model"))
        self._order.value = model.structure.order
        self._invent.visible = model.device is None
        self._about.write(tag("p", SHEETS[name].about, " Click a cell to change it.", cls="muted"))
        self._sheet.draw()

    def __panel__(self) -> pn.Column:
        return column(self._name, row(self._choice, self._order), self._about, self._invent, self._sheet)
