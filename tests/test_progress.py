import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from nmcore.progress import on_executor


def interrupt_once(event):
    def progress(*_):
        if event.is_set():
            raise KeyboardInterrupt

    return progress


def test_an_interruption_keeps_the_results_that_finished_out_of_turn():
    reached, release = threading.Event(), threading.Event()

    def work(item, _):
        if item == "d":
            reached.set()
        if item in "bd":
            release.wait(60)
        return item

    kept = []
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            for result in on_executor(pool, work, "abcde", interrupt_once(reached)):
                kept.append(result)
        release.set()
    assert kept == ["a", "c"]


STARTED, ENDED = threading.Event(), threading.Event()


def endless(_, progress):
    STARTED.set()
    deadline = time.monotonic() + 30
    try:
        while time.monotonic() < deadline:
            progress("Working", 0, 1)
            time.sleep(0.01)
    except BaseException:
        ENDED.set()
        raise


def test_an_interruption_ends_the_point_that_a_dask_worker_has_begun():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        with distributed.Client(cluster) as client, pytest.raises(KeyboardInterrupt):
            list(on_executor(client.get_executor(pure=False), endless, [0], interrupt_once(STARTED)))
        assert ENDED.wait(20)
