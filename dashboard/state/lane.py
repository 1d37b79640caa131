"""Work off the event loop, where only the newest job matters."""

import logging
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import param

from nmcore.errors import AccuracyError, InputError

T = TypeVar("T")
Post = Callable[[Callable[[], None]], object]

log = logging.getLogger(__name__)


def held(default: object = None) -> Any:
    """A parameter that holds a frozen value, which tabs may therefore share."""
    return param.Parameter(default)


class Cancelled(Exception):
    """Raised inside a job that is no longer wanted."""


class Job:
    """What running work holds: its line back to the event loop, which is cut when the job is cancelled."""

    def __init__(self, post: Post) -> None:
        self.cancelled = threading.Event()
        self._post = post

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def tell(self, receiver: Callable[[T], None], value: T) -> None:
        """Have the event loop call `receiver(value)`, unless the job is cancelled by then."""
        if not self.cancelled.is_set():
            self._post(lambda: None if self.cancelled.is_set() else receiver(value))


class Lane:
    """Runs one job at a time in a thread. `post` hands a function to the event loop, from any thread."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._job = Job(post)
        self._turn = threading.Lock()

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
        with self._turn:
            try:
                job.check()
                for result in work(job):
                    job.tell(receive, result)
                    job.check()
            except Cancelled:
                pass
            except (InputError, AccuracyError) as error:
                job.tell(fail, str(error))
            except Exception as error:
                log.exception("Background work failed")
                job.tell(fail, f"nmlearn failed with {type(error).__name__}: {error}. The server's log has details.")
