"""How the picked number of a series fit came about, in place of the table and the plots."""

from functools import partial

import panel as pn

from dashboard.screens.fit.parts import text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.widgets.ladder.view import LadderView
from dashboard.widgets.parts import button, column, row


def ladder_card(store: FitStore) -> pn.Row:
    view = LadderView(store.ladder)
    back = button("Back to the table", partial(store.retrace, False), icon="arrow_back", align="start", margin=8)
    aside = text(note("The sliders leave the fit and its verdict as they are."))
    side = column(back, view.controls, aside, styles={"flex": "0 0 270px", "overflow": "hidden auto"})
    return row(side, view, sizing_mode="stretch_both", margin=0)
