"""The series estimator against its statistical goals, and at scale."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.harness import Figure, benchmark, main, peak_memory, timed
from nmcore import (
    Fit,
    Mode,
    Model,
    Paper,
    Pauli,
    Readout,
    Series,
    converge,
    exact_traces,
    find_regions,
    fit,
    make_plan,
    make_trace_plan,
    preset,
    run_plan,
)
from nmcore.model.quantity import Quantity
from nmcore.simulate.circuits import find_chances
from tests.models import misses, rms
from tests.oracle import Oracle

SERIES = Series()


def _groups(model: Model) -> list[str]:
    return list(dict.fromkeys(quantity.group for quantity in model.structure.quantities))


def _repeated(model: Model) -> Callable[[float, int], Sequence[Fit]]:
    """From (shots, seeds) to fits of full counts."""
    structure = replace(model.structure, modes=())
    finest = make_plan(structure, shots=1e14, method=SERIES)
    chances = find_chances(model, finest, {tuple(range(finest.n_sites)): np.arange(len(finest))})
    estimate = SERIES.prepare(structure, chances.expected(finest))

    def fits(shots: float, seeds: int) -> Sequence[Fit]:
        plan = make_plan(structure, shots=shots, method=SERIES)
        return [estimate(chances.sample(plan, np.random.default_rng(seed))) for seed in range(seeds)]

    return fits


@benchmark
def coverage() -> Iterator[Figure]:
    """Error bars against true errors, over 200 seeds."""
    for name in ("pair", "ensemble"):
        repeat = _repeated(model := preset(name))
        for shots in (1e6, 1e12):
            fits = repeat(shots, 200)
            for group in _groups(model):
                errors, bars = misses(model, fits, group)
                label = f"{name}, {shots:.0e} shots, {group}"
                yield Figure(f"{label}: within 2 errors", np.mean(abs(errors) <= 2 * bars), least=0.9)
                yield Figure(f"{label}: median bar / rms error", np.median(bars) / rms(errors), most=3)
            yield Figure(f"{name}, {shots:.0e} shots: called good", np.mean([f.verdict == "good" for f in fits]))


@benchmark
def lacking() -> Iterator[Figure]:
    """`pair` with one thing in the device that its model lacks, at three sizes and three numbers of shots."""
    model, P = preset("pair"), Pauli.parse
    device, structure = model.device, replace(model.structure, modes=())

    def with_term(name: str) -> Callable[[float], dict]:
        return lambda size: {"hamiltonian": {**device.hamiltonian, P(name): size}}

    faults = {name: with_term(name) for name in ("Z0 Z1", "X0", "X0 X1", "Y0 Z1")} | {
        "relaxation": lambda size: {"jumps": ({P("X0"): size**0.5 / 2, P("Y0"): 0.5j * size**0.5},)},
        "dephasing": lambda size: {"jumps": ({P("Z0"): (size / 2) ** 0.5},)},
        "a mode on X0": lambda size: {"modes": (*device.modes, Mode(0.5, 0.7, {P("X0"): size**0.5}))},
        "static noise on Z0 Z1": lambda size: {"fluctuations": ({P("Z0 Z1"): size**0.5},)},
        "readout error": lambda size: {"readout": Readout(size / 10, size / 5)},
    }
    for name, changes in faults.items():
        wrong = []
        for size in (0.2, 0.02, 0.002):
            faulty = Model(structure, replace(device, **changes(size)))
            repeat = _repeated(faulty)
            for result in (result for shots in (1e8, 1e10, 1e12) for result in repeat(shots, 4)):
                good = (e for e in result.estimates if e.verdict == "good")
                wrong.append(any(abs(e.value - faulty.device.value(e.quantity)) > 4 * e.error for e in good))
        yield Figure(f"{name}: fits with a good number over 4 bars off", np.mean(wrong), most=0.03)


@benchmark
def falling() -> Iterator[Figure]:
    """True rms errors on `pair`, over 30 seeds."""
    repeat, before = _repeated(model := preset("pair")), None
    for shots in (1e6, 1e8, 1e10, 1e12, 1e14):
        fits = repeat(shots, 30)
        for group in _groups(model):
            error = rms(misses(model, fits, group)[0])
            yield Figure(f"{shots:.0e} shots, {group}", error, most=before if group == "kernel1" else None)
        before = float(f"{error:.3g}")


@benchmark
def recipe() -> Iterator[Figure]:
    """The paper's recipe on the opening example: slope above the bias floor, and the floor."""
    shots = 10.0 ** np.arange(5, 15)
    points = list(converge(preset("example"), shots=shots, method=Paper(), repeats=40))
    for group in ("lambda", "kernel0", "covariance"):
        error, bias = np.array([(point.errors[group].rms, point.errors[group].bias) for point in points]).T
        above = error > 2 * bias
        yield Figure(f"{group}: slope", np.polyfit(np.log(shots[above]), np.log(error[above]), 1)[0], "", -0.6, -0.4)
        yield Figure(f"{group}: bias floor", bias[-1])


@benchmark
def exact() -> Iterator[Figure]:
    """The largest error from the default trace plan, filled to 1e-10 and by QuTiP."""
    for name, levels in (("pair", 5), ("conflict", 4)):
        model = preset(name)
        plan = make_trace_plan(model.structure, method=SERIES)
        sources = {
            "own traces": exact_traces(model, plan, tolerance=1e-10),
            "QuTiP's": replace(plan, value=Oracle(model, levels=levels).traces(plan)),
        }
        for source, traces in sources.items():
            fits = [fit(model.structure, traces, method=SERIES)]
            for group, goal in zip(_groups(model), (1e-3, 1e-3, 1e-2, 1e-1), strict=False):
                yield Figure(f"{name}, {source}, {group}", abs(misses(model, fits, group)[0]).max(), most=goal)


@benchmark
def robust() -> Iterator[Figure]:
    """The rms error on `pair` at 1e10 shots with a fifth of the time points junk, over the clean one; 20 seeds."""
    model = preset("pair")
    plan = make_trace_plan(model.structure, shots=1e10, method=SERIES)
    runs = [run_plan(model, plan, seed=seed) for seed in range(20)]
    clean = [fit(model.structure, run, method=SERIES) for run in runs]
    rng, times = np.random.default_rng(0), np.unique(plan.duration)
    fifth = (plan.duration < times[len(times) // 5]).reshape(-1, len(times))
    masks = {
        "the same times in every trace": lambda: np.isin(plan.duration, rng.choice(times, len(times) // 5, False)),
        "other times in each trace": lambda: rng.permuted(fifth, axis=1).ravel(),
    }
    for kind, mask in masks.items():
        spoilt = [replace(run, value=np.where(mask(), rng.uniform(-1, 1, len(run)), run.value)) for run in runs]
        for is_robust in (True, False):
            fits = [fit(model.structure, data, method=Series(robust=is_robust)) for data in spoilt]
            ratio = max(rms(misses(model, fits, g)[0]) / rms(misses(model, clean, g)[0]) for g in _groups(model))
            yield Figure(f"{kind}, {'robust' if is_robust else 'plain'}", ratio, "×", most=3 if is_robust else None)


@benchmark
def dense() -> Iterator[Figure]:
    """A dense Σ on a 30-site chain, from 1e12 shots."""
    rounds = [len(find_regions(preset("ensemble", sites=n).structure).rounds) for n in (30, 60)]
    yield Figure("rounds at 30 sites", rounds[0])
    yield Figure("rounds at 60 sites over those at 30", rounds[1] / rounds[0], most=2.3)
    model = preset("ensemble", sites=30)
    seconds, counts = timed(lambda: run_plan(model, make_plan(model.structure, shots=1e12, method=SERIES)))
    yield Figure("plan and simulate", seconds, "s")
    seconds, result = timed(lambda: fit(model.structure, counts, method=SERIES))
    yield Figure("fit", seconds, "s")
    errors, bars = misses(model, [result], "covariance")
    yield Figure(f"rms error of the {errors.size:,} entries (0.3 to 0.7)", rms(errors))
    yield Figure("rms pull", rms(errors / bars))
    corner = result[Quantity("covariance", Pauli.parse("Z0"), Pauli.parse("Z29"))]
    yield Figure(f"the far corner, truly 0.6, ± {corner.error:.2g}", corner.value)


@benchmark
def thousand() -> Iterator[Figure]:
    """Plan, simulate and fit a disordered chain at M = 1, with 1e10 shots."""
    seconds = {}
    for sites in (100, 1000):
        model, start = preset("chain", sites=sites, disorder=0.3), time.perf_counter()
        counts = run_plan(model, make_plan(model.structure, shots=1e10, method=SERIES))
        fits = [fit(model.structure, counts, method=SERIES)]
        seconds[sites] = time.perf_counter() - start
        yield Figure(f"{sites} qubits", seconds[sites], "s", most=180)
        for group in _groups(model):
            errors, bars = misses(model, fits, group)
            yield Figure(f"{sites} qubits, {group}: rms error, at an rms pull of {rms(errors / bars):.2f}", rms(errors))
    yield Figure("time for 1,000 qubits over that for 100", seconds[1000] / seconds[100], most=12)
    yield Figure("memory", peak_memory(), "GB", most=2)


if __name__ == "__main__":
    main(__spec__.name)
