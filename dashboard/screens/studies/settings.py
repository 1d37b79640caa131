"""The form that changes a study."""

import panel as pn

from dashboard.screens.studies.form import LABELS, ROWS
from dashboard.screens.studies.store import StudyStore
from dashboard.shell.state import follow
from dashboard.widgets.form import Form, Mistake
from dashboard.widgets.parts import FIXED_TYPE, column, row
from nmcore.errors import InputError


def settings_view(store: StudyStore) -> pn.Column:
    form = Form(LABELS, lambda key, text: store.enter({key: text}), margin=(8, 4), sx=FIXED_TYPE)

    def draw() -> None:
        texts, setup = store.texts, store.setup
        wrong = {setup.where: Mistake(texts[setup.where], setup.problem)} if isinstance(setup, InputError) else {}
        form.show(texts, wrong)

    follow(store, ["study", "setup"], draw)
    return column(*(row(*map(form.fields.get, keys), margin=(0, 8)) for keys in ROWS), margin=(8, 0, 0, 0))
