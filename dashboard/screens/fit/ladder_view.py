"""How the picked number of a series fit came about, in place of the table and the plots."""

from functools import partial

import panel as pn

from dashboard.screens.fit.store import FitStore
from dashboard.widgets.ladder.view import ladder_controls, ladder_plots
from dashboard.widgets.markup import note
from dashboard.widgets.parts import SCROLLING, beside, button, card, column, faded, text


def ladder_view(store: FitStore) -> pn.Column:
    back = button("Back to the table", partial(store.retrace, False), icon="arrow_back", align="start", margin=8)
    aside = text(note("The sliders leave the fit and its verdict as they are."))
    side = column(back, ladder_controls(store.ladder), aside, styles=SCROLLING | {"flex": "0 0 270px"})
    return faded(card(beside(side, ladder_plots(store.ladder))), lambda: store.stale)
