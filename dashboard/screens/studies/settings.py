"""The form that changes a study."""

from typing import Any

import panel as pn

from dashboard.screens.studies.form import LABELS, ROWS
from dashboard.screens.studies.store import StudyStore
from dashboard.widgets.form import Mistake
from dashboard.widgets.parts import FIXED_TYPE, column, field, row
from nmcore.errors import InputError


def settings_view(store: StudyStore) -> pn.Column:
    def entry(name: str) -> Any:
        def mistake() -> Mistake | None:
            setup = store.setup
            if isinstance(setup, InputError) and setup.where == name:
                return Mistake(store.texts[name], setup.problem)
            return None

        return field(
            LABELS[name],
            lambda: store.texts.get(name, ""),
            lambda typed: store.enter({name: typed}),
            mistake,
            visible=lambda: name in store.texts,
            margin=(8, 4),
            sx=FIXED_TYPE,
        )

    return column(*(row(*map(entry, names)) for names in ROWS), margin=(8, 0))
