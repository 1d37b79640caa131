"""The table of a fit's numbers, in the lab's units or the model's."""

from typing import Any

import panel as pn

from dashboard.screens.fit.parts import Echo, text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import MARKS, note
from dashboard.shell.state import follow
from dashboard.widgets.parts import column, fill, table
from nmcore.io.lab_table import Row, lab_rows

COLUMNS = ("Parameter", "Value", "Error", "Unit", "Verdict")
# Large type would cut digits off in these five columns.
_STYLE = """
.tabulator { font-size: clamp(14px, calc(var(--type, 1) * 0.9vw), 20px) !important; }
.tabulator-row .tabulator-cell { padding: 6px 0 6px 4px !important; text-overflow: ellipsis; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 4px 0 4px 4px !important; }
.tabulator .tabulator-col.tabulator-sortable .tabulator-col-title { padding-right: 16px !important; }
.tabulator .tabulator-col .tabulator-col-content .tabulator-col-sorter { right: 2px !important; }
.tabulator-row:has(.bad) .tabulator-cell:has(~ .tabulator-cell .bad) { color: #7b8794; }
.tabulator-row:has(.bad) [tabulator-field="Value"] { text-decoration: line-through; }
.good { color: var(--covariance); } .doubtful { color: #8a5a00; } .bad { color: #b84f00; }
"""


def cells(row: Row, *, lab: bool) -> tuple[str, ...]:
    """The value and the error are plain numbers wherever there are any, so that the columns sort by size."""
    amount, (value, _, error) = row.amount(lab), row.text(lab).partition(" ± ")
    numbers = (f"{amount.value:.3g}", "or longer") if amount.bound else (value, error)
    return row.title(lab), *numbers, amount.unit, row.verdict


class ParametersView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store, self._echo = store, Echo()
        self._rows: list[Row] = []
        self._units = toggles({"Lab units": True, "Model units": False}, margin=(8, 12, 2, 12))
        badges = {verdict: f'<span class="{verdict}">{mark} {verdict}</span>' for verdict, mark in MARKS.items()}
        numeric = {"sorter": "number", "sorterParams": {"alignEmptyValues": "bottom"}}
        self._table = table(
            COLUMNS,
            sortable=True,
            widths=dict(zip(COLUMNS, ("31%", "20%", "17%", "14%", "18%"), strict=True)),
            row_height=32,
            formatters={"Verdict": {"type": "lookup", **badges}},
            configuration={
                "columnDefaults": {"resizable": False, "headerSortTristate": True},
                "columns": [{"field": name, **numeric} for name in ("Value", "Error")],
            },
            margin=(2, 8),
        )
        self._table.stylesheets = [*self._table.stylesheets, _STYLE]
        self._table.on_click(self._click)
        self._note = text(margin=(0, 12, 2, 12))
        self._echo.listen(self._units, lambda _: self._draw())
        follow(store, ["result"], self._draw)
        follow(store, ["result", "picked"], self._mark)

    def _click(self, event: Any) -> None:
        if event.row < len(self._rows):
            self._store.pick(self._rows[event.row].shown_by or self._store.picked)

    def _draw(self) -> None:
        result, lab = self._store.result, self._units.value
        self._rows = list(lab_rows(result.fit).values()) if result else []
        fill(self._table, [cells(row, lab=lab) for row in self._rows])
        timeless = lab and result is not None and result.fit.time_unit is None
        self._note.write(*[note("Give the model a time_unit to see MHz and µs.")] * timeless)

    def _mark(self) -> None:
        picked = self._store.picked
        self._table.selection = [place for place, row in enumerate(self._rows) if row.name == str(picked)]

    def __panel__(self) -> pn.Column:
        return column(self._units, self._table, self._note)
