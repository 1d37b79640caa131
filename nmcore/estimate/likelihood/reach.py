"""Which durations a fit can use: those that an engine can follow, a model describes, or a Taylor series spans."""

from bisect import bisect_left
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import ndtri

from nmcore.arrays import Floats
from nmcore.engines.choice import Reach, within_reach
from nmcore.errors import AccuracyError, TooLongError
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.exact import refine
from nmcore.estimate.likelihood.search.minimise import Minima, minimise
from nmcore.estimate.likelihood.search.starts import starts
from nmcore.estimate.likelihood.search.windows import through_windows
from nmcore.estimate.likelihood.selection.select import Selection
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import FALSE_ALARMS, FEWEST_DOF, LONG_DATA, MOST_SPARE_ORDERS
from nmcore.labels import duration_text
from nmcore.model.changes import changed
from nmcore.model.structure import Structure
from nmcore.remedies import Remedy
from nmcore.sources.mode import Modes


def require_reach(problem: Problem) -> None:
    """Raise `TooLongError` at once for durations that no engine can follow. Free kernels choose a short window."""
    structure = problem.structure
    turns = problem.ansatz.longest * max(1, problem.ansatz.rough_scale)
    if structure.free_kernels or turns < LONG_DATA:
        return
    if isinstance(obstacle := within_reach(*problem.typical_dynamics, problem.blocks), Reach):
        window = obstacle.window and _typable(obstacle.window, problem.durations)
        unit = structure.time_unit
        remedy = "Measure shorter durations, or fit fewer qubits or kinds of noise."
        if window:
            remedy = f"Durations up to {duration_text(window, unit, 15)} can be fitted."
        longest = duration_text(problem.window, unit)
        error = TooLongError(f"No engine can follow the dynamics to {longest}: {obstacle.obstacles}. {remedy}")
        error.remedies = (Remedy("max_duration", window),) if window else ()
        raise error


def _typable(window: float, durations: Floats) -> float:
    """A short number to type that keeps the same durations as `window`. Rounding down would lose the last one."""
    following = durations[durations > window].min(initial=np.inf)
    rounded = (float(Context(digits, ROUND_CEILING).create_decimal(repr(float(window)))) for digits in range(4, 15))
    return next((number for number in rounded if number * (1 + 1e-9) < following), window)


def _from_first_start(problem: Problem) -> FitPoint:
    """The rough minimum that the most promising start leads to."""
    return through_windows(problem, next(starts(problem)), {})


def window_that_holds(problem: Problem) -> float | None:
    """The longest duration up to which the model describes the data, if there are many and the first few fit."""
    candidates = problem.durations[1:-1].tolist()

    def fails(window: float) -> bool:
        """Whether a fit of the durations up to `window` cannot be made, misses the data, or has too little of it."""
        try:
            point = _from_first_start(problem.up_to(window))
            point = point if point.scatter.hopeless else refine(point.problem, point.theta)
        except AccuracyError:
            return True
        return point.problem.window < window or point.scatter.significant or point.scatter.whole.dof < FEWEST_DOF

    if len(candidates) < 5:
        return None
    # Short windows are cheap, so the count doubles from the short end before it is bisected.
    low = 0
    high = 3
    while high < len(candidates) and not fails(candidates[high]):
        low = high + 1
        high = 2 * high + 2
    count = bisect_left(candidates, True, low, min(high, len(candidates)), key=fails)
    return _typable(candidates[count - 1], problem.durations) if count else None


def with_modes_for_kernels(structure: Structure) -> Structure:
    """The structure with one mode for each group of linked free kernels.

    Free kernels hold only at short durations, and imitate everything there.
    """
    groups = DisjointSet(pauli for pair in structure.free_kernels for pauli in pair)
    for pair in structure.free_kernels:
        groups.merge(*pair)
    return changed(structure, [Modes().entry(*strings) for strings in sorted(map(sorted, groups.subsets()))])


def minimise_free_kernels(problem: Problem) -> Minima:
    """The minima with free kernels: as sums of modes if the data is long and an engine can follow, or else as series.

    Modes are added until the data asks for no more.
    """
    structure = with_modes_for_kernels(problem.structure)
    modal = problem.with_ansatz(replace(problem.ansatz, structure=structure))
    if problem.ansatz.longest < LONG_DATA or isinstance(within_reach(*modal.typical_dynamics, modal.blocks), Reach):
        return _minimise_taylor_series(problem)
    selection = Selection((first := minimise(modal)).best)
    selection.repeat(Modes().entry(*strings) for strings in structure.modes[len(problem.structure.modes) :])
    return minimise(selection.best.problem, selection.best.theta) if selection.made else first


def _minimise_taylor_series(problem: Problem) -> Minima:
    """The minima with free kernels, as Taylor series on a short window.

    Their order is raised, and then the window is shortened, until the data cannot see the last term.
    """
    ansatz = problem.ansatz
    window = problem.short_window(3)
    # A fit with constant kernels sees their mean over the window, which is somewhat less than K(0).
    constant = replace(ansatz, structure=replace(ansatz.structure, order=0), spare_orders=0)
    means = _from_first_start(problem.with_ansatz(constant).up_to(window)).theta[constant.table.power == 2]
    ansatz = replace(ansatz, kernel_size=1.3 * float(abs(means).max(initial=0.05)))
    while sees_last_order((minima := minimise(problem.with_ansatz(ansatz).up_to(window))).best):
        if ansatz.spare_orders < MOST_SPARE_ORDERS:
            ansatz = replace(ansatz, spare_orders=ansatz.spare_orders + 1)
        elif (shorter := problem.short_window(3, 0.75 * window / ansatz.unit)) < window:
            window = shorter
        else:
            break
    return minima


def sees_last_order(point: FitPoint) -> bool:
    """Whether the highest derivative of any free kernel is beyond chance, so that its Taylor series is too short."""
    ansatz = point.ansatz
    is_last = (ansatz.kinds == "kernel") & (ansatz.table.power == 2 + ansatz.structure.order + ansatz.spare_orders)
    if not is_last.any() or point.explains_nothing:
        return False
    limit = -ndtri(FALSE_ALARMS / is_last.sum()) * point.dispersion**0.5
    return bool((abs(point.theta) > limit * point.errors)[is_last].any())
