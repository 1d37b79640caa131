"""The state of one browser tab."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import param

from dashboard.screens.workbench.forecast import Budget
from dashboard.screens.workbench.runs import Run, Settings, same_physics, sweep
from dashboard.screens.workbench.survey import Survey, survey
from dashboard.shell import compiler
from dashboard.shell.lane import Job, Lane, Post
from dashboard.shell.state import held
from dashboard.widgets.ladder.state import Ladder
from nmcore.engines.compiled import is_compiled
from nmcore.errors import InputError, at
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.model.quantity import Quantity
from nmcore.tomography.regions import Region

if TYPE_CHECKING:
    from dashboard.screens.studies.store import StudyRun
    from dashboard.shell.link import Bookmark

MAX_UNDO = 200
# Regions wait this long after an edit, so that the canvas is drawn first and a burst of edits is surveyed once.
_SURVEY_DELAY = 0.05


@dataclass(frozen=True)
class Draft:
    """What is half drawn: a painted string, the one it is to be paired with, a bond's first end, or selected sites."""

    string: Pauli = Pauli()
    partner: Pauli = Pauli()
    anchor: int | None = None
    selected: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Focus:
    """What is lit: region `which` of an unordered pair, counted as in a list, or else a round."""

    pair: Pair | None = None
    which: int = -1
    round: int | None = None

    def within(self, found: Survey) -> "Focus":
        """Itself, or nothing if the survey has no such round or pair."""
        there = self.pair in found.regions if self.round is None else self.round in range(len(found.schedule.rounds))
        return self if there else Focus()


class Store(param.Parameterized):
    """Call its methods on the event loop only, which `post` reaches from any thread.

    `attended` says whether a browser is still connected. A run ends when none is.
    """

    model: Model = held()
    past: tuple[Model, ...] = held(())
    future: tuple[Model, ...] = held(())
    notice: str = held("")

    screen: str = held("Workbench")
    panel: str = held("Regions")  # the tab beside the lattice
    detail: str = held("Ladder")  # the tab of the Inspect screen
    large: bool = held(False)  # large type
    study: tuple[str, Mapping[str, str]] | None = held()  # the study on the Studies screen, and its form
    studied: "StudyRun | None" = held()  # its run, while that is up to date
    tour: "Bookmark | None" = held()

    clipboard: Model | None = held()
    tool: str = held("Pick")
    draft: Draft = held(Draft())
    focus: Focus = held(Focus())
    survey: Survey | None = held()  # None while it is being worked out

    settings: Settings = held(Settings())
    run: Run | None = held()
    pinned: Run | None = held()
    opened: tuple[int, str] | None = held()  # a point of `run`, and a group
    progress: tuple[str, int, int] = held(("", 0, 0))
    compiling: bool = held(False)

    def __init__(self, model: Model, post: Post, attended: Callable[[], bool] = lambda: True) -> None:
        super().__init__(model=model, compiling=not compiler.loaded().is_set() and not is_compiled())
        self.post = post
        self.ladder, self.budget = Ladder(post), Budget(post)
        self._attended = attended
        self._comparing = False
        self._surveys, self._runs, self._compiler = Lane(post), Lane(post), Lane(post)
        self._wants_focus = True
        # The model and history to go back to, if the edits since the last survey turn out to leave no regions.
        self._fallback: tuple[Model, tuple[Model, ...], tuple[Model, ...]] | None = None
        self._start_survey()
        if self.compiling:
            self._compiler.start(_await_compiler, partial(setattr, self, "compiling"), partial(setattr, self, "notice"))

    def close(self) -> None:
        for lane in (self._surveys, self._runs, self._compiler):
            lane.cancel()
        self.ladder.close()
        self.budget.close()

    # The model

    @contextmanager
    def reporting(self, where: str = "") -> Iterator[None]:
        """Show an InputError raised inside as the notice, and go on."""
        self.notice = ""
        try:
            with at(where):
                yield
        except InputError as error:
            self.notice = str(InputError(error.problem, error.where.strip(", ")))

    def edit(self, change: Callable[..., Model], *arguments: object, where: str = "") -> bool:
        """Make `change(model, *arguments)` the model. If it refuses, say why, change nothing and return False."""
        with self.reporting(where):
            model = change(self.model, *arguments)
            if model != self.model:
                before, sound = (self.model, self.past, self.future), self.survey and not self.survey.problem
                self._show(model, past=(*self.past, self.model)[-MAX_UNDO:], future=())
                if sound and self.survey is None:
                    self._fallback = before
            return True
        return False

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
            self._fallback = None
            self._show(self.past[-1], past=self.past[:-1], future=(self.model, *self.future), notice="")

    def redo(self) -> None:
        if self.future:
            self._fallback = None
            self._show(self.future[0], past=(*self.past, self.model), future=self.future[1:], notice="")

    def _show(self, model: Model, **others: object) -> None:
        before = self.model
        with param.parameterized.batch_call_watchers(self):
            self.param.update(model=model, **others)
            if model.structure.n_sites != before.structure.n_sites:
                # Sites may have been renumbered, so what pointed at them may now point at others.
                self.draft = Draft()
                if model.structure.lattice.sites[:-1] != before.structure.lattice.sites:
                    self.focus = Focus()
            if not same_physics(before, model):
                self.stop()
                self._start_survey()

    # Regions and rounds

    def _start_survey(self) -> None:
        model, settings = self.model, self.settings

        def work(job: Job) -> Iterator[Survey]:
            job.cancelled.wait(_SURVEY_DELAY)
            job.check()
            yield from survey(model, settings)

        self.survey = None
        self._surveys.start(work, self._receive_survey, self._survey_failed)

    def _survey_failed(self, problem: str) -> None:
        """Regions come after the drawing, so an edit that leaves none to be found is taken back when that is known."""
        if self.survey is None and self._fallback is not None:
            model, past, future = self._fallback
            self._fallback = None
            self._show(model, past=past, future=future, notice=problem)
        else:
            self._receive_survey(replace(self.survey or Survey(), problem=problem))

    def _receive_survey(self, found: Survey) -> None:
        focus = self.focus.within(found)
        if self._wants_focus and focus == Focus() and found.regions:
            focus = Focus(max(found.regions, key=lambda pair: len(found.regions[pair][-1].extra)))
        self._wants_focus = False
        self._fallback = None
        self.param.update(survey=found, focus=focus)

    def pick(self, pair: Pair | None) -> None:
        """Light a pair's region, and make its first quantity the ladder's."""
        self.focus = Focus(pair and unordered(pair))
        if pair:
            alike = (one for one in self.model.structure.quantities if unordered((one.a, one.b)) == self.focus.pair)
            self.ladder.quantity = next(alike, self.ladder.quantity)

    def pick_largest(self) -> None:
        """Light the region with the most sites, and of those the one that conflicts have widened most."""
        regions = self.survey.regions if self.survey else {}
        sizes = {(pair, i): (len(r.sites), len(r.extra), i) for pair in regions for i, r in enumerate(regions[pair])}
        if sizes:
            self.focus = Focus(*max(sizes, key=sizes.__getitem__))

    def step_round(self, step: int) -> None:
        """Light the next round, or with −1 the one before. They wrap around."""
        if self.survey and (n_rounds := len(self.survey.schedule.rounds)):
            start = self.focus.round if self.focus.round is not None else -1 if step > 0 else 0
            self.focus = Focus(round=(start + step) % n_rounds)

    @property
    def picked(self) -> tuple[Region, ...]:
        """All regions of the picked pair."""
        return self.survey.regions.get(self.focus.pair, ()) if self.survey and self.focus.pair else ()

    @property
    def lit(self) -> tuple[Region, ...]:
        if self.survey and self.focus.round is not None:
            return self.survey.schedule.rounds[self.focus.round]
        return self.picked and (self.picked[min(self.focus.which, len(self.picked) - 1)],)

    # Convergence

    def configure(self, settings: Settings) -> None:
        before = self.settings
        if settings != before:
            with param.parameterized.batch_call_watchers(self):
                self.stop()
                self.settings = settings
                if settings.method != before.method:
                    self._start_survey()

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.state == "running"

    @property
    def stale(self) -> bool:
        """Whether the run was made for another model or other settings than those on the page."""
        run = self.run
        return run is not None and not (run.settings == self.settings and self.is_of_model(run))

    def is_of_model(self, run: Run) -> bool:
        return same_physics(run.model, self.model)

    @property
    def point(self) -> int | None:
        """The opened point of the run, or else its last. None if there is no point that is up to date."""
        if self.run is None or not self.run.points or self.stale:
            return None
        last = len(self.run.points) - 1
        return min(self.opened[0], last) if self.opened else last

    def explain(self, quantity: Quantity | None = None) -> None:
        """Open the ladder of a quantity, or of the picked one. If there is no fit to show, run."""
        self.ladder.quantity = quantity or self.ladder.quantity
        if self.point is None and not self.running:
            self.start()
        self.param.update(screen="Inspect", detail="Ladder")

    def compare(self) -> None:
        """Pin a run of this method, making one first if need be, and run the other estimator on the same axes."""
        if self.run and self.run.state == "done" and not self.stale:
            self.pinned = self.run
            self.start("series" if self.settings.method == "likelihood" else "likelihood")
        else:
            self.start()
            self._comparing = self.running

    def _receive_run(self, run: Run) -> None:
        self.run = run
        if self._comparing and run.state == "done":
            self.compare()

    def start(self, method: str | None = None) -> None:
        self.configure(replace(self.settings, method=method or self.settings.method))
        self._comparing = False
        with self.reporting():
            self.model.structure.require_unknowns()
            if self.model.device is None:
                raise InputError('this model has no device to simulate. Press "Invent a device" in the Model tab.')
            run = Run(self.model, self.settings)
            self.param.update(run=run, opened=None, progress=("", 0, 0))
            self._runs.start(partial(self._sweep, run), self._receive_run, partial(self._end, "failed"))

    def _sweep(self, run: Run, job: Job) -> Iterator[Run]:
        def show(progress: tuple[str, int, int]) -> None:
            if self._attended():
                self.progress = progress
            else:
                self.stop()

        job.await_compiler()
        return sweep(run, job.progress(show))

    def stop(self) -> None:
        self._end("stopped")

    def _end(self, state: Any, problem: str = "") -> None:
        self._runs.cancel()
        if self.run is not None and self.running:
            self.run = replace(self.run, state=state, problem=problem)

    def toggle_pin(self) -> None:
        """Keep the run in the plots, to compare later runs with; or let the kept one go."""
        self.pinned = self.run if self.pinned is None and self.run and self.run.points else None


def _await_compiler(job: Job) -> Iterator[bool]:
    job.await_compiler()
    yield False
