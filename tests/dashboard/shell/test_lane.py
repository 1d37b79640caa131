import threading
import time

from dashboard.shell.lane import AT_ONCE, Lane


def test_long_jobs_take_turns_and_none_starves(loop):
    computing, crowds, started, results = set(), [], set(), []
    lock, count = threading.Lock(), AT_ONCE + 3

    def work(job):
        # No job ends before all have had a turn.
        while len(started) < count:
            job("", 0, 0)
            with lock:
                started.add(job)
                computing.add(job)
                crowds.append(len(computing))
            time.sleep(0.005)
            with lock:
                computing.remove(job)
        yield "done"

    for _ in range(count):
        Lane(loop.session).compute(work, results.append, id, id)
    loop.until(lambda: len(results) == count)
    assert results == ["done"] * count
    assert max(crowds) == AT_ONCE
