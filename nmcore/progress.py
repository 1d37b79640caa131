"""How long work reports on itself, and how it is spread over threads and workers."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# Called often with (label, done, total), from the caller's thread. An exception raised in it cancels the work.
Progress = Callable[[str, int, int], None]


def track(items: Sequence[T], label: str, progress: Progress | None) -> Iterator[T]:
    """The items one by one, each after a report of how many are done."""
    for done, item in enumerate(items):
        if progress:
            progress(label, done, len(items))
        yield item
    if progress:
        progress(label, len(items), len(items))


class Bar:
    """One bar for work of many stages. It is a `Progress`, which passes on each label with a percentage of the whole.

    How many passes a stage will take is not known, so the bar nears the stage's end without ever reaching it.
    """

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._label, self._share = progress or (lambda *_: None), "", 0.0
        self.stage(1.0)

    def stage(self, end: float, passes: float = 10) -> None:
        """What follows takes about that many passes, and brings the bar to the share `end`."""
        self._start, self._end, self._usual, self._passes = self._share, end, passes, 0

    def part(self, end: float) -> Progress:
        """For work with a bar of its own, which brings this one to the share `end`."""
        start = self._share
        return lambda label, done, total: self._show(label, start + (end - start) * done / max(total, 1))

    def __call__(self, label: str, done: int, total: int) -> None:
        passes = self._passes + done / max(total, 1)
        self._passes += done == total
        self._show(label, self._start + (self._end - self._start) * passes / (passes + self._usual / 3))

    def finish(self) -> None:
        if self._label:
            self._progress(self._label, 100, 100)

    def _show(self, label: str, share: float) -> None:
        self._label = label
        self._share = max(self._share, share)
        self._progress(label, min(int(100 * self._share), 99), 100)


@dataclass(frozen=True)
class Workers:
    """The threads of one piece of work, and whom to tell how it goes."""

    jobs: int | None = None
    progress: Progress | None = None

    def stage(self, end: float, passes: float) -> None:
        """See `Bar.stage`."""
        if isinstance(self.progress, Bar):
            self.progress.stage(end, passes)

    def map(self, work: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        """`work` of each item, in order. Threads, by default one for each core, pay for work that releases the GIL."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if (jobs := self.jobs or min(8, cores)) == 1 or len(items) < 2:
            return list(map(work, track(items, label, self.progress)))
        pool = ThreadPoolExecutor(jobs)
        try:
            return [one.result() for one in track([pool.submit(work, item) for item in items], label, self.progress)]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def on_executor(
    executor: Executor, work: Callable[[T, Progress], R], items: Sequence[T], progress: Progress | None
) -> Iterator[R]:
    """`map`, in order, on any executor. Whatever has not started is cancelled when the caller stops.

    If Ctrl-C or `progress` interrupts the waiting, the results that were ready out of turn still come first.
    """
    futures = [executor.submit(_run_there, work, item) for item in items]
    try:
        for done, future in enumerate(futures):
            try:
                while not wait([future], timeout=0.1).done:
                    if progress:
                        progress("Sweeping", done, len(items))
            except BaseException:
                yield from [f.result() for f in futures[done:] if f.done() and not (f.cancelled() or f.exception())]
                raise
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def _run_there(work: Callable[[T, Progress], R], item: T) -> R:
    """Dask lets a cancelled task run to its end, so on one of its workers the work looks out for that itself."""
    try:
        worker = sys.modules["distributed"].get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (KeyError, ValueError, AttributeError):
        task = None

    def check(*_: object) -> None:
        if task and task.state == "cancelled":
            raise CancelledError

    return work(item, check)
