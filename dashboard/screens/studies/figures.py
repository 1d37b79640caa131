"""Six live plots: estimates, errors and σ against N, for each of two groups of parameters."""

import math
from collections.abc import Sequence

import panel as pn
from bokeh.models import FixedTicker

from dashboard.screens.studies.charts import Pen, errors_chart, estimates_chart, pens, sizes_chart
from dashboard.screens.studies.form import default_texts, read_setup
from dashboard.screens.studies.store import StudyRun, StudyStore
from dashboard.shell.state import follow
from dashboard.widgets.parts import Text, column, key, row
from dashboard.widgets.plots.live import Chart, LivePlot
from dashboard.widgets.plots.pane import plot_pane
from nmcore.labels import power_of_ten
from nmcore.studies.ensemble import Ensemble

_KINDS = ("estimates", "errors", "sizes")
_KEY = {"band": "spread", "truth": "true value", "floor": "bias floor", "guide": "1/√S"}


def _charts(run: StudyRun, group: list[Pen]) -> tuple[Chart, Chart, Chart]:
    shots, by_size = run.setup.by_shots.shots, run.setup.by_size
    # As in the paper, the estimates are of h and K(0), without J and K′(0) across them.
    estimated = group[::2] if len(group) == 4 else group
    return (
        estimates_chart(estimated, run.by_shots, shots),
        errors_chart(group, run.by_shots, shots),
        sizes_chart(group, run.by_size, by_size.sizes, by_size.repeats),
    )


def _decades(shots: Sequence[float]) -> list[float]:
    """Up to four powers of ten. Bokeh would take ten, which run into each other on so narrow a plot."""
    first, last = math.floor(math.log10(shots[0])), math.ceil(math.log10(shots[-1]))
    return [10.0**power for power in range(first, last + 1, max(1, math.ceil((last - first + 1) / 4)))]


def _size_note(run: StudyRun) -> str:
    study = run.setup.by_size.study
    if run.setup.by_size.repeats == 1:
        return "σ needs 2 repeats or more"
    if isinstance(study, Ensemble):
        return f"Flat by construction for N ≥ {study.enough_sites}"
    return "Stopped before this sweep" if run.state == "stopped" and not run.by_size else ""


class FiguresView(pn.viewable.Viewer):
    def __init__(self, store: StudyStore) -> None:
        super().__init__()
        self._store = store
        self._plots = [
            [LivePlot(f"{level} {kind}", empty) for kind, empty in zip(_KINDS, _charts(self._run, []), strict=True)]
            for level in ("upper", "lower")
        ]
        self._ticker = FixedTicker()
        for plot in (plot for plots in self._plots for plot in plots[:2]):
            plot.figure.xaxis.ticker = plot.figure.xgrid.ticker = self._ticker
        follow(store, ["run", "setup", "place"], self._draw)

    @property
    def _run(self) -> StudyRun:
        """Before there is a run, the axes are the paper's."""
        store = self._store
        return store.run or StudyRun(read_setup(store.chosen, default_texts(store.chosen)))

    def _draw(self) -> None:
        store, run = self._store, self._run
        sites, most = run.setup.by_shots.study.sites, power_of_ten(run.setup.by_size.shots[0])
        labels = (
            (f"Estimates, N = {sites}", "shots S", "estimate"),
            (f"Errors, N = {sites}", "shots S", "mean |error|"),
            (f"Noise, S = {most}", "sites N", "σ = spread × √S"),
        )
        self._ticker.ticks = _decades(run.setup.by_shots.shots)
        notes = ("Out of date",) * 3 if store.stale else ("", "", _size_note(run))
        for plots, group in zip(self._plots, pens(store.chosen, store.place, stale=store.stale), strict=True):
            for plot, found, label, note in zip(plots, _charts(run, group), labels, notes, strict=True):
                plot.show(found, note=note)
                plot.label(*label)
                plot.key, plot.subject = _KEY, f"{store.chosen.title()}, {' '.join(pen.symbol for pen in group)}"

    def __panel__(self) -> pn.Column:
        rows = (
            row(*(plot_pane(plot, min_height=170) for plot in plots), sizing_mode="stretch_both", margin=(0, 6))
            for plots in self._plots
        )
        return column(*rows, Text(key(_KEY), margin=(0, 12, 6, 12)))
