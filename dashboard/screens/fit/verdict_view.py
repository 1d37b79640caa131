"""What comes first: a problem with the files, the verdict with its reasons, and what to do about them."""

from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit import words
from dashboard.screens.fit.parts import STANDING, text
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import button, column, row

_BIT_ORDERS = {"not chosen": "", "qiskit: qubit 0 is rightmost": "qiskit", "left: qubit 0 is leftmost": "left"}
_MOST_REMEDIES = 4


class VerdictView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._problems, self._verdict, self._findings = (text(margin=(0, 10)) for _ in range(3))
        self._forget = button("Read without the model", store.forget_model, size="small", margin=0)
        dismiss = button("Dismiss", store.dismiss, size="small", margin=0)
        self._dismiss = row(self._forget, pn.layout.HSpacer(), dismiss, margin=(0, 10, 4, 10))
        self._order = pmui.Select(
            label="Bit order", options=_BIT_ORDERS, size="small", sizing_mode="stretch_width", margin=(8, 10)
        )
        self._newest = pmui.Checkbox(label="Fit only the last file", size="small", margin=(0, 14))
        listen(self._newest, self._fit_newest)
        self._remedies = row(margin=(0, 7), styles={"flex-wrap": "wrap"})
        listen(self._order, lambda order: store.set_bit_order(order or None))
        follow(store, [*STANDING, "problem", "waiting", "run", "history", "lab"], self._draw)
        follow(store, [*STANDING, "problem", "waiting"], self._draw_remedies)

    def _fit_newest(self, newest: bool) -> None:
        self._store.choose(newest=newest)
        self._store.fit()

    def _draw(self) -> None:
        store = self._store
        self._problems.write(*words.problems(store))
        self._dismiss.visible = bool(store.problem)
        self._forget.visible = store.doubts_model
        self._order.param.update(value=store.batch.bit_order or "", visible=store.batch.takes_bit_order)
        has_runs = store.loaded.dataset is not None and len(store.loaded.dataset.runs) > 1
        self._newest.param.update(value=store.choices.newest, visible=has_runs and not store.unmodelled)
        self._verdict.write(words.verdict(store))
        self._findings.write(*words.findings(store))

    def _draw_remedies(self) -> None:
        store, style = self._store, {"variant": "contained", "size": "small", "margin": (7, 3, 0, 3)}
        self._remedies[:] = [
            button(words.remedy(one, store.model.structure.time_unit), partial(store.apply, one), **style)
            for one in store.remedies[:_MOST_REMEDIES]
        ]

    def __panel__(self) -> pn.Column:
        return column(
            *(self._problems, self._dismiss, self._order, self._verdict, self._remedies, self._newest, self._findings),
            sizing_mode="stretch_width",
            margin=(10, 0, 4, 0),
            styles={"flex": "0 1 auto", "max-height": "58%", "overflow": "hidden auto"},
        )
