"""Whether `explain` gives honest errors for a laboratory's sweeps, with no model. The data is from closed forms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import Figure, benchmark, clocked, main, seeds
from nmcore import Counts, explain, read_sweeps
from tests.sweep_tables import Transmon, spin_locks


def _pulls(cases: Iterable[tuple[Counts, dict[str, float]]]) -> Iterator[Figure]:
    """Of each data set's laboratory numbers against their true values."""
    pulls, good, times = defaultdict(list), [], []
    for data, truths in cases:
        seconds, fit = clocked(lambda data=data: explain(data, jobs=1).fit)  # type: ignore[misc]
        good.append(fit.verdict == "good")
        times.append(seconds)
        for one in (one for one in fit.lab if one.name in truths and one.value and one.error):
            miss = one.value - truths[one.name] if one.sign_known else abs(one.value) - abs(truths[one.name])
            pulls[one.name].append(miss / one.error)
    for name, own in pulls.items():
        yield Figure(f"rms pull of {name}, of {len(own)}", float(np.sqrt(np.mean(np.square(own)))), "", 0.85, 1.15)
    yield Figure("good fits", 100 * float(np.mean(good)), "%", 90)
    yield Figure("median time", float(np.median(times)), "s", most=5)


@benchmark
def raw() -> Iterator[Figure]:
    """200 sweeps of I and Q with a random angle, offset and scale, and fringes with a random phase."""

    def case(seed: int) -> tuple[Counts, dict[str, float]]:
        qubit = Transmon.random(rng := np.random.default_rng(seed))
        table = qubit.raw(("t1", "ramsey", "echo", "ramsey", "advancing echo")[seed % 5], rng)
        truths = {"T1": qubit.t1, "T2*": qubit.t2_star, "T2echo": qubit.t2, "detuning": -qubit.field / np.pi}
        return read_sweeps(table), truths

    return _pulls(map(case, seeds(200)))


@benchmark
def chevrons() -> Iterator[Figure]:
    """50 chevrons of 341 points, half of them counted and half of them raw."""

    def case(seed: int) -> tuple[Counts, dict[str, float]]:
        rng = np.random.default_rng(seed)
        rabi = rng.uniform(1, 20)
        qubit = replace(Transmon.random(rng), field=np.pi * rabi * rng.uniform(-0.8, 0.8))
        return read_sweeps(qubit.chevron(rabi, rng, raw=seed % 2)), {"Rabi": rabi, "detuning": -qubit.field / np.pi}

    return _pulls(map(case, seeds(50)))


@benchmark
def spin_lock() -> Iterator[Figure]:
    """S(Ω) from four spin locks and a T1 sweep, under sampled Ornstein–Uhlenbeck noise, on 10 devices."""
    strengths, pulls = np.array([0.25, 0.5, 1, 2]), []
    for seed in seeds(10):
        rng = np.random.default_rng(seed)
        noise, memory = rng.uniform(0.25, 0.4), rng.uniform(0.15, 0.4)
        data = read_sweeps(spin_locks(strengths, noise, memory, rng), Transmon(t1=60).counted("t1", rng))
        (spectrum,) = explain(data, jobs=1).fit.spectra
        value, error = (np.interp(2 * np.pi * strengths, spectrum.omega, y) for y in (spectrum.value, spectrum.error))
        pulls += list((value - 2 * noise**2 * memory / (1 + (2 * np.pi * strengths * memory) ** 2)) / error)
    yield Figure(f"rms pull of S(Ω), of {len(pulls)}", float(np.sqrt(np.mean(np.square(pulls)))), most=1.15)


if __name__ == "__main__":
    main(__spec__.name)
