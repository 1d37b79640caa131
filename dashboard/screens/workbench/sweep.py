"""The settings of a sweep."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.workbench.runs import FIELDS
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import Survey
from dashboard.widgets.markup import heading, note
from dashboard.widgets.parts import column, field, text

_ABOUT = (
    "A sweep simulates the device at each total of shots, shared among all circuits, and learns it back. "
    "Each total is repeated with fresh shots. An empty field takes the default that suits the model."
)
_ONCE = "Or make one experiment with this seed and the largest total typed here, and open it on the Fit screen."


def sweep_view(store: Store, once: Callable[..., Any]) -> pn.Column:
    def entry(name: str) -> Any:
        def remark() -> str:
            if name in store.mistyped:
                return f"Not used: {store.mistyped[name].problem}"
            survey = store.survey or Survey()
            used = store.settings.or_else(survey.shots, survey.repeats).texts()[name]
            return f"In use: {used}" if used else " "

        return field(
            FIELDS[name],
            lambda: store.settings.texts()[name],
            partial(store.enter, name),
            lambda: store.mistyped.get(name),
            helper_text=remark,
        )

    return column(text([heading("Sweep"), note(_ABOUT)], margin=12), *map(entry, FIELDS), text(note(_ONCE)), once())
