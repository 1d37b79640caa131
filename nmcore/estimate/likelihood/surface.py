"""The deviance of all blocks as a function of θ, and the way down it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nmcore.arrays import Floats, Ints, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.blocks import Block
from nmcore.estimate.likelihood.prediction import Comparison, Predictor
from nmcore.progress import Progress, in_threads

R = TypeVar("R")

WIDEST = 30.0  # no unknown is thought to be further from 0 than this, in the fit's own unit
_BLUR = 3e-3


def fine_cut(ansatz: Ansatz) -> float:
    """A cut that gives gradients to a few percent, and better for the nearly parallel ones of a Taylor series."""
    return 2e-4 if ansatz.free_kernels else 2e-3


def rough_cut(ansatz: Ansatz) -> float:
    """Enough to find the way to a minimum."""
    return 5 * fine_cut(ansatz)


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    progress: Progress | None = None

    def map(self, work: Callable[[int], R], items: Sequence[int], label: str) -> list[R]:
        return list(in_threads(work, items, label, self.progress, self.jobs if len(items) > 1 else 1))


class Part(NamedTuple):
    """One block at θ[columns] = `at`. `score` and `fisher` are None where only the value was asked for."""

    columns: Ints
    at: Floats
    chances: Floats
    deviance: float
    score: Floats | None = None
    fisher: Floats | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """All blocks at θ. `cost` is their deviance plus the pull of the priors."""

    ansatz: Ansatz
    blocks: Sequence[Block]
    theta: Floats
    parts: Sequence[Part] = field(repr=False)

    @cached_property
    def cost(self) -> float:
        table = self.ansatz.table
        return (
            sum(part.deviance for part in self.parts) + (((self.theta - table["centre"]) / table["prior"]) ** 2).sum()
        )

    @cached_property
    def dof(self) -> float:
        return max(1.0, sum(b.weight * (b.counts.size - len(b.rows)) for b in self.blocks))

    @property
    def dispersion(self) -> float:
        """How much of the cost counts as one unit of χ²."""
        return max(1.0, self.cost / self.dof)

    @cached_property
    def score(self) -> Floats:
        """−½ of the cost's gradient."""
        total = (self.ansatz.table["centre"] - self.theta) / self.ansatz.table["prior"] ** 2
        for part in self.parts:
            total[part.columns] += part.score
        return total

    @cached_property
    def fisher(self) -> sparse.csr_array:
        """The information in the data alone."""
        rows = np.concatenate([np.repeat(part.columns, len(part.columns)) for part in self.parts])
        columns = np.concatenate([np.tile(part.columns, len(part.columns)) for part in self.parts])
        entries = np.concatenate([np.ravel(part.fisher) for part in self.parts])  # type: ignore[arg-type]
        return sparse.csr_array((entries, (rows, columns)), (len(self.theta),) * 2)

    def shift(self, step: Floats) -> float:
        """How far a step moves the block that it moves most, in χ². It does not grow with the lattice."""
        return max(step[part.columns] @ part.fisher @ step[part.columns] for part in self.parts) / self.dispersion

    @cached_property
    def ridge(self) -> Floats:
        """A floor under the curvature, which keeps a direction that the data cannot fix finite."""
        return WIDEST**-2 + 1e-11 * self.fisher.diagonal()

    @cached_property
    def curvature(self) -> sparse.csr_array:
        return sparse.csr_array(self.fisher + sparse.diags_array(self.ridge + self.ansatz.table["prior"] ** -2))


class Surface:
    """It keeps each block's patterns and last result, so a change in one corner of a lattice costs only that corner."""

    def __init__(self, ansatz: Ansatz, blocks: Sequence[Block], workers: Workers, cut: float | None = None) -> None:
        self.ansatz, self.blocks, self.workers, self.cut = ansatz, blocks, workers, cut or rough_cut(ansatz)
        self.predictors: dict[int, Predictor] = {}
        self.is_corrected = False
        self._last: dict[int, Part] = {}
        window = max(1.0, max(block.duration.max() for block in blocks) / ansatz.unit)
        # The change in each unknown that has an effect of order 1 within the window.
        self.natural = ansatz.table["size"] * window ** -ansatz.table["power"]

    def reach(self, theta: Floats) -> Floats:
        """How far each unknown may move in one step."""
        return self.natural + 0.3 * abs(theta)

    def padded(self, theta: Floats) -> Floats:
        return np.copysign(np.maximum(abs(theta), self.ansatz.table["least"] * self.natural), theta)

    def grow(self, theta: Floats, slack: float = 0.3) -> None:
        """Grow the patterns anew wherever θ has moved away from where they were grown."""
        padded = self.padded(theta)
        room = slack * (abs(padded) + 0.3 * self.natural)

        def is_stale(index: int) -> bool:
            old = self.predictors.get(index)
            return not old or bool((abs(abs(padded[old.columns]) - abs(old.grown_at)) > room[old.columns]).any())

        if stale := list(filter(is_stale, range(len(self.blocks)))):
            generator = self.ansatz.generator(padded)

            def replace(index: int) -> None:
                self._last.pop(index, None)
                self.predictors[index] = Predictor(self.ansatz, self.blocks[index], generator, padded, self.cut)

            self.workers.map(replace, stale, "Finding states")

    def correct(self, theta: Floats) -> bool:
        """Make the model exact at θ. False if it already was."""
        reach = self.reach(theta)
        stale = [index for index, found in self.predictors.items() if not found.is_exact(theta, reach)]
        if stale:
            generator = self.ansatz.generator(theta)
            self.workers.map(lambda index: self.predictors[index].correct(generator, theta), stale, "Refining")
        for index in stale:
            self._last.pop(index, None)
        self.is_corrected = True
        return bool(stale)

    def at(self, theta: Floats, *, slopes: bool = True, label: str = "Fitting") -> Point:
        def is_stale(index: int) -> bool:
            last = self._last.get(index)
            return not last or (slopes and last.score is None) or not np.array_equal(theta[last.columns], last.at)

        stale = list(filter(is_stale, range(len(self.blocks))))
        found = self.workers.map(lambda index: self._part(self.predictors[index], theta, slopes), stale, label)
        self._last.update(zip(stale, found, strict=True))
        return Point(self.ansatz, self.blocks, theta, [self._last[index] for index in range(len(self.blocks))])

    def glance(self, theta: Floats, label: str, chances: Sequence[Floats] | None = None) -> Point:
        """The point at θ, without keeping any pattern. Exact `chances`, if at hand, replace the patterns' own."""
        padded = self.padded(theta)
        generator = self.ansatz.generator(padded)

        def work(index: int) -> Part:
            predictor = Predictor(self.ansatz, self.blocks[index], generator, padded, self.cut)
            own, slopes = predictor.chances_and_slopes(theta)
            return _compare(predictor, theta, chances[index] if chances else own, slopes, 0 if chances else _BLUR)

        return Point(self.ansatz, self.blocks, theta, self.workers.map(work, range(len(self.blocks)), label))

    def _part(self, predictor: Predictor, theta: Floats, with_slopes: bool) -> Part:
        chances, slopes = predictor.chances_and_slopes(theta) if with_slopes else (predictor.chances(theta), None)
        return _compare(predictor, theta, chances, slopes, 0 if self.is_corrected else _BLUR)


def _compare(predictor: Predictor, theta: Floats, chances: Floats, slopes: Floats | None, blur: float) -> Part:
    if not abs(chances).max() < 1e6:
        raise AccuracyError("the evolution diverges")
    block, columns = predictor.block, predictor.columns
    comparison = Comparison(block.counts, chances, blur)
    derivatives = () if slopes is None else (block.weight * x for x in comparison.score_and_fisher(slopes))
    return Part(columns, theta[columns], chances, block.weight * comparison.deviance, *derivatives)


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
