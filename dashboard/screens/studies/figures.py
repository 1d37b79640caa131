"""Six live plots: estimates, errors and σ against N, for each of two groups of parameters."""

from dataclasses import replace

import panel as pn

from dashboard.screens.studies.charts import errors_chart, estimates_chart, pens, sizes_chart
from dashboard.screens.studies.form import default_texts, read_setup
from dashboard.screens.studies.store import StudyRun, StudyStore
from dashboard.widgets.markup import key
from dashboard.widgets.parts import column, faded, text
from dashboard.widgets.plots.chart import Chart
from dashboard.widgets.plots.live import LivePlots, live_plots
from nmcore.labels import power_of_ten
from nmcore.studies.ensemble import Ensemble

_KINDS = ("estimates", "errors", "sizes")
_KEY = {"band": "spread", "truth": "true value", "floor": "bias floor", "guide": "1/√S"}


def _size_note(run: StudyRun) -> str:
    study = run.setup.by_size.study
    if run.setup.by_size.repeats == 1:
        return "σ needs 2 repeats or more"
    if isinstance(study, Ensemble):
        return f"Flat by construction for N ≥ {study.enough_sites}"
    return "Stopped before this sweep" if run.state == "stopped" and not run.by_size else ""


def _chart(store: StudyStore, level: int, kind: str) -> Chart:
    """Before there is a run, the axes are the paper's."""
    run = store.run or StudyRun(read_setup(store.chosen, default_texts(store.chosen)))
    group, by_shots, by_size = pens(store.chosen, store.place)[level], run.setup.by_shots, run.setup.by_size
    if kind == "estimates":
        # As in the paper, the estimates are of h and K(0), without J and K′(0) across them.
        chart = estimates_chart(group[::2] if len(group) == 4 else group, run.by_shots, by_shots.shots)
        chart.labels = f"Estimates, N = {by_shots.study.sites}", "shots S", "estimate"
    elif kind == "errors":
        chart = errors_chart(group, run.by_shots, by_shots.shots)
        chart.labels = f"Errors, N = {by_shots.study.sites}", "shots S", "mean |error|"
    else:
        chart = sizes_chart(group, run.by_size, by_size.sizes, by_size.repeats)
        chart.labels = f"Noise, S = {power_of_ten(by_size.shots[0])}", "sites N", "σ = spread × √S"
        chart.note = _size_note(run)
    subject = f"{store.chosen.title()}, {' '.join(pen.symbol for pen in group)}"
    return replace(chart, key=_KEY, subject=subject, note="Out of date" if store.stale else chart.note)


def figures_view(store: StudyStore) -> pn.Column:
    def plots(level: int, name: str) -> LivePlots:
        return live_plots(lambda: {f"{name} {kind}": _chart(store, level, kind) for kind in _KINDS}, min_height=170)

    return faded(column(plots(0, "upper"), plots(1, "lower"), text(key(_KEY)), margin=(0, 6)), lambda: store.stale)
