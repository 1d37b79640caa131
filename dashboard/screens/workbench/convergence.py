"""Run, stop and pin, and the three plots."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.charts import FAMILIES, Curve, ErrorPlot, Family, chart
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Text, button, column, key, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.labels import count
from nmcore.methods import METHODS


def status(store: Store) -> str:
    """One line on where the run stands."""
    run = store.run
    if store.compiling:
        return "Compiling, once per install. " + ("The run comes next." if store.running else "You can draw meanwhile.")
    if run is None and not store.model.structure.quantities:
        return "Add a term or a coupling first, and then Run."
    if run is None:
        return "Run simulates the device and learns it back."
    if store.stale:
        return "Out of date since your last change. Run again."
    reached = f"{len(run.points)} of {count(len(run.shots), 'point')}"
    if run.state == "running":
        label, done, total = store.progress
        return (f"Running: {reached}." if run.shots else "Running.") + (f" {label} {done:,}/{total:,}" if total else "")
    if run.state == "done":
        return f"Done: {count(len(run.points), 'point')}, {count(run.repeats, 'repeat')} each. Click a point."
    return f"{run.state.title()} after {count(len(run.points), 'point')}. {run.problem}".strip()


class ConvergenceView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._run = button("Run", store.start, variant="contained", icon="play_arrow", size="large", width=96)
        self._stop = button("Stop", store.stop, variant="outlined", icon="stop", size="large", width=96)
        self._method = pmui.Select(
            label="Method",
            options=list(METHODS),
            value=store.settings.method,
            size="small",
            sizing_mode="stretch_width",
            align="center",
            margin=(4, 6),
        )
        self._method.param.watch(lambda event: store.configure(replace(store.settings, method=event.new)), "value")
        self._pin = button("Pin", store.toggle_pin, min_width=52, sx={"minWidth": 0})
        self._compare = button("Compare", store.compare, variant="outlined", sx={"px": 1})
        self._status = Text(min_height=20, margin=(2, 12, 4, 12))
        self._key = Text(margin=(0, 12, 6, 12))
        self._plots = [ErrorPlot(family, self._open) for family in FAMILIES]
        self._panes = [plot_pane(plot, min_height=140, margin=(0, 10, 2, 6)) for plot in self._plots]
        follow(store, ["run", "pinned", "model", "settings", "progress", "compiling"], self._draw_controls)
        follow(store, ["run", "pinned", "model", "settings"], self._draw_plots)

    def _open(self, index: int, group: str) -> None:
        self._store.param.update(opened=(index, group), panel="Estimates")

    def _draw_controls(self) -> None:
        store, run = self._store, self._store.run
        self._run.visible, self._stop.visible = not store.running, store.running
        self._compare.disabled = store.running
        self._method.value = store.settings.method
        self._pin.param.update(
            label="Unpin" if store.pinned else "Pin", disabled=not (store.pinned or (run and run.points))
        )
        look = "warning" if store.stale else "problem" if run and run.state == "failed" else "muted"
        self._status.write(tag("p", status(store), cls=look, role="status"))
        entries = {"band": "spread", "guide": "1/√S", "floor": "bias floor"}
        if any(e.bound > 0 for one in (run, store.pinned) if one for p in one.points[:1] for e in p.errors.values()):
            entries["bound"] = "Cramér–Rao bound"
        if store.pinned:
            other = "" if store.is_of_model(store.pinned) else ", another model"
            entries["pinned"] = f"pinned ({store.pinned.settings.method}{other})"
            entries |= {"current": run.settings.method} if run and run is not store.pinned else {}
        self._key.write(key(entries))

    def _draw_plots(self) -> None:
        store, run = self._store, self._store.run
        curves = [Curve(store.pinned.points, "pinned", store.pinned.settings.method)] if store.pinned else []
        if run and not (store.stale and run is store.pinned):
            curves.append(Curve(run.points, "stale" if store.stale else "current", run.settings.method))
        structure = (run.model if run else store.model).structure
        models = [store.model, *(one.model for one in (run, store.pinned) if one)]
        kinds = {quantity.kind for model in models for quantity in model.structure.quantities}
        # A plot of what no model has gives its room to the others.
        shown = [plot for plot in self._plots if plot.family.prefix in kinds] or self._plots
        for plot, pane in zip(self._plots, self._panes, strict=True):
            found = chart(plot.family, curves, run.shots if run else ())
            plot.show(
                found, note=self._note(plot.family, bool(found.layers["names"]["x"])), time_unit=structure.time_unit
            )
            plot.figure.xaxis.axis_label = "total shots S" if plot is shown[-1] else ""
            pane.param.update(
                visible=plot in shown, styles=pane.styles | {"flex-basis": f"{24 * (plot is shown[-1])}px"}
            )

    def _note(self, family: Family, drawn: bool) -> str:
        structure, run = self._store.model.structure, self._store.run
        if self._store.stale and drawn:
            return "Out of date"
        if run and run.points and not self._store.stale:
            estimates = [one for one in run.points[-1].fit.estimates if one.quantity.kind == family.prefix]
            if unknown := sum(one.value is None for one in estimates):
                return f"Leaves out {unknown} of {len(estimates)}: see Estimates"
        present = {
            "lambda": any(term not in structure.known for term in structure.hamiltonian),
            "kernel": structure.kernels,
            "covariance": structure.covariance_pairs,
        }
        if not present[family.prefix]:
            return f"This model has no {family.noun}."
        return "" if run or drawn else "Press Run to see the error fall."

    def __panel__(self) -> pn.Column:
        return column(
            row(self._run, self._stop, self._method, self._compare, self._pin, margin=(8, 9, 0, 9)),
            self._status,
            *self._panes,
            self._key,
        )
