"""What a plan can teach, by its Fisher information, and how to share shots so that it teaches most."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts, View
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.covariance import covariance_of, sum_of_tiles
from nmcore.estimate.likelihood.estimator import check_size
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.reach import with_modes_for_kernels
from nmcore.estimate.likelihood.search.exact import sharp_surface
from nmcore.estimate.likelihood.spectra import with_priors
from nmcore.estimate.likelihood.surface import Surface, fine_cut
from nmcore.estimate.likelihood.thresholds import LONG_DATA, WIDEST
from nmcore.estimate.likelihood.tiling import find_blocks
from nmcore.estimate.likelihood.verdicts.intervals import by_curvature
from nmcore.grouping import grouped
from nmcore.model.parameters import Parameters
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.planning.circuits import nominal_ansatz, recorded_sites, whole_parts
from nmcore.progress import Workers


def blank_data(structure: Structure, plan: Plan | Traces) -> Data:
    """Data with the plan's shots and nothing to say. Information depends only on where the shots are."""
    if isinstance(plan, Traces):
        return replace(plan, value=np.zeros(len(plan)))
    views = (
        View.of_table(sites, rows, np.repeat(plan.shots[rows] / 2 ** len(sites), 2 ** len(sites)))
        for sites, rows in recorded_sites(structure, plan).items()
    )
    return Counts(plan, tuple(views))


def _problem(structure: Structure, plan: Plan | Traces, device: Parameters | None) -> tuple[Problem, Floats]:
    """The fit of the plan's data that is yet to be taken, and its unknowns at the device or at a nominal one.

    As in that fit, free kernels become modes on long data, which no Taylor series spans.
    """
    ansatz, theta = nominal_ansatz(structure, plan)
    if structure.free_kernels and ansatz.longest >= LONG_DATA:
        return _problem(with_modes_for_kernels(structure), plan, device)
    whole = whole_parts(structure, plan, None) if isinstance(plan, Plan) else []
    blocks = find_blocks(structure, blank_data(structure, plan), may_overlap=False, whole=whole)
    return Problem(ansatz, blocks, Workers()), theta if device is None else ansatz.at_device(device)


def expected_errors(
    structure: Structure, plan: Plan | Traces, device: Parameters | None = None, *, rough: bool = False
) -> dict[Quantity, float]:
    """The Cramér–Rao error of each quantity under the plan's shots, or infinity for one that the plan cannot fix.

    It is taken at `device`, or at a nominal device with couplings a little below `learn.scale`.
    """
    check_size(structure)
    plan.check_fits(structure.n_sites)
    problem, theta = _problem(structure, plan, device)
    surface = Surface(problem, theta, 10 * fine_cut(problem.ansatz)) if rough else sharp_surface(problem, theta)
    point = surface.first_point("Weighing the plan")
    structure = problem.structure
    if structure.spectra:
        point = replace(point, problem=problem.with_ansatz(with_priors(point)))
    intervals = by_curvature(point, point.covariance)
    errors = zip(structure.quantities, np.where(intervals.fixed, intervals.errors, np.inf).tolist(), strict=True)
    return {quantity: error / problem.ansatz.unit**quantity.power for quantity, error in errors}


def best_weights(structure: Structure, pool: Plan, device: Parameters) -> Floats:
    """The share of the shots for each circuit that gives the least variance at `device`.

    Each group of quantities counts by its variance under the pool's own shots. A circuit's share is multiplied, again
    and again, by how much one more shot there would gain: the multiplicative algorithm for an A-optimal design.
    """
    problem, theta = _problem(structure, pool, device)
    ansatz = problem.ansatz
    surface = Surface(problem, theta, fine_cut(ansatz) * (1 if structure.n_sites <= 20 else 5))

    def whiten(_: int, predictor: Predictor, chances: Floats, slopes: Floats) -> tuple[Ints, Ints, Floats]:
        block = predictor.block
        # The blur keeps shots off outcomes that look telling only because the earlier fit all but forbids them.
        variance = block.observation.variance(chances, 0.02)  # type: ignore[attr-defined]
        whitened = slopes * (block.shots / np.sqrt(variance))[:, :, None]
        return block.rows, predictor.slots - 1, whitened.astype(np.float32)

    parts = surface.visit(whiten, "Weighing the circuits")
    report, gains, importance = ansatz.report(theta)[1], np.ones(len(pool)), None
    for _ in range(60 if len(theta) < 300 else 5):
        flats = ((whitened * np.sqrt(gains[rows])[:, None]).reshape(-1, len(own)) for rows, own, whitened in parts)
        fisher = sum_of_tiles([own for _, own, _ in parts], [flat.T @ flat for flat in flats], len(theta))
        floor = WIDEST**-2 + ansatz.table.prior**-2 + 1e-10 * fisher.diagonal()
        through = report @ covariance_of(fisher + sparse.diags_array(floor))
        if importance is None:
            importance = _importance(ansatz.structure, (report * through).sum(axis=1))
        through = sparse.csc_array(sparse.diags_array(np.sqrt(importance)) @ through)
        worth = np.zeros(len(pool))
        for rows, columns, whitened in parts:
            near = through[:, columns]
            near = near[np.unique(near.indices)].toarray()
            worth[rows] += ((whitened @ (near.T @ near)) * whitened).sum(axis=(0, 2))
        gains *= (np.maximum(worth, 0) / pool.shots + 1e-300) ** 0.7
        gains *= pool.total_shots / (gains @ pool.shots)
    return gains * pool.shots / pool.total_shots


def _importance(structure: Structure, variance: Floats) -> Floats:
    """Weights that make each group's variances add up to its power, since higher orders are the hardest to learn."""
    groups = grouped(
        ((quantity.group, quantity.power if quantity.a else 0.25), row)
        for row, quantity in enumerate(structure.quantities)
        if 0 < variance[row] < WIDEST
    )
    importance = np.zeros(len(variance))
    for (_, weight), rows in groups.items():
        importance[rows] = weight / variance[rows].sum()
    return importance
