"""The fit behind one point of a sweep, against the truth."""

from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import bound
from dashboard.widgets.markup import DOUBT_MARKS, Html, bold, folded, minus, note, paragraph
from dashboard.widgets.parts import column, later, row, select, text, toggles
from dashboard.widgets.pick_list import pick_list
from nmcore.estimate.fit import Fit
from nmcore.labels import group_symbol, measured, named, power_of_ten, unit
from nmcore.model.quantity import Quantity

_KEY = " A ? marks what is doubtful, and a ✗ what is bad."


def estimate_rows(run: Run, fit: Fit, group: str) -> dict[Quantity, tuple[str, str, str]]:
    """Each parameter of a group: its name, marked unless its verdict is good, its estimate and its true value."""
    return {
        one.quantity: (
            DOUBT_MARKS[one.verdict] + named(one.quantity),
            "unknown" if one.value is None else minus(measured(one.value, one.error)),
            minus(f"{run.model.require_device().value(one.quantity) + 0.0:.6g}"),
        )
        for one in fit.estimates
        if one.quantity.group == group
    }


def point_names(store: Store) -> dict[str, int]:
    """The index of each point of the shown run, by its total shots."""
    return {power_of_ten(point.shots): index for index, point in enumerate(store.shown.points if store.shown else ())}


def _estimates(store: Store) -> pn.Column:
    """Drawn only while there is a fit."""
    shown: Any = store

    def powers() -> dict[str, int]:
        return {one.quantity.group: one.quantity.power for one in shown.fit.estimates}

    def group() -> str:
        return store.group if store.group in powers() else next(iter(powers()), "")

    def verdict() -> Any:
        fit = shown.fit
        power = powers().get(group(), 0)
        units = f", in {unit(fit.time_unit, power)}" * (power > 0)
        return (
            paragraph(bold(f"Verdict: {fit.verdict}. "), fit.summary),
            note(f"Repeat 1 of {shown.shown.repeats}{units}.", fit.verdict != "good" and _KEY, cls="muted spaced"),
            fit.method != "likelihood" and note("Click a row to see its ladder."),
        )

    groups = select(
        "Group",
        lambda: {group_symbol(name): name for name in powers()},
        group,
        lambda name: store.open(store.point, name),
        margin=(16, 3, 4, 3),
    )
    points = select(
        "Total shots",
        partial(point_names, store),
        lambda: store.point,
        lambda at: store.open(at, group()),
        margin=(16, 3, 4, 3),
    )
    titles = "Parameter", "Estimate ± error", "Truth"
    listed = pick_list(titles, lambda: estimate_rows(shown.shown, shown.fit, group()), store.explain)

    def remarks() -> Any:
        return folded(list(map(named, shown.fit.reasons)), "reason"), folded(list(map(named, shown.fit.notes)), "note")

    return column(row(points, groups), text(verdict), listed, text(remarks))


def estimates_view(store: Store) -> pn.Column:
    def runs() -> dict[str, bool]:
        pinned = store.pinned and store.pinned.settings.method
        return {f"Pinned: {pinned}": True, f"This run: {store.settings.method}": False}

    def advice() -> Html:
        first = "The last run is out of date. Run again" if store.stale else "Press Run"
        return note(
            "Wait for the first point" if store.running else first, ", then click a point to see its estimates."
        )

    return column(
        toggles(runs, *bound(store, "on_pinned"), visible=lambda: store.pinned and store.pinned is not store.run),
        text(advice, visible=lambda: not store.shown, margin=12),
        later(partial(_estimates, store), lambda: store.shown),
    )
