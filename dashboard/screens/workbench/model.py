"""The model's tables."""

from functools import partial

import panel as pn

from dashboard.screens.workbench.editing import terms
from dashboard.screens.workbench.editing.sheets import SHEETS
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import bound
from dashboard.widgets.markup import heading, note
from dashboard.widgets.parts import button, column, row, select, text
from dashboard.widgets.sheet import Contents, Sheet
from nmcore.model.structure import MAX_ORDER


def editor(store: Store) -> Sheet:
    """The store's open table, as fields that edit its model."""

    def contents() -> Contents:
        sheet = SHEETS[store.table]
        return Contents(store.table, sheet.columns, sheet.rows(store.model), sheet.example)

    def write(index: int, place: int, text: str) -> None:
        sheet = SHEETS[store.table]
        store.edit(sheet.write, index, place, text, where=f"{store.table}, row {index + 1}, {sheet.columns[place]}")

    return Sheet(
        contents,
        write=write,
        add=lambda text: store.edit(SHEETS[store.table].add, text, where=f"{store.table}, new row"),
        remove=lambda index: store.edit(SHEETS[store.table].remove, index),
    )


def model_view(store: Store) -> pn.Column:
    orders = range(MAX_ORDER + 1)
    set_order = partial(store.edit, terms.set_order)
    invent = partial(store.edit, terms.invent_device)
    return column(
        text(lambda: heading(store.model.name or "Untitled model"), margin=(10, 12, 4, 12)),
        row(
            select("Table", list(SHEETS), *bound(store, "table"), margin=(8, 3)),
            select("Order M", orders, lambda: store.structure.order, set_order, margin=(8, 3), max_width=100),
        ),
        text(lambda: note(SHEETS[store.table].about, " Click a cell to change it.")),
        button("Invent a device", invent, variant="outlined", margin=12, visible=lambda: store.model.device is None),
        editor(store),
    )
