"""Running a sweep: here, in processes on this machine, or on a Dask cluster."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import click

from dashboard.cli.answers import give
from dashboard.cli.frame import Command, Refusal, columns, note

if TYPE_CHECKING:
    from concurrent.futures import Executor

_MOST_WINDOWS_PROCESSES = 61  # as many as Python can wait for there


def worker_options(command: Command) -> Command:
    jobs = click.option("--jobs", type=click.IntRange(1, 256), help="Compute points in this many processes.")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Compute points on this Dask cluster.")
    return jobs(scheduler(command))


def workers(jobs: int | None, scheduler: str | None) -> "AbstractContextManager[Executor | None]":
    """The executor that the options ask for, if any. Its work ends when the block is left."""
    if scheduler and jobs:
        raise Refusal("--jobs uses this machine and --scheduler a cluster. Give one of them.")
    if scheduler:
        return _cluster(scheduler)
    return _processes(jobs) if jobs and jobs > 1 else nullcontext()


@contextmanager
def kept_rows(formats: dict[str, str], **answer: Any) -> Iterator[list[dict[str, Any]]]:
    """A list for the rows of finished points, which are given as the answer whatever ends the sweep.

    A table has the columns that are named in `formats`.
    """
    rows: list[dict[str, Any]] = []
    try:
        yield rows
    finally:
        if rows:
            cells = ([format(row[key], spec) for key, spec in formats.items()] for row in rows)
            give((lambda: {"points": rows}, columns([list(formats), *cells])), **answer)


@contextmanager
def _processes(jobs: int) -> Iterator["Executor"]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    jobs = min(jobs, _MOST_WINDOWS_PROCESSES) if sys.platform == "win32" else jobs
    others = set(multiprocessing.active_children())
    # Ctrl-C is for the command alone, which saves what is finished and then ends the workers.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        # The pool first drops the cancelled points. Finding its workers dead before that, it prints a traceback.
        for process in set(multiprocessing.active_children()) - others:
            threading.Timer(0.1, process.terminate).start()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator["Executor"]:
    try:
        from distributed import Client
    except ImportError:
        raise Refusal('--scheduler needs Dask. Install nmlearn with its extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Refusal(f"--scheduler {address}: {error}. Start `dask scheduler`, or check the address.") from None
    # Closing the client withdraws its tasks. The cluster's workers are not ours to end.
    with client:
        if not client.nthreads():
            note("The cluster has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        # Only names from Python itself may be sent before it is known that the cluster can unpack ours.
        specs = {"the scheduler": client.run_on_scheduler(find_spec, "nmcore")} | client.run(find_spec, "nmcore")
        if lacking := [place for place, spec in specs.items() if spec is None]:
            raise Refusal(f"--scheduler {address}: nmlearn is not installed on {lacking[0]}. Install it there too.")
        yield client.get_executor(pure=False)
