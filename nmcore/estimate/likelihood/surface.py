"""The deviance of all blocks as a function of θ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Block
from nmcore.engines.choice import choose
from nmcore.engines.engine import Engine
from nmcore.engines.predictor import Predictor
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.progress import Workers

R = TypeVar("R")

WIDEST = 30.0  # no unknown is thought to be further from 0 than this, in the fit's own unit
_STRAY = 30.0  # nor one that is bounded by 0 to be more than this many times what the data would just show
_BLUR = 3e-3


def fine_cut(ansatz: Ansatz) -> float:
    """A cut that gives gradients to a few percent, and better for the nearly parallel ones of a Taylor series."""
    return 2e-4 if ansatz.structure.free_kernels else 2e-3


def rough_cut(ansatz: Ansatz) -> float:
    """Enough to find the way to a minimum."""
    return 5 * fine_cut(ansatz)


def natural_sizes(ansatz: Ansatz, blocks: Sequence[Block]) -> Floats:
    """The change in each unknown that has an effect of order 1 within the blocks' durations."""
    window = max(1.0, max(block.longest for block in blocks) / ansatz.unit)
    return ansatz.table["scale"] * window ** -np.maximum(ansatz.table["power"], 0)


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
    engine: str | None = None

    @cached_property
    def cost(self) -> float:
        table = self.ansatz.table
        return (
            sum(part.deviance for part in self.parts) + (((self.theta - table["centre"]) / table["prior"]) ** 2).sum()
        )

    @cached_property
    def dof(self) -> float:
        return max(1.0, sum(b.weight * b.observation.dof for b in self.blocks))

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
        table = self.ansatz.table
        # Unknowns that cannot be negative cannot cancel each other, so they stray far less along such a direction.
        bounded = np.minimum(WIDEST, _STRAY * (abs(self.theta) + self.natural))
        return np.where(table["low"] == 0, bounded, WIDEST) ** -2 + 1e-11 * self.fisher.diagonal()

    @cached_property
    def natural(self) -> Floats:
        return natural_sizes(self.ansatz, self.blocks)

    @cached_property
    def curvature(self) -> sparse.csr_array:
        return sparse.csr_array(self.fisher + sparse.diags_array(self.ridge + self.ansatz.table["prior"] ** -2))


class Surface:
    """It keeps each block's last result, so a change in one corner of a lattice costs only that corner."""

    def __init__(self, ansatz: Ansatz, blocks: Sequence[Block], workers: Workers, cut: float | None = None) -> None:
        self.ansatz, self.blocks, self.workers, self.cut = ansatz, blocks, workers, cut or rough_cut(ansatz)
        self.predictors: dict[int, Predictor] = {}
        self.is_corrected = False
        self._last: dict[int, Part] = {}
        self._kind: type[Engine] | None = None
        self._batches: list[list[int]] = []
        self.natural = natural_sizes(ansatz, blocks)

    def reach(self, theta: Floats) -> Floats:
        """How far each unknown may move in one step."""
        return self.natural + 0.3 * abs(theta)

    def padded(self, theta: Floats) -> Floats:
        return np.copysign(np.maximum(abs(theta), self.ansatz.table["floor"] * self.natural), theta)

    def engine(self, theta: Floats) -> Engine:
        """The engine at θ. Its kind is chosen once."""
        if self._kind is not None:
            return self._kind(self.ansatz.dynamics, values_of(theta))
        engine = choose(self.ansatz.dynamics, values_of(self.padded(theta)), self.blocks)
        self._kind = type(engine)
        return engine if np.array_equal(engine.values[1:], theta) else self.engine(theta)

    def truncates(self, theta: Floats) -> bool:
        return (self._kind or self.engine(theta)).truncates

    def grow(self, theta: Floats, slack: float = 0.3) -> None:
        """Make each block's forward model, and make it anew if it holds only near a θ that has been left behind."""
        if self.predictors and not self.truncates(theta):
            return
        padded = self.padded(theta)
        room = slack * (abs(padded) + 0.3 * self.natural)

        def is_stale(index: int) -> bool:
            old = self.predictors.get(index)
            return not old or bool((abs(abs(padded[old.slots - 1]) - abs(old.made_at)) > room[old.slots - 1]).any())

        if stale := set(filter(is_stale, range(len(self.blocks)))):
            engine = self.engine(padded)
            self._batches = self._batches or engine.batches(self.blocks)
            # A batch is made anew as a whole, so that its blocks go on sharing their work.
            renewed = [index for batch in self._batches if stale.intersection(batch) for index in batch]
            made = self.workers.map(lambda i: Predictor(engine, self.blocks[i], self.cut), renewed, "Finding states")
            self.predictors.update(zip(renewed, made, strict=True))
            self._forget(renewed)

    def _in_batches(self, indices: Sequence[int]) -> list[list[int]]:
        wanted = set(indices)
        return [found for batch in self._batches if (found := [index for index in batch if index in wanted])]

    def correct(self, theta: Floats) -> bool:
        """Make the model exact at θ. False if it already was."""
        values, reach = values_of(theta), values_of(self.reach(theta))
        stale = [index for index, found in self.predictors.items() if not found.forward.holds(values, reach)]
        if stale:
            engine = self.engine(theta)
            batches = [[self.predictors[index].forward for index in batch] for batch in self._in_batches(stale)]
            self.workers.map(lambda batch: batch[0].refine_all(batch, engine), batches, "Refining")
        self._forget(stale if self.is_corrected else list(self._last))
        self.is_corrected = True
        return bool(stale)

    def _forget(self, indices: Sequence[int]) -> None:
        for index in indices:
            self._last.pop(index, None)

    def at(self, theta: Floats, *, slopes: bool = True, label: str = "Fitting") -> Point:
        values, blur = values_of(theta), 0 if self.is_corrected else _BLUR

        def is_stale(index: int) -> bool:
            last = self._last.get(index)
            return not last or (slopes and last.score is None) or not np.array_equal(theta[last.columns], last.at)

        def work(batch: list[int]) -> dict[int, Part]:
            predictors = [self.predictors[index] for index in batch]
            found = zip(batch, predictors, Predictor.together(predictors, values, slopes), strict=True)
            return {index: _compare(one.block, one.slots - 1, theta, *own, blur) for index, one, own in found}

        stale = list(filter(is_stale, range(len(self.blocks))))
        for found in self.workers.map(work, self._in_batches(stale), label):
            self._last.update(found)
        parts = [self._last[index] for index in range(len(self.blocks))]
        return Point(self.ansatz, self.blocks, theta, parts, self._kind.name if self._kind else None)

    def visit(self, theta: Floats, work: Callable[[int, Ints, Floats, Floats], R], label: str) -> list[R]:
        """`work(index, columns, chances, slopes)` for each block at θ, without keeping any forward model."""
        engine, values = self.engine(self.padded(theta)), values_of(theta)

        def each(batch: list[int]) -> list[tuple[int, R]]:
            predictors = [Predictor(engine, self.blocks[index], self.cut) for index in batch]
            found = zip(batch, predictors, Predictor.together(predictors, values, slopes=True), strict=True)
            return [(index, work(index, one.slots - 1, *own)) for index, one, own in found]  # type: ignore[arg-type]

        results = dict(chain.from_iterable(self.workers.map(each, engine.batches(self.blocks), label)))
        return [results[index] for index in range(len(self.blocks))]

    def glance(self, theta: Floats, label: str, chances: Sequence[Floats] | None = None) -> Point:
        """The point at θ, by a visit. Exact `chances`, if at hand, replace the forward models' own."""

        def work(index: int, columns: Ints, own: Floats, slopes: Floats) -> Part:
            found, blur = (chances[index], 0.0) if chances else (own, _BLUR)
            return _compare(self.blocks[index], columns, theta, found, slopes, blur)

        return Point(self.ansatz, self.blocks, theta, self.visit(theta, work, label))


def _compare(block: Block, columns: Ints, theta: Floats, chances: Floats, slopes: Floats | None, blur: float) -> Part:
    if not abs(chances).max() < 1e6:
        raise AccuracyError("the evolution diverges")
    seen = block.observation
    derivatives = (
        () if slopes is None else (block.weight * x for x in seen.score_and_information(chances, slopes, blur))
    )
    return Part(columns, theta[columns], chances, block.weight * seen.cost(chances, blur), *derivatives)
