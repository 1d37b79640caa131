"""The picked parameter against the shots used and from run to run, and each number against a scan."""

from functools import lru_cache, partial
from typing import Any

import panel as pn

from dashboard.screens.fit import words
from dashboard.screens.fit.store import FitStore
from dashboard.widgets.markup import heading, key, note
from dashboard.widgets.parts import button, column, gallery, rebuilt, small_button, text
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Fit

_MOST_MOVED = 12
_MOST_NAMED = 6
_ABOUT_SHOTS = (
    "Fit a random half of the measured shots, then half of those, and so on. A sound estimate stays within its error "
    "bars, and an error that falls as 1/√S says what more shots would gain. These errors leave out the suspects, which "
    "more shots need not shrink."
)


def shots_view(store: FitStore) -> pn.Column:
    def trend() -> list[Any]:
        if not (store.by_shots and store.picked):
            return [text([heading("Has it converged?"), note(_ABOUT_SHOTS)])]
        drawn = plot_pane(plots.shots(store.by_shots, store.picked.name, lab=store.lab), min_height=320)
        return [drawn or text(note(f"None of these fits has a value for {store.picked.title(store.lab)}."))]

    start = button(
        "Fit fewer shots",
        store.fit_fewer_shots,
        disabled=lambda: store.running or not store.refittable,
        visible=lambda: len(store.by_shots) < 2,
        variant="contained",
        margin=10,
    )
    return column(rebuilt(trend), start)


def scan_view(store: FitStore) -> pn.Column:
    @lru_cache(maxsize=1)
    def scans(fit: Fit) -> dict[str, Any]:
        return {plot.label: plot for plot in plots.OVERVIEWS["scan"](fit)}

    nothing = partial(note, "No number is known at two settings of the scan.")
    return gallery(
        store,
        "Scan",
        lambda: scans(store.shown_fit).keys(),
        lambda name: plot_pane(scans(store.shown_fit)[name]),
        nothing,
    )


def runs_view(store: FitStore) -> pn.Column:
    def trend() -> list[Any]:
        runs = [(entry.name, entry.fit) for entry in store.history.entries]
        names = " · ".join([f"{place}: {name}" for place, (name, _) in enumerate(runs, 1)][-_MOST_NAMED:])
        advice = len(runs) == 1 and note("Drop the next run's counts, or a saved result, to see what moved.")
        drawn = plot_pane(store.picked and plots.runs(runs, store.picked.name, lab=store.lab))
        return [drawn, text([key({}, names), words.moved(store.history, store.lab, _MOST_MOVED), advice])]

    def has_earlier() -> object:
        return (store.batch.earlier or store.batch.saved) and store.history.entries[1:]

    return column(rebuilt(trend), small_button("Forget earlier runs", store.forget_runs, visible=has_earlier))
