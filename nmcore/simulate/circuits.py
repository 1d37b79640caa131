"""A device runs circuits: exact outcome probabilities, and shots drawn from them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import overload

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts, View, measured_paulis, outcomes, parities
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.dynamics.evolution import evolve
from nmcore.dynamics.generator import device_generator
from nmcore.dynamics.pattern import Pattern
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pauli
from nmcore.planning.circuits import recorded_sites
from nmcore.progress import Progress, in_threads
from nmcore.simulate.traces import sample_traces, tolerance_for

Sites = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Chances:
    """For each set of sites: rows of a plan, and the probabilities of their outcomes (rows, outcomes)."""

    tables: Mapping[Sites, tuple[Ints, Floats]]

    def sample(self, plan: Plan, rng: np.random.Generator) -> Counts:
        """One multinomial draw for each circuit and set of sites, at the same cost for any number of shots."""
        return self._counts(
            plan, [rng.multinomial(plan.shots[rows], chances) for rows, chances in self.tables.values()]
        )

    def expected(self, plan: Plan) -> Counts:
        """The mean counts, which are not whole numbers. A fit of them shows an estimator's bias."""
        return self._counts(plan, [plan.shots[rows, None] * chances for rows, chances in self.tables.values()])

    def _counts(self, plan: Plan, tables: list[Floats]) -> Counts:
        views = (
            View(
                sites,
                np.repeat(rows, 2 ** len(sites)),
                np.tile(outcomes(len(sites)), (len(rows), 1)),
                table.ravel() * 1.0,
            )
            for (sites, (rows, _)), table in zip(self.tables.items(), tables, strict=True)
        )
        return Counts(plan, tuple(views))


def find_chances(
    model: Model,
    plan: Plan,
    recorded: Mapping[Sites, Ints],
    *,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Chances:
    """The outcome probabilities on the `recorded` sites, exact enough for the plan's shots, with readout error."""
    device = model.require_device()
    generator = device_generator(device, plan.n_sites)
    means = {sites: np.ones((len(rows), 2 ** len(sites))) for sites, rows in recorded.items()}
    # Each (layer, observable) is evolved once, for all circuits that measure it.
    tasks: dict[tuple[int, Pauli], list[tuple[Sites, int, Ints]]] = defaultdict(list)
    for sites, rows in recorded.items():
        for observable, subset, places in measured_paulis(plan, sites, rows):
            tasks[int(plan.layers.of[rows[places[0]]]), observable].append((sites, subset, places))

    def compute(task: tuple[int, Pauli]) -> Floats:
        rows = np.concatenate([recorded[sites][places] for sites, _, places in tasks[task]])
        durations, time = np.unique(plan.duration[rows], return_inverse=True)
        settings, setting = np.unique(plan.settings.of[rows], return_inverse=True)

        def read(pattern: Pattern, amplitudes: Floats) -> Floats:
            preps = plan.settings.first[settings]
            return pattern.expectations(amplitudes, plan.prep_basis, plan.prep_bits, preps)[setting, time]

        tolerance = tolerance_for(np.bincount(time, plan.shots[rows]).max())
        return evolve(generator, task[1], plan.gates[rows[0]], durations, read, tolerance)

    for parts, found in zip(
        tasks.values(), in_threads(compute, list(tasks), "Simulating", progress, jobs), strict=True
    ):
        for sites, subset, places in parts:
            means[sites][places, subset], found = found[: len(places)], found[len(places) :]

    tables = {}
    for sites, rows in recorded.items():
        confusion = [np.array([[1 - e0, e0], [e1, 1 - e1]]) for e0, e1 in map(device.readout.errors, sites)]
        chances = np.maximum(means[sites] @ parities(len(sites)), 0) @ reduce(np.kron, confusion)
        tables[sites] = rows, chances / chances.sum(axis=1, keepdims=True)
    return Chances(tables)


@overload
def run_plan(
    model: Model, plan: Plan, *, seed: int = ..., jobs: int | None = ..., progress: Progress | None = ...
) -> Counts: ...
@overload
def run_plan(
    model: Model, plan: Traces, *, seed: int = ..., jobs: int | None = ..., progress: Progress | None = ...
) -> Traces: ...
def run_plan(
    model: Model, plan: Plan | Traces, *, seed: int = 0, jobs: int | None = None, progress: Progress | None = None
) -> Counts | Traces:
    """Seeded shots from the model's device: full counts on up to 4 qubits, marginals on more, or sampled traces."""
    model.require_device()
    plan.check_fits(model.structure.n_sites)
    if isinstance(plan, Traces):
        return sample_traces(model, plan, seed, jobs, progress)
    plan = plan[np.argsort(plan.circuit, kind="stable")]
    recorded = recorded_sites(model.structure, plan)
    return find_chances(model, plan, recorded, jobs=jobs, progress=progress).sample(plan, np.random.default_rng(seed))
