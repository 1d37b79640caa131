"""The table of a fit's numbers, in the lab's units or the model's."""

import panel as pn

from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import MARKS
from dashboard.shell.state import bound
from dashboard.widgets.markup import note
from dashboard.widgets.parts import column, text, toggles
from dashboard.widgets.pick_list import pick_list
from nmcore.io.lab_table import Row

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
    amount = row.amount(lab)
    (value, _, error) = row.text(lab).partition(" ± ")
    numbers = (f"{amount.value:.3g}", "or longer") if amount.bound else (value, error)
    return (
        row.title(lab) + f" ({row.remark})" * bool(row.remark),
        *numbers,
        amount.unit,
        f"{MARKS[row.verdict]} {row.verdict}",
    )


def parameters_view(store: FitStore) -> pn.Column:
    listed = pick_list(
        COLUMNS,
        lambda: {name: (*cells(one, lab=store.lab), one.verdict) for name, one in store.rows.items()},
        store.pick,
        lambda: store.picked and store.picked.name,
        sortable=True,
        stylesheets=[_STYLE],
        margin=(2, 8),
    )
    timeless = note("Give the model a time_unit to see MHz and µs.")
    return column(
        toggles({"Lab units": True, "Model units": False}, *bound(store, "lab"), margin=(8, 12, 2, 12)),
        listed,
        text(timeless, visible=lambda: store.lab and not store.shown_fit.time_unit),
    )
