"""Controls and numbers on the left, the paper's figures on the right."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.studies.figures import FiguresView
from dashboard.screens.studies.form import LABELS
from dashboard.screens.studies.results import ResultsView, finding
from dashboard.screens.studies.settings import settings_view
from dashboard.screens.studies.store import StudyStore
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Deck, Html, Text, button, card, row, tag
from nmcore.errors import InputError
from nmcore.labels import count
from nmcore.studies.reproduce import STUDIES


def status(store: StudyStore) -> Html:
    """One line on where the run stands, or on why there can be none."""
    run, setup = store.run, store.setup
    if isinstance(setup, InputError):
        return tag("p", f"{LABELS[setup.where]}: {setup.problem}", cls="problem", role="alert")
    if run is None or store.stale:
        return tag("p", "The settings have changed. Run again.", cls="warning", role="status")
    done, total = len(run.by_shots) + len(run.by_size), len(setup.by_shots) + len(setup.by_size)
    reached = f"{done} of {count(total, 'point')}"
    text = {
        "running": f"Running: {reached}.",
        "done": f"Done: {count(done, 'point')}, {count(setup.by_shots.repeats, 'repeat')} each.",
    }.get(run.state, f"{run.state.title()} after {reached}. {run.problem}".strip())
    return tag("p", text, cls="problem" if run.state == "failed" else "muted", role="status")


class StudiesView(pn.viewable.Viewer):
    def __init__(self, store: StudyStore) -> None:
        super().__init__()
        self._store = store
        self._choice = pmui.RadioButtonGroup(
            options={name.title(): name for name in STUDIES},
            size="small",
            sizing_mode="stretch_width",
            align="center",
            margin=(4, 6),
            variant="outlined",
            sx={"& .MuiToggleButton-root": {"px": "2px"}},
        )
        listen(self._choice, store.choose)
        self._run = button(
            "Run", store.start, variant="contained", icon="play_arrow", size="large", width=96, sx={"px": 1}
        )
        self._stop = button("Stop", store.stop, variant="outlined", icon="stop", size="large", width=96, sx={"px": 1})
        self._status = Text(min_height=20, margin=(2, 12, 0, 12))
        self._finding = Text(align="center", margin=(0, 8, 0, 3))
        self._recipes = {
            "low-bias": button("Low-bias settings", store.use_low_bias, sx={"whiteSpace": "nowrap"}),
            "paper": button("Paper’s settings", store.use_paper, sx={"whiteSpace": "nowrap"}),
        }
        follow(store, ["run", "setup", "place"], self._draw)

    def _draw(self) -> None:
        store = self._store
        self._run.param.update(visible=not store.running, disabled=isinstance(store.setup, InputError))
        self._stop.visible = store.running
        self._choice.value = store.chosen
        self._status.write(status(store))
        self._finding.write(finding(store))
        for recipe, choice in self._recipes.items():
            choice.variant = "contained" if recipe == store.recipe else "outlined"

    def __panel__(self) -> pn.Row:
        store = self._store
        side = Deck(
            {"Results": lambda: ResultsView(store), "Settings": lambda: settings_view(store)},
            sizing_mode="stretch_width",
            sx={"& .MuiTab-root": {"flex": "1 1 auto"}},
        )
        side.bind(store, "study_tab")
        controls = row(self._run, self._stop, self._choice, margin=(8, 6, 0, 9))
        return row(
            card(controls, self._status, side.choice, side, flex="27 1 0"),
            card(row(self._finding, *self._recipes.values(), margin=(8, 9, 2, 9)), FiguresView(store), flex="73 1 0"),
            sizing_mode="stretch_both",
            margin=0,
        )


def studies(workbench: Store) -> StudiesView:
    """The screen opens on a run, with the paper's settings unless a link or the user has changed them."""
    store = workbench.studies

    def begin() -> None:
        if workbench.screen == "Studies" and store.run is None:
            store.start()

    follow(workbench, ["screen"], begin)
    follow(store, ["run"], begin)
    return StudiesView(store)
