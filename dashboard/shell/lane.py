"""Work off the event loop, where only the newest job matters."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from dashboard.shell import compiler
from dashboard.shell.guard import message
from nmcore.progress import Progress

T = TypeVar("T")
Post = Callable[[Callable[[], None]], object]

# The long jobs of all tabs stand in one line, and only the first few compute. With more threads at work, the event
# loop would seldom get the GIL, and every page would freeze.
AT_ONCE = 2
_TURN = 0.25
_line: list["Job"] = []
_line_moved = threading.Condition()


class Cancelled(Exception):
    """Raised inside a job that is no longer wanted."""


class Job:
    """What running work holds: its line back to the event loop, which is cut when the job is cancelled."""

    def __init__(self, post: Post) -> None:
        self.cancelled = threading.Event()
        self._post = post
        self._turn_ends = 0.0

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def take_turns(self) -> bool:
        """`check`, for long work. If its turn is over, it goes to the end of the line, waits, and returns True."""
        if over := time.monotonic() > self._turn_ends:
            with _line_moved:
                self.leave_line()
                _line.append(self)
                while self not in _line[:AT_ONCE] and not self.cancelled.is_set():
                    _line_moved.wait(_TURN)
            self._turn_ends = time.monotonic() + _TURN
        self.check()
        return over

    def leave_line(self) -> None:
        with _line_moved:
            if self in _line:
                _line.remove(self)
                _line_moved.notify_all()

    def await_compiler(self) -> None:
        while not compiler.loaded().wait(0.1):
            self.check()

    def progress(self, show: Callable[[tuple[str, int, int]], None] | None = None) -> Progress:
        """Wait for a turn. Long work then takes turns as it reports, and `show` gets one report a turn."""

        def report(label: str, done: int, total: int) -> None:
            if self.take_turns() and show:
                self.tell(show, (label, done, total))

        self.take_turns()
        return report

    def tell(self, receiver: Callable[[T], None], value: T) -> None:
        """Have the event loop call `receiver(value)`, unless the job is cancelled by then."""
        if not self.cancelled.is_set():
            self._post(lambda: None if self.cancelled.is_set() else receiver(value))


class Lane:
    """Runs one job at a time in a thread. `post` hands a function to the event loop, from any thread."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._job = Job(post)
        self._running = threading.Lock()

    def start(
        self, work: Callable[[Job], Iterator[T]], receive: Callable[[T], None], fail: Callable[[str], None]
    ) -> None:
        """Cancel the current job. Then pass all that `work` yields to `receive`, and a refusal to `fail`."""
        self.cancel()
        self._job = Job(self._post)
        threading.Thread(target=partial(self._run, self._job, work, receive, fail), daemon=True).start()

    def cancel(self) -> None:
        self._job.cancelled.set()

    def _run(
        self, job: Job, work: Callable[[Job], Iterator[T]], receive: Callable[[T], None], fail: Callable[[str], None]
    ) -> None:
        with self._running:
            try:
                job.check()
                for result in work(job):
                    job.tell(receive, result)
                    job.check()
            except Cancelled:
                pass
            except Exception as error:
                job.tell(fail, message(error))
            finally:
                job.leave_line()
