"""The bar of choices: files, method, window, what is left out, Explain and Refit."""

from contextlib import suppress

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit import words
from dashboard.screens.fit.dropper import Dropper
from dashboard.screens.fit.parts import FIELD, STANDING, text
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import button, column, row
from nmcore.errors import InputError
from nmcore.io import fields
from nmcore.labels import time_name
from nmcore.methods import METHODS
from nmcore.model.structure import check_positive

_MOST_DURATIONS = 500
# Each choice's method and its options.
_METHODS: dict[str, tuple[str, dict[str, bool]]] = {name: (name, {}) for name in METHODS} | {
    f"robust {name}": (name, {"robust": True}) for name, make in METHODS.items() if hasattr(make(), "robust")
}
# A MultiChoice has no small size of its own.
_SLIM = """
.MuiSelect-select { padding-block: 6.5px !important; }
.MuiChip-root { height: 23px !important; }
.MuiInputLabel-root:not(.MuiInputLabel-shrink) { transform: translate(10px, 7px) !important; }
"""


def duration_names(durations: list[float]) -> dict[str, float]:
    """With as few digits as tell them all apart."""
    names: dict[str, float] = {}
    for digits in range(4, 18):
        names = {f"{duration:.{digits}g}": duration for duration in durations}
        if len(names) == len(durations):
            break
    return names


class Controls(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._dropper = Dropper(store.add, store.complain, width=104, margin=FIELD["margin"])
        self._method = pmui.Select(label="Method", options=list(_METHODS), width=160, **FIELD)
        self._window = pmui.TextInput(
            label="Max duration", width=190, sx={"& input": {"paddingBlock": "6.5px"}}, **FIELD
        )
        wide = {"sizing_mode": "stretch_width", "margin": FIELD["margin"], "stylesheets": [_SLIM]}
        self._durations = pmui.MultiChoice(label="Leave out durations", **wide)
        self._qubits = pmui.MultiChoice(label="Leave out qubits", **wide)
        self._go = button("Refit", self._press, width=100, height=36, margin=FIELD["margin"], align="start")
        self._explain = button(
            "Explain", store.explain, variant="outlined", height=36, margin=FIELD["margin"], align="start"
        )
        self._unfold = button("Leave out data…", self._show_limits, margin=FIELD["margin"], align="start", height=36)
        self._limits = row(self._window, self._durations, self._qubits, margin=(0, 8), visible=False)
        self._status = text(margin=(0, 14, 6, 14), styles={"min-width": "0", "overflow": "hidden"})
        listen(self._method, lambda name: store.set_method(_METHODS[name][0], **_METHODS[name][1]))
        listen(self._window, self._type_window)
        listen(self._durations, lambda chosen: store.choose(durations=frozenset(chosen)))
        listen(self._qubits, lambda chosen: store.choose(qubits=frozenset(chosen)))
        follow(store, ["choices", "loaded", "model"], self._draw_choices)
        follow(store, [*STANDING, "run", "progress"], self._draw_status)

    def _show_limits(self) -> None:
        self._limits.visible, self._unfold.visible = True, False

    def _type_window(self, typed: str) -> None:
        try:
            window = fields.real(typed, "") if typed.strip() else None
            check_positive(window, "")
        except InputError as error:
            self._window.error_state = True
            self._store.complain(f"Max duration: {error.problem}")
        else:
            if self._window.error_state:
                self._window.error_state = False
                self._store.complain("")
            self._store.set_window(window)

    def _press(self) -> None:
        if self._shows_stop:
            self._store.stop()
            return
        self._type_window(self._window.value)
        if not self._window.error_state:
            self._store.fit()

    def _draw_choices(self) -> None:
        store, chosen = self._store, self._store.choices
        dataset, unit = store.loaded.dataset, time_name(store.model.structure.time_unit)
        durations = set(store.durations)
        offered = sorted(chosen.durations | (durations if len(durations) <= _MOST_DURATIONS else set()))
        qubits = range(store.loaded.n_sites if dataset else 0)
        self._method.param.update(value="robust " * getattr(chosen.method, "robust", False) + chosen.method.name)
        if chosen.method.max_duration or chosen.durations or chosen.qubits:
            self._show_limits()
        self._durations.param.update(
            options=duration_names(offered), value=sorted(chosen.durations), disabled=not dataset
        )
        self._qubits.param.update(
            options={str(q): q for q in qubits}, value=sorted(chosen.qubits), disabled=not dataset
        )
        self._window.param.update(label="Max duration" + f" ({unit})" * bool(unit))
        if not (self._window.error_state or self._typed() == chosen.method.max_duration):
            self._window.param.update(value=f"{chosen.method.max_duration:.15g}" if chosen.method.max_duration else "")

    def _typed(self) -> float | None:
        with suppress(InputError):
            return fields.real(self._window.value, "")
        return None

    def _draw_status(self) -> None:
        store = self._store
        busy = self._shows_stop = store.busy
        can_fit = store.loaded.dataset and (store.has_model or store.suits_model)
        label, icon, variant = ("Stop", "stop", "outlined") if busy else ("Refit", "play_arrow", "contained")
        self._go.param.update(label=label, icon=icon, variant=variant, disabled=not (busy or can_fit))
        self._explain.disabled = busy or not store.loaded.dataset
        self._status.write(words.status(store))

    def __panel__(self) -> pn.Column:
        choices = self._dropper, self._method, self._unfold
        bar = row(*choices, pn.layout.HSpacer(), self._explain, self._go, margin=(3, 8, 0, 8))
        return column(bar, self._limits, self._status, sizing_mode="stretch_width")
