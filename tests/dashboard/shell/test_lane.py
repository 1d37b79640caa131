"""Long work in the worker processes. The jobs here sleep, so that they cost no processor time."""

import logging
import os
import time
from functools import partial
from pathlib import Path
from uuid import uuid4

from dashboard.shell import pool
from dashboard.shell.lane import Lane


class Tab:
    def __init__(self, loop, *work):
        self.results, self.ends, self.said = [], [], []
        self.lane = Lane(loop.session)
        self.lane.compute(partial(*work), self.results.append, self.ends.append, self.said.append)


def once(_, job):
    yield os.getpid(), uuid4()


def endless(trace, job):
    try:
        yield "begun"
        while True:
            job("Working", 0, 0)
            time.sleep(0.01)
    finally:
        Path(trace).touch()


def test_identical_requests_are_computed_once_and_not_in_the_server(loop):
    first, second, other = (Tab(loop, once, [seed]) for seed in (1, 1, 2))
    loop.until(lambda: first.ends and second.ends and other.ends)
    late = Tab(loop, once, [1])
    loop.until(lambda: late.ends)
    assert first.results == second.results == late.results != other.results
    assert first.results[0][0] != os.getpid()


def test_each_of_many_endless_jobs_gets_turns_and_says_that_it_waits_and_a_short_one_passes_them(loop, tmp_path):
    crowd = [Tab(loop, endless, tmp_path / str(n)) for n in range(3 * pool.WORKERS)]
    waiting = f"Waiting in turn with {len(crowd) - 1} other runs"
    loop.until(lambda: all(tab.results and tab.said.count(waiting) > 1 for tab in crowd))
    short = Tab(loop, once, "short")
    loop.until(lambda: short.ends)
    assert short.results and not any(tab.ends for tab in crowd)


def test_shared_work_goes_on_until_its_last_tab_is_closed(loop, tmp_path):
    first, second = (Tab(loop, endless, tmp_path / "ended") for _ in range(2))
    loop.until(lambda: first.results and second.results)
    first.lane.cancel()
    heard = len(second.said)
    loop.until(lambda: len(second.said) > heard + 2)
    assert not (tmp_path / "ended").exists()
    loop.session.close()
    deadline = time.monotonic() + 30
    while not (tmp_path / "ended").exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def compiling(needed, job):
    if needed:
        logging.getLogger("nmcore.compiling").warning("Compiling the idle engine.")
    time.sleep(0.3)
    yield needed


def test_compiling_is_announced_only_when_it_happens(loop):
    for needed in (True, False):
        tab = Tab(loop, compiling, needed)
        loop.until(lambda tab=tab: tab.ends)
        assert ("Compiling the idle engine" in tab.said) == needed


def test_a_worker_that_dies_gives_a_message_and_is_replaced(loop):
    doomed = Tab(loop, lambda job: os._exit(1))
    loop.until(lambda: doomed.ends)
    assert "has ended" in doomed.ends[0]
    later = Tab(loop, once, "later")
    loop.until(lambda: later.ends)
    assert later.ends == [""] and len(pool.start()) == pool.WORKERS
