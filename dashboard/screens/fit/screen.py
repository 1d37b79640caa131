"""The verdict and the lattice on the left; the choices, the numbers and the plots on the right."""

from collections.abc import Callable
from typing import Any

import panel as pn

from dashboard.screens.fit import steps_view
from dashboard.screens.fit.chip_view import chip_view
from dashboard.screens.fit.controls import controls
from dashboard.screens.fit.curves_view import curves_view
from dashboard.screens.fit.derived import ranks_trains
from dashboard.screens.fit.derived_views import atoms_view, chevron_view, trains_view
from dashboard.screens.fit.files_view import downloads, files_view
from dashboard.screens.fit.inputs import example_files
from dashboard.screens.fit.ladder_view import ladder_view
from dashboard.screens.fit.noise_view import misfit_view, noise_rows, noise_view, pictures
from dashboard.screens.fit.parameters import parameters_view
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.trends_view import runs_view, scan_view, shots_view
from dashboard.screens.fit.verdict_view import verdict_view
from dashboard.shell.session import Receiver
from dashboard.theme import LOOKS
from dashboard.widgets.markup import heading, key, paragraph, table, tag
from dashboard.widgets.parts import beside, button, card, column, faded, switch, tabs, text
from nmcore.estimate.curves import has_chevron, is_quench

Views = dict[str, Callable[[FitStore], Any]]

_NUMBERS: Views = {
    "Parameters": parameters_view,
    "Proposals": steps_view.proposals,
    "Steps": steps_view.steps,
    "Files": files_view,
}
_PLOTS: Views = {
    "Curves": curves_view,
    "Atoms": atoms_view,
    "Chevron": chevron_view,
    "Scan": scan_view,
    "Misfit": misfit_view,
    "Noise": noise_view,
    "Trains": trains_view,
    "Shots": shots_view,
    "Runs": runs_view,
}
# The tabs that only some results have.
_HAS: dict[str, Receiver] = {
    "Proposals": lambda result: result.fit.proposals,
    "Steps": lambda result: result.origin.get("steps"),
    "Atoms": lambda result: is_quench(result.fit),
    "Chevron": lambda result: has_chevron(result.fit),
    "Scan": lambda result: any("=" in label for label in result.fit.labels if label),
    "Noise": lambda result: pictures(result.fit) or noise_rows(result.fit),
    "Trains": lambda result: ranks_trains(result.fit),
}
_NEEDED = {
    "Data": "Sweeps as they were saved (CSV, HDF5, netCDF, .npz, .xlsx) or a folder of them; counts, traces or jobs.",
    "Model": "A .toml file that says what to learn, or a chip’s coupling map. Without one, Explain finds a model.",
    "Plan": "The circuits that were run. Only marginals, JSON and .npz need it.",
    "Result": "A fit saved as JSON, to open again or to see what has moved since.",
}


def _welcome(store: FitStore) -> pn.Column:
    advice = paragraph("Drop files anywhere on this page, together or one by one, or press Add files.")
    about = tag("div", heading("Fit counts from your machine"), advice, table(_NEEDED.items()), cls="welcome")
    example = button("Open the worked example", lambda: store.add(example_files()), variant="contained", size="large")
    aside = key({}, "Three simulated transmons. Since Monday one has drifted, and the model lacks a term.")
    simulate = button("Simulate and fit", store.simulate, variant="outlined", size="large", margin=(16, 3, 4, 3))
    loop = key({}, "Plan an experiment for the Workbench’s model, run it on its simulated device, and fit the counts.")
    offers = text(about), example, text(aside), simulate, text(loop)
    return faded(card(pn.layout.VSpacer(), *offers, pn.layout.VSpacer()), lambda: store.busy)


def _result(store: FitStore) -> pn.Row:
    def offered(name: str) -> object:
        return name not in _HAS or _HAS[name](store.result)

    numbers, plots = (
        tabs(views, store, chosen, offered, sx=LOOKS["fit_tabs"])
        for views, chosen in ((_NUMBERS, "number_tab"), (_PLOTS, "plot_tab"))
    )
    return faded(beside(card(*numbers, downloads(store), share=52), card(*plots, share=48)), lambda: store.stale)


def fitting(store: FitStore) -> pn.Row:
    def main() -> Receiver:
        if store.explaining:
            return steps_view.explaining
        if store.unmodelled:
            return steps_view.offer
        if store.waiting and store.waiting.files and not store.result and (store.problem or store.changing):
            return steps_view.unread
        return ladder_view if store.ladder.usable else _result if store.result else _welcome

    left = card(
        verdict_view(store),
        chip_view(store),
        share=30,
        visible=lambda: store.problem or store.stale or not store.ladder.usable,
    )
    return beside(left, column(controls(store), switch(main, store), styles={"flex": "70 1 0", "min-width": "0"}))
