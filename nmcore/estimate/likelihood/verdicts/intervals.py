"""The statistical errors of the quantities: by the curvature, by profiles where that misleads, and by other minima."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.search.descent import descend
from nmcore.estimate.likelihood.search.minimise import Minima, OtherPoint
from nmcore.estimate.likelihood.surface import FitPoint, Surface, fine_cut
from nmcore.estimate.likelihood.thresholds import (
    APART,
    FEW_STEPS,
    LARGEST_ERROR,
    MOST_PROFILES,
    NULL_SHARE,
    SHARP_ERROR,
    TRIAL_TOLERANCE,
)


@dataclass(frozen=True, eq=False)
class Intervals:
    """The `values` and `errors` of the quantities in the fit's unit, and their `slopes` by θ.

    `correlations` is (quantities, quantities). The data has `fixed` some. At another minimum that fits as well, those
    with an `open_sign` have the opposite one, and the `ambiguous` ones have another size.
    """

    values: Floats
    errors: Floats
    slopes: sparse.csr_array
    correlations: sparse.csr_array
    fixed: Mask
    open_sign: Mask
    ambiguous: Mask


def by_curvature(point: FitPoint, covariance: sparse.csr_array) -> Intervals:
    """The intervals that follow from the covariance of θ in first order.

    A quantity is not fixed if much of its variance comes from a direction that the data cannot see. That is, unless
    its error is small even so: such a direction among other unknowns may brush against it.
    """
    ansatz = point.ansatz
    quantities = point.structure.quantities
    values, slopes = ansatz.report(point.theta)
    through = slopes @ covariance
    whole = sparse.coo_array(through @ slopes.T)
    errors = np.sqrt(whole.diagonal())
    whole.data /= errors[whole.row] * errors[whole.col] + 1e-300
    # Distant parameters are all but uncorrelated. Dropping those entries keeps the matrix linear in the lattice.
    whole.data *= abs(whole.data) > 1e-4
    whole.eliminate_zeros()
    # The prior of a free derivative alone keeps its error below that prior's width.
    priors = np.append(ansatz.table.prior, np.inf)[[ansatz.place.get(quantity, -1) for quantity in quantities]]
    limit = np.minimum(0.6 * priors, [LARGEST_ERROR * 2.0**quantity.order for quantity in quantities])
    is_seen = through.power(2) @ point.ridge <= NULL_SHARE * errors**2
    is_sharp = errors < SHARP_ERROR * (abs(slopes) @ point.problem.natural)
    # A blockade is so far above the drive that its error is large in the fit's unit, however well it is known.
    limit = np.maximum(limit, SHARP_ERROR * abs(values) * np.isinf(priors))
    fixed = (is_seen | is_sharp) & (errors < limit) & ~ansatz.is_confounded
    return Intervals(values, errors, slopes, whole.tocsr(), fixed, *np.zeros((2, len(values)), bool))


def with_other_points(intervals: Intervals, minima: Minima, systematic: Floats) -> Intervals:
    """The intervals, widened so that a point which is worse by k² in χ² lies within k errors.

    Such points are those of the profiles, and the other minima that are apart even with the `systematic` errors.
    A sign that is open is no doubt about the size. That of a control's gain is never open: it is positive.
    """
    best, values, errors = minima.best, intervals.values, intervals.errors
    apart = APART * np.hypot(errors, systematic)
    flips = [intervals.open_sign]
    ambiguous = intervals.ambiguous
    for theta, excess in minima.others:
        other = best.ansatz.report(theta)[0]
        flips.append((abs(other - values) > apart) & (other * values < 0))
        is_apart = (distance := abs(abs(other) - abs(values))) > apart
        errors = np.maximum(errors, is_apart * distance / max(excess, 1) ** 0.5)
        ambiguous = ambiguous | is_apart
    for theta, excess in _profiles(best, intervals):
        errors = np.maximum(errors, abs(abs(best.ansatz.report(theta)[0]) - abs(values)) / max(excess, 1) ** 0.5)
    for row, quantity in enumerate(best.structure.quantities):
        if quantity.kind == "lambda" and quantity.a.control and values[row] > 0:
            # A change of signs that reverses the gain is ruled out, but two of them together leave it positive.
            reversing = [flip for flip in flips if flip[row]]
            flips = [flip ^ reversing[0] if flip[row] else flip for flip in flips]
    return replace(intervals, errors=errors, open_sign=np.logical_or.reduce(flips), ambiguous=ambiguous)


def _profiles(best: FitPoint, intervals: Intervals) -> Iterator[OtherPoint]:
    """Points along the profile likelihood of each unknown whose curvature may give too small an error.

    The unknown is held at 2, 4 and 8 errors on either side while the others are fitted, and each θ comes with its
    excess χ². The curvature is doubted where a move by one error is far from linear, and near 0 for an unknown of
    which only the square shows. There are no points after a gross misfit, or where blocks overlap.
    """
    ansatz, problem, errors = best.ansatz, best.problem, best.errors
    doubt = errors**2 * best.fisher.diagonal() / problem.shots**0.5
    is_even = ansatz.is_amplitude & ~ansatz.is_linear
    doubt = np.maximum(doubt, is_even * APART * errors / (abs(best.theta) + errors))
    # The kernels are linear in their Taylor series, and those of modes have the suspect of a hidden one.
    is_reported = abs(intervals.slopes).T @ intervals.fixed > 0
    doubt *= is_reported & ~np.isin(ansatz.kinds, ["kernel", ""])
    # The cost of blocks that overlap is no χ², and that of a wrong model has no meaning.
    if best.scatter.gross or any(block.weight < 1 for block in problem.blocks):
        return
    for place in [place for place in np.argsort(-doubt)[:MOST_PROFILES] if doubt[place] > 1]:
        sites = ansatz.unknowns[place].sites
        local = problem.around(sites) if sites and not problem.is_small else problem
        direction = best.covariance[[place]].toarray()[0] / errors[place] * local.free
        with suppress(AccuracyError):
            surface = Surface(local, best.theta, fine_cut(ansatz))
            surface.make_exact(best.theta)
            lowest = surface.at(best.theta, slopes=False)
            others = np.arange(len(errors)) != place
            for step in (direction, -direction):
                theta = best.theta
                for count in (2, 2, 4):
                    start = ansatz.clipped(theta + count * step)
                    point = descend(surface, start, TRIAL_TOLERANCE, free=others, most_steps=FEW_STEPS)
                    excess = point.excess_over(lowest)
                    yield OtherPoint(point.theta, excess)
                    if excess > 3 or point.theta[place] == theta[place]:
                        break
                    theta = point.theta
