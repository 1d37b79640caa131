"""The model's tables."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.editing import terms
from dashboard.screens.workbench.editing.sheets import SHEETS, Sheet
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Text, button, column, fill, row, table, tag
from nmcore.model.structure import MAX_ORDER

_REMOVE = "remove"


class ModelView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._shown = store.model
        field = {"size": "small", "margin": (8, 3, 4, 3)}
        self._name = Text(margin=(10, 12, 4, 12))
        self._choice = pmui.Select(label="Table", options=list(SHEETS), sizing_mode="stretch_width", **field)
        self._order = pmui.Select(label="Order M", options=list(range(MAX_ORDER + 1)), width=100, **field)
        self._about = Text()
        self._invent = button("Invent a device", lambda: store.edit(terms.invent_device), variant="outlined", margin=12)
        self._table = table(
            self._sheet.columns,
            disabled=False,
            buttons={_REMOVE: '<button type="button" aria-label="remove row">✕</button>'},
            editors={name: {"type": "input", "selectContents": True} for s in SHEETS.values() for name in s.columns},
            widths={"Couplings v": "42%", "n̄": 44},
        )
        self._entry = pmui.TextInput(label="New row", sizing_mode="stretch_width", **field)
        follow(store, ["model", "notice"], self._draw)
        self._choice.param.watch(lambda _: self._draw(), "value")
        self._order.param.watch(lambda event: store.edit(terms.set_order, event.new), "value")
        self._entry.param.watch(lambda _: self._add(), "enter_pressed")
        self._table.on_edit(self._write)
        self._table.on_click(self._remove, column=_REMOVE)

    @property
    def _sheet(self) -> Sheet:
        return SHEETS[self._choice.value]

    def _draw(self) -> None:
        model = self._shown = self._store.model
        self._name.write(tag("h2", model.name or "Untitled model"))
        self._order.value = model.structure.order
        self._invent.visible = model.device is None
        self._about.write(tag("p", self._sheet.about, " Click a cell to change it.", cls="muted"))
        self._entry.placeholder = self._sheet.example
        fill(self._table, self._sheet.rows(model), self._sheet.columns)

    def _add(self) -> None:
        if self._store.edit(self._sheet.add, self._entry.value_input, where=f"{self._choice.value}, new row"):
            self._entry.param.update(value="", value_input="")

    def _write(self, event: Any) -> None:
        # A row number means nothing once the model has moved on from the one in the table.
        if self._shown is self._store.model:
            cell = (event.row, self._sheet.columns.index(event.column), str(event.value))
            where = f"{self._choice.value}, row {event.row + 1}, {event.column}"
            self._store.edit(self._sheet.write, *cell, where=where)
        self._store.post(self._draw)

    def _remove(self, event: Any) -> None:
        if self._shown is self._store.model and event.row < len(self._table.value):
            self._store.edit(self._sheet.remove, event.row)

    def __panel__(self) -> pn.Column:
        return column(
            self._name,
            row(self._choice, self._order),
            self._about,
            self._invent,
            self._table,
            row(self._entry, button("Add row", self._add, width=84), margin=(0, 9, 8, 9)),
        )
