"""Work off the event loop, where only the newest job matters."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from dashboard.shell import compiler
from dashboard.shell.guard import message
from dashboard.shell.session import Session

T = TypeVar("T")
Receiver = Callable[[Any], object]

# The long jobs of all tabs stand in one line, and only the first few compute. With more threads at work, the event
# loop would seldom get the GIL, and every page would freeze.
AT_ONCE = 2
_TURN_S = 0.25
_line: list["Job"] = []
_line_moved = threading.Condition()


class Cancelled(Exception):
    """Raised inside a job that is no longer wanted."""


class Job:
    """What running work holds. It is the work's `Progress`, and `emit` hands over a result as a `yield` does."""

    def __init__(self, session: Session, receive: Receiver = print, report: Receiver = print) -> None:
        self.cancelled = threading.Event()
        self._session, self._receive, self._report = session, receive, report
        self._turn_ends = 0.0

    def __call__(self, label: str, done: int, total: int) -> None:
        """If its turn is over, the job reports, goes to the end of the line, and waits."""
        if time.monotonic() > self._turn_ends:
            self.tell(self._report, label + (f" ({done}%)" if total == 100 else f" ({done} of {total})" * (total > 1)))
            with _line_moved:
                self.leave_line()
                _line.append(self)
                while self not in _line[:AT_ONCE] and not self.cancelled.is_set():
                    _line_moved.wait(_TURN_S)
            self._turn_ends = time.monotonic() + _TURN_S
        self.pause(0)

    def leave_line(self) -> None:
        with _line_moved:
            if self in _line:
                _line.remove(self)
                _line_moved.notify_all()

    def pause(self, seconds: float) -> None:
        if self.cancelled.wait(seconds):
            raise Cancelled

    def emit(self, result: object) -> None:
        self.tell(self._receive, result)
        self.pause(0)

    def tell(self, receiver: Receiver, value: object) -> None:
        """Have the event loop call `receiver(value)`, unless the job is cancelled by then."""

        def deliver() -> None:
            if not self.cancelled.is_set():
                receiver(value)

        self._session.post(deliver)


class Lane:
    """Runs one job at a time. A new job cancels the one before, and so does the end of the session."""

    def __init__(self, session: Session) -> None:
        self._session, self._job = session, Job(session)
        self._running = threading.Lock()
        session.on_close.append(self.cancel)

    def start(self, work: Callable[[], Iterable[Any]], receive: Receiver, fail: Receiver, delay: float = 0) -> None:
        """Light work, after `delay` seconds. All that it yields goes to `receive`, and a refusal's text to `fail`."""
        self._begin(Job(self._session, receive), lambda _: work(), fail, delay)

    def compute(self, work: Callable[[Job], Iterable[Any]], receive: Receiver, end: Receiver, report: Receiver) -> None:
        """Long work, which takes turns with that of other tabs. `end` gets "" or a refusal, and `report` progress."""

        def steps(job: Job) -> Iterator[Any]:
            if compiler.is_needed():
                job.tell(report, "Compiling, once per install")
            while not compiler.loaded().wait(0.1):
                job.pause(0)
            job("", 0, 0)
            yield from work(job)
            job.tell(end, "")

        self._begin(Job(self._session, receive, report), steps, end, 0)

    def cancel(self) -> None:
        self._job.cancelled.set()

    def _begin(self, job: Job, work: Callable[[Job], Iterable[Any]], fail: Receiver, delay: float) -> None:
        def run() -> None:
            with self._running:
                try:
                    job.pause(delay)
                    for result in work(job):
                        job.emit(result)
                except Cancelled:
                    pass
                except Exception as error:
                    job.tell(fail, message(error))
                finally:
                    job.leave_line()

        self.cancel()
        self._job = job
        threading.Thread(target=run, daemon=True).start()


def paced(stages: Iterable[T], job: Job) -> Iterator[T]:
    """The first and the last of the stages, and of those between no more than a browser can draw."""
    due, skipped = 0.0, list[T]()
    for stage in stages:
        job("", 0, 0)
        skipped = [stage]
        if time.monotonic() > due:
            yield skipped.pop()
            due = time.monotonic() + _TURN_S
    yield from skipped
