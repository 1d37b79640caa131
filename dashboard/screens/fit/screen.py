"""The verdict and the lattice on the left; the choices, the numbers and the plots on the right."""

from functools import partial

import panel as pn

from dashboard.screens.fit.chip_view import ChipView
from dashboard.screens.fit.controls import Controls
from dashboard.screens.fit.curves_view import CurvesView
from dashboard.screens.fit.files_view import Downloads, FilesView
from dashboard.screens.fit.inputs import Opening, example_files
from dashboard.screens.fit.ladder_view import ladder_card
from dashboard.screens.fit.noise_view import MisfitView, NoiseView
from dashboard.screens.fit.parameters import ParametersView
from dashboard.screens.fit.parts import STANDING, TABS, grey_out, text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.trends_view import RunsView, ShotsView
from dashboard.screens.fit.verdict_view import VerdictView
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Deck, button, card, column, row, tag

_PLOTS = {"Curves": CurvesView, "Misfit": MisfitView, "Noise": NoiseView, "Shots": ShotsView, "Runs": RunsView}
_NEEDED = {
    "Data": "Counts, marginals or traces as CSV, Qiskit’s counts as JSON, or shots as .npz.",
    "Model": "A .toml file that says what to learn. Without one, the Workbench’s model is fitted.",
    "Plan": "The circuits that were run. Only marginals, JSON and .npz need it.",
    "Result": "A fit saved as JSON, to open again or to see what has moved since.",
}


def _welcome(store: FitStore) -> pn.Column:
    about = tag(
        "div",
        tag("h2", "Fit counts from your machine"),
        tag("p", "Drop files anywhere on this page, together or one by one, or press Add files."),
        tag("table", *(tag("tr", tag("th", kind), tag("td", what)) for kind, what in _NEEDED.items())),
        cls="welcome",
    )
    example = button("Open the worked example", lambda: store.add(example_files()), variant="contained", size="large")
    aside = tag("p", "Four simulated transmons. Since Monday one has drifted, and the model lacks a term.", cls="key")
    return card(pn.layout.VSpacer(), text(about), example, text(aside), pn.layout.VSpacer(), flex="1 1 0")


class FitView(pn.viewable.Viewer):
    """The table and the plots are built when there is a first result."""

    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._welcome = _welcome(store)
        self._left = card(VerdictView(store), ChipView(store, self._open_curves), flex="30 1 0")
        self._plots: Deck | None = None
        self._cards: list[pn.Column] = []
        self._ladder: pn.Column | None = None
        self._body = row(self._welcome, sizing_mode="stretch_both", margin=0, styles={"min-height": "0"})
        follow(store, [*STANDING, "run", "retracing", "problem"], self._draw)

    def _build(self) -> None:
        store = self._store
        numbers = Deck({"Parameters": partial(ParametersView, store), "Files": partial(FilesView, store)}, **TABS)
        self._plots = plots = Deck({name: partial(view, store) for name, view in _PLOTS.items()}, **TABS)
        self._cards = [card(numbers.choice, numbers, Downloads(store), flex="52 1 0")]
        self._cards.append(card(plots.choice, plots, flex="48 1 0"))
        self._body.extend(self._cards)

    def _open_curves(self) -> None:
        """The tabs that follow the picked parameter stay open."""
        if self._plots and list(_PLOTS)[self._plots.choice.active or 0] in ("Misfit", "Noise"):
            self._plots.open("Curves")

    def _draw(self) -> None:
        store = self._store
        if store.result and not self._cards:
            self._build()
        self._left.visible = bool(store.problem or store.stale or not store.retracing)
        self._welcome.visible = store.result is None
        grey_out(self._welcome, store.busy)
        if store.retracing and self._ladder is None:
            self._ladder = card(ladder_card(store), flex="1 1 0")
            self._body.append(self._ladder)
        for shown in filter(None, [*self._cards, self._ladder]):
            shown.visible = store.result is not None and store.retracing == (shown is self._ladder)
            grey_out(shown, store.stale)

    def __panel__(self) -> pn.Row:
        store = self._store
        bar = card(Controls(store), flex="0 0 auto")
        bar.sizing_mode = "stretch_width"
        return row(
            self._left,
            column(bar, self._body, styles={"flex": "70 1 0", "min-width": "0"}),
            sizing_mode="stretch_both",
            margin=0,
        )


def fitting(workbench: Store, opening: Opening | None = None) -> FitView:
    store = FitStore(workbench, opening)
    pn.state.on_session_destroyed(lambda _: store.close())
    return FitView(store)
