"""Finding a rough minimum: lengthen the window step by step, and start again if the fit is poor."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.starts import starts
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.uncertainty import inverse
from nmcore.estimate.likelihood.windows import Windows

_MOST_STARTS = 4
_RESTART_SITES = 20  # on more sites than this, a poor fit is not started again
_RESTART_WORK = 1e6  # nor is one whose dynamics are this costly


def climb(
    ansatz: Ansatz, windows: Windows, ladder: Sequence[float], theta: Floats, records: dict[float, float]
) -> tuple[Minimum, Surface]:
    """A rough fit of each window in turn. `records` holds the lowest cost so far in each.

    It stops early at a window whose dynamics are out of reach, or where it is far behind the record.
    """
    found: list[tuple[Minimum, Surface]] = []
    for window in ladder:
        surface = Surface(ansatz, windows.blocks(window), windows.workers)
        theta = _cautious(found[0][0].point) if found else theta
        try:
            point, settled = descend(surface, theta, enough=2 if window == ladder[-1] else 6, share=0.003)
        except AccuracyError:
            if not found:
                raise
            break
        found = [(Minimum(point, settled, window), surface)]
        records[window] = min(records.get(window, np.inf), point.cost)
        if point.cost > 2 * records[window] + 50:
            break
    return found[0]


def _cautious(point: Point) -> Floats:
    """θ without the Σ and K that a short window cannot tell from 0. Their noise would blow up in a longer one."""
    is_noise = point.ansatz.table["power"] > 1
    if not is_noise.any():
        return point.theta
    variance = inverse(point.curvature).diagonal() * point.dispersion
    return np.where(is_noise & (point.theta**2 < 9 * variance), 0, point.theta)


def search(
    ansatz: Ansatz, windows: Windows, longest: float, *, thorough: bool = False
) -> tuple[Minimum, Surface, list[Point]]:
    """The best rough fit from a few starts, its surface, and where the other starts led.

    Unless it is `thorough`, the first that fits well ends the search, and so do two that agree.
    """
    ladder, found = windows.ladder(ansatz.unit, longest), []
    records: dict[float, float] = {}
    tries = 1 if ansatz.structure.n_sites > _RESTART_SITES else 2 * _MOST_STARTS if thorough else _MOST_STARTS
    for theta in islice(starts(ansatz, windows.blocks(longest)), tries):
        try:
            found.append(climb(ansatz, windows, ladder, theta, {} if thorough else records))
        except AccuracyError:
            if not found:
                raise
        found.sort(key=lambda entry: (-entry[0].window, entry[0].point.cost))
        is_costly = max(predictor.forward.work for predictor in found[0][1].predictors.values()) > _RESTART_WORK
        if is_costly or not (thorough or _may_improve([minimum for minimum, _ in found])):
            break
    return *found[0], [other.point for other, _ in found[1:] if other.window == found[0][0].window]


def _may_improve(ranked: Sequence[Minimum]) -> bool:
    best, misfit = ranked[0], ranked[0].scatter
    if len(ranked) > 1 and abs(ranked[1].point.cost - best.point.cost) < 0.02 * best.point.cost:
        return False
    # A wrong λ leaves a gross misfit, but a wrong mode may leave only a slight one.
    return misfit.gross or bool(best.ansatz.mode_places and misfit.significant and misfit.whole.size[0] > 5e-3)
