"""From data to the minimum that is reported: the window, the open signs, and the modes that are needed."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context

import numpy as np
from scipy.special import ndtri

from nmcore.arrays import Floats
from nmcore.engines.choice import beyond_reach
from nmcore.errors import AccuracyError, TooLongError
from nmcore.estimate.likelihood.aliases import alias_notes
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.climbing import Ladder, search
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.minimum import Minimum, polish
from nmcore.estimate.likelihood.mirrors import find_rivals, guesses_prefer
from nmcore.estimate.likelihood.misfit import fits_only_noise
from nmcore.estimate.likelihood.modes import without_spare_modes
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.estimate.likelihood.starts import starts, time_scale
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.thresholds import AS_GOOD, FALSE_ALARMS
from nmcore.estimate.likelihood.verdict import NO_SIGNAL, Fault, duration_text
from nmcore.estimate.likelihood.windows import Windows, longest_window, rough_dynamics
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.remedies import Remedy

_MOST_SPARE_ORDERS = 4
_MOST_POLISHED = 3
_SCRAMBLED = 0.5  # the rms change of the signals. Qubits that have forgotten their start give 0.58 or more.
_SHORT = 3.0  # Up to this many of its own time scale, any model is within reach.
_SIMPLIFY = "Measure shorter durations, or fit fewer qubits or kinds of noise."


@dataclass
class Outcome:
    """The minimum of the `full` ansatz, that of the modes which are `kept`, and the θ of equally good `rivals`."""

    full: Minimum
    kept: Minimum
    rivals: list[Floats] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remedies: list[Remedy] = field(default_factory=list)


def solve(windows: Windows, near: Minimum | Posterior | None = None) -> Outcome:
    """A minimum of the same structure that is `near` the answer saves the search."""
    structure, longest = windows.structure, float(windows.durations[-1])
    blocks = windows.blocks(longest)
    ansatz = near.ansatz if near else Ansatz.of(structure, time_scale(structure, blocks), blocks[0].table)
    require_reach(ansatz, windows)
    windows.workers.stage(0.55, passes=60)
    if structure.free_kernels:
        outcome = _with_free_kernels(ansatz, windows)
    else:
        outcome = _minimum(ansatz, windows, longest, near)
    if len(windows.strays):
        reason = f"Durations from {duration_text(windows.strays[0], structure)} on are left out: they lie far beyond "
        outcome.faults.append(Fault("doubtful", reason + "all the others. Check them for a typing error or a unit."))
    if fits_only_noise(outcome.full.point.blocks, outcome.full.point.cost, len(outcome.full.theta)):
        outcome.faults.append(Fault("bad", NO_SIGNAL))
    if outcome.full.scatter.gross:
        window = None if outcome.full.explains_nothing else _window_that_holds(outcome.full, windows)
        shortest = windows.durations[windows.durations > 0].min(initial=np.inf)
        if window is None and shortest < longest and time_scale(structure, blocks, _SCRAMBLED) <= 2 * shortest:
            reason = (
                f"The signals are already scrambled at the shortest duration, {duration_text(shortest, structure)}, so "
                "the fit may have lost count of their turns. The couplings may be far larger than learn.scale says. "
                "Raise it and plan again, before you change the model."
            )
            outcome.faults.insert(0, Fault("bad", reason))
        if window is not None:
            text = _window_text(window, structure)
            outcome.notes.append(f"The model holds for durations up to {text}. Fit that window, or change the model.")
            outcome.remedies.append(Remedy("max_duration", window))
    elif not any(fault.verdict == "bad" for fault in outcome.faults):
        outcome.kept = without_spare_modes(outcome.full, windows.workers)
    windows.workers.stage(1.0, passes=30)
    return outcome


def _window_text(window: float, structure: Structure) -> str:
    """With all its digits, since it is to be typed."""
    return f"{window:.15g} {(structure.time_unit or '').replace('us', 'µs')}".rstrip()


def require_reach(ansatz: Ansatz, windows: Windows) -> None:
    """Refuse at once what no engine can do. Free kernels choose a short window by themselves."""
    structure, blocks = ansatz.structure, windows.blocks(np.inf)
    if structure.free_kernels or ansatz.longest * max(1, (structure.rough_scale or 0) * ansatz.unit) < _SHORT:
        return
    if found := beyond_reach(*rough_dynamics(ansatz), blocks):
        window = found.window and rounded_window(found.window, windows.durations)
        remedy = f"Durations up to {_window_text(window, structure)} can be fitted." if window else _SIMPLIFY
        longest = duration_text(windows.durations[-1], structure)
        error = TooLongError(f"No engine can follow the dynamics to {longest}: {found.obstacles}. {remedy}")
        error.remedies = (Remedy("max_duration", window),) if window else ()
        raise error


def _minimum(ansatz: Ansatz, windows: Windows, longest: float, near: Minimum | Posterior | None = None) -> Outcome:
    """Few measurements, or two modes on the same strings, leave room for several minima. Then all starts are tried."""
    measured = sum(block.observation.dof for block in windows.blocks(longest))
    has_twins = len(set(map(frozenset, ansatz.structure.modes))) < len(ansatz.structure.modes)
    thorough = len(ansatz) <= 60 and (has_twins or measured < 10 * len(ansatz))
    others: list[Point] = []
    if near is None:
        rough, surface, others = search(ansatz, windows, longest, thorough=thorough)
    else:
        surface = Surface(ansatz, windows.blocks(near.window), windows.workers)
        rough = Minimum(*descend(surface, near.theta, enough=2, share=0.003), near.window)
    faults = []
    if rough.window < longest:
        reason = f"Durations beyond {duration_text(rough.window, ansatz.structure)} are left out: their dynamics "
        faults.append(Fault("doubtful", reason + "cannot be computed within the limits on time and memory."))
    if rough.scatter.hopeless:
        return Outcome(rough, rough, faults=faults)
    rough, rivals = find_rivals(rough, surface, others)
    surface.predictors.clear()  # The exact stage needs the room.
    try:
        exact, close = _settle(rough, [*others, *rivals], surface)
    except AccuracyError as error:
        reason = f"The dynamics cannot be computed as exactly as these shots need: {error}. Fit shorter durations."
        return Outcome(rough, rough, faults=[*faults, Fault("bad", reason)])
    close = [ansatz.gauged(theta) for theta in close if not guesses_prefer(ansatz, exact.theta, theta)]
    return Outcome(exact, exact, close, faults, list(alias_notes(exact, close)))


def _settle(rough: Minimum, rivals: list[Point], surface: Surface) -> tuple[Minimum, list[Floats]]:
    """With many shots the rough model cannot rank close minima, so those are compared again under the exact one."""
    exact, point = polish(rough, surface.workers), rough.point
    is_blurred = point.cost > 1.5 * exact.point.cost + AS_GOOD
    close, checked, seen = [], [exact], [rough.theta]
    for rival in rivals:
        is_image = np.array_equal(abs(rival.theta), abs(rough.theta))
        if is_blurred and not is_image and len(checked) < _MOST_POLISHED:
            is_new = all((abs(rival.theta - theta) > 0.03 * surface.reach(theta)).any() for theta in seen)
            if is_new and rival.cost < 3 * point.cost:
                seen.append(rival.theta)
                with suppress(AccuracyError):
                    checked.append(polish(replace(rough, point=rival), surface.workers))
        elif rival.cost < point.cost + AS_GOOD * point.dispersion:
            # What the two have in common moves with the polish.
            common = abs(rival.theta) == abs(rough.theta)
            close.append(np.where(common, exact.theta * np.where(rival.theta == rough.theta, 1, -1), rival.theta))
    best = min(checked, key=lambda found: found.point.cost)
    limit = best.point.cost + AS_GOOD * best.point.dispersion
    if best is not exact:
        close = [np.copysign(best.theta, theta * exact.theta * best.theta) for theta in close]
    return best, close + [found.theta for found in checked if found is not best and found.point.cost < limit]


def _with_free_kernels(ansatz: Ansatz, windows: Windows) -> Outcome:
    """Raise the order, then shorten the window, until the data cannot see the last term of the Taylor series."""
    positive = windows.durations[windows.durations > 0]
    shortest = positive[:3].max(initial=0)
    longest = float(max(shortest, positive[positive <= 1.5 * ansatz.unit].max(initial=0)))
    ansatz = replace(ansatz, kernel_size=_kernel_size(ansatz, windows, longest))
    while True:
        outcome = _minimum(ansatz, windows, longest)
        if not _sees_last_order(outcome.full):
            break
        if ansatz.spare_orders < _MOST_SPARE_ORDERS:
            ansatz = replace(ansatz, spare_orders=ansatz.spare_orders + 1)
        elif longest > shortest:
            longest = float(max(shortest, positive[positive <= 0.75 * longest].max(initial=0)))
        else:
            reason = "The kernels vary too fast for a Taylor series. Measure shorter durations, or list learn.modes."
            outcome.faults.append(Fault("doubtful", reason))
            break
    if longest < windows.durations[-1]:
        window = duration_text(longest, ansatz.structure)
        outcome.notes.append(f"Only durations up to {window} are used. With learn.modes, the fit could use them all.")
    return outcome


def _kernel_size(ansatz: Ansatz, windows: Windows, longest: float) -> float:
    """From a fit with constant kernels, which sees their mean over the window and so somewhat less than K(0)."""
    constant = replace(ansatz, structure=replace(ansatz.structure, order=0), spare_orders=0)
    found = _climb_once(constant, windows, longest)
    return 1.3 * float(abs(found.theta[constant.table["power"] == 2]).max(initial=0.05))


def _climb_once(ansatz: Ansatz, windows: Windows, longest: float) -> Minimum:
    ladder = Ladder(ansatz, windows.blocks(longest), windows.ladder(ansatz.unit, longest), windows.workers)
    return ladder.climb(next(starts(ansatz, ladder.blocks)))[0]


def _sees_last_order(minimum: Minimum) -> bool:
    ansatz = minimum.ansatz
    last = ansatz.structure.order + ansatz.spare_orders
    places = [i for i, u in enumerate(ansatz.unknowns) if isinstance(u.key, Quantity) and u.key.order == last]
    errors = np.sqrt(covariance_of(minimum.point.curvature).diagonal()[places] * minimum.point.dispersion)
    return bool((abs(minimum.theta[places]) > -ndtri(FALSE_ALARMS / len(places)) * errors).any())


def _window_that_holds(minimum: Minimum, windows: Windows) -> float | None:
    """Worth looking for only where there are many durations, and the first of them fit."""
    ansatz = minimum.ansatz
    if len(windows.durations) < 8:
        return None

    def holds(window: float) -> bool:
        try:
            rough = _climb_once(ansatz, windows, window)
            found = rough if rough.scatter.hopeless else polish(rough, windows.workers)
        except AccuracyError:
            return False
        return found.window == window and not found.scatter.significant and found.scatter.whole.dof[0] >= 3

    window = longest_window(windows, holds, minimum.window)
    return None if window is None else rounded_window(window, windows.durations)


def rounded_window(window: float, durations: Floats) -> float:
    """A short number to type that keeps the same durations as `window`. Rounding down would lose the last one."""
    following = durations[durations > window].min(initial=np.inf)
    rounded = (float(Context(digits, ROUND_CEILING).create_decimal(repr(float(window)))) for digits in range(4, 15))
    return next((number for number in rounded if number * (1 + 1e-9) < following), window)
