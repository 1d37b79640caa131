"""The likelihood estimator's accuracy and speed. `likelihood_verdicts` has its rates of right and wrong verdicts."""

import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.harness import Figure, benchmark, main, peak_memory, seeds, timed
from benchmarks.likelihood_devices import SHOTS, experiments, misses, rms
from nmcore import Fit, Model, Paper, Plan, Series, converge, fit, make_plan, preset, run_plan
from nmcore.data.counts import outcomes
from nmcore.io.datasets import Run, combine
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import Fitter
from nmcore.methods import Likelihood
from nmcore.planning.circuits import recorded_sites
from nmcore.planning.information import expected_errors
from nmcore.simulate.circuits import find_chances

GOALS = {"lambda": 0.005, "kernel0": 0.015, "kernel1": 0.03}
QUICK = Likelihood(diagnose=False)


def _fits(model: Model, plan: Plan, count: int = 30) -> list[Fit]:
    return [fit(model.structure, counts, method=QUICK) for counts in experiments(model, plan, seeds(count))]


def _bounds(model: Model, plan: Plan) -> np.ndarray:
    return np.array(list(expected_errors(model.structure, plan, model.device).values()))


def _accuracy(model: Model, plan: Plan, fits: list[Fit]) -> Iterator[Figure]:
    errors, bars = misses(model, fits)
    bounds = _bounds(model, plan)
    for group, goal in GOALS.items():
        found = rms(errors, model.structure, group)
        yield Figure(f"rms error of {group}, {len(fits)} seeds", found, most=goal)
        yield Figure("  over its Cramér–Rao bound", found / rms(bounds, model.structure, group), most=1.3)
    yield Figure("rms pull", rms(errors / bars), least=0.8, most=1.25)


@benchmark
def pair() -> Iterator[Figure]:
    """Errors on `pair` at 10⁶ shots, and what a second plan, made from the first fit, gains."""
    model = preset("pair")
    structure, plan = model.structure, make_plan(model.structure, shots=SHOTS)
    fits = _fits(model, plan)
    yield Figure("longest duration", plan.duration.max(), most=1.2)
    yield from _accuracy(model, plan, fits)
    plans = (make_plan(structure, shots=SHOTS, earlier=earlier) for earlier in fits)
    later = [fit(structure, run_plan(model, new, seed=100 + seed), method=QUICK) for seed, new in enumerate(plans)]
    (before, _), (after, bars) = misses(model, fits), misses(model, later)
    for group in GOALS:
        gain = rms(before, structure, group) / rms(after, structure, group)
        yield Figure(
            f"plan from a fit: error of {group} falls by", gain, "times", least=2 if group == "kernel1" else None
        )
    yield Figure("plan from a fit: rms pull", rms(after / bars), least=0.8, most=1.25)


@benchmark
def shot_ratio() -> Iterator[Figure]:
    """How many times more shots `series` and `paper` need for the errors that `likelihood` has at 10⁶."""
    model, sweep = preset("pair"), 10.0 ** np.arange(6, 16)
    errors, _ = misses(model, _fits(model, make_plan(model.structure, shots=SHOTS)))
    for method in (Series(), Paper()):
        points = list(converge(model, shots=sweep.tolist(), method=method, repeats=len(seeds(30))))
        for group in GOALS:
            goal = rms(errors, model.structure, group)
            found = np.minimum.accumulate([point.errors[group].rms for point in points])
            needed = np.exp(np.interp(-np.log(goal), -np.log(found), np.log(sweep), right=np.inf))
            yield Figure(f"{method.name}, {group}", needed / SHOTS, "times")
            if method.name == "paper":
                spread = points[0].errors[group].rms ** 2 - points[0].errors[group].bias ** 2
                yield Figure("  for the spread alone, ignoring its bias", spread / goal**2, "times")


@benchmark
def qutip() -> Iterator[Figure]:
    """The same errors on counts that QuTiP's master equation makes."""
    from tests.oracle import Oracle, sampled

    model = preset("pair")
    plan = make_plan(model.structure, shots=SHOTS)
    chances = Oracle(model, levels=(8, 7)).chances(plan)
    fits = [fit(model.structure, sampled(plan, chances, 1000 + seed), method=QUICK) for seed in seeds(30)]
    yield from _accuracy(model, plan, fits)


@benchmark
def pulls() -> Iterator[Figure]:
    """Error ÷ error bar at 10⁶ shots."""
    for name in ("ensemble", "lossy", "chain"):
        model = preset(name, disorder=0.3 * (name == "chain"))
        errors, bars = misses(model, _fits(model, make_plan(model.structure, shots=SHOTS)))
        yield Figure(f"rms pull on {name}, {len(errors)} seeds", rms(errors / bars), least=0.8, most=1.25)


@benchmark
def free_kernels() -> Iterator[Figure]:
    """`conflict`, which has no ansatz, at 10⁶ shots. Its priors make the bars of high orders cautious."""
    model = preset("conflict")
    pulls = np.divide(*misses(model, _fits(model, make_plan(model.structure, shots=SHOTS))))
    yield Figure(f"rms pull, {len(pulls)} seeds", rms(pulls[~np.isnan(pulls)]), most=1.25)


@benchmark
def prediction() -> Iterator[Figure]:
    """Circuits that the fit of `pair` never saw: other gates, and 1.5 times the duration."""
    model = preset("pair")
    plan = make_plan(model.structure, shots=SHOTS)
    unseen = plan[plan.duration == plan.duration.max()][np.arange(12)]
    gates = np.tile(np.array([[1, 4], [2, 0]], np.uint8), (6, 1))
    unseen = replace(unseen, duration=1.5 * unseen.duration, gates=gates, shots=np.full(12, 10**8))
    ((_, truth),) = find_chances(model, unseen, recorded_sites(model.structure, unseen)).tables.values()
    found = []
    for result in _fits(model, plan):
        predicted = result.predict(unseen)
        found.append((predicted.value - truth @ (1 - 2.0 * outcomes(2))) / predicted.error)
    yield Figure(f"rms of error ÷ band, {len(found)} seeds", rms(np.array(found)), least=0.8, most=1.25)
    yield Figure("within twice the band", 100 * float(np.mean(np.abs(found) < 2)), "%", least=90)


def _speed(
    name: str, sites: int, seconds: float | None, gigabytes: float | None = None
) -> Generator[Figure, None, float]:
    model = preset(name, sites=sites, disorder=0.3 * (name != "pair"))
    plan = make_plan(model.structure, shots=SHOTS)
    counts = run_plan(model, plan)
    wall, processor = time.perf_counter(), time.process_time()
    result = fit(model.structure, counts)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    yield Figure(
        f"{name} of {sites}, durations ≤ {plan.duration.max():g}: {result.verdict} fit", wall, "s", most=seconds
    )
    yield Figure("  processor time", processor, "s")
    yield Figure("  circuits", len(plan), most=2000)
    errors, bars = misses(model, [result])
    for group in GOALS if sites > 2 else ():
        yield Figure(f"  rms error of {group}", rms(errors, model.structure, group))
        yield Figure("    and error bar", rms(bars, model.structure, group))
    if gigabytes:
        statistical = [one.statistical_error for one in result.estimates]
        yield Figure("  rms pull, by the statistical errors", rms(errors / statistical), least=0.8, most=1.25)
        yield Figure("  memory, with the simulation", peak_memory(), "GB", most=gigabytes)
    return wall


@benchmark
def speed() -> Iterator[Figure]:
    """A whole fit, with the search for missing terms and the comparison of kinds of noise."""
    yield from _speed("pair", 2, 2)
    yield from _speed("chain", 8, 15)
    yield from _speed("grid", 16, None)


@benchmark
def thousand() -> Iterator[Figure]:
    """The same on chains of 100 and of 1,000 qubits."""
    hundred = yield from _speed("chain", 100, None, 1.5)
    thousand = yield from _speed("chain", 1000, None, 1.5)
    yield Figure("time for 1,000 qubits over that for 100", thousand / hundred, most=11)


def _drifted(model: Model, size: float) -> Model:
    device, rng = model.require_device(), np.random.default_rng(0)
    moved = {term: value * (1 + size * rng.normal()) for term, value in device.hamiltonian.items()}
    return Model(model.structure, replace(device, hamiltonian=moved))


@benchmark
def refit() -> Iterator[Figure]:
    """The newest run of a followed folder after each λ has moved by about 1%, against the first run's fit."""
    for model in (preset("chain", sites=100, disorder=0.3), preset("transmons", sites=24, disorder=0.2)):
        fitter, plan, times = Fitter(model.structure, Choices(Likelihood())), make_plan(model.structure), []
        for seed, device in enumerate((model, _drifted(model, 0.01))):
            dataset = combine([Run(f"run{seed}", run_plan(device, plan, seed=seed), False)], None, None)
            seconds, result = timed(partial(fitter.fit, dataset))
            times.append(seconds)
            yield Figure(f"{model.name}, run {seed + 1}: {result.verdict} fit", seconds, "s")
        yield Figure("  faster by", times[0] / times[1], "times", least=3)
        afresh = fit(model.structure, dataset.data)
        (errors, others), (bars, _) = misses(device, [result, afresh])
        yield Figure(
            "  rms distance from a fit without the first run",
            np.nanmean(((errors - others) / bars) ** 2) ** 0.5,
            "bars",
        )


# It uses only what the release has too. The first fit loads the compiled loops.
if __name__ == "__main__":
    main(__spec__.name, f"{__spec__.name}_verdicts")
