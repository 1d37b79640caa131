"""Controls and numbers on the left, the paper's figures on the right."""

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.studies.figures import FiguresView
from dashboard.screens.studies.form import LABELS
from dashboard.screens.studies.results import ResultsView, finding
from dashboard.screens.studies.settings import SettingsView
from dashboard.screens.studies.store import StudyStore
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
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
        )
        self._choice.param.watch(lambda event: None if event.new == store.study else store.choose(event.new), "value")
        self._run = button("Run", store.start, variant="contained", icon="play_arrow", size="large", width=112)
        self._stop = button("Stop", store.stop, variant="outlined", icon="stop", size="large", width=112)
        self._status = Text(min_height=20, margin=(2, 12, 0, 12))
        self._finding = Text(align="center", margin=(0, 8, 0, 3))
        follow(store, ["run", "setup", "place"], self._draw)

    def _draw(self) -> None:
        store = self._store
        self._run.param.update(visible=not store.running, disabled=isinstance(store.setup, InputError))
        self._stop.visible = store.running
        self._choice.value = store.study
        self._status.write(status(store))
        self._finding.write(finding(store))

    def __panel__(self) -> pn.Row:
        store = self._store
        side = Deck(
            {"Results": lambda: ResultsView(store), "Settings": lambda: SettingsView(store)},
            sizing_mode="stretch_width",
            sx={"& .MuiTab-root": {"flex": "1 1 auto"}},
        )
        presets = (
            button("Low-bias settings", store.use_low_bias, variant="contained", size="large"),
            button("Paper’s settings", store.use_paper, variant="outlined", size="large"),
        )
        controls = row(self._run, self._stop, self._choice, margin=(8, 6, 0, 9))
        return row(
            card(controls, self._status, side.choice, side, flex="27 1 0"),
            card(row(self._finding, *presets, margin=(8, 9, 2, 9)), FiguresView(store), flex="73 1 0"),
            sizing_mode="stretch_both",
            margin=0,
            min_width=1100,
        )


def studies(workbench: Store) -> StudiesView:
    """The screen opens on a run with the paper's settings, or with those that the workbench's store holds."""
    store = StudyStore(workbench.post)
    pn.state.on_session_destroyed(lambda _: store.close())

    def adopt(*_: object) -> None:
        halted = store.run is not None and store.run.state == "stopped" and not store.stale
        if workbench.study and (halted or workbench.study != (store.study, store.texts)):
            store.adopt(*workbench.study)

    def report(*_: object) -> None:
        workbench.studied = None if store.stale else store.run

    store.param.watch(report, ["run", "setup"])
    adopt()
    if store.run is None:
        store.start()
    workbench.param.watch(adopt, "study")
    follow(store, ["study", "typed"], lambda: setattr(workbench, "study", (store.study, store.texts)))
    return StudiesView(store)
