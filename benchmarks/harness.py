"""Runs benchmarks, each in a process of its own, and prints every figure beside its goal.

A benchmark is a generator of `Figure`s, marked `@benchmark`. A module of them ends with
`if __name__ == "__main__": main(__spec__.name)`.
"""

import argparse
import importlib
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """A measured `value`. Its goal, if it has one, is to lie from `least` to `most`."""

    label: str
    value: float
    unit: str = ""
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        bounds = [f"{sign} {bound:g}" for sign, bound in (("≥", self.least), ("≤", self.most)) if bound is not None]
        met = (self.least is None or self.value >= self.least) and (self.most is None or self.value <= self.most)
        goal = f"{'met   ' if met else 'MISSED'} {', '.join(bounds)}" if bounds else ""
        return f"  {self.label:<68} {self.value:>10.4g} {self.unit:<6} {goal}".rstrip()


Benchmark = Callable[[], Iterator[Figure]]


def benchmark(function: Benchmark) -> Benchmark:
    function.is_benchmark = True  # type: ignore[attr-defined]
    return function


def seeds(full: int) -> range:
    """NMLEARN_SEEDS caps their number, for a quick look."""
    return range(min(full, int(os.environ.get("NMLEARN_SEEDS", full))))


def clocked(work: Callable[[], T]) -> tuple[float, T]:
    """The processor time of one run, in seconds, and its result."""
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest wall time of `repeats` runs, in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory() -> float:
    """The most that this process has held so far, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def _run(module: str, name: str) -> None:
    from tests.compiled import warm_up

    warm_up()
    for figure in getattr(importlib.import_module(module), name)():
        print(figure, flush=True)
    print(Figure("peak memory", peak_memory(), "GB"), flush=True)


def main(*modules: str) -> None:
    found = {
        f"{module.rpartition('.')[2]}.{name}": (module, name, function.__doc__ or "")
        for module in modules
        for name, function in vars(importlib.import_module(module)).items()
        if getattr(function, "is_benchmark", False)
    }
    parser = argparse.ArgumentParser(description="Print each measured figure beside its goal.")
    parser.add_argument("names", nargs="*", help=f"modules or benchmarks (default: all), of: {', '.join(found)}")
    wanted = set(parser.parse_args().names)
    if unknown := wanted - {part for key in found for part in (key, *key.split("."))}:
        parser.error(f"no benchmark is called {min(unknown)}")
    failed = False
    for key, (module, name, doc) in found.items():
        if not wanted or wanted & {key, *key.split(".")}:
            print(f"{key}: {doc.strip().splitlines()[0] if doc else ''}", flush=True)
            process = multiprocessing.get_context("spawn").Process(target=_run, args=(module, name))
            process.start()
            process.join()
            failed |= process.exitcode != 0
    sys.exit(failed)
