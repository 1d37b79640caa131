"""The fit behind one point of the sweep."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.convergence import status
from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import DETAILS, Store
from dashboard.shell.state import bind, follow, listen
from dashboard.widgets.ladder.view import LadderView
from dashboard.widgets.parts import Text, button, card, column, offer, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.estimate.fit import Fit
from nmcore.labels import power_of_ten
from nmcore.methods import usual_method
from nmcore.model.pauli import Pair, unordered

_NO_LADDER = "The likelihood method fits all counts at once, so its numbers have no ladder. "
_INSTEAD = {"series": "Run the series to see one.", "likelihood": "The series cannot learn this model."}
_ABOUT = "This screen shows how each number of a simulated fit came about."


def kernel_pairs(fit: Fit) -> list[Pair]:
    kernels = (one.quantity for one in fit.estimates if one.quantity.kind == "kernel")
    return list(dict.fromkeys(unordered((quantity.a, quantity.b)) for quantity in kernels))


def _finished_plots(detail: str, run: Run, fit: Fit, pair: Pair | None) -> pn.Column:
    # The ladder needs no HoloViews, which takes a second to load.
    from dashboard.widgets import noise
    from nmcore import plots

    if detail == "Errors":
        return column(plot_pane(plots.convergence(run.points), min_height=260, margin=12))
    return noise.sigma_panel(fit) if detail == "Σ" else noise.kernel_panel(fit, pair)


class InspectView(pn.viewable.Viewer):
    """While a sweep runs, it shows the progress, unless the user has opened one of the points so far."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._drawn: object = None
        self._pairs: list[Pair] = []
        field: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 12)}
        narrow = {"& .MuiToggleButton-root": {"px": "2px"}}
        self._detail = pmui.RadioButtonGroup(options=list(DETAILS), variant="outlined", sx=narrow, **field)
        self._point, self._pair = pmui.Select(label="Total shots", **field), pmui.Select(label="Kernel", **field)
        self._verdict, self._advice, self._progress = Text(), Text(margin=(24, 24, 8, 24)), Text()
        self._run = button("Run the series", self._start, variant="contained", align="start", margin=(4, 24))
        self._stop = button("Stop", store.stop, variant="outlined", icon="stop", align="start", margin=(4, 12))
        self._empty, self._other = column(self._advice, self._run), column()
        self._ladder = LadderView(store.ladder)
        shown = ["screen", "detail", "run", "pinned", "on_pinned", "opened", "model", "settings", "focus", "notice"]
        follow(store, shown, self._draw)
        follow(store, ["screen", "run", "progress", "compiling"], self._draw_progress)
        bind(self._detail, store, "detail")
        listen(self._point, self._open)
        listen(self._pair, lambda index: store.pick(self._pairs[index]))

    def _start(self) -> None:
        self._store.start(usual_method(self._store.model.structure).name)

    def _open(self, index: int) -> None:
        self._store.opened = None if index < 0 else (index, self._store.opened[1] if self._store.opened else "")

    def _draw_progress(self) -> None:
        store = self._store
        if store.screen == "Inspect":
            self._stop.visible = store.running
            self._progress.write(tag("p", status(store), cls="warning", role="status") if store.running else "")

    def _draw(self) -> None:
        store, run, index = self._store, self._store.shown, self._store.point
        if store.screen != "Inspect":
            store.ladder.fit = None
            return
        growing = store.running and not store.on_pinned
        waiting = growing and (store.opened is None or store.detail == "Errors")
        fit = run.points[index].fit if run and index is not None and not waiting else None
        store.ladder.param.update(fit=fit if store.detail == "Ladder" else None, truth=run and run.model.device)
        climbing, other = store.ladder.usable, fit is not None and store.detail != "Ladder"
        self._ladder.plots.visible = self._ladder.controls.visible = climbing
        self._other.visible, self._empty.visible = other, not (climbing or other)
        self._point.visible = run is not None and store.detail != "Errors"
        method = usual_method(store.model.structure).name
        self._run.param.update(label=f"Run the {method}", visible=not (store.running or (fit and method != "series")))
        self._pairs = kernel_pairs(fit) if fit and store.detail == "Kernels" else []
        self._pair.visible = bool(self._pairs)
        if run:
            points = {power_of_ten(point.shots): i for i, point in enumerate(run.points)}
            offer(self._point, points | ({"the last, to come": -1} if growing else {}), -1 if waiting else index)
        if run and fit:
            self._draw_fit(run, fit)
            return
        self._verdict.write()
        if store.running:
            coming = "Its last point appears here when it is done. Total shots opens an earlier one."
            self._advice.write(tag("h2", "The sweep is still running."), tag("p", coming, cls="muted"))
        else:
            self._advice.write(tag("h2", _ABOUT), tag("p", store.notice or status(store), cls="muted"))

    def _draw_fit(self, run: Run, fit: Fit) -> None:
        store = self._store
        pair = store.focus.pair if store.focus.pair in self._pairs else next(iter(self._pairs), None)
        if pair:
            offer(self._pair, {f"K[{a}, {b}]": i for i, (a, b) in enumerate(self._pairs)}, self._pairs.index(pair))
        self._advice.write(tag("p", _NO_LADDER, _INSTEAD[usual_method(store.model.structure).name]))
        whose = " of the pinned run" * store.on_pinned + (f" of a {run.state} sweep" if run.state != "done" else "")
        about = f"This is the first repeat{whose}. As the {fit.method} method made it, the whole fit is "
        verdict = tag("p", about, tag("b", fit.verdict), ".", cls="muted")
        self._verdict.write("" if store.detail == "Errors" else verdict)
        if store.detail != "Ladder" and self._drawn != (
            drawn := (fit, store.detail, pair, store.detail == "Errors" and len(run.points))
        ):
            self._other[:] = [_finished_plots(store.detail, run, fit, pair)]
            self._drawn = drawn

    def __panel__(self) -> pn.Row:
        controls = (self._detail, self._progress, self._stop, self._point, self._pair, self._ladder.controls)
        return row(
            card(*controls, self._verdict, flex="24 1 0"),
            card(self._empty, self._ladder, self._other, flex="76 1 0"),
            sizing_mode="stretch_both",
            margin=0,
        )
