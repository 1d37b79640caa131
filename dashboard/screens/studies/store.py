"""The state of the Studies screen."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import param

from dashboard.screens.studies.form import FIT, Setup, Texts, default_texts, read_setup
from dashboard.shell.lane import Job, Lane, Post
from nmcore.errors import InputError
from nmcore.studies.reproduce import STUDIES, StudyPoint

_REDRAW_INTERVAL = 0.25


@dataclass(frozen=True)
class StudyRun:
    """The points so far of each of the two sweeps. `problem` is why it failed."""

    setup: Setup
    by_shots: tuple[StudyPoint, ...] = ()
    by_size: tuple[StudyPoint, ...] = ()
    state: Literal["running", "done", "stopped", "failed"] = "running"
    problem: str = ""


def grow(run: StudyRun, job: Job) -> Iterator[StudyRun]:
    """The run as its points arrive, but no more often than a browser can draw it."""
    due = time.monotonic() + _REDRAW_INTERVAL
    for sweep in ("by_shots", "by_size"):
        for point in getattr(run.setup, sweep):
            job.take_turns()
            run = replace(run, **{sweep: (*getattr(run, sweep), point)})  # type: ignore[arg-type]
            if time.monotonic() > due:
                yield run
                due = time.monotonic() + _REDRAW_INTERVAL
    yield replace(run, state="done")


class StudyStore(param.Parameterized):
    """Call its methods on the event loop only, which `post` reaches from any thread."""

    study: str = param.Parameter(next(iter(STUDIES)))  # type: ignore[assignment]
    typed: Mapping[str, Texts] = param.Parameter()  # type: ignore[assignment]
    setup: Setup | InputError = param.Parameter()  # type: ignore[assignment]
    run: StudyRun | None = param.Parameter()  # type: ignore[assignment]
    place: str = param.Parameter("off")  # type: ignore[assignment]

    def __init__(self, post: Post) -> None:
        super().__init__(typed={name: default_texts(name) for name in STUDIES})
        self.post = post
        self._lane = Lane(post)
        self.setup = read_setup(self.study, self.texts)

    def close(self) -> None:
        self._lane.cancel()

    @property
    def texts(self) -> Texts:
        return self.typed[self.study]

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.state == "running"

    @property
    def stale(self) -> bool:
        return self.run is not None and self.run.setup != self.setup

    def enter(self, changes: Texts) -> None:
        """Take typed text. A run for other settings stops."""
        self.typed = {**self.typed, self.study: {**self.texts, **changes}}
        try:
            self.setup = read_setup(self.study, self.texts)
        except InputError as error:
            self.setup = error
        if self.stale:
            self.stop()

    def choose(self, study: str) -> None:
        self.close()
        self.param.update(study=study, run=None)
        self._start_with({})

    def adopt(self, study: str, texts: Texts) -> None:
        """Run a study with these texts, and the paper's for any that are missing. What it does not have is ignored."""
        if study in STUDIES:
            self.close()
            self.param.update(study=study, run=None)
            self._start_with({key: texts.get(key, usual) for key, usual in default_texts(study).items()})

    def use_paper(self) -> None:
        self._start_with(default_texts(self.study))

    def use_low_bias(self) -> None:
        """The model stays as it was typed."""
        texts = default_texts(self.study, low_bias=True)
        self._start_with({key: texts[key] for key in FIT})

    def _start_with(self, changes: Texts) -> None:
        self.enter(changes)
        self.start()

    def start(self) -> None:
        if isinstance(self.setup, Setup):
            self.run = run = StudyRun(self.setup)
            self._lane.start(partial(grow, run), partial(setattr, self, "run"), partial(self._end, "failed"))

    def stop(self) -> None:
        self._end("stopped")

    def _end(self, state: Any, problem: str = "") -> None:
        self._lane.cancel()
        if self.run is not None and self.running:
            self.run = replace(self.run, state=state, problem=problem)
