"""The paper's two studies, at its sizes and with 100 repeats."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, benchmark, main, timed
from nmcore.studies.reproduce import STUDIES, run_study


def _measure(name: str) -> Iterator[Figure]:
    kind = STUDIES[name]
    start = time.perf_counter()
    sweep = run_study(name)
    points = [next(sweep)]
    yield Figure("first point", time.perf_counter() - start, "s", most=3)
    points += [*sweep, *run_study(name, sites=kind.sizes, shots=kind.shots[-1])]
    yield Figure(f"all {len(points)} points, against shots and against N", time.perf_counter() - start, "s", most=30)
    command = [sys.executable, "-m", "dashboard.cli", "study", name, "--json"]
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    yield Figure("the command, from start to exit", seconds, "s", most=3)

    # v and γ are not linear in the traces, so they follow 1/√S only once K is known well.
    shots = np.logspace(8, 12, 5)
    spreads = [[found.std for found in point.parameters.values()] for point in run_study(name, shots=shots.tolist())]
    slopes = np.polyfit(np.log(shots), np.log(spreads), 1)[0]
    for label, slope in (("steepest", slopes.min()), ("shallowest", slopes.max())):
        yield Figure(f"{label} slope of the spread, from 1e8 to 1e12 shots", slope, least=-0.55, most=-0.45)


@benchmark
def fermions() -> Iterator[Figure]:
    """120 sites and their lossy bath."""
    return _measure("fermions")


@benchmark
def ensemble() -> Iterator[Figure]:
    """200 spins with random h and J."""
    return _measure("ensemble")


if __name__ == "__main__":
    main(__spec__.name)
