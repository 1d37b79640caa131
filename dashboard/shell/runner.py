"""The life of a run that the user starts and watches: running, and then done, stopped or failed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from dashboard.shell.lane import Job, Post
from dashboard.shell.state import State, held
from nmcore.progress import Progress

Standing = Literal["running", "done", "stopped", "failed"]


@dataclass(frozen=True, kw_only=True)
class Task:
    """A screen's run adds what it was asked and what it has found. `problem` is why it failed."""

    state: Standing = "running"
    problem: str = ""


class Runner(State):
    """A state with one run at a time. The run is stopped when `attended` says that no browser is connected."""

    run: Any = held()
    progress: tuple[str, int, int] = held(("", 0, 0))

    def __init__(self, post: Post, attended: Callable[[], bool] = lambda: True, **values: Any) -> None:
        super().__init__(post, **values)
        self.attended = attended
        self._runs = self.lane()

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.state == "running"

    def launch(
        self,
        run: Task,
        work: Callable[[Progress], Iterator[Any]],
        *,
        receive: Callable[[Any], None] | None = None,
        then: Callable[[], None] = lambda: None,
        compiled: bool = True,
    ) -> None:
        """Replace the run by a new one.

        `work` runs in a thread, and takes turns with other tabs whenever it reports progress. What it yields goes to
        `receive`, or else becomes the run. `then` is called once the run is done or has failed, and not if it is
        stopped. Work that needs no `compiled` loops does not wait for them.
        """

        def steps(job: Job) -> Iterator[Any]:
            if compiled:
                job.await_compiler()
            yield from work(job.progress(self._advance))
            job.tell(partial(finish, "done"), "")

        def finish(state: Standing, problem: str) -> None:
            self._end(state, problem)
            then()

        self.param.update(run=run, progress=("", 0, 0))
        self._runs.start(steps, receive or partial(setattr, self, "run"), partial(finish, "failed"))

    def stop(self) -> None:
        """End the run, and keep what it has found."""
        self._end("stopped", "")

    def _advance(self, progress: tuple[str, int, int]) -> None:
        if self.attended():
            self.progress = progress
        else:
            self.stop()

    def _end(self, state: Standing, problem: str) -> None:
        self._runs.cancel()
        if self.running:
            self.run = replace(self.run, state=state, problem=problem)
