"""The way down to a minimum: Gauss–Newton steps (Fisher scoring) within a trust region and the unknowns' bounds."""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.covariance import NormalEquations
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import FEW_STEPS, MOST_STEPS, ROUGH_TOLERANCE, STALLED, WIDEST


def rough_minimum(problem: Problem, theta: Floats) -> FitPoint:
    """The minimum of rough dynamics to which a descent from θ leads."""
    return descend(Surface(problem, theta), theta)


def descend(
    surface: Surface,
    theta: Floats,
    tolerance: float = ROUGH_TOLERANCE,
    *,
    stalled: float = STALLED,
    free: Mask | bool = True,
    most_steps: int = MOST_STEPS,
) -> FitPoint:
    """Step downhill from θ until a step would shift no block by more than `tolerance` in χ².

    It also ends once a step gains under the share `stalled` of the cost's excess over its degrees of freedom, and
    when a costly fit explains nothing after a few steps. Only unknowns that are `free` here and in the problem move.
    """
    problem, radius, damping = surface.problem, 1.0, np.zeros(len(theta))
    # The forward models of an engine that truncates hold only near the θ at which they were made.
    largest_radius = 1.0 if surface.kind.truncates else WIDEST
    for count in range(most_steps):
        point, reach, first_shift = surface.at(theta), problem.reach(theta), 0.0
        if count >= FEW_STEPS and not surface.kind.is_closed_form and point.explains_nothing:
            return point
        while True:
            damping /= 30
            step = _bounded_step(point, radius * reach, damping, free & problem.free)
            gain = step @ (2 * point.score - point.curvature @ step)
            shift = min(point.largest_shift(step), gain / point.dispersion)
            first_shift = first_shift or shift
            used = abs(step / reach).max(initial=0)
            # A step that is small only because the region holds it back is no sign of a minimum.
            is_held_back = 1 <= radius < largest_radius and used > 0.8 * radius and shift > tolerance / 100
            if not is_held_back and (shift < tolerance or gain < stalled * (point.cost - problem.dof)):
                return replace(point, settled=bool(radius > 1e-3 or first_shift < 20 * tolerance))
            try:
                ratio = (point.cost - (after := surface.at(theta + step, slopes=False)).cost) / gain
            except AccuracyError:
                ratio = -np.inf
            # The usual rule of trust regions, by the ratio of the actual gain to the predicted one.
            radius = used / 3 if ratio < 0.25 else min(largest_radius, 2 * radius) if ratio > 0.6 else radius
            if ratio > 0:
                break
        theta = theta + step
        # A short step that went as foretold leaves nothing to gain, and the information as it was.
        if used < 0.1 * min(radius, 1) and shift * max((ratio - 1) ** 2, 0.01) < tolerance:
            parts = [
                new._replace(score=old.score - old.fisher @ step[old.columns], fisher=old.fisher)
                for old, new in zip(point.parts, after.parts, strict=True)
            ]
            return replace(after, parts=parts, settled=True)
    return replace(surface.at(theta), settled=shift < 10 * tolerance)


def _bounded_step(point: FitPoint, limit: Floats, damping: Floats, free: Mask | bool) -> Floats:
    """The Gauss–Newton step within the unknowns' bounds, in which none moves by much more than its `limit`.

    Each unknown gets its own `damping`, which is updated in place, so one cannot hold up the rest. One that crosses
    its bound is held there, and let go again a few times if the others' moves then pull it back in.
    """
    low = point.ansatz.table.low - point.theta
    high = point.ansatz.table.high - point.theta
    # An unknown that no block shows has nothing to go by, unless it has a prior.
    movable = np.flatnonzero(((point.fisher.diagonal() > 0) | (point.score != 0)) & free)
    curvature = point.curvature if len(movable) == len(limit) else point.curvature[movable][:, movable]
    low, high, limit, score, groups = (x[movable] for x in (low, high, limit, point.score, point.ansatz.groups))
    equations = NormalEquations(curvature, groups)
    held = ((low >= 0) & (score <= 0)) | ((high <= 0) & (score >= 0))
    step, best, most_gain, releases = np.zeros(len(movable)), None, -np.inf, 3
    for _ in range(60):
        step = equations.solve(score, damping[movable], held, step)
        excess = abs(step) / limit * ~held
        outside = (step < low) | (step > high)
        if excess.max(initial=0) > 1.2:
            damping[movable] += (excess > 1) * (damping[movable] + 0.1 / limit**2) * np.minimum(excess, 4) ** 2
        elif outside.any():
            step = np.clip(step, low, high)
            held = held | outside
        else:
            pull = score - equations.matrix @ step
            if (gain := step @ (score + pull)) > most_gain:
                best = step.copy()
                most_gain = gain
            pull -= damping[movable] * step
            freed = held & np.where(step <= low, pull > 0, pull < 0) & (pull**2 > 1e-5 * equations.diagonal)
            if not (releases and freed.any()):
                break
            held = held & ~freed
            releases = releases - 1
    whole = np.zeros(len(point.theta))
    whole[movable] = np.clip(np.clip(step if best is None else best, low, high), -1.2 * limit, 1.2 * limit)
    return whole
