"""The lattice in the middle, its details on the left, and convergence on the right."""

from collections.abc import Callable
from functools import partial

import panel as pn

from dashboard import theme
from dashboard.screens.workbench.budget import BudgetView
from dashboard.screens.workbench.convergence import ConvergenceView
from dashboard.screens.workbench.drawing import DrawingView
from dashboard.screens.workbench.estimates import EstimatesView
from dashboard.screens.workbench.model import ModelView
from dashboard.screens.workbench.model_text import TextView
from dashboard.screens.workbench.regions import RegionsView
from dashboard.screens.workbench.rounds import RoundsView
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.sweep import SweepView
from dashboard.widgets.parts import Deck, card, row

SIDE_PANELS: dict[str, Callable[[Store], pn.viewable.Viewer]] = {
    "Regions": RegionsView,
    "Rounds": RoundsView,
    "Model": ModelView,
    "Text": TextView,
    "Budget": BudgetView,
    "Sweep": SweepView,
    "Estimates": EstimatesView,
}
# The tabs take two rows, so the open one is underlined by itself.
_TABS = {
    "minHeight": 0,
    "& [role=tablist]": {"flexWrap": "wrap"},
    "& .MuiTabs-indicator": {"display": "none"},
    "& .MuiTab-root": {
        "flex": "1 0 22%",
        "minWidth": "max-content",
        "minHeight": 0,
        "padding": "8px 2px",
        "fontSize": "0.9rem",
        "boxShadow": f"inset 0 -1px {theme.RULE}",
    },
    "& .MuiTab-root.Mui-selected": {"boxShadow": f"inset 0 -2px {theme.BLUE}"},
}


def workbench(store: Store) -> pn.Row:
    side = Deck(
        {name: partial(view, store) for name, view in SIDE_PANELS.items()},
        sizing_mode="stretch_width",
        sx=_TABS,
    )
    side.bind(store, "panel")
    return row(
        card(side.choice, side, flex="28 1 0"),
        card(DrawingView(store), flex="40 1 0"),
        card(ConvergenceView(store), flex="32 1 0"),
        sizing_mode="stretch_both",
        margin=0,
    )
