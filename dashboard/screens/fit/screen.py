"""The verdict and the lattice on the left; the choices, the numbers and the plots on the right."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.fit import steps_view
from dashboard.screens.fit.chip_view import ChipView
from dashboard.screens.fit.controls import Controls
from dashboard.screens.fit.curves_view import CurvesView
from dashboard.screens.fit.derived import ranks_trains
from dashboard.screens.fit.derived_views import AtomsView, TrainsView
from dashboard.screens.fit.files_view import Downloads, files
from dashboard.screens.fit.inputs import Opening, example_files
from dashboard.screens.fit.ladder_view import ladder_card
from dashboard.screens.fit.noise_view import MisfitView, NoiseView, pictures
from dashboard.screens.fit.parameters import ParametersView
from dashboard.screens.fit.parts import STANDING, TABS, grey_out, text
from dashboard.screens.fit.results import Result
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.trends_view import RunsView, ShotsView
from dashboard.screens.fit.verdict_view import VerdictView
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Deck, button, card, column, row, tag
from nmcore.estimate.curves import is_quench

Views = dict[str, Callable[[FitStore], Any]]

_NUMBERS: Views = {
    "Parameters": ParametersView,
    "Proposals": steps_view.proposals,
    "Steps": steps_view.steps,
    "Files": files,
}
_PLOTS: Views = {
    "Curves": CurvesView,
    "Atoms": AtomsView,
    "Misfit": MisfitView,
    "Noise": NoiseView,
    "Trains": TrainsView,
    "Shots": ShotsView,
    "Runs": RunsView,
}
# The tabs that only some results have.
_HAS: dict[str, Callable[[Result], object]] = {
    "Proposals": lambda result: result.fit.proposals,
    "Steps": lambda result: result.origin.get("steps"),
    "Atoms": lambda result: is_quench(result.fit),
    "Noise": lambda result: pictures(result.fit),
    "Trains": lambda result: ranks_trains(result.fit),
}
# What takes the place of the table and the plots, and when.
_INSTEAD: dict[Callable[[FitStore], Any], Callable[[FitStore], bool]] = {
    steps_view.explaining: lambda store: store.explaining,
    steps_view.offer: lambda store: store.unmodelled,
    ladder_card: lambda store: store.retracing,
}
_NEEDED = {
    "Data": "T1, Ramsey and echo sweeps, counts or traces as CSV, Qiskit’s counts as JSON, or shots as .npz.",
    "Model": "A .toml file that says what to learn. Without one, Explain finds a model from the data.",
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
    aside = tag("p", "Three simulated transmons. Since Monday one has drifted, and the model lacks a term.", cls="key")
    return card(pn.layout.VSpacer(), text(about), example, text(aside), pn.layout.VSpacer(), flex="1 1 0")


class FitView(pn.viewable.Viewer):
    """The table and the plots are built when there is a first result."""

    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._welcome = _welcome(store)
        self._left = card(VerdictView(store), ChipView(store, self._open_curves), flex="30 1 0")
        self._decks: list[tuple[Deck, Views]] = []
        self._cards: list[pn.Column] = []
        self._instead: dict[object, pn.Column] = {}
        self._body = row(self._welcome, sizing_mode="stretch_both", margin=0, styles={"min-height": "0"})
        follow(store, [*STANDING, "run", "retracing", "problem"], self._draw)
        follow(store, ["result"], self._offer_tabs)

    def _build(self) -> None:
        store = self._store
        for views in (_NUMBERS, _PLOTS):
            self._decks.append((Deck({name: partial(view, store) for name, view in views.items()}, **TABS), views))
        (numbers, _), (plots, _) = self._decks
        self._offer_tabs()
        self._cards = [card(numbers.choice, numbers, Downloads(store), flex="52 1 0")]
        self._cards.append(card(plots.choice, plots, flex="48 1 0"))
        self._body.extend(self._cards)

    def _offer_tabs(self) -> None:
        if result := self._store.result:
            for deck, views in self._decks:
                deck.offer([name for name in views if name not in _HAS or _HAS[name](result)])

    def _open_curves(self) -> None:
        """The tabs that follow the picked parameter stay open."""
        if self._decks and (plots := self._decks[-1][0]).shown not in ("Shots", "Runs"):
            plots.open("Curves")

    def _draw(self) -> None:
        store = self._store
        if store.result and not self._cards:
            self._build()
        instead = next((view for view, is_due in _INSTEAD.items() if is_due(store)), None)
        if instead and instead not in self._instead:
            self._instead[instead] = card(instead(store), flex="1 1 0")
            self._body.append(self._instead[instead])
        self._left.visible = bool(store.problem or store.stale or instead is not ladder_card)
        self._welcome.visible = store.result is None and not instead
        grey_out(self._welcome, store.busy)
        for view, shown in self._instead.items():
            shown.visible = view is instead
            grey_out(shown, store.stale and view is ladder_card)
        for shown in self._cards:
            shown.visible = store.result is not None and not instead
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
