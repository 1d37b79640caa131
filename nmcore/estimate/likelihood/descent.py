"""The way down a surface: Gauss–Newton steps within a trust region and the bounds of the unknowns."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from nmcore.arrays import Floats, Ints, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.surface import Point, Surface

_MOST_RELEASES = 3
_MOST_DENSE = 300  # unknowns
_LARGEST_TILE = 48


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
            used = abs(step / surface.reach(theta)).max(initial=0)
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
    """Each unknown is damped on its own until it stays within `radius` × its reach, so one cannot hold up the rest.

    One that crosses its bound is held there, and let go again a few times if the others' moves then pull it back in.
    """
    low, high = (point.ansatz.table[side] - point.theta for side in ("low", "high"))
    # An unknown that no block shows has nothing to go by, unless it has a prior.
    movable = np.flatnonzero(((point.fisher.diagonal() > 0) | (point.score != 0)) & (True if free is None else free))
    curvature = point.curvature if len(movable) == len(reach) else point.curvature[movable][:, movable]
    low, high, reach, score, groups = (x[movable] for x in (low, high, reach, point.score, point.ansatz.groups))
    system = System(curvature, groups)
    held = ((low >= 0) & (score <= 0)) | ((high <= 0) & (score >= 0))
    step, best, most, releases = np.zeros(len(movable)), None, -np.inf, _MOST_RELEASES
    for _ in range(60):
        step = system.solve(score, damping[movable], held, step)
        excess = abs(step) / (radius * reach) * ~held
        outside = (step < low) | (step > high)
        if excess.max(initial=0) > 1.2:
            damping[movable] += (excess > 1) * (damping[movable] + 0.1 / reach**2) * np.minimum(excess, 4) ** 2
        elif outside.any():
            step, held = np.clip(step, low, high), held | outside
        else:
            pull = score - system.matrix @ step
            if (gain := step @ (score + pull)) > most:
                best, most = step.copy(), gain
            pull -= damping[movable] * step
            freed = held & np.where(step <= low, pull > 0, pull < 0) & (pull**2 > 1e-5 * system.diagonal)
            if not (releases and freed.any()):
                break
            held, releases = held & ~freed, releases - 1
    whole, limit = np.zeros(len(point.theta)), 1.2 * radius * reach
    whole[movable] = np.clip(step if best is None else best, np.maximum(low, -limit), np.minimum(high, limit))
    return whole


class System:
    """Linear equations in the curvature. A large one is solved by conjugate gradients, at a cost linear in the lattice.

    They are preconditioned by solving within each of the `groups`, which hold nearly all of the correlation.
    """

    def __init__(self, curvature: sparse.csr_array, groups: Ints) -> None:
        self.diagonal, self._is_small = curvature.diagonal(), len(groups) < _MOST_DENSE
        self.matrix = curvature.toarray() if self._is_small else curvature
        if not self._is_small:
            order = np.argsort(groups, kind="stable")
            rank = np.empty(len(groups), int)
            rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
            # A very large group is split, so that padding the others to its size stays cheap.
            self._tile = np.unique(groups * len(groups) + rank // _LARGEST_TILE, return_inverse=True)[1]
            self._rank = rank % _LARGEST_TILE
            entries = curvature.tocoo()
            inside = self._tile[entries.row] == self._tile[entries.col]
            self._inside = entries.row[inside], entries.col[inside], entries.data[inside]

    def solve(self, right: Floats, damping: Floats, held: Mask, start: Floats) -> Floats:
        """x with (curvature + damping) x = `right` in the rows that are not `held`. In those, x is `start`."""
        fixed, moving = np.where(held, start, 0), ~held
        right = (right - self.matrix @ fixed) * moving
        if self._is_small:
            fixed[moving] = np.linalg.solve((self.matrix + np.diag(damping))[np.ix_(moving, moving)], right[moving])
            return fixed
        scale = moving / np.sqrt(self.diagonal + damping)
        (rows, columns, entries), tile, rank = self._inside, self._tile, self._rank
        tiles = np.zeros((tile.max() + 1, rank.max() + 1, rank.max() + 1))
        tiles[tile[rows], rank[rows], rank[columns]] = entries * scale[rows] * scale[columns]
        tiles[:, range(tiles.shape[1]), range(tiles.shape[1])] = 1
        tiles = np.linalg.inv(tiles)

        def within_groups(vector: Floats) -> Floats:
            padded = np.zeros((*tiles.shape[:2], 1))
            padded[tile, rank, 0] = vector
            return (tiles @ padded)[tile, rank, 0]

        def apply(vector: Floats) -> Floats:
            return scale * (self.matrix @ (scale * vector) + damping * scale * vector)

        shape, first = self.matrix.shape, start * moving * np.sqrt(self.diagonal + damping)
        matrix, helper = (LinearOperator(shape, function, dtype=float) for function in (apply, within_groups))
        return fixed + scale * cg(matrix, scale * right, first, rtol=1e-6, maxiter=300, M=helper)[0]
