"""What comes first: a problem with the files, the verdict with its reasons, and what to do about them."""

from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.fit import words
from dashboard.screens.fit.store import FitStore
from dashboard.widgets.parts import (
    SCROLLING,
    WRAPPED,
    checkbox,
    column,
    rebuilt,
    row,
    select,
    small_button,
    text,
)

_BIT_ORDERS = {"not chosen": None, "qiskit: qubit 0 is rightmost": "qiskit", "left: qubit 0 is leftmost": "left"}
_MOST_REMEDIES = 4


def verdict_view(store: FitStore) -> pn.Column:
    def remedies() -> list[Any]:
        return [
            small_button(
                words.remedy(one, store.structure.time_unit),
                partial(store.apply, one),
                variant="contained",
                align="start",
            )
            for one in store.remedies[:_MOST_REMEDIES]
        ]

    def has_runs() -> object:
        return store.loaded.dataset and store.loaded.dataset.runs[1:] and not store.unmodelled

    def fit_newest(newest: bool) -> None:
        store.choose(newest=newest)
        store.fit()

    return column(
        text(partial(words.problems, store), margin=(0, 10)),
        row(
            small_button("Read without the model", store.forget_model, visible=lambda: store.doubts_model),
            small_button("Dismiss", store.dismiss),
            visible=lambda: store.problem,
        ),
        select(
            "Bit order",
            _BIT_ORDERS,
            lambda: store.batch.bit_order,
            store.set_bit_order,
            visible=lambda: store.batch.takes_bit_order and not any(run.job for run in store.loaded.runs),
        ),
        text(partial(words.verdict, store), margin=(0, 10)),
        rebuilt(remedies, sizing_mode="stretch_width", margin=(3, 7), styles=WRAPPED | {"flex-direction": "row"}),
        checkbox("Fit only the last file", lambda: store.choices.newest, fit_newest, visible=has_runs),
        text(partial(words.findings, store), margin=(0, 10)),
        sizing_mode="stretch_width",
        margin=(10, 0, 4, 0),
        styles=SCROLLING | {"flex": "0 1 auto", "max-height": "66%"},
    )
