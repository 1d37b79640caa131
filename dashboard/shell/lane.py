"""Work off the event loop, where only the newest job matters."""

import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from dashboard.shell import pool
from dashboard.shell.guard import message
from dashboard.shell.session import Callback, Receiver, Session
from nmcore.labels import count

# Tabs draw their news one after another, with a rest after each, so that a click mostly finds the event loop free.
# When there are many, each gets its news less often, and more of it at a time.
_one_tab_at_a_time = threading.Lock()
_REST_S = 0.05
_LONGEST_DRAWING_S = 1


class Lane:
    """Runs one job at a time. A new job cancels the one before, and so does the end of the session."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._cancelled = threading.Event()
        self._running = threading.Lock()
        self._shown: pool.Computation | None = None  # Other tabs can have it for as long as this one keeps it.
        session.on_close.append(self.cancel)

    def start(self, work: Callable[[], Iterable[Any]], receive: Receiver, fail: Receiver, delay: float = 0) -> None:
        """Light work in a thread, after `delay` seconds. All that it yields goes to `receive`, a refusal to `fail`."""

        def run(cancelled: threading.Event) -> None:
            for result in () if cancelled.wait(delay) else work():
                self._tell(cancelled, partial(receive, result))
                if cancelled.is_set():
                    return

        self._begin(run, fail)

    def compute(self, work: partial, receive: Receiver, end: Receiver, report: Receiver) -> None:
        """Long work in a worker process: `work(job)` yields to `receive`. `end` gets "" or a refusal.

        `report` gets its progress in words. What it yields may be shared with other tabs, and must not be changed.
        """

        def run(cancelled: threading.Event) -> None:
            with pool.watching(work) as computation:
                self._shown = computation
                told = pool.News()
                while not cancelled.is_set() and told.problem is None:
                    if computation.news is told:
                        cancelled.wait(_REST_S)
                        continue
                    with _one_tab_at_a_time:
                        seen, told, drawn = len(told.results), computation.news, threading.Event()
                        progress = told.progress
                        if rivals := computation.rivals:
                            progress = f"Waiting in turn with {count(rivals, 'other run')}"
                        last = partial(report, progress) if told.problem is None else partial(end, told.problem)
                        self._tell(cancelled, *(partial(receive, result) for result in told.results[seen:]), last)
                        # Two ticks later, what the news has changed is drawn.
                        self._session.post(partial(self._session.post, drawn.set))
                        drawn.wait(_LONGEST_DRAWING_S)
                        cancelled.wait(_REST_S)

        self._begin(run, end)

    def cancel(self) -> None:
        self._cancelled.set()

    def _tell(self, cancelled: threading.Event, *calls: Callback) -> None:
        """Have the event loop make the calls on one tick, unless the job is cancelled by then."""

        def deliver() -> None:
            for call in calls:
                if not cancelled.is_set():
                    call()

        self._session.post(deliver)

    def _begin(self, job: Callable[[threading.Event], None], fail: Receiver) -> None:
        def run() -> None:
            with self._running:
                try:
                    if not cancelled.is_set():
                        job(cancelled)
                except Exception as error:
                    self._tell(cancelled, partial(fail, message(error)))

        self.cancel()
        self._cancelled = cancelled = threading.Event()
        threading.Thread(target=run, daemon=True).start()
