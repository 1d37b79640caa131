"""How long large tables take to load."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, benchmark, main, peak_memory, timed
from nmcore.io.datasets import read_data
from nmcore.io.tables import COUNTS, MARGINALS, PLAN, TRACES

ROWS = 1_000_000

Lines = Callable[[int], Iterator[str]]


def _circuits(n_sites: int, n_circuits: int) -> Iterator[str]:
    rng = np.random.default_rng(0)
    for _ in range(n_circuits):
        settings = ("".join(rng.choice(list(letters), n_sites)) for letters in ("XYZ", "01", "IXC", "XYZ"))
        yield ",".join([f"{rng.integers(1, 50) / 100}", *settings])


def _measure(lines: Lines, n_sites: int, plan: Iterator[str] | None = None) -> Iterator[Figure]:
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "data.csv")]
        if plan:
            files.append(Path(folder, "plan.csv"))
            files[1].write_text("".join(plan))
        for rows in (ROWS // 4, ROWS):
            with files[0].open("w") as file:
                file.writelines(lines(rows))
            seconds[rows], _ = timed(lambda: len(read_data(files, n_sites).files), repeats=3)
        yield Figure("size of the file", files[0].stat().st_size / 1e6, "MB")
    yield Figure("loading a million rows", seconds[ROWS], "s", most=10)
    yield Figure("time per row, against a table a quarter as long", seconds[ROWS] / seconds[ROWS // 4] / 4, most=1.5)
    yield Figure("memory", peak_memory(), "GB", most=1)


@benchmark
def counts() -> Iterator[Figure]:
    """Counts of 24 qubits, in which nearly every outcome is different."""

    def lines(rows: int) -> Iterator[str]:
        rng = np.random.default_rng(1)
        yield ",".join(COUNTS) + "\n"
        for circuit in _circuits(24, rows // 100):
            yield from (f"{circuit},{outcome:024b},1\n" for outcome in rng.integers(2**24, size=100).tolist())

    yield from _measure(lines, 24)


@benchmark
def marginals() -> Iterator[Figure]:
    """Marginals of 127 qubits, on 5,000 different pairs of sites."""
    pairs = [f"{i} {j}" for i in range(127) for j in range(i + 1, 127)][:5000]

    def lines(rows: int) -> Iterator[str]:
        yield ",".join(MARGINALS) + "\n"
        for view in range(rows // 4):
            yield from (f"{view // 50},{pairs[view % 5000]},{outcome:02b},25\n" for outcome in range(4))

    plan = (f"{number},{circuit},100\n" for number, circuit in enumerate(_circuits(127, ROWS // 200)))
    yield from _measure(lines, 127, iter([",".join(PLAN) + "\n", *plan]))


@benchmark
def traces() -> Iterator[Figure]:
    """Sampled traces of 1,000 qubits, each with a value of its own."""

    def lines(rows: int) -> Iterator[str]:
        yield ",".join(TRACES) + "\n"
        for row, value in enumerate(np.random.default_rng(2).uniform(-1, 1, rows)):
            site = row // 20 % 999
            yield f"{row % 20 / 100},C{site},X{site},Y{site} Z{site + 1},{value:.8f},20000\n"

    yield from _measure(lines, 1000)


if __name__ == "__main__":
    main(__spec__.name)
