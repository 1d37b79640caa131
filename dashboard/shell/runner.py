"""Long work as state: a run that the user starts and watches, and an answer that a view asks for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from dashboard.shell.lane import Lane
from dashboard.shell.session import Callback, Receiver, Session
from dashboard.shell.state import State, held
from nmcore.labels import count

Standing = Literal["running", "done", "stopped", "failed"]


@dataclass(frozen=True, kw_only=True)
class Task:
    """A screen's run adds what it was asked and what it has computed. `problem` is why it failed.

    Its `name` says what it does, on a screen that has several kinds.
    """

    name: str = ""
    state: Standing = "running"
    problem: str = ""


class Runner(State):
    """A state with one run at a time. `progress` says in words what it is doing. It stops when its tab is gone."""

    run: Any = held()
    progress: str = held("")

    def __init__(self, session: Session, **values: Any) -> None:
        super().__init__(session, **values)
        self._runs = Lane(session)

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.state == "running"

    def launch(self, run: Task, work: partial, receive: Receiver, then: Callback = bool) -> None:
        """Replace the run by a new one, and pass all that `work(job)` yields in a worker to `receive`.

        `then` is called once the run is done or has failed, and not if it is stopped.
        """

        def end(problem: str) -> None:
            self._end("failed" if problem else "done", problem)
            then()

        self.run, self.progress = run, ""
        self._runs.compute(work, receive, end, self._advance)

    def stop(self) -> None:
        """End the run, and keep its results."""
        self._end("stopped", "")

    def sweep_status(self, points: int, total: int, repeats: int) -> str:
        """One line on a run that has `points` of its `total`, which is 0 until it is known."""
        if self.run.state == "done":
            return f"Done: {count(points, 'point')}, {count(repeats, 'repeat')} each."
        reached = f"{points} of {count(total, 'point')}"
        if self.running:
            return (f"Running: {reached}. " if total else "Running. ") + self.progress
        return f"{self.run.state.title()} after {reached}. {self.run.problem}".strip()

    def _advance(self, progress: str) -> None:
        self.progress = progress
        if not self.session.attended():
            self.stop()

    def _end(self, state: Standing, problem: str) -> None:
        self._runs.cancel()
        if self.running:
            self.run = replace(self.run, state=state, problem=problem)


class Answer(Runner):
    """A value that is computed when a view first asks for it, and again when the view asks for another."""

    value: Any = held()
    _question: object = None

    def of(self, work: Callable[..., Iterable[Any]], *arguments: object) -> Any:
        """The latest that `work(*arguments, job)` has yielded, or None so far."""
        if (work, arguments) != self._question:
            self._question = (work, arguments)
            self.value = None
            self.launch(Task(), partial(work, *arguments), partial(setattr, self, "value"))
        return self.value

    @property
    def problem(self) -> str:
        return self.run.problem if self.run else ""
