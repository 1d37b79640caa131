"""A device runs circuits: exact outcome probabilities, and shots drawn from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import overload

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts, View
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.engines.block import circuit_block
from nmcore.engines.predictor import as_read
from nmcore.model.dynamics import CONSTANTS
from nmcore.model.parameters import Model
from nmcore.model.pauli import Sites
from nmcore.planning.circuits import recorded_sites
from nmcore.progress import Progress, Workers
from nmcore.simulate.traces import sample_traces, simulator


@dataclass(frozen=True, eq=False)
class Chances:
    """For each set of sites: rows of a plan, and the probabilities of their outcomes (rows, outcomes)."""

    tables: Mapping[Sites, tuple[Ints, Floats]]

    def sample(self, plan: Plan, rng: np.random.Generator) -> Counts:
        """One multinomial draw for each circuit and set of sites, at the same cost for any number of shots."""
        return self._counts(plan, rng.multinomial)

    def expected(self, plan: Plan) -> Counts:
        """The mean counts, which are not whole numbers. A fit of them shows an estimator's bias."""
        return self._counts(plan, lambda shots, chances: shots[:, None] * chances)

    def _counts(self, plan: Plan, spread: Callable[[Ints, Floats], Floats]) -> Counts:
        """With each circuit's shots `spread` over its outcomes by their chances."""
        views = (
            View.of_table(sites, rows, spread(plan.shots[rows], chances))
            for sites, (rows, chances) in self.tables.items()
        )
        return Counts(plan, tuple(views))


def find_chances(model: Model, plan: Plan, recorded: Mapping[Sites, Ints], workers: Workers = Workers()) -> Chances:
    """The outcome probabilities on the `recorded` sites, exact enough for the plan's shots, with readout error."""
    dynamics = model.require_device().dynamics(plan.n_sites)
    blocks = [circuit_block(plan, sites, rows) for sites, rows in recorded.items()]
    computed = simulator(dynamics, blocks).exact(blocks, None, workers, "Simulating")
    tables = {}
    for block, exact in zip(blocks, computed, strict=True):
        chances = as_read(np.maximum(exact, 0), dynamics, block, CONSTANTS).T
        tables[block.sites] = block.rows, chances / chances.sum(axis=1, keepdims=True)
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
    """Seeded shots from the model's device: full counts on up to 4 qubits, marginals on more, or sampled traces.

    `plan` lists circuits or traces, and `seed` fixes the draws.
    `jobs` is a number of threads, and `progress` is called with (label, done, total).

    >>> model = nm.preset("transmons", sites=1)
    >>> plan = nm.make_plan(model)
    >>> nm.run_plan(model, plan, seed=1).plan.total_shots == plan.total_shots
    True
    """
    model.require_device()
    plan.check_fits(model.structure.n_sites)
    if isinstance(plan, Traces):
        return sample_traces(model, plan, seed, jobs, progress)
    plan = plan[np.argsort(plan.circuit, kind="stable")]
    recorded = recorded_sites(model.structure, plan, model.device)
    return find_chances(model, plan, recorded, Workers(jobs, progress)).sample(plan, np.random.default_rng(seed))
