"""A process that computes for the page, so that the server is free to answer clicks. `pool` starts it.

Standard input brings (number, pickled work), or (number, None) to cancel that work. Standard output takes
(number, kind, pickled value) back: one of its "results", a line of "progress", or last its "problem", if any.

Each job has a thread, but only one computes at a time: the one that has had the least time so far. So a short job
never waits for a long one, and long ones share the time equally.
"""

import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import cloudpickle

from dashboard.shell.guard import message

_TURN_S = 0.25
_NICENESS = 5  # The server and the browser go first.
_jobs: dict[int, "Job"] = {}
_turns = threading.Condition()


class Cancelled(Exception):
    """Raised inside a job that is no longer wanted."""


class Job:
    """What running work holds. It is the work's `Progress`, and `emit` hands over a result as a `yield` does."""

    def __init__(self, send: Callable[[str, object], None]) -> None:
        self.send = send
        self.cancelled = False
        self.began: float | None = None  # when its turn did, or None while it waits
        self._earlier = 0.0  # the length of its earlier turns

    def __call__(self, label: str, done: int, total: int) -> None:
        """If its turn is over, the job reports and waits for the next."""
        if self.began is None or time.monotonic() > self.began + _TURN_S:
            self.send("progress", label + (f" ({done}%)" if total == 100 else f" ({done} of {total})" * (total > 1)))
            with _turns:
                self._earlier, self.began = self.served(), None
                _turns.notify_all()
                # Work that does not report for a long time is overtaken, and then shares the process.
                while not self.cancelled and min(_jobs.values(), key=Job.served) is not self:
                    _turns.wait(_TURN_S)
                self.began = time.monotonic()
        if self.cancelled:
            raise Cancelled

    def served(self) -> float:
        """The seconds that it has had so far."""
        return self._earlier + (time.monotonic() - self.began if self.began else 0)

    def emit(self, result: object) -> None:
        self.send("results", result)


def paced(stages: Callable[..., Iterable[Any]], *arguments: Any) -> Iterator[Any]:
    """Work that yields the first and the last of `stages(…)`, and of those between no more than a browser can draw.

    The last of the `arguments` is the job, and the others are those of `stages`.
    """
    *given, job = arguments
    due = 0.0
    skipped = []
    for stage in stages(*given):
        skipped = [stage]
        if time.monotonic() > due:
            yield skipped.pop()
            due = time.monotonic() + _TURN_S
        job("", 0, 0)
    yield from skipped


class _Announcer(logging.Handler):
    """Shows the notice that an engine is being compiled as the progress of the job that is computing."""

    def emit(self, record: logging.LogRecord) -> None:
        for job in list(_jobs.values()):
            if job.began:
                job.send("progress", record.getMessage().rstrip("."))


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    import nmcore  # noqa: F401  It takes seconds, which no job should be charged for.

    logging.getLogger("nmcore.compiling").addHandler(_Announcer())
    pipe, sys.stdout, writing = sys.stdout.buffer, sys.stderr, threading.Lock()

    def start(number: int, work: bytes) -> None:
        def send(kind: str, value: object) -> None:
            packet = pickle.dumps((number, kind, cloudpickle.dumps(value)))
            with writing, suppress(OSError):  # The server has ended, and so will this process.
                pipe.write(packet)
                pipe.flush()

        def run() -> None:
            problem = ""
            try:
                job("", 0, 0)
                for result in pickle.loads(work)(job):
                    job.emit(result)
            except Cancelled:
                pass
            except Exception as error:
                problem = message(error)
            with _turns:
                del _jobs[number]
                _turns.notify_all()
            send("problem", problem)

        with _turns:
            _jobs[number] = job = Job(send)
        threading.Thread(target=run).start()

    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            number, work = pickle.load(sys.stdin.buffer)
            if work:
                start(number, work)
            elif job := _jobs.get(number):
                job.cancelled = True
    os._exit(0)
