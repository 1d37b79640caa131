"""Run, stop and pin, and the three plots."""

from collections.abc import Callable
from typing import Any

import panel as pn

from dashboard.screens.workbench.charts import FAMILIES, Family, errors_chart
from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.widgets.markup import Html, alert, bold, key, note, tag, warning
from dashboard.widgets.parts import WRAPPED, button, column, row, run_button, select, text
from dashboard.widgets.plots.chart import Chart
from dashboard.widgets.plots.live import live_plots
from nmcore.labels import unit
from nmcore.methods import METHODS


def status(store: Store) -> str:
    """One line on where the run stands."""
    if store.stale:
        return "Out of date since your last change. Run again."
    if run := store.run:
        done = " Click a point." * (run.state == "done")
        return store.sweep_status(len(run.points), len(run.shots), run.repeats) + done
    if store.structure.quantities or store.structure.spectra:
        return "Run simulates the device and learns it back."
    return "Add a term or a coupling first, and then Run."


def convergence_view(store: Store, once: Callable[..., Any]) -> pn.Column:
    """`once` makes the button for a single experiment. It gives its room to the plots."""

    def said() -> Html:
        say = warning if store.stale else alert if store.run and store.run.problem else note
        return say(status(store), role="status")

    def has_points() -> bool:
        return any(run.points for run, _ in _runs(store))

    def charts() -> dict[str, Chart]:
        return {family.name: _chart(store, family) for family in _families(store) if has_points()}

    def to_come() -> Html:
        advice = note("The first point is on its way." if store.running else "Press Run to see the error fall.")
        return tag("div", (tag("div", bold(family.title), advice) for family in _families(store)), cls="awaited")

    method = select(
        "Method",
        list(METHODS),
        lambda: store.settings.method,
        store.set_method,
        align="center",
        margin=6,
        min_width=112,
    )
    compare = button("Compare", store.compare, variant="outlined", sx={"px": 1}, disabled=lambda: store.running)
    pin = button(
        lambda: "Unpin" if store.pinned else "Pin",
        store.toggle_pin,
        disabled=lambda: not (store.pinned or (store.run and store.run.points)),
        min_width=52,
        sx={"minWidth": 0},
    )
    run = run_button("Run", lambda: store.running, store.start, store.stop)
    return column(
        row(
            run,
            method,
            compare,
            pin,
            margin=(6, 9, 0, 9),
            styles=WRAPPED | {"justify-content": "end", "min-width": "0"},
        ),
        text(said, min_height=20),
        text(to_come, visible=lambda: not has_points(), sizing_mode="stretch_both", margin=12),
        once(visible=lambda: not (store.running or has_points())),
        live_plots(charts, store.open_point, stacked=True, visible=has_points, margin=(0, 8)),
        text(lambda: key(_key(store)), visible=has_points),
    )


def _runs(store: Store) -> list[tuple[Run, str]]:
    """Those that are plotted, each with its remark."""
    runs = [(store.pinned, "pinned")] if store.pinned else []
    if store.run and not (store.stale and store.run is store.pinned):
        runs.append((store.run, "out of date" * store.stale))
    return runs


def _families(store: Store) -> list[Family]:
    """A plot of what no model has gives its room to the others."""
    models = [run.model for run, _ in _runs(store)] or [store.model]
    groups = {quantity.group for model in models for quantity in model.structure.quantities}
    return [family for family in FAMILIES if groups & set(family.symbols)] or [FAMILIES[0]]


def _key(store: Store) -> dict[str, str]:
    """The Cramér–Rao bound, where a run has it, takes the place of its line of 1/√S."""
    entries = {"band": "spread", "floor": "bias floor"}
    for run, remark in _runs(store):
        if any(error.bound > 0 for point in run.points[:1] for error in point.errors.values()):
            entries["bound"] = "Cramér–Rao bound"
        elif remark != "pinned":
            entries["guide"] = "1/√S"
        if remark == "pinned":
            entries["pinned"] = f"pinned ({run.settings.method}{'' if store.is_of_model(run) else ', another model'})"
        elif store.pinned not in (None, run):
            entries["current"] = run.settings.method
    return entries


def _chart(store: Store, family: Family) -> Chart:
    run = store.run
    runs = [(run.points, run.settings.method, remark) for run, remark in _runs(store)]
    chart = errors_chart(family, runs, run.shots if run else ())
    time_unit = (run or store).model.structure.time_unit
    chart.labels = family.title, "total shots S", f"error ({unit(time_unit, family.power)})"
    chart.subject = f"Errors of {' and '.join(dict.fromkeys(method for _, method, _ in runs))}"
    chart.key = _key(store)
    chart.shares_x = family is not _families(store)[-1]
    fitted = run.points[-1].fit.estimates if run and run.points else ()
    unknown = [one.value is None for one in fitted if one.quantity.group in family.symbols]
    if store.stale:
        chart.note = "Out of date"
    elif any(unknown):
        chart.note = f"Leaves out {sum(unknown)} of {len(unknown)}: see Estimates"
    elif not any(quantity.group in family.symbols for quantity in store.structure.quantities):
        chart.note = "This model has none."
    return chart
