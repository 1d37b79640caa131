"""The lattice in the middle, its details on the left, and convergence on the right."""

from collections.abc import Callable
from functools import partial

import panel as pn

from dashboard.screens.workbench.budget import budget_view
from dashboard.screens.workbench.convergence import convergence_view
from dashboard.screens.workbench.drawing import drawing_view
from dashboard.screens.workbench.estimates import estimates_view
from dashboard.screens.workbench.model import model_view
from dashboard.screens.workbench.model_text import text_view
from dashboard.screens.workbench.regions import regions_view
from dashboard.screens.workbench.rounds import rounds_view
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.sweep import sweep_view
from dashboard.shell.session import Callback
from dashboard.theme import LOOKS
from dashboard.widgets.parts import beside, button, card, tabs

SIDE_PANELS: dict[str, Callable[..., pn.Column]] = {
    "Regions": regions_view,
    "Rounds": rounds_view,
    "Model": model_view,
    "Text": text_view,
    "Budget": budget_view,
    "Sweep": sweep_view,
    "Estimates": estimates_view,
}


def workbench(store: Store, simulate: Callback) -> pn.Row:
    once = partial(button, "Simulate and fit", simulate, variant="outlined", margin=(0, 12, 12, 12))
    panels = SIDE_PANELS | {"Sweep": partial(sweep_view, once=once)}
    side = tabs(panels, store, "panel", sx=LOOKS["workbench_tabs"])
    runs = card(convergence_view(store, once), share=32)
    return beside(card(*side, share=28), card(drawing_view(store), share=40), runs)
