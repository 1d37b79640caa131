"""Whether `explain` finds what is there and nothing else, and how long it takes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure, benchmark, main, seeds, timed
from benchmarks.idle_fits import torino
from benchmarks.likelihood_devices import rms
from nmcore import Counts, Fit, Model, Structure, explain, make_plan, preset, run_plan
from nmcore.estimate.likelihood.estimator import pose
from nmcore.estimate.likelihood.search.exact import minimum_near
from nmcore.estimate.likelihood.selection.trials import Move, try_moves
from nmcore.model.presets import idle_chip
from nmcore.progress import Workers
from nmcore.sources.source import Entry
from tests.laboratory_devices import unknown_device

_CLEAR_GAIN = 50


class Score(NamedTuple):
    missed: list[Entry]
    false: list[Entry]
    pulls: list[float]


def _entries(structure: Structure) -> set[Entry]:
    return set(structure.entries)


def _true_gains(model: Model, counts: Counts, wanted: set[Entry]) -> dict[Entry, float]:
    """How far χ² rises when the true structure is fitted without each entry."""
    problem = pose(model.structure, counts, np.inf, Workers(1))
    best = minimum_near(problem, problem.ansatz.at_device(model.require_device()))
    return {entry: -try_moves(best, [Move(removed=(entry,))]).site_gains.sum() for entry in wanted}


def _pulls(model: Model, result: Fit, bar: str = "statistical_error") -> list[float]:
    """Of the quantities that the device has. Of two telegraphs or lines on a string, the nearer is the device's."""
    true, found = {replace(quantity, index=0): quantity for quantity in model.structure.quantities}, defaultdict(list)
    for e in result.estimates:
        if e.statistical_error and (quantity := true.get(replace(e.quantity, index=0))):
            found[quantity].append((e.value - model.require_device().value(quantity)) / getattr(e, bar))
    return [min(pulls, key=abs) for pulls in found.values()]


def score(model: Model, counts: Counts, structure: Structure, result: Fit) -> Score:
    true, found = _entries(model.structure), _entries(structure)
    gains = _true_gains(model, counts, true - found) if true - found else {}
    missed = [entry for entry, gain in gains.items() if gain > _CLEAR_GAIN]
    return Score(missed, list(found - true), _pulls(model, result))


def counts_of(model: Model, seed: int, shots: float = 1e6) -> Counts:
    """The plan knows only the lattice."""
    return run_plan(model, make_plan(idle_chip(model.structure.lattice), shots=shots), seed=seed, jobs=1)


@benchmark
def random_devices() -> Iterator[Figure]:
    """Random idle devices of one to three qubits at 10⁶ shots, explained from the data alone."""
    scores, times = [], []
    # The search was developed on lower seeds.
    for seed in (1000 + seed for seed in seeds(200)):
        counts, start = counts_of(model := unknown_device(seed), seed), time.process_time()
        found = explain(counts, time_unit="us", jobs=1)
        times += [time.process_time() - start] * (model.structure.n_sites == 3)
        scores.append(score(model, counts, found.structure, found.fit))
        for word, wrong in (("misses", scores[-1].missed), ("falsely adds", scores[-1].false)):
            yield from [Figure(f"seed {seed} {word} {', '.join(map(str, wrong))}", len(wrong))] * bool(wrong)
    complete, false = 100 * np.mean([not s.missed for s in scores]), 100 * np.mean([bool(s.false) for s in scores])
    yield Figure(f"all with a true gain over {_CLEAR_GAIN} is found, of {len(scores)}", complete, "%", least=90)
    yield Figure("something false is added", false, "%", most=10)
    yield Figure("rms pull", rms(np.concatenate([s.pulls for s in scores])), least=0.8, most=1.3)
    yield Figure("processor time for three qubits: median", float(np.median(times)), "s", most=20)
    yield Figure("longest", max(times), "s", most=20)


@benchmark
def chip() -> Iterator[Figure]:
    """Torino's 133 transmons, explained from the coupling map alone."""
    counts = counts_of(model := torino(), 0)
    seconds, found = timed(lambda: explain(counts, Structure(model.structure.lattice), time_unit="us"))
    yield Figure(f"explained, and called {found.fit.verdict}", seconds, "s", most=300)
    true, listed = _entries(model.structure), _entries(found.structure)
    yield Figure(f"entries missed, of {len(true)}", len(true - listed))
    yield Figure("false entries", len(listed - true))
    pulls = np.array(_pulls(model, found.fit, "error"))
    yield Figure("rms pull, by the whole error bars", rms(pulls), most=1.3)
    yield Figure(f"rows over 4 bars off, of {len(pulls)}", (abs(pulls) > 4).sum())


@benchmark
def modes() -> Iterator[Figure]:
    """`pair` with its modes left out of the model."""
    model, worst = preset("pair"), []
    for seed in seeds(10):
        counts = run_plan(model, make_plan(model.structure, shots=1e6), seed=seed)
        result = explain(counts, replace(model.structure, modes=())).fit
        kernels = [e for e in result.estimates if e.quantity.kind == "kernel"]
        misses = (
            abs(e.value - model.require_device().value(e.quantity)) / e.error if e.error else np.inf for e in kernels
        )  # type: ignore[operator]
        worst.append(max(misses))
    yield Figure(f"all kernels within 3 errors, of {len(worst)}", 100 * np.mean(np.array(worst) < 3), "%", least=90)


if __name__ == "__main__":
    main(__spec__.name)
