"""The form in which the user says how a file of sweeps is to be read."""

from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.fit.inputs import File, Told
from dashboard.screens.fit.store import FitStore
from dashboard.widgets.markup import bold, note
from dashboard.widgets.parts import WRAPPED, column, field, row, select, text
from nmcore.io.sweep_names import COLUMNS
from nmcore.labels import time_name
from nmcore.model.quantity import NANOSECONDS

_AS_SAVED = {"as saved": ""}
_ABOUT = (
    "An experiment is t1, ramsey, echo, rabi, spinlock, or a train such as cpmg16. "
    "The unit and the columns also apply to the other files that have these same columns."
)
# Panel would add up fixed widths, and the row would not wrap.
_SIZE: dict[str, Any] = {"styles": {"flex": "1 0 120px", "max-width": "170px"}, "margin": (10, 3, 2, 3)}


def reading_form(store: FitStore, file: File) -> pn.Column:
    """Each change reads the file again at once. The fields stay in place meanwhile, so that no quick entry is lost."""

    def told() -> Told:
        return next((one.told for one in store.batch.files if one == file), file.told)

    def tell(name: str, value: Any) -> None:
        store.reread(file, replace(told(), **{name: value}))

    def variable(role: str) -> Any:
        def choose(name: str) -> None:
            tell("columns", {key: one for key, one in {**told().columns, role: name}.items() if one})

        options = _AS_SAVED | {name: name for name in file.variables}
        return select(f"Column {role}", options, lambda: told().columns.get(role), choose, **_SIZE)

    units = _AS_SAVED | {time_name(unit): unit for unit in NANOSECONDS}
    fields = (
        field("Experiment", lambda: told().experiment, partial(tell, "experiment"), **_SIZE),
        select("Delays are in", units, lambda: told().unit, partial(tell, "unit"), **_SIZE),
        *(variable(role) for role in COLUMNS if role != "experiment"),
    )
    parts = text([bold("How to read "), file.name]), row(*fields, styles=WRAPPED), text(note(_ABOUT))
    return column(*parts, sizing_mode="stretch_width", visible=lambda: file in store.batch.files)
