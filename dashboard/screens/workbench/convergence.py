"""Run, stop and pin, and the three plots."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.charts import FAMILIES, Curve, ErrorPlot, Family, chart
from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Html, Later, Text, button, column, key, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.labels import count
from nmcore.methods import METHODS
from nmcore.model.parameters import Model


def status(store: Store) -> str:
    """One line on where the run stands."""
    run = store.run
    if store.compiling:
        return "Compiling, once per install. " + ("The run comes next." if store.running else "You can draw meanwhile.")
    if run is None and not (store.model.structure.quantities or store.model.structure.spectra):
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
        self._run = button("Run", self._run_or_stop, size="large", width=96, sx={"px": 1})
        self._method = pmui.Select(
            label="Method",
            options=list(METHODS),
            value=store.settings.method,
            size="small",
            sizing_mode="stretch_width",
            align="center",
            margin=(4, 6),
            min_width=112,
        )
        listen(self._method, lambda method: store.configure(replace(store.settings, method=method)))
        self._pin = button("Pin", store.toggle_pin, min_width=52, sx={"minWidth": 0})
        self._compare = button("Compare", store.compare, variant="outlined", sx={"px": 1})
        self._status = Text(min_height=20, margin=(2, 12, 4, 12))
        self._waiting = Text(sizing_mode="stretch_both", margin=(4, 12, 12, 12), styles={"position": "relative"})
        self._plots = Later(lambda: PlotsView(store))
        follow(store, ["run", "pinned", "model", "settings", "progress", "compiling"], self._draw)

    def _run_or_stop(self) -> None:
        """One button does both, so that it keeps the keyboard's focus."""
        if self._store.running:
            self._store.stop()
        else:
            self._store.start()

    def _draw(self) -> None:
        store, run = self._store, self._store.run
        label, icon, variant = ("Stop", "stop", "outlined") if store.running else ("Run", "play_arrow", "contained")
        self._run.param.update(label=label, icon=icon, variant=variant)
        self._compare.disabled = store.running
        self._method.value = store.settings.method
        self._pin.param.update(
            label="Unpin" if store.pinned else "Pin", disabled=not (store.pinned or (run and run.points))
        )
        look = "warning" if store.stale else "problem" if run and run.state == "failed" else "muted"
        self._status.write(tag("p", status(store), cls=look, role="status"))
        # Bokeh's plots would take much of the first visit's time, and have nothing to show before a run.
        self._plots.reveal(plotted := bool(run or store.pinned))
        self._waiting.pane.visible = not plotted
        self._waiting.write(_awaited(store))

    def __panel__(self) -> pn.Column:
        controls = (self._run, self._method, row(self._compare, self._pin, sizing_mode=None, margin=0, align="center"))
        bar = row(*controls, margin=(8, 9, 0, 9), styles={"flex-wrap": "wrap", "justify-content": "end"})
        return column(bar, self._status, self._waiting, self._plots)


def _families(*models: Model) -> list[Family]:
    """A plot of what no model has gives its room to the others."""
    groups = {quantity.group for model in models for quantity in model.structure.quantities}
    return [family for family in FAMILIES if groups & set(family.symbols)] or [FAMILIES[0]]


def _is_bounded(run: Run) -> bool:
    """Whether its plots have the Cramér–Rao bound, which takes the place of the line of 1/√S."""
    return any(error.bound > 0 for point in run.points[:1] for error in point.errors.values())


def _awaited(store: Store) -> Html:
    note = tag("p", "Press Run to see the error fall with the shots.", cls="muted")
    return tag("div", *(tag("div", tag("b", family.title), note) for family in _families(store.model)), cls="awaited")


class PlotsView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._key = Text(margin=(0, 12, 6, 12))
        self._plots: dict[str, tuple[ErrorPlot, pn.Column]] = {}
        self._place = column(styles={"min-height": "0", "overflow": "hidden auto"})
        follow(store, ["run", "pinned", "model", "settings"], self._draw)

    def _open(self, index: int, group: str) -> None:
        """The pinned run's points are counted first."""
        store = self._store
        n_pinned = len(store.pinned.points) if store.pinned else 0
        on_pinned = index < n_pinned
        store.param.update(
            opened=(index if on_pinned else index - n_pinned, group), on_pinned=on_pinned, panel="Estimates"
        )

    def _entries(self) -> dict[str, str]:
        store, run = self._store, self._store.run
        entries = {"band": "spread", "guide": "1/√S", "floor": "bias floor"}
        if run and _is_bounded(run):
            del entries["guide"]
        if any(one and _is_bounded(one) for one in (run, store.pinned)):
            entries["bound"] = "Cramér–Rao bound"
        if store.pinned:
            other = "" if store.is_of_model(store.pinned) else ", another model"
            entries["pinned"] = f"pinned ({store.pinned.settings.method}{other})"
            entries |= {"current": run.settings.method} if run and run is not store.pinned else {}
        return entries

    def _draw(self) -> None:
        store, run = self._store, self._store.run
        curves = [Curve(store.pinned.points, "pinned", store.pinned.settings.method)] if store.pinned else []
        if run and not (store.stale and run is store.pinned):
            first = sum(len(curve.points) for curve in curves)
            curves.append(Curve(run.points, "stale" if store.stale else "current", run.settings.method, first))
        structure = (run.model if run else store.model).structure
        families = _families(*[one.model for one in (run, store.pinned) if one] or [store.model])
        self._key.write(key(entries := self._entries()))
        for family in families:
            if family.name not in self._plots:
                plot = ErrorPlot(family, self._open)
                self._plots[family.name] = plot, plot_pane(plot, margin=(0, 10, 2, 6))
            (plot, pane), last = self._plots[family.name], family is families[-1]
            found = chart(plot.family, curves, run.shots if run else ())
            plot.show(
                found, note=self._note(plot.family, bool(found.layers["names"]["x"])), time_unit=structure.time_unit
            )
            plot.key, plot.subject = entries, f"Errors of {' and '.join(dict.fromkeys(c.method for c in curves))}"
            plot.figure.xaxis.axis_label = "total shots S" if last else ""
            # Three plots share whatever room there is. More would be too flat to read, so they scroll.
            pane.min_height = 100 if len(families) <= 3 else 132 + 24 * last
            pane.styles = pane.styles | {"flex-basis": f"{24 * last}px"}
        if (panes := [self._plots[family.name][1] for family in families]) != self._place.objects:
            self._place[:] = panes

    def _note(self, family: Family, drawn: bool) -> str:
        structure, run = self._store.model.structure, self._store.run
        if self._store.stale and drawn:
            return "Out of date"
        if run and run.points and not self._store.stale:
            estimates = [one for one in run.points[-1].fit.estimates if one.quantity.group in family.symbols]
            if unknown := sum(one.value is None for one in estimates):
                return f"Leaves out {unknown} of {len(estimates)}: see Estimates"
        groups = {quantity.group for quantity in structure.quantities}
        return "" if groups & set(family.symbols) else "This model has none."

    def __panel__(self) -> pn.Column:
        return column(self._place, self._key)
