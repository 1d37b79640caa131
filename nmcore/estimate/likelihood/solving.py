"""From data to the minimum that is reported: the window, the open signs, and the modes that are needed."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.misfit import FALSE_ALARMS
from nmcore.estimate.likelihood.modes import without_spare_modes
from nmcore.estimate.likelihood.rivals import AS_GOOD, find_rivals
from nmcore.estimate.likelihood.search import Solution, Windows, climb, longest_window, polish, search
from nmcore.estimate.likelihood.starts import starts, time_scale
from nmcore.estimate.likelihood.surface import Point
from nmcore.estimate.likelihood.uncertainty import inverse
from nmcore.estimate.likelihood.verdict import Fault, duration_text
from nmcore.model.quantity import Quantity

_MOST_SPARE_ORDERS = 4


@dataclass
class Solved:
    """The minimum of the `full` ansatz, that of the modes which are `kept`, and the θ of equally good `rivals`."""

    full: Solution
    kept: Solution
    rivals: list[Floats] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def solve(windows: Windows) -> Solved:
    structure, longest = windows.structure, float(windows.durations[-1])
    ansatz = Ansatz(structure, time_scale(structure, windows.blocks(longest)))
    solved = _with_free_kernels(ansatz, windows) if ansatz.free_kernels else _minimum(ansatz, windows, longest)
    if solved.full.scatter.gross:
        solved.notes += _window_that_holds(solved.full, windows)
    elif not any(fault.verdict == "bad" for fault in solved.faults):
        solved.kept = without_spare_modes(solved.full, windows.workers)
    return solved


def _minimum(ansatz: Ansatz, windows: Windows, longest: float) -> Solved:
    rough, surface, others = search(ansatz, windows, longest)
    faults = []
    if rough.window < longest:
        reason = f"Durations beyond {duration_text(rough.window, ansatz.structure)} are left out: their dynamics "
        faults.append(Fault("doubtful", reason + "cannot be computed within the limits on time and memory."))
    if rough.scatter.hopeless:
        return Solved(rough, rough, faults=faults)
    rough, rivals = find_rivals(rough, surface)
    try:
        exact, close = _settle(rough, [*rivals, *others], windows)
    except AccuracyError as error:
        reason = f"The dynamics cannot be computed as exactly as these shots need: {error}"
        return Solved(rough, rough, faults=[*faults, Fault("bad", reason)])
    return Solved(exact, exact, close, faults)


def _settle(rough: Solution, rivals: list[Point], windows: Windows) -> tuple[Solution, list[Floats]]:
    """With many shots the rough model cannot rank close minima, so those are compared again under the exact one."""
    exact = polish(rough, windows.workers)
    is_blurred = rough.point.dispersion > 2 * exact.point.dispersion
    close, checked = [], [exact]
    for rival in rivals:
        gap = abs(rival.cost - rough.point.cost) / rough.point.dispersion
        if is_blurred and gap > 1e-3:
            checked.append(polish(replace(rough, point=rival), windows.workers))
        elif gap < AS_GOOD:
            # What the two have in common moves with the polish.
            theta = np.where(
                abs(rival.theta) == abs(rough.theta), exact.theta * np.sign(rival.theta * rough.theta), rival.theta
            )
            close.append(theta)
    best = min(checked, key=lambda found: found.point.cost)
    limit = best.point.cost + AS_GOOD * best.point.dispersion
    return best, close + [found.theta for found in checked if found is not best and found.point.cost < limit]


def _with_free_kernels(ansatz: Ansatz, windows: Windows) -> Solved:
    """Raise the order, then shorten the window, until the data cannot see the last term of the Taylor series."""
    positive = windows.durations[windows.durations > 0]
    shortest = positive[:3].max(initial=0)
    longest = float(max(shortest, positive[positive <= 1.5 * ansatz.unit].max(initial=0)))
    while True:
        solved = _minimum(ansatz, windows, longest)
        if not _sees_last_order(solved.full):
            break
        if ansatz.spare_orders < _MOST_SPARE_ORDERS:
            ansatz = replace(ansatz, spare_orders=ansatz.spare_orders + 1)
        elif longest > shortest:
            longest = float(max(shortest, positive[positive <= 0.75 * longest].max(initial=0)))
        else:
            reason = "The kernels vary too fast for a Taylor series. Measure shorter durations, or list learn.modes."
            solved.faults.append(Fault("doubtful", reason))
            break
    if longest < windows.durations[-1]:
        window = duration_text(longest, ansatz.structure)
        solved.notes.append(f"Only durations up to {window} are used. With learn.modes, the fit could use them all.")
    return solved


def _sees_last_order(solution: Solution) -> bool:
    ansatz = solution.ansatz
    last = ansatz.structure.order + ansatz.spare_orders
    places = [i for i, u in enumerate(ansatz.unknowns) if isinstance(u.key, Quantity) and u.key.order == last]
    errors = np.sqrt(inverse(solution.point.curvature).diagonal()[places] * solution.point.dispersion)
    return bool((abs(solution.theta[places]) > -ndtri(FALSE_ALARMS / len(places)) * errors).any())


def _window_that_holds(solution: Solution, windows: Windows) -> list[str]:
    """Worth looking for only where there are many durations, and the first of them fit."""
    ansatz = solution.ansatz
    if len(windows.durations) < 8:
        return []

    def holds(window: float) -> bool:
        try:
            first = next(starts(ansatz, windows.blocks(window)))
            rough, _ = climb(ansatz, windows, windows.ladder(ansatz.unit, window), first, {})
            found = rough if rough.scatter.hopeless else polish(rough, windows.workers)
        except AccuracyError:
            return False
        return found.window == window and not found.scatter.significant and found.scatter.whole.dof[0] >= 3

    window = longest_window(windows, holds, solution.window)
    if window is None:
        return []
    text = duration_text(window, ansatz.structure)
    return [f"The model holds for durations up to {text}. Fit that window (--max-duration), or change the model."]
