"""The way down a surface: Gauss–Newton steps within a trust region and the bounds of the unknowns."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nmcore.arrays import Floats, Ints, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.surface import Point, Surface


def descend(
    surface: Surface,
    theta: Floats,
    *,
    enough: float,
    share: float = 0.0,
    free: Mask | None = None,
    most_steps: int = 40,
) -> tuple[Point, bool]:
    """Gauss–Newton steps within a trust region, until a step would shift no block by more than `enough` in χ².

    They also end once they gain under a `share` of the cost's excess over its degrees of freedom.
    Returns the last point, and whether it has settled. Only the `free` unknowns move.
    """
    radius, damping = 1.0, np.zeros(len(theta))
    for _ in range(most_steps):
        if not surface.is_corrected:
            surface.grow(theta)
        point, first_shift = surface.at(theta), 0.0
        while True:
            damping /= 30
            step = _step(point, surface.reach(theta), radius, damping, free)
            gain = step @ (2 * point.score - point.curvature @ step)
            shift = min(point.shift(step), gain / point.dispersion)
            first_shift = first_shift or shift
            if shift < enough or gain < share * (point.cost - point.dof):
                return point, bool(radius > 1e-3 or first_shift < 20 * enough)
            ratio = (point.cost - _cost(surface, theta + step)) / gain
            used = abs(step / surface.reach(theta)).max()
            radius = used / 3 if ratio < 0.25 else min(1.0, 2 * radius) if ratio > 0.6 else radius
            if ratio > 0:
                break
        theta = theta + step
        # A short step that went as foretold leaves nothing to gain, and the Fisher matrix as it was.
        if used < 0.1 * radius and shift * max((ratio - 1) ** 2, 0.01) < enough:
            return _carried(point, surface.at(theta, slopes=False)), True
    return surface.at(theta), shift < 10 * enough


def _carried(before: Point, after: Point) -> Point:
    parts = [new._replace(fisher=old.fisher) for old, new in zip(before.parts, after.parts, strict=True)]
    return replace(after, parts=parts)


def _cost(surface: Surface, theta: Floats) -> float:
    try:
        return surface.at(theta, slopes=False).cost
    except AccuracyError:
        return np.inf


def _step(point: Point, reach: Floats, radius: float, damping: Floats, free: Mask | None) -> Floats:
    """Each unknown is damped on its own until it stays within `radius` × its reach, so one cannot hold up the rest."""
    low, high = (point.ansatz.table[side] - point.theta for side in ("low", "high"))
    held = ((low >= 0) & (point.score <= 0)) | ((high <= 0) & (point.score >= 0))
    held |= False if free is None else ~free
    step = np.zeros(len(reach))
    for _ in range(60):
        step[~held] = 0
        moving = np.flatnonzero(~held)
        if not len(moving):
            break
        step[moving] = _solve(point.curvature, damping, moving, point.score - point.curvature @ step)
        excess = abs(step) / (radius * reach) * ~held
        outside = (step < low) | (step > high)
        if excess.max() > 1.2:
            damping += (excess > 1) * (damping + 0.1 / reach**2) * np.minimum(excess, 4) ** 2
        elif outside.any():
            step, held = np.clip(step, low, high), held | outside
        else:
            break
    return np.clip(step, np.maximum(low, -1.2 * radius * reach), np.minimum(high, 1.2 * radius * reach))


def _solve(curvature: sparse.csr_array, damping: Floats, moving: Ints, score: Floats) -> Floats:
    if len(damping) < 300:
        return np.linalg.solve((curvature.toarray() + np.diag(damping))[np.ix_(moving, moving)], score[moving])
    matrix = sparse.csc_array((curvature + sparse.diags_array(damping))[moving][:, moving])
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(score[moving])
