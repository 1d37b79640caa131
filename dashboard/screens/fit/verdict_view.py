"""What comes first: a problem with the files, the verdict with its reasons, and what to do about them."""

from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit import words
from dashboard.screens.fit.parts import STANDING, Echo, text
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import follow
from dashboard.widgets.parts import button, column, row

_BIT_ORDERS = {"not chosen": "", "qiskit: qubit 0 is rightmost": "qiskit", "left: qubit 0 is leftmost": "left"}
_MOST_SUGGESTIONS = 3


class VerdictView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store, self._echo = store, Echo()
        self._problems, self._verdict, self._findings = (text(margin=(0, 10)) for _ in range(3))
        self._dismiss = button("Dismiss", store.dismiss, size="small", align="end", margin=(0, 10, 4, 10))
        self._order = pmui.Select(
            label="Bit order", options=_BIT_ORDERS, size="small", sizing_mode="stretch_width", margin=(8, 10)
        )
        self._newest = pmui.Checkbox(label="Fit only the last file", size="small", margin=(0, 14))
        self._echo.listen(self._newest, self._fit_newest)
        self._remedies = row(margin=(0, 7), styles={"flex-wrap": "wrap"})
        self._echo.listen(self._order, lambda order: store.set_bit_order(order or None))
        follow(store, [*STANDING, "problem", "waiting", "task", "history"], self._draw)
        follow(store, STANDING, self._draw_remedies)

    def _fit_newest(self, newest: bool) -> None:
        self._store.choose(newest=newest)
        self._store.fit()

    def _draw(self) -> None:
        store = self._store
        self._problems.write(*words.problems(store))
        self._dismiss.visible = bool(store.problem)
        self._echo.set(self._order, value=store.batch.bit_order or "", visible=store.batch.takes_bit_order)
        self._echo.set(self._newest, value=store.choices.newest, visible=len(store.loaded.runs) > 1)
        self._verdict.write(words.verdict(store))
        self._findings.write(*words.findings(store))

    def _draw_remedies(self) -> None:
        store, result = self._store, self._store.result
        wanted = result.fit.suggestions[:_MOST_SUGGESTIONS] if result and result.request and not store.stale else ()
        style = {"variant": "contained", "icon": "add", "margin": (7, 3, 0, 3)}
        self._remedies[:] = [
            button(f"Add {one.term} and refit", partial(store.add_term, one.term), **style) for one in wanted
        ]

    def __panel__(self) -> pn.Column:
        return column(
            *(self._problems, self._dismiss, self._order, self._verdict, self._newest, self._remedies, self._findings),
            sizing_mode="stretch_width",
            margin=(10, 0, 4, 0),
            styles={"flex": "0 1 auto", "max-height": "58%", "overflow": "hidden auto"},
        )
