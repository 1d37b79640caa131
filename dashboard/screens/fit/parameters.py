"""The table of a fit's numbers, in the lab's units or the model's."""

import panel as pn

from dashboard.screens.fit.parts import text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import MARKS, note
from dashboard.shell.state import bind, follow
from dashboard.widgets.parts import column
from dashboard.widgets.pick_list import PickList
from nmcore.io.lab_table import Row, lab_rows

COLUMNS = ("Parameter", "Value", "Error", "Unit", "Verdict")
# The type shrinks with the table's own width, so that all five columns are always in sight.
_STYLE = """
.frame { container-type: inline-size; }
.frame table { font-size: clamp(11px, 3.5cqw, calc(var(--type, 1) * 17px)); }
.frame th, .frame td { padding-inline: 3px; }
td:nth-child(n + 2) { white-space: nowrap; }
.bad td { color: #7b8794; }
.bad td:nth-child(2) { text-decoration: line-through; }
.good td:last-child { color: var(--covariance); }
.doubtful td:last-child { color: #8a5a00; }
.bad td:last-child { color: #b84f00; }
"""


def cells(row: Row, *, lab: bool) -> tuple[str, ...]:
    """The value and the error are plain numbers wherever there are any, so that the columns sort by size."""
    amount, (value, _, error) = row.amount(lab), row.text(lab).partition(" ± ")
    numbers = (f"{amount.value:.3g}", "or longer") if amount.bound else (value, error)
    return (
        row.title(lab) + f" ({row.remark})" * bool(row.remark),
        *numbers,
        amount.unit,
        f"{MARKS[row.verdict]} {row.verdict}",
    )


class ParametersView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._names: list[str] = []
        self._units = toggles({"Lab units": True, "Model units": False}, margin=(8, 12, 2, 12))
        self._table = PickList(COLUMNS, self._click, sortable=True, stylesheets=[_STYLE], margin=(2, 8))
        self._note = text(margin=(0, 12, 2, 12))
        bind(self._units, store, "lab")
        follow(store, ["result", "lab", "picked"], self._draw)

    def _click(self, place: int) -> None:
        if 0 <= place < len(self._names):
            self._store.pick(self._names[place])

    def _draw(self) -> None:
        result, lab, picked = self._store.result, self._store.lab, self._store.picked
        rows = lab_rows(result.fit) if result else {}
        self._names = list(rows)
        self._table.fill([cells(row, lab=lab) for row in rows.values()], [row.verdict for row in rows.values()])
        self._table.marked = self._names.index(picked.name) if picked else -1
        timeless = lab and result is not None and result.fit.time_unit is None
        self._note.write(*[note("Give the model a time_unit to see MHz and µs.")] * timeless)

    def __panel__(self) -> pn.Column:
        return column(self._units, self._table, self._note)
