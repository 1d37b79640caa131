"""The worker processes that all tabs share, and the computations that they have been given."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any
from weakref import WeakSet

import cloudpickle

from dashboard.shell.guard import message
from nmcore.errors import InputError

# Each holds a few hundred MB.
WORKERS = min(os.cpu_count() or 1, 4)
_DIED = "The process that was computing this has ended, perhaps for lack of memory. Try again, or try less."

_lock = threading.RLock()
_workers: list["_Worker"] = []
# A finished computation is remembered for as long as some tab shows it.
_known: "WeakSet[Computation]" = WeakSet()
_numbers = count()


@dataclass(frozen=True, eq=False)
class News:
    """All that a computation has reported so far. Once it has ended, `problem` is why it failed, or ""."""

    results: tuple[Any, ...] = ()
    progress: str = ""
    problem: str | None = None


class Computation:
    """A function and its arguments, computed in the least busy worker for all the tabs that `request` it."""

    def __init__(self, request: object) -> None:
        self.request = request
        self.number = next(_numbers)
        self.news = News()
        self.watchers = 0
        self.worker = min(start(), key=lambda worker: len(worker.running))
        self.worker.running[self.number] = self

    @property
    def rivals(self) -> int:
        """How many other computations are under way, if this one has to take turns with any of them."""
        return sum(len(worker.running) for worker in _workers) - 1 if len(self.worker.running) > 1 else 0

    def take(self, kind: str, value: Any) -> None:
        """Add a message of its worker to the news. Its `kind` is a field of `News`."""
        if kind == "problem":
            with _lock:
                self.worker.running.pop(self.number, None)
                if value:
                    _known.discard(self)
        value = (*self.news.results, value) if kind == "results" else value
        self.news = replace(self.news, **{kind: value})


class _Worker:
    def __init__(self) -> None:
        self.running: dict[int, Computation] = {}
        self._writing = threading.Lock()
        # In a process group of its own it does not get the server's Ctrl-C. It ends when its input does.
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", "from dashboard.shell.worker import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            process_group=0,
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, number: int, work: bytes | None) -> None:
        with self._writing, suppress(OSError, ValueError):  # `_listen` tells of a worker that has died.
            pickle.dump((number, work), self.process.stdin)
            self.process.stdin.flush()

    def _listen(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), self.process:
            while True:
                self._deliver(*pickle.load(self.process.stdout))
        with _lock:
            _workers.remove(self)
            for computation in list(self.running.values()):
                computation.take("problem", _DIED)

    def _deliver(self, number: int, kind: str, value: bytes) -> None:
        if computation := self.running.get(number):
            try:
                computation.take(kind, pickle.loads(value))
            except Exception as error:
                computation.take("problem", message(error))


def start() -> list[_Worker]:
    """The workers, of which any that is not running is started. They are ready a few seconds later."""
    with _lock:
        _workers.extend(_Worker() for _ in range(WORKERS - len(_workers)))
        return _workers


def computed(work: partial) -> Any:
    """The last result of `work(job)`. This blocks until it is there."""
    with watching(work) as computation:
        while (news := computation.news).problem is None:
            time.sleep(0.05)
    if news.problem:
        raise InputError(news.problem)
    return news.results[-1]


@contextmanager
def watching(work: partial) -> Iterator[Computation]:
    """The computation of the same function with equal arguments, or else a new one. The last watcher cancels it."""
    with _lock:
        request = work.func, work.args
        known = next((one for one in _known if one.request == request), None)
        _known.add(computation := known or Computation(request))
        computation.watchers += 1
    try:
        if known is None:
            computation.worker.send(computation.number, cloudpickle.dumps(work))
        yield computation
    finally:
        with _lock:
            computation.watchers -= 1
            if abandoned := not computation.watchers and computation.news.problem is None:
                computation.take("problem", "Cancelled")
        if abandoned:
            computation.worker.send(computation.number, None)
