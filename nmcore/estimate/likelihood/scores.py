"""The score test: what each unknown that a fit lacks would gain, and how it would move the others.

A missing term hides in a χ² with thousands of degrees of freedom. The gradient of the likelihood along that one term,
with the fitted directions projected out, has a single degree of freedom. Projection involves only nearby unknowns, so
it is done region by region, and the work is linear in the lattice.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.engine import Engine
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import solve
from nmcore.estimate.likelihood.probes import probed
from nmcore.estimate.likelihood.surface import BlockFit, FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import FAINT, MOST_PICKS, SCREENING_CUT, SMALL_DEVICE
from nmcore.grouping import grouped
from nmcore.sources.source import Unknown


class Pick(NamedTuple):
    """An unknown that the fit lacks, with about the `gain` in χ² and the `value` (in the fit's unit) it would get."""

    unknown: Unknown
    gain: float
    value: float


@dataclass(frozen=True, eq=False)
class ProjectedScores:
    """The `score` and `information` of some `new` unknowns, after the `old` ones near them have adjusted.

    If a new unknown is x and the fit takes it as 0, the old ones are off by x times its column of `response`.
    Those that are `one_sided` can only grow.
    """

    new: Ints
    old: Ints
    score: Floats
    information: Floats
    response: Floats
    one_sided: Mask

    @property
    def gains(self) -> Floats:
        """The fall of χ² that each new unknown would bring alone."""
        return self.score**2 / self.information.diagonal() * ~(self.one_sided & (self.score < 0))

    def given(self, column: int) -> "ProjectedScores":
        """The scores after one of the new unknowns has adjusted as well."""
        # A little of it is left, so that no column's information is lost to rounding.
        share = self.information[column] / self.information[column, column] * (1 - 1e-9)
        information = self.information - np.outer(share, self.information[column])
        return replace(self, score=self.score - share * self.score[column], information=information)


@dataclass(frozen=True, eq=False)
class Scores:
    """A `point` of a widened ansatz, whose slopes are weighed with the misses of a fit that lacks those `is_new`."""

    point: FitPoint
    is_new: Mask

    @cached_property
    def regions(self) -> list[ProjectedScores]:
        """The projected scores of all new unknowns. An old one that presses against its bound does not adjust."""
        point = self.point
        table = point.ansatz.table
        return self.project(self.is_new, point.theta == np.where(point.score < 0, table.low, table.high))

    def project(self, wanted: Mask, held: Mask | bool = False) -> list[ProjectedScores]:
        """The scores of the `wanted` new unknowns, after the old ones that are not `held` have adjusted.

        There is one result for each region of a few qubits.
        """
        point = self.point
        regions = []
        own, adjusts, table = point.fisher.diagonal(), ~(self.is_new | held), point.ansatz.table
        # On a large device, the unknowns of the whole of it make a region of their own.
        region_of = np.where(point.problem.is_small, 0, point.ansatz.groups // SMALL_DEVICE)
        places = np.flatnonzero(wanted & (own > 0))
        for new in map(np.array, grouped((region_of[place], place) for place in places).values()):
            rows = point.fisher[new]
            near = np.arange(len(own)) if point.problem.is_small else np.unique(rows.indices)
            old = near[adjusts[near]]
            cross = rows[:, old].toarray()
            response = solve(point.curvature[old][:, old], cross.T)
            score = point.score[new] - point.score[old] @ response
            # What is left of a column below a millionth of its own information is only rounding.
            information = rows[:, new].toarray() - cross @ response + np.diag(1e-6 * own[new])
            one_sided = ((table.low == 0) | (point.theta != table.unlisted))[new]
            regions.append(ProjectedScores(new, old, score, information, response, one_sided))
        return regions

    def pick(self, region: ProjectedScores, column: int) -> Pick:
        """The gain and value of one new unknown of a region.

        One that was tested a little way from 0 has the score of its square. If the data does not ask for that, its
        value is put at its own error, from where a fit can still move it.
        """
        place = region.new[column]
        information = region.information[column, column]
        unknown = self.point.ansatz.unknowns[place]
        value = region.score[column] / information
        tested_at = self.point.theta[place] - unknown.unlisted
        if tested_at:
            value = (2 * tested_at * max(value, information**-0.5)) ** 0.5
        return Pick(unknown, float(region.gains[column]), unknown.unlisted + float(value))

    @cached_property
    def alone(self) -> list[Pick]:
        """Each new unknown as if it were the only one, the greatest gain first."""
        picks = (self.pick(region, column) for region in self.regions for column in range(len(region.new)))
        return sorted(picks, key=lambda pick: -pick.gain)

    def in_turn(self, allowed: Mask, limits: Floats) -> Iterator[Pick]:
        """The `allowed` new unknowns that gain over their `limits`, picked greedily within each region.

        The best comes first, and the gain of each further one is what is left after those before it have adjusted.
        """
        for region in self.regions:
            for _ in range(MOST_PICKS):
                gains = region.gains * (allowed[region.new] & (region.gains > limits[region.new]))
                if not gains.any():
                    break
                # Of unknowns that act alike, the first is of the commonest kind.
                column = int(np.argmax(gains >= 0.999 * gains.max()))
                yield self.pick(region, column)
                region = region.given(column)


def score_test(
    fitted: FitPoint,
    wide: Ansatz,
    *,
    faint: Collection[Hashable] = (),
    kind: type[Engine] | None = None,
    cut: float = SCREENING_CUT,
) -> Scores:
    """The scores of all unknowns that `wide` has beyond those of the fit, on the fit's blocks.

    The signals are even in the `faint` ones, so those are tested a little way from 0. `kind` and `cut` are the engine
    and its accuracy, as for a `Surface`.
    """
    problem = fitted.problem.with_ansatz(wide)
    theta = fitted.theta_for(wide)
    places = [wide.place[key] for key in faint]
    theta[places] += FAINT * problem.natural[places]

    def compare(index: int, predictor: Predictor, _: Floats, slopes: Floats) -> BlockFit:
        """One block's score and information, from the fit's own probabilities and the slopes of the wide ansatz."""
        columns, slopes = probed(wide, theta, predictor, slopes)
        slopes = slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes)
        return BlockFit.of(predictor.block, columns, fitted.parts[index].chances, slopes)

    surface = Surface(problem, theta, cut, kind)
    parts = surface.visit(compare, "Looking for what is missing")
    return Scores(FitPoint(problem, theta, parts, surface.kind), wide.places_in(fitted.ansatz) < 0)


def restricted(point: FitPoint, cells: Mapping[int, Ints | slice]) -> FitPoint:
    """The point on part of its data, without slopes. `cells` has the cells to keep, by the index of their block."""
    blocks = []
    parts = []
    for index, own in cells.items():
        block = point.problem.blocks[index]
        part = point.parts[index]
        blocks.append(block if isinstance(own, slice) else block.take(own))
        parts.append(BlockFit.of(blocks[-1], part.columns, part.chances[:, own], None))
    return replace(point, problem=replace(point.problem, blocks=blocks), parts=parts)
