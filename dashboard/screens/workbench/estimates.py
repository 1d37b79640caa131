"""The fit behind one point of a sweep, against the truth."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Text, column, offer, row, tag
from dashboard.widgets.pick_list import PickList
from nmcore.labels import group_symbol, measured, named, power_of_ten, unit
from nmcore.model.quantity import Quantity

_KEY = " A ? marks what is doubtful, and a ✗ what is bad."
_MARKS = {"good": "", "doubtful": "? ", "bad": "✗ "}


def estimate_rows(run: Run, index: int, group: str) -> list[tuple[str, str, str]]:
    """Each parameter of a group: its name, marked unless its verdict is good, its estimate and its true value."""
    device = run.model.require_device()
    return [
        (
            _MARKS[estimate.verdict] + named(run.points[index].fit.label(estimate.quantity)),
            "unknown" if estimate.value is None else measured(estimate.value, estimate.error).replace("-", "−"),
            f"{device.value(estimate.quantity) + 0.0:.6g}".replace("-", "−"),
        )
        for estimate in run.points[index].fit.estimates
        if estimate.quantity.group == group
    ]


class EstimatesView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        field = {"size": "small", "sizing_mode": "stretch_width", "margin": (16, 3, 4, 3)}
        self._point, self._group = pmui.Select(label="Total shots", **field), pmui.Select(label="Group", **field)
        self._choices = row(self._point, self._group)
        self._which = pmui.RadioButtonGroup(
            size="small", variant="outlined", sizing_mode="stretch_width", margin=(10, 12, 0, 12)
        )
        self._verdict = Text(margin=(8, 12, 4, 12))
        self._table = PickList(("Parameter", "Estimate ± error", "Truth"), self._explain)
        self._listed: list[Quantity] = []
        follow(store, ["run", "pinned", "opened", "on_pinned", "model", "settings"], self._draw)
        listen(self._which, lambda pinned: setattr(store, "on_pinned", pinned))
        for choice in (self._point, self._group):
            listen(choice, lambda _: setattr(store, "opened", (self._point.value, self._group.value)))

    def _explain(self, index: int) -> None:
        if self._store.point is not None and index in range(len(self._listed)):
            self._store.explain(self._listed[index])

    def _draw(self) -> None:
        store, run = self._store, self._store.shown
        self._which.visible = bool(store.pinned and store.pinned is not store.run)
        if store.pinned:
            options = {f"Pinned: {store.pinned.settings.method}": True, f"This run: {store.settings.method}": False}
            offer(self._which, options, store.on_pinned)
        self._choices.visible = self._table.visible = run is not None
        if run is None:
            advice = "The last run is out of date. Run again" if store.stale else "Press Run"
            advice = "Wait for the first point" if store.running else advice
            self._verdict.write(tag("p", f"{advice}, then click a point to see its estimates.", cls="muted"))
            return
        index, group = store.point or 0, store.opened[1] if store.opened else ""
        fit = run.points[index].fit
        powers = {estimate.quantity.group: estimate.quantity.power for estimate in fit.estimates}
        group = group if group in powers else next(iter(powers), "")
        offer(self._point, {power_of_ten(p.shots): i for i, p in enumerate(run.points)}, index)
        offer(self._group, {group_symbol(name): name for name in powers} or {"none": ""}, group)
        units = f", in {unit(run.model.structure.time_unit, powers[group])}" if powers.get(group, 0) > 0 else ""
        self._verdict.write(
            tag("p", "Verdict: ", tag("b", fit.verdict)),
            *(tag("p", named(reason), cls="muted" if fit.verdict == "good" else "warning") for reason in fit.reasons),
            tag("p", f"Repeat 1 of {run.repeats}{units}.{'' if fit.verdict == 'good' else _KEY}", cls="muted spaced"),
            tag("p", "Click a row to see its ladder." * (fit.method != "likelihood"), cls="muted"),
        )
        self._listed = [one.quantity for one in fit.estimates if one.quantity.group == group]
        self._table.fill(estimate_rows(run, index, group))

    def __panel__(self) -> pn.Column:
        return column(self._which, self._choices, self._verdict, self._table)
