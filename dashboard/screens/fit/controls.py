"""The bar of choices: files, method, window, what is left out, Explain and Refit."""

from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit import words
from dashboard.screens.fit.dropper import CHOOSE_FILES
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import listen
from dashboard.widgets.parts import Read, button, card, field, later, row, run_button, select, text, widget
from nmcore.labels import time_name
from nmcore.methods import METHODS

_MOST_DURATIONS = 500
_METHODS = [*METHODS, *(f"robust {name}" for name, make in METHODS.items() if hasattr(make(), "robust"))]
# A MultiChoice has no small size of its own.
_SLIM = """
.MuiSelect-select { padding-block: 6.5px !important; }
.MuiChip-root { height: 23px !important; }
.MuiInputLabel-root:not(.MuiInputLabel-shrink) { transform: translate(10px, 7px) !important; }
"""


def duration_names(durations: list[float]) -> dict[str, float]:
    """With as few digits as tell them all apart."""
    spellings = ({f"{duration:.{digits}g}": duration for duration in durations} for digits in range(4, 18))
    return next(names for names in spellings if len(names) == len(durations))


def _limits(store: FitStore) -> pn.Row:
    """What is left out of the fit."""

    def durations() -> dict[str, float]:
        measured = store.durations
        return duration_names(
            sorted(store.choices.durations.union(measured if len(measured) <= _MOST_DURATIONS else ()))
        )

    def qubits() -> dict[str, int]:
        return {str(q): q for q in range(store.loaded.n_sites)}

    def left_out(name: str, options: Read) -> pmui.MultiChoice:
        made = widget(
            pmui.MultiChoice,
            label=f"Leave out {name}",
            options=options,
            value=lambda: sorted(getattr(store.choices, name)),
            disabled=lambda: not store.loaded.dataset,
            sizing_mode="stretch_width",
            margin=(8, 4, 4, 4),
            stylesheets=[_SLIM],
        )
        return listen(made, lambda chosen: store.choose(**{name: frozenset(chosen)}))

    window = field(
        lambda: f"Max duration ({time_name(store.structure.time_unit)})".removesuffix(" ()"),
        lambda: f"{store.choices.method.max_duration:.15g}" if store.choices.method.max_duration else "",
        store.type_window,
        lambda: store.mistyped.get("Max duration"),
        max_width=190,
        margin=(8, 4, 4, 4),
    )
    return row(window, left_out("durations", durations), left_out("qubits", qubits))


def controls(store: FitStore) -> pn.Column:
    def method() -> str:
        return "robust " * getattr(store.choices.method, "robust", False) + store.choices.method.name

    def unfolded() -> object:
        choices = store.choices
        store.unfolded = bool(store.unfolded or choices.method.max_duration or choices.durations or choices.qubits)
        return store.unfolded

    bar = row(
        button("Add files", bool, js_on_click=CHOOSE_FILES, variant="outlined"),
        select("Method", _METHODS, method, store.set_method, max_width=160, margin=4),
        button("Leave out data…", partial(setattr, store, "unfolded", True), visible=lambda: not unfolded()),
        pn.layout.HSpacer(),
        button("Explain", store.explain, variant="outlined", disabled=lambda: store.busy or not store.loaded.dataset),
        run_button(
            "Refit",
            lambda: store.busy,
            store.fit,
            store.stop,
            disabled=lambda: not (store.busy or (store.loaded.dataset and (store.has_model or store.suits_model))),
            size="medium",
        ),
        margin=(7, 8, 0, 8),
    )
    status = text(partial(words.status, store), margin=(0, 14, 6, 14), styles={"min-width": "0", "overflow": "hidden"})
    limits = later(partial(_limits, store), unfolded, sizing_mode="stretch_width")
    return card(bar, limits, status, share=0, sizing_mode="stretch_width")
