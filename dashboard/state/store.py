"""The state of one browser tab."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import param

from dashboard.state import compiler
from dashboard.state.lane import Cancelled, Job, Lane, Post
from dashboard.state.runs import Run, Settings, same_physics, sweep
from dashboard.state.survey import Survey, survey
from nmcore.dynamics.compiled import is_compiled
from nmcore.errors import InputError, at
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.tomography.regions import Region

MAX_UNDO = 200
_PROGRESS_INTERVAL = 0.25
# Regions wait this long after an edit, so that the canvas is drawn first and a burst of edits is surveyed once.
_SURVEY_DELAY = 0.05


@dataclass(frozen=True)
class Draft:
    """What is half drawn: a painted string, the string it is to be paired with, or the first end of a bond."""

    string: Pauli = Pauli()
    partner: Pauli = Pauli()
    anchor: int | None = None


@dataclass(frozen=True)
class Focus:
    """What is lit: region `which` of an unordered pair, counted as in a list, or else a round."""

    pair: Pair | None = None
    which: int = -1
    round: int | None = None


def _value(default: object = None) -> Any:
    """A parameter that holds a frozen value, which tabs may therefore share."""
    return param.Parameter(default)


class Store(param.Parameterized):
    """Call its methods on the event loop only, which `post` reaches from any thread.

    `attended` says whether a browser is still connected. A run ends when none is.
    """

    model: Model = _value()
    past: tuple[Model, ...] = _value(())
    future: tuple[Model, ...] = _value(())
    notice: str = _value("")

    tool: str = _value("Pick")
    draft: Draft = _value(Draft())
    focus: Focus = _value(Focus())
    survey: Survey | None = _value()  # None while it is being worked out

    settings: Settings = _value(Settings())
    run: Run | None = _value()
    pinned: Run | None = _value()
    opened: tuple[int, str] | None = _value()  # a point of `run`, and a group
    progress: tuple[str, int, int] = _value(("", 0, 0))
    compiling: bool = _value(False)

    def __init__(self, model: Model, post: Post, attended: Callable[[], bool] = lambda: True) -> None:
        super().__init__(model=model, compiling=not compiler.loaded().is_set() and not is_compiled())
        self.post = post
        self._attended = attended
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
        focus = self.focus
        if focus.pair not in found.regions and focus.round not in range(len(found.schedule.rounds)):
            focus = Focus()
        if self._wants_focus and focus == Focus() and found.regions:
            focus = Focus(max(found.regions, key=lambda pair: len(found.regions[pair][-1].extra)))
        self._wants_focus = False
        self._fallback = None
        self.param.update(survey=found, focus=focus)

    def pick(self, pair: Pair | None) -> None:
        self.focus = Focus(pair and unordered(pair))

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

    def start(self) -> None:
        with self.reporting():
            self.model.structure.require_unknowns()
            if self.model.device is None:
                raise InputError('this model has no device to simulate. Press "Invent a device" in the Model tab.')
            run = Run(self.model, self.settings)
            self.param.update(run=run, opened=None, progress=("", 0, 0))
            self._runs.start(partial(self._sweep, run), partial(setattr, self, "run"), partial(self._end, "failed"))

    def _sweep(self, run: Run, job: Job) -> Iterator[Run]:
        told = 0.0

        def progress(label: str, done: int, total: int) -> None:
            nonlocal told
            job.check()
            if not self._attended():
                job.tell(self._end, "stopped")
                raise Cancelled
            if time.monotonic() > told + _PROGRESS_INTERVAL:
                told = time.monotonic()
                job.tell(partial(setattr, self, "progress"), (label, done, total))

        while not compiler.loaded().wait(0.1):
            progress("", 0, 0)
        yield from sweep(run, progress)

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
    while not compiler.loaded().wait(0.2):
        job.check()
    yield False
