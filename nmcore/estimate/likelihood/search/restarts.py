"""Rough minima from several starts, for a whole device or one of its qubits."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.descent import rough_minimum
from nmcore.estimate.likelihood.search.starts import starts
from nmcore.estimate.likelihood.search.windows import through_windows, with_late_variances
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import (
    AFFORDABLE_SECONDS,
    CHEAP_SECONDS,
    CLEAR_SIZE,
    GROSS_SIZE,
    MOST_STARTS,
    SAME_MINIMUM,
)


def from_starts(problem: Problem, held: Floats | float = 0.0, *, thorough: bool = False) -> list[FitPoint]:
    """The rough minima to which a few starts lead, the best first. Unknowns that are not free keep the values `held`.

    Unless it is `thorough`, it stops as soon as another start is unlikely to do better.
    """
    minima = list[FitPoint]()
    records = dict[float, float]()

    def is_worth(theta: Floats) -> bool:
        """Whether to try this start. Under an engine that truncates, one with far larger λ than the best is not.

        Fast rotations are costly there, and a fit that had lost one would miss by far.
        """
        if not minima or not minima[0].engine.truncates or minima[0].scatter.whole.size > 2 * GROSS_SIZE:
            return True
        return bool((abs(theta) < abs(minima[0].theta) + 2)[problem.ansatz.kinds == "lambda"].all())

    for start in islice(filter(is_worth, starts(problem)), MOST_STARTS * (1 + thorough)):
        theta = np.where(problem.free, start, held)
        try:
            minima = sorted([*minima, *_descents(problem, theta, {} if thorough else records)])
        except AccuracyError:
            if not minima:
                raise
        if not (thorough or _may_improve(minima)) or problem.has_many_blocks or minima[0].seconds > AFFORDABLE_SECONDS:
            break
    return minima


def _descents(problem: Problem, theta: Floats, records: dict[float, float]) -> Iterator[FitPoint]:
    """The minima to which one start leads: through growing windows, and where that is cheap by two other ways.

    Those are a descent on all durations at once, and `with_late_variances`. `records` is as for `through_windows`.
    """
    yield (first := through_windows(problem, theta, records))
    is_cheap = problem.is_one_qubit and first.seconds < CHEAP_SECONDS
    # Short windows may hold too little of a faint fringe to keep a good start, or a guess.
    if problem.is_one_qubit and (problem.structure.guess or (is_cheap and not first.engine.truncates)):
        yield rough_minimum(problem, theta)
    if not (first.engine.truncates or problem.has_many_blocks) and (is_cheap or first.scatter.significant):
        yield from filter(None, [with_late_variances(problem, theta)])


def _may_improve(minima: list[FitPoint]) -> bool:
    """Whether the misfit of the best minimum so far may be the search's fault, and not the model's."""
    best = minima[0]
    misfit = minima[0].scatter
    if not best.engine.truncates and best.problem.is_one_qubit:
        return misfit.significant  # Trying again costs next to nothing.
    is_confirmed = any(0 <= other.cost - best.cost < SAME_MINIMUM * best.cost for other in minima[1:2])
    if is_confirmed or (best.engine.truncates and best.explains_nothing):
        return False
    # A wrong λ leaves a gross misfit. A wrong mode, or one qubit of a few, may leave only a slight one.
    is_subtle = bool(best.ansatz.mode_places) or best.problem.free is not True
    return misfit.gross or (is_subtle and misfit.significant and misfit.whole.size > CLEAR_SIZE / 2)


def restarted(point: FitPoint, sites: Iterable[int]) -> Floats:
    """θ after each of these qubits has been searched again on the blocks that watch it, while the others are held."""
    theta = point.theta
    for site in sites:
        local = point.problem.around([site])
        # A block of whole strings has no corner that could be searched on its own.
        if local.blocks and len(local.blocks[0].sites) <= 2:
            with suppress(AccuracyError):
                theta = min(rough_minimum(local, theta), *from_starts(local, theta)).theta
    return theta
