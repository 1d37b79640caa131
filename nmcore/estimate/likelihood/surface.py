"""The cost of a problem as a function of θ, with its score and information."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Block
from nmcore.engines.choice import choose
from nmcore.engines.engine import Engine
from nmcore.engines.predictor import Predictor
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.covariance import among, covariance_of, sum_of_tiles
from nmcore.estimate.likelihood.misfit import Scatter, scatter
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.thresholds import BLUR, FINE_CUT, HARDLY_BETTER, RELATIVE_STEP, ROUGH_CUT, WIDEST
from nmcore.model.structure import Structure
from nmcore.sources.source import Entry

R = TypeVar("R")


def fine_cut(ansatz: Ansatz) -> float:
    """The size below which an engine that truncates may leave states out, for slopes that give error bars."""
    return FINE_CUT / 10 if ansatz.structure.free_kernels else FINE_CUT


class BlockFit(NamedTuple):
    """One block compared with its `chances` (outcomes, cells), which depend on θ[columns] alone.

    `score` (columns,) and `fisher` (columns, columns) are None where only the deviance was asked for.
    """

    columns: Ints
    chances: Floats
    deviance: float
    score: Floats = None  # type: ignore[assignment]
    fisher: Floats = None  # type: ignore[assignment]

    @classmethod
    def of(cls, block: Block, columns: Ints, chances: Floats, slopes: Floats | None, blur: float = 0.0) -> "BlockFit":
        """Compare a block with its `chances` and, if given, their `slopes` (outcomes, cells, columns)."""
        if not abs(chances).max() < 1e6:
            raise AccuracyError("the evolution diverges")
        seen = block.observation
        derivatives = () if slopes is None else seen.score_and_information(chances, slopes, blur)
        deviance = block.weight * seen.cost(chances, blur)
        return cls(columns, chances, deviance, *(block.weight * part for part in derivatives))


@dataclass(frozen=True, eq=False)
class FitPoint:
    """All blocks of a problem at θ, as an `engine` of that kind computes them. At a minimum it has `settled`."""

    problem: Problem
    theta: Floats
    parts: Sequence[BlockFit] = field(repr=False)
    engine: type[Engine]
    settled: bool = False

    @property
    def ansatz(self) -> Ansatz:
        """The unknowns that θ holds."""
        return self.problem.ansatz

    @property
    def structure(self) -> Structure:
        """The model that is fitted."""
        return self.ansatz.structure

    def theta_for(self, other: Ansatz, default: Floats | None = None) -> Floats:
        """θ for another ansatz. The unknowns that both have keep their values, and the rest take the `default`.

        Without a `default` they are as in a model that does not list them.
        """
        places = other.places_in(self.ansatz)
        return other.clipped(
            np.where(places < 0, other.table.unlisted if default is None else default, np.append(self.theta, 0)[places])
        )

    @cached_property
    def cost(self) -> float:
        """The deviance, −2 log likelihood from a perfect fit, plus the pull of the priors."""
        pulls = (self.theta - self.ansatz.table.centre) / self.ansatz.table.prior
        return sum(part.deviance for part in self.parts) + pulls @ pulls

    def __lt__(self, other: "FitPoint") -> bool:
        """Whether it is the better fit, for `min` and `sorted`: it reaches longer durations, or else costs less."""
        return (-self.problem.window, self.cost) < (-other.problem.window, other.cost)

    def excess_over(self, best: "FitPoint") -> float:
        """By how much it fits worse than `best`, in χ²."""
        return (self.cost - best.cost) / best.dispersion

    @property
    def dispersion(self) -> float:
        """How much of the cost counts as one unit of χ²."""
        return max(1.0, self.cost / self.problem.dof)

    @cached_property
    def score(self) -> Floats:
        """−½ of the cost's gradient."""
        total = (self.ansatz.table.centre - self.theta) / self.ansatz.table.prior**2
        for part in self.parts:
            total[part.columns] += part.score
        return total

    @cached_property
    def fisher(self) -> sparse.csr_array:
        """The Fisher information in the data alone."""
        return sum_of_tiles(
            [part.columns for part in self.parts], [part.fisher for part in self.parts], len(self.theta)
        )

    @cached_property
    def ridge(self) -> Floats:
        """A floor under the curvature, which keeps a direction that the data cannot fix finite."""
        # Unknowns that cannot be negative cannot cancel each other, so they stray far less along such a direction.
        bounded = np.minimum(1, abs(self.theta) + self.problem.natural)
        free = np.maximum(1, abs(self.theta) / WIDEST)
        return (WIDEST * np.where(self.ansatz.table.low == 0, bounded, free)) ** -2 + 1e-11 * self.fisher.diagonal()

    @cached_property
    def curvature(self) -> sparse.csr_array:
        """Half the cost's second derivative: the information with the priors and the ridge."""
        return self.fisher + sparse.diags_array(self.ridge + self.ansatz.table.prior**-2)

    @cached_property
    def covariance(self) -> sparse.csr_array:
        """The inverse of the curvature. On a large lattice it holds only unknowns that share a block."""
        return covariance_of(self.curvature)

    @cached_property
    def errors(self) -> Floats:
        """The standard error of each unknown, by the curvature."""
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def scatter(self) -> Scatter:
        """How the data scatters about these probabilities: in all, by qubit and by duration."""
        return scatter(self.problem.blocks, [part.chances for part in self.parts], len(self.theta))

    @cached_property
    def strengths(self) -> dict[Entry, float]:
        """How far each entry is from 0 by its error bars, as the equally unlikely χ² of one degree of freedom.

        Of two entries that act alike, each seems weak.
        """
        spread = self.scatter.dispersion.mean()
        strengths = {}
        for entry, places in self.ansatz.entries.items():
            places = [place for place in places if self.ansatz.is_amplitude[place]]
            values = self.theta[places]
            squares = (values / self.errors[places]) ** 2 / spread
            # The weights of a spectrum are each uncertain, even where their sum is not.
            if entry.sites and len(places) > 1:
                total = values @ np.linalg.pinv(among(self.covariance, places), 1e-12) @ values / spread
            else:
                total = sum(squares)
            chance = min(chdtrc(len(places), total), len(places) * chdtrc(1, squares.max()))
            strengths[entry] = float(chdtri(1, chance) if chance > 1e-100 else max(total, squares.max()))
        return strengths

    @property
    def explains_nothing(self) -> bool:
        """Whether it misses the data by far, and is hardly better than outcomes that do not depend on the circuit."""
        return self.cost > HARDLY_BETTER * self.problem.constant_cost and self.scatter.hopeless

    @cached_property
    def seconds(self) -> float:
        """About how long one pass with slopes takes here."""
        return self.engine(self.ansatz.dynamics, values_of(self.problem.padded(self.theta))).cost(self.problem.blocks)

    def largest_shift(self, step: Floats) -> float:
        """How far a step of θ moves the block that it moves most, in χ². It does not grow with the lattice."""
        return max(step[part.columns] @ part.fisher @ step[part.columns] for part in self.parts) / self.dispersion


class Surface:
    """Computes a problem's `FitPoint` at any θ, with states below `cut` left out by an engine that truncates.

    It keeps each block's last result, so a change in one corner of a lattice costs only that corner. The kind of
    engine is the cheapest at the first θ, unless one is given. `predictors` are the blocks' latest forward models.
    """

    def __init__(
        self, problem: Problem, theta: Floats, cut: float | None = None, kind: type[Engine] | None = None
    ) -> None:
        """Choose the engine at θ. Nothing is computed yet. Without a `cut` the dynamics are rough."""
        self.problem, self.cut, self.is_exact = problem, cut or ROUGH_CUT * fine_cut(problem.ansatz), False
        self.kind = kind or type(choose(problem.ansatz.dynamics, values_of(problem.padded(theta)), problem.blocks))
        self._batches = self._engine(problem.padded(theta)).batches(problem.blocks)
        self._first = theta
        self.predictors: dict[int, Predictor] = {}
        self._last: dict[int, tuple[Floats, BlockFit]] = {}

    def _engine(self, theta: Floats) -> Engine:
        """An engine of the chosen kind, for the dynamics at θ."""
        return self.kind(self.problem.ansatz.dynamics, values_of(theta))

    def _in_batches(self, indices: Iterable[int]) -> list[list[int]]:
        """These blocks, in the groups that the engine computes together."""
        wanted = set(indices)
        return [own for batch in self._batches if (own := [index for index in batch if index in wanted])]

    def follow(self, theta: Floats, slack: float = RELATIVE_STEP) -> None:
        """Make each block's forward model, and make it anew where θ has moved by over a share `slack` since then."""
        if self.predictors and not self.kind.truncates:
            return
        problem = self.problem
        padded = self.problem.padded(theta)
        room = slack * (abs(padded) + RELATIVE_STEP * problem.natural)

        def is_stale(index: int) -> bool:
            """Whether the block has no forward model, or one that was made too far from θ."""
            old = self.predictors.get(index)
            return not old or bool((abs(abs(padded[old.slots - 1]) - abs(old.made_at)) > room[old.slots - 1]).any())

        # A batch is made anew as a whole, so that its blocks go on sharing their work.
        if stale := [index for batch in self._batches if any(map(is_stale, batch)) for index in batch]:
            engine = self._engine(padded)
            made = problem.workers.map(
                lambda i: Predictor(engine, problem.blocks[i], self.cut), stale, "Finding states"
            )
            self.predictors.update(zip(stale, made, strict=True))
            self._forget(stale)

    def make_exact(self, theta: Floats) -> bool:
        """Make the probabilities at and near θ as exact as the shots need. Returns False if they already were."""
        self.follow(theta, slack=2 * RELATIVE_STEP)
        values = values_of(theta)
        reach = values_of(self.problem.reach(theta))
        stale = [index for index, predictor in self.predictors.items() if not predictor.holds(values, reach)]
        if stale:
            engine = self._engine(theta)
            batches = [[self.predictors[index].forward for index in batch] for batch in self._in_batches(stale)]
            self.problem.workers.map(lambda batch: batch[0].refine_all(batch, engine), batches, "Refining")
        self._forget(stale if self.is_exact else list(self._last))
        was_exact = self.is_exact
        self.is_exact = True
        return bool(stale) or not was_exact

    def _forget(self, indices: Iterable[int]) -> None:
        """Drop the last results of these blocks, so that they are computed again."""
        for index in indices:
            self._last.pop(index, None)

    def at(self, theta: Floats, *, slopes: bool = True) -> FitPoint:
        """The point at θ. Without `slopes` it has a cost, but no score or information."""
        if (not self.is_exact and slopes) or not self.predictors:
            self.follow(theta)
        values, blur, indices = values_of(theta), 0 if self.is_exact else BLUR, range(len(self.problem.blocks))

        def is_stale(index: int) -> bool:
            """Whether the block has no last result, or one at other values or without the slopes that are wanted."""
            before, part = self._last.get(index, (theta, None))
            return not part or (slopes and part.score is None) or (theta[part.columns] != before[part.columns]).any()

        def compare(batch: list[int]) -> None:
            """Compute these blocks together, and keep how each compares with its data."""
            predictors = [self.predictors[index] for index in batch]
            for index, one, own in zip(batch, predictors, Predictor.together(predictors, values, slopes), strict=True):
                self._last[index] = theta, BlockFit.of(one.block, one.slots - 1, *own, blur)

        self.problem.workers.map(compare, self._in_batches(filter(is_stale, indices)), "Fitting")
        return FitPoint(self.problem, theta, [self._last[index][1] for index in indices], self.kind)

    def visit(self, work: Callable[[int, Predictor, Floats, Floats], R], label: str) -> list[R]:
        """`work(index, predictor, chances, slopes)` for each block at the first θ. No forward model is kept."""
        engine, values, results = self._engine(self.problem.padded(self._first)), values_of(self._first), dict[int, R]()

        def each(batch: list[int]) -> None:
            """Compute these blocks together, and keep what `work` makes of each."""
            predictors = [Predictor(engine, self.problem.blocks[index], self.cut) for index in batch]
            for index, one, own in zip(batch, predictors, Predictor.together(predictors, values, True), strict=True):
                results[index] = work(index, one, *own)  # type: ignore[arg-type]

        self.problem.workers.map(each, self._batches, label)
        return [results[index] for index in sorted(results)]

    def first_point(self, label: str) -> FitPoint:
        """The rough point at the first θ, without keeping any forward model."""

        def compare(_: int, predictor: Predictor, chances: Floats, slopes: Floats) -> BlockFit:
            """How one block compares with its data, allowing for the error of rough probabilities."""
            return BlockFit.of(predictor.block, predictor.slots - 1, chances, slopes, BLUR)

        return FitPoint(self.problem, self._first, self.visit(compare, label), self.kind)
