"""Growing windows: fit the short durations first, where no phase has gone round, and then longer and longer ones."""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.covariance import among, inverse
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.descent import descend, rough_minimum
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import (
    CLEARLY_NONZERO,
    FEW_STEPS,
    FIRST_WINDOW,
    MOST_STEPS,
    ROUGH_TOLERANCE,
    ROUT,
    WIDE_GAP,
    WINDOW_GROWTH,
)


def growing_windows(problem: Problem) -> list[float]:
    """Durations that about double, from one in which no signal has had time to go round up to the longest."""
    durations = problem.durations
    windows = [problem.short_window(2, FIRST_WINDOW) if len(durations) > 2 else problem.window]
    while (last := windows[-1]) < problem.window:
        following = max(durations[durations <= WINDOW_GROWTH * last].max(), durations[durations > last].min())
        windows.append(following if 1.3 * following < problem.window else problem.window)
    return windows


def through_windows(problem: Problem, theta: Floats, records: dict[float, float]) -> FitPoint:
    """The rough minimum that is reached from θ by fitting each of the growing windows in turn.

    It ends early at a window whose dynamics are out of reach, where a costly fit explains nothing, or where the cost
    is far above the lowest that other starts have reached. `records` holds those, and is updated.
    """
    point = None
    windows = growing_windows(problem)
    while windows:
        inside = problem.up_to(window := windows.pop(0))
        theta = _without_unseen_noise(point, inside) if point else theta
        try:
            surface = Surface(inside, theta)
            if point and window > WIDE_GAP * point.problem.window:
                # The phases are off by any amount now, and would otherwise be put down to noise.
                theta = descend(surface, theta, free=problem.ansatz.kinds == "lambda").theta
            # Among many blocks one is always still moving, and a qubit that is lost here is started again later.
            is_brief = bool(windows) and problem.has_many_blocks and not surface.kind.truncates
            windows = windows[is_brief and len(windows) > 1 :]
            tolerance = ROUGH_TOLERANCE * (5 if is_brief else 3 if windows else 1)
            point = descend(surface, theta, tolerance, most_steps=FEW_STEPS if is_brief else MOST_STEPS)
        except AccuracyError:
            if not point:
                raise
            break
        records[window] = min(records.get(window, np.inf), point.cost)
        if point.cost > 2 * records[window] + ROUT / 2 or (point.engine.truncates and point.explains_nothing):
            break
    assert point
    return point


def with_late_variances(problem: Problem, theta: Floats) -> FitPoint | None:
    """The minimum through growing windows when Gaussian noise beside a telegraph stays at 0 until the end.

    In short windows that noise passes for the telegraph, and then follows only one of its two lines. It is None if no
    qubit has both.
    """
    ansatz = problem.ansatz
    free = problem.free
    late = (ansatz.table.power > 1) & np.isin(ansatz.groups, ansatz.groups[ansatz.kinds == "telegraph"]) & free
    if not late.any():
        return None
    early = through_windows(replace(problem, free=free & ~late), theta * ~late, {})
    return rough_minimum(problem, early.theta)


def _without_unseen_noise(point: FitPoint, following: Problem) -> Floats:
    """θ without the noise that its window cannot tell from 0, and whose error would blow up in the `following` one.

    A telegraph at 0 has no gradient, so it is put where the next window would just begin to show it.
    """
    ansatz, theta, free = point.ansatz, point.theta.copy(), following.free
    power = ansatz.table.power
    is_telegraph = np.char.startswith(ansatz.kinds, "telegraph")
    is_rate = (power == 1) & (ansatz.table.low == 0) & ansatz.is_linear
    doubted = ((power > 1) | is_telegraph | (is_rate & (following.window > WIDE_GAP * point.problem.window))) & free
    for group in np.unique(ansatz.groups[doubted]):
        places = np.flatnonzero((ansatz.groups == group) & free)
        variance = inverse(among(point.curvature, places)).diagonal() * point.dispersion
        weak = places[doubted[places] & (theta[places] ** 2 < CLEARLY_NONZERO**2 * variance)]
        theta[weak] = (is_telegraph * ansatz.table.floor * following.natural)[weak]
    return theta
