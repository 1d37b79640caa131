"""The state of one browser tab."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import param

from dashboard import theme
from dashboard.screens.studies.store import StudyStore
from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.editing.sheets import SHEETS
from dashboard.screens.workbench.focus import Draft, Focus
from dashboard.screens.workbench.forecast import Budget
from dashboard.screens.workbench.runs import FIELDS, Run, Settings, same_physics, sweep
from dashboard.screens.workbench.survey import Survey, survey
from dashboard.shell.lane import Lane
from dashboard.shell.link import (
    Setting,
    Snapshot,
    declared,
    from_document,
    setting,
    settings,
    to_document,
    whole_from,
)
from dashboard.shell.runner import Runner
from dashboard.shell.session import Callback, Session
from dashboard.shell.state import held
from dashboard.widgets.form import Form
from dashboard.widgets.ladder.state import Ladder
from nmcore.errors import InputError, at
from nmcore.estimate.fit import Fit
from nmcore.io import fields as read
from nmcore.io.model_file import format_model, parse_model
from nmcore.methods import METHODS, usual_method
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.studies.converge import Point
from nmcore.tomography.regions import Region

Models = tuple[Model, ...]

MAX_UNDO = 200
DETAILS = ("Ladder", "Kernels", "Σ", "Errors")
# Regions wait this long after an edit, so that the canvas is drawn first and a burst of edits is surveyed once.
_SURVEY_DELAY = 0.05


@dataclass(frozen=True)
class Bookmark:
    """A step of the tour, and the user's `own` page, which comes back when the tour is left."""

    step: int
    own: Snapshot


def _read_bookmark(value: Any, where: str) -> Bookmark:
    return Bookmark(whole_from(0)(value["step"], where), from_document(SETTINGS, value["own"] | {"tour": None}))


class Store(Runner, Form):
    """Its `run` is the sweep. The settings of its `parts` are all that a link holds."""

    model: Model = Setting(  # type: ignore[assignment]
        None,
        lambda name, document, _: parse_model(document[name]) if document[name] != "" else blank(),
        lambda name, model: {name: format_model(model) if model.structure.n_sites else ""},
    )
    past: Models = held(())
    future: Models = held(())
    notice: str = held("")

    screen: str = setting("Workbench")
    panel: str = setting("Regions")  # the tab beside the lattice
    table: str = setting("Terms", read.one_of(SHEETS, "table"))  # of the Model tab
    detail: str = setting("Ladder", read.one_of(DETAILS, "tab"))  # the tab of the Inspect screen
    large: bool = setting(False)  # large type
    tour: Bookmark | None = setting(
        None, _read_bookmark, lambda mark: {"step": mark.step, "own": to_document(SETTINGS, mark.own)}
    )

    clipboard: Model | None = held()
    tool: str = held("Pick")
    everywhere: bool = setting(False)  # whether what is painted is added at every like place
    draft: Draft = held(Draft())
    focus: Focus = settings(Focus(), region=whole_from(-1))
    survey: Survey | None = held()  # None while it is being worked out

    settings: Settings = settings(Settings(), method=read.one_of(METHODS, "method"))
    run: Run | None
    ran: bool = setting(False)  # whether the run is for this model and these settings, and has not been halted
    pinned: Run | None = held()
    # A point of the run and a group; or a point of the pinned run, with `on_pinned`.
    opened: tuple[int, str] | None = setting(None, lambda pair, at: (whole_from(0)(pair[0], at), str(pair[1])))
    on_pinned: bool = held(False)
    physics: Model = held()  # the model as it was when more than its name or its drawing last changed

    def __init__(self, model: Model, session: Session) -> None:
        super().__init__(session, model=model)
        self.settings = Settings(usual_method(model.structure).name)
        self.ladder, self.budget, self.studies = Ladder(session), Budget(session), StudyStore(session)
        self.parts = self, self.ladder, self.budget, self.studies
        self._surveys = Lane(session)
        self._wants_focus = True
        # The model and history to go back to, if the edits since the last survey turn out to leave no regions.
        self._fallback: tuple[Model, Models, Models] | None = None
        self.param.watch(self._note_run, ["run", "model", "settings"])
        self._start_survey()

    @property
    def type_size(self) -> float:
        return theme.LARGE_TYPE if self.large else 1

    # The model

    @property
    def structure(self) -> Structure:
        return self.model.structure

    def edit(self, change: Callable[..., Model], *arguments: object, where: str = "") -> bool:
        """Make `change(model, *arguments)` the model. If it refuses, say why, change nothing and return False."""
        try:
            with at(where):
                model = change(self.model, *arguments)
        except InputError as error:
            self.notice = str(InputError(error.problem, error.where.strip(", ")))
            return False
        self.notice = ""
        if model != self.model:
            sound = self.survey and not self.survey.problem
            fallback = (self.model, self.past, self.future) if sound else self._fallback
            self._show(model, (*self.past, self.model)[-MAX_UNDO:], ())
            self._fallback = None if self.survey else fallback
        return True

    def load(self, make: Callable[[], Model]) -> bool:
        """Like `edit`, for a model that owes nothing to the present one."""
        with param.parameterized.batch_call_watchers(self):
            before = self.model
            accepted = self.edit(lambda _: make())
            if self.model is not before:
                self.param.update(draft=Draft(), focus=Focus())
                self._wants_focus = True
        return accepted

    def undo(self) -> None:
        if self.past:
            self._show(self.past[-1], self.past[:-1], (self.model, *self.future))

    def redo(self) -> None:
        if self.future:
            self._show(self.future[0], (*self.past, self.model), self.future[1:])

    def _show(self, model: Model, past: Models, future: Models, notice: str = "") -> None:
        before, self._fallback = self.model, None
        with param.parameterized.batch_call_watchers(self):
            self.param.update(model=model, past=past, future=future, notice=notice)
            if model.structure.n_sites != before.structure.n_sites:
                # Sites may have been renumbered, so what pointed at them may now point at others.
                self.draft = Draft()
                if model.structure.lattice.sites[:-1] != before.structure.lattice.sites:
                    self.focus = Focus()
            if not same_physics(before, model):
                self.stop()
                # The method follows a model that the series can no longer learn, or can learn again.
                if (usual := usual_method(model.structure).name) != usual_method(before.structure).name:
                    self.settings = replace(self.settings, method=usual)
                self._start_survey()

    # Regions and rounds

    def _start_survey(self) -> None:
        self.physics, self.survey = self.model, None
        work = partial(survey, self.model, self.settings)
        self._surveys.start(work, self._receive_survey, self._survey_failed, _SURVEY_DELAY)

    def _survey_failed(self, problem: str) -> None:
        """Regions come after the drawing, so an edit that leaves none to be found is taken back when that is known."""
        if self.survey is None and self._fallback is not None:
            self._show(*self._fallback, problem)
        else:
            self._receive_survey(replace(self.survey or Survey(), problem=problem))

    def _receive_survey(self, survey: Survey) -> None:
        focus = self.focus.within(survey)
        if self._wants_focus and focus == Focus() and survey.regions:
            focus = Focus(max(survey.regions, key=lambda pair: len(survey.regions[pair][-1].extra)))
        self._wants_focus = False
        self._fallback = None
        self.param.update(survey=survey, focus=focus)

    def pick(self, pair: Pair | None) -> None:
        """Light a pair's region, and make its first quantity the ladder's."""
        self.focus = Focus(pair and unordered(pair))
        if pair:
            alike = (one for one in self.structure.quantities if unordered((one.a, one.b)) == self.focus.pair)
            self.ladder.quantity = next(alike, self.ladder.quantity)

    def pick_region(self, index: int) -> None:
        """Of the picked pair, or of the lit round."""
        self.focus = replace(self.focus, region=index)

    def pick_largest(self) -> None:
        """Light the region with the most sites, and of those the one that conflicts have widened most."""
        sizes = {
            (pair, i): (len(r.sites), len(r.extra), i) for pair, own in self.regions.items() for i, r in enumerate(own)
        }
        if sizes:
            self.focus = Focus(*max(sizes, key=sizes.__getitem__))

    def step_round(self, step: int) -> None:
        """Light the next round, or with −1 the one before. They wrap around."""
        if self.rounds:
            start = self.focus.round if self.focus.round is not None else -1 if step > 0 else 0
            self.focus = Focus(round=(start + step) % len(self.rounds))

    @property
    def regions(self) -> Mapping[Any, tuple[Region, ...]]:
        """Those of each pair. There are none, and no rounds, until the survey is there."""
        return self.survey.regions if self.survey else {}

    @property
    def rounds(self) -> Sequence[tuple[Region, ...]]:
        return self.survey.schedule.rounds if self.survey else ()

    @property
    def picked(self) -> tuple[Region, ...]:
        """All regions of the picked pair."""
        return self.regions.get(self.focus.pair, ())

    @property
    def lit(self) -> tuple[Region, ...]:
        if self.survey and self.focus.round is not None:
            return self.rounds[self.focus.round]
        return self.picked and (self.picked[min(self.focus.region, len(self.picked) - 1)],)

    # Convergence

    def configure(self, settings: Settings) -> None:
        before = self.settings
        if settings != before:
            with param.parameterized.batch_call_watchers(self):
                self.stop()
                self.settings = settings
                if settings.method != before.method:
                    self._start_survey()

    def set_method(self, method: str) -> None:
        self.configure(replace(self.settings, method=method))

    def enter(self, key: str, text: str) -> None:
        """Take what was typed into one field of the settings. Nothing runs while a field holds a mistake."""
        with self.typing(key, text):
            self.configure(self.settings.typed(key, text))
        self.notice = ""

    def _note_run(self, *_: object) -> None:
        self.ran = self.run is not None and self.run.state in ("running", "done") and not self.stale

    @property
    def stale(self) -> bool:
        """Whether the run was made for another model or other settings than those on the page."""
        run = self.run
        return run is not None and not (run.settings == self.settings and self.is_of_model(run))

    def is_of_model(self, run: Run) -> bool:
        return same_physics(run.model, self.model)

    @property
    def shown(self) -> Run | None:
        """The run whose estimates are looked at. None if it has no point that is up to date."""
        if self.on_pinned and self.pinned:
            return self.pinned
        return self.run if self.run and self.run.points and not self.stale else None

    @property
    def point(self) -> int | None:
        """The opened point of the shown run, or else its last."""
        if (run := self.shown) is None:
            return None
        return min(self.opened[0], len(run.points) - 1) if self.opened else len(run.points) - 1

    @property
    def fit(self) -> Fit | None:
        """The first repeat at that point."""
        return self.shown.points[self.point or 0].fit if self.shown else None

    @property
    def group(self) -> str:
        return self.opened[1] if self.opened else ""

    def open(self, index: int | None, group: str) -> None:
        self.opened = None if index is None else (index, group)

    def open_point(self, index: int, group: str) -> None:
        """List the estimates of a plotted point. Those of the pinned run are counted first."""
        pinned = len(self.pinned.points) if self.pinned else 0
        self.on_pinned = index < pinned
        self.panel = "Estimates"
        self.open(index if self.on_pinned else index - pinned, group)

    def explain(self, quantity: Quantity | None = None) -> None:
        """Open the ladder of a quantity, or of the picked one. If there is no fit to show, run."""
        self.ladder.quantity = quantity or self.ladder.quantity
        if self.point is None and not self.running:
            self.start()
        self.param.update(screen="Inspect", detail="Ladder")

    def compare(self) -> None:
        """Pin a run of this method, making one first if need be, and run the other estimator on the same axes."""
        if usual_method(self.structure).name != "series":
            self.notice = "Only the likelihood can learn this model, so there is no other method to compare it with."
        elif self.ran and not (self.running or self.mistyped):
            self.pinned = self.run
            self.start("series" if self.settings.method == "likelihood" else "likelihood")
        else:
            self.start(then=lambda: self.compare() if self.ran else None)

    def start(self, method: str | None = None, *, then: Callback = bool) -> None:
        self.set_method(method or self.settings.method)
        try:
            for key, mistake in self.mistyped.items():
                self.panel = "Sweep"
                raise InputError(mistake.problem, f"Sweep, {FIELDS[key]}")
            self.require_device()
        except InputError as error:
            self.notice = str(error)
            return
        self.param.update(opened=None, on_pinned=False, notice="")
        self.launch(Run(self.model, self.settings), partial(sweep, self.model, self.settings), self._grow, then)

    def require_device(self) -> None:
        """Refuse a model that cannot be simulated and learned back."""
        self.structure.require_unknowns()
        if self.model.device is None:
            raise InputError('this model has no device to simulate. Press "Invent a device" in the Model tab.')

    def _grow(self, step: Settings | Point) -> None:
        self.run = self.run and self.run.grown(step)

    def toggle_pin(self) -> None:
        """Keep the run in the plots, to compare later runs with; or let the kept one go."""
        kept = self.run if self.pinned is None and self.run and self.run.points else None
        self.param.update(pinned=kept, on_pinned=False)


SETTINGS: dict[str, Setting] = declared(Store, Ladder, Budget, StudyStore)
