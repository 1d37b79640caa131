"""The lattice in the middle, its details on the left, and convergence on the right."""

from collections.abc import Callable
from functools import partial

import panel as pn

from dashboard.screens.workbench.budget import BudgetView
from dashboard.screens.workbench.convergence import ConvergenceView
from dashboard.screens.workbench.drawing import DrawingView
from dashboard.screens.workbench.estimates import EstimatesView
from dashboard.screens.workbench.model import ModelView
from dashboard.screens.workbench.model_text import TextView
from dashboard.screens.workbench.regions import RegionsView
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.sweep import SweepView
from dashboard.widgets.parts import Deck, card, row

SIDE_PANELS: dict[str, Callable[[Store], pn.viewable.Viewer]] = {
    "Regions": RegionsView,
    "Model": ModelView,
    "Text": TextView,
    "Budget": BudgetView,
    "Sweep": SweepView,
    "Estimates": EstimatesView,
}


def workbench(store: Store) -> pn.Row:
    side = Deck(
        {name: partial(view, store) for name, view in SIDE_PANELS.items()},
        sizing_mode="stretch_width",
        sx={"& .MuiTab-root": {"minWidth": 0, "flex": "1 1 auto", "padding": "12px 0", "fontSize": "14px"}},
    )
    side.bind(store, "panel")
    return row(
        card(side.choice, side, flex="27 1 0"),
        card(DrawingView(store), flex="41 1 0"),
        card(ConvergenceView(store), flex="32 1 0"),
        sizing_mode="stretch_both",
        margin=0,
        min_width=1100,
    )
