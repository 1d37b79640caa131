"""Controls and numbers on the left, the paper's figures on the right."""

from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.studies.figures import figures_view
from dashboard.screens.studies.form import LABELS
from dashboard.screens.studies.results import finding, results_view
from dashboard.screens.studies.settings import settings_view
from dashboard.screens.studies.store import StudyStore
from dashboard.screens.workbench.store import Store
from dashboard.shell.session import Callback
from dashboard.shell.state import follow
from dashboard.widgets.markup import Html, alert, note, warning
from dashboard.widgets.parts import beside, button, card, row, run_button, tabs, text, toggles
from nmcore.errors import InputError
from nmcore.studies.reproduce import STUDIES


def status(store: StudyStore) -> Html:
    """One line on where the run stands, or on why there can be none."""
    run = store.run
    setup = store.setup
    if isinstance(setup, InputError):
        return alert(f"{LABELS[setup.where]}: {setup.problem}")
    if run is None or store.stale:
        return warning("The settings have changed. Run again.", role="status")
    done = len(run.by_shots) + len(run.by_size)
    total = len(setup.by_shots) + len(setup.by_size)
    return (alert if run.problem else note)(store.sweep_status(done, total, setup.by_shots.repeats), role="status")


def studies(workbench: Store) -> pn.Row:
    """The screen opens on a run, with the paper's settings unless a link or the user has changed them."""
    store = workbench.studies
    follow(lambda: None if store.run else store.start())

    def recipe(name: str, label: str, use: Callback) -> Any:
        return button(
            label, use, variant=lambda: "contained" if store.recipe == name else "outlined", sx={"whiteSpace": "nowrap"}
        )

    controls = row(
        run_button(
            "Run", lambda: store.running, store.start, store.stop, disabled=lambda: isinstance(store.setup, InputError)
        ),
        toggles({name.title(): name for name in STUDIES}, lambda: store.chosen, store.choose, align="center", margin=6),
        margin=(6, 6, 0, 9),
    )
    side = tabs(
        {"Results": results_view, "Settings": settings_view},
        store,
        "study_tab",
        sx={"& .MuiTab-root": {"flex": "1 1 auto"}},
    )
    top = row(
        text(partial(finding, store), align="center"),
        recipe("low-bias", "Low-bias settings", store.use_low_bias),
        recipe("paper", "Paper’s settings", store.use_paper),
        margin=(8, 9, 2, 0),
    )
    left = card(controls, text(partial(status, store), min_height=20), *side, share=27)
    return beside(left, card(top, figures_view(store), share=73))
