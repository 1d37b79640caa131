"""From a minimum of rough dynamics to that of the exact ones."""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.covariance import among, inverse
from nmcore.estimate.likelihood.problem import Problem, middle
from nmcore.estimate.likelihood.search.descent import descend
from nmcore.estimate.likelihood.surface import FitPoint, Surface, fine_cut
from nmcore.estimate.likelihood.thresholds import (
    ALIKE,
    FINAL_TOLERANCE,
    LARGEST_ERROR,
    ROUGH_CUT,
    ROUGH_TOLERANCE,
    STALLED,
    TRIAL_TOLERANCE,
)


def refine(problem: Problem, theta: Floats) -> FitPoint:
    """The minimum of the exact model near θ: make the dynamics exact there, descend, and repeat until θ stays put."""
    theta = problem.ansatz.gauged(theta)
    last_gain = np.inf
    surface = sharp_surface(problem, theta)
    # Free kernels bring dozens of weak unknowns to a block, and each may be left a small part of its error short.
    tolerance = ROUGH_TOLERANCE / 2 if problem.structure.free_kernels else FINAL_TOLERANCE
    surface.make_exact(theta)
    for _ in range(8):
        before = surface.at(theta)
        # With one block, a last step costs little.
        point = descend(surface, theta, tolerance / 10 if len(problem.blocks) == 1 else tolerance, stalled=0)
        gain = before.largest_shift(point.theta - theta)
        theta = point.theta
        if gain < 8 * tolerance or not surface.kind.truncates:
            return point
        # Slow progress means that the states which are kept get a weak direction wrong.
        if gain > 0.1 * last_gain:
            surface = Surface(problem, theta, surface.cut / ROUGH_CUT)
            gain = np.inf
        if not surface.make_exact(theta):
            return point
        last_gain = gain
    return replace(point, settled=False)


def minimum_near(problem: Problem, theta: Floats) -> FitPoint:
    """The nearest minimum, as exact as a comparison of two models needs. A hopeless one is left rough."""
    surface = Surface(problem, theta)
    if surface.kind.truncates:
        rough = descend(surface, theta)
        return rough if rough.scatter.hopeless else refine(problem, rough.theta)
    surface.make_exact(theta)
    return descend(surface, theta, TRIAL_TOLERANCE, stalled=STALLED / 3)


def sharp_surface(problem: Problem, theta: Floats) -> Surface:
    """A surface whose cut lets the errors at θ be trusted, as measured on a few neighbouring blocks.

    Where two unknowns act almost alike, the error of a coarse slope poses as information that tells them apart.
    """
    ansatz = problem.ansatz
    surface = Surface(problem, theta, fine_cut(problem.ansatz))
    if not surface.kind.truncates:
        return surface
    sample = replace(problem, blocks=problem.blocks[middle(problem.blocks, 4)])
    slopes = ansatz.report(theta)[1][[sample.sites.issuperset(q.sites) for q in ansatz.structure.quantities]]

    def errors_at(cut: float) -> tuple[Floats, float]:
        """The errors of the quantities on those blocks, and the most that a variance owes to the other unknowns."""
        point = Surface(sample, theta, cut, surface.kind).first_point("Checking the gradients")
        near = np.union1d(slopes.indices, np.concatenate([part.columns for part in point.parts]))
        covariance = inverse(among(point.curvature, near))
        own = slopes[:, near].toarray()
        inflation = (covariance.diagonal() * point.fisher.diagonal()[near])[own.any(axis=0)]
        return np.sqrt((own @ covariance * own).sum(axis=1)), inflation.max(initial=0)

    errors, inflation = errors_at(surface.cut)
    for _ in range(2 if inflation > ALIKE else 0):
        try:
            finer, _ = errors_at(surface.cut / ROUGH_CUT)
        except AccuracyError:
            break
        growth = (finer / np.maximum(errors, 1e-300))[errors < LARGEST_ERROR].max(initial=1)
        errors = finer
        surface.cut /= ROUGH_CUT if growth > 1.08 else 1
        # Each tightening takes away most of what the last one left.
        if growth < 1.3:
            break
    return surface
