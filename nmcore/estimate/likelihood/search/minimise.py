"""All distinct minima of a problem, ranked. Signs, aliases and fringes are just other minima."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.frequencies import seeded
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.alternatives import aliases, fringes, is_aliased, sign_changes
from nmcore.estimate.likelihood.search.descent import descend, rough_minimum
from nmcore.estimate.likelihood.search.exact import refine
from nmcore.estimate.likelihood.search.restarts import from_starts, restarted
from nmcore.estimate.likelihood.spectra import with_priors
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import AS_GOOD, FEW_STEPS, MOST_STARTS, ODD_GAIN, ROUGHLY, ROUT


class OtherPoint(NamedTuple):
    """A θ whose χ² lies by `excess` above that of the best minimum."""

    theta: Floats
    excess: float


@dataclass(frozen=True, eq=False)
class Minima:
    """The `best` minimum, and the `others` that fit about as well. `inexact` says why it could not be made exact."""

    best: FitPoint
    others: Sequence[OtherPoint] = ()
    inexact: AccuracyError | None = None


def minimise(problem: Problem, near: Floats | None = None) -> Minima:
    """Find the minima of a problem.

    A θ that is `near` the answer saves the search from several starts, unless a control's gain there is far from its
    guess, or from 1. A few waveforms can fit as well with gains that are whole turns away.
    """
    is_gain = problem.ansatz.table.unlisted == 1
    nominal = np.nan_to_num(problem.ansatz.guesses, nan=1)
    is_near = near is not None and np.allclose(abs(near[is_gain]), abs(nominal[is_gain]), rtol=ODD_GAIN)
    rough = [] if near is None else [rough_minimum(problem, near)]
    best, *others = rough if is_near else sorted([*rough, *rough_minima(problem)])
    # One wrong sign can leave a gross misfit, so a few qubits get their alternatives even then.
    if not best.scatter.hopeless or (problem.is_small and not best.explains_nothing):
        best, others = _with_alternatives(
            best, [other for other in others if other.problem.window == best.problem.window]
        )
    if best.scatter.hopeless:
        return Minima(best)
    try:
        return _compared_exactly(best, others)
    except AccuracyError as error:
        return Minima(best, inexact=error)


def rough_minima(problem: Problem) -> list[FitPoint]:
    """The minima of rough dynamics from a few starts, the best first.

    Few measurements, or two modes on the same strings, leave room for several minima, so then all starts are tried.
    Lines, and a second mode on a string, are also put in after the rest has been fitted, where a scan places them.
    """
    ansatz = problem.ansatz
    lines = [entry for entry in problem.structure.entries if entry.kind == "line"]
    twins = [entry for entry in ansatz.repeated if entry.kind == "mode"]
    thorough = problem.is_small and (bool(twins) or problem.dof < 10 * len(ansatz))
    minima = [] if lines else from_starts(problem, thorough=thorough)
    if lines or twins:
        without = rough_minima(problem.with_ansatz(ansatz.changed(removed=[*lines, *twins])))[0]
        (theta,) = seeded(ansatz, without)
        minima = sorted([*minima, rough_minimum(without.problem.with_ansatz(ansatz), theta)])
    best = minima[0]
    n_sites = problem.structure.n_sites
    poor = np.flatnonzero(best.scatter.by_site.significant).tolist()
    # Where many qubits fit poorly, the model is at fault and not the search.
    if not best.engine.truncates and n_sites > 1 and 0 < len(poor) <= max(MOST_STARTS, n_sites / 10):
        minima[0] = rough_minimum(best.problem, restarted(best, poor))
    return minima


def _moves(point: FitPoint, others: Sequence[FitPoint]) -> Iterator[tuple[Callable[[Floats], Floats], float]]:
    """Functions that take the best θ so far to another minimum, each with the excess χ² up to which a descent follows.

    An alias is exact or nothing, and a fringe nearly so. Minima from other starts compete only if there are guesses.
    """

    def put(places: int | slice, values: Floats | float, theta: Floats) -> Floats:
        """A copy of θ with these values at these places."""
        theta = theta.copy()
        theta[places] = values
        return theta

    yield from ((partial(np.multiply, signs), np.inf) for signs in sign_changes(point))
    yield from ((partial(put, slice(None), other.theta), 0) for other in others if point.structure.guess)
    yield from ((partial(put, *alias), 0) for alias in aliases(point))
    yield from ((partial(put, *fringe), 10 * ROUT) for fringe in fringes(point))


def _with_alternatives(best: FitPoint, others: list[FitPoint]) -> tuple[FitPoint, list[FitPoint]]:
    """Try the other signs, aliases and fringes of the rough minimum `best`.

    Returns the one to report, and the `others` together with those alternatives that fit about as well.
    """
    ansatz, first, close = best.ansatz, best, list[FitPoint]()
    surface = Surface(best.problem, best.theta, kind=best.engine)
    for move, most_excess in _moves(best, others):
        theta = move(best.theta)
        moved = np.flatnonzero(theta != best.theta)
        # Beside a good fit, the best that the other could be is an equal, and the guesses would rule that out.
        if not len(moved) or (not first.scatter.significant and _guesses_prefer(ansatz, best.theta, theta)):
            continue
        with suppress(AccuracyError):
            surface.follow(best.theta)
            best, other = (surface.at(values, slopes=False) for values in (best.theta, theta))
            # Long data shows the sign of a mode's frequency plainly, and the way back from the wrong one is costly.
            is_settled = ansatz.mode_places and not first.scatter.significant and other.scatter.hopeless
            if 0.5 < abs(other.excess_over(best)) < most_excess and not is_settled:
                near = ansatz.on(site for place in moved for site in ansatz.unknowns[place].sites)
                other = descend(surface, theta, 1.0, free=near, most_steps=2 * FEW_STEPS)
            if _is_preferred(other, best, moved):
                # The earlier ones differ from the best in other places, and go along with this change.
                shared = [np.where(one.theta == best.theta, other.theta, one.theta) for one in close]
                close = [replace(one, theta=values) for one, values in zip(close, shared, strict=True)]
                best, other = other, best
            close += [other] if other.excess_over(best) < AS_GOOD else []
    return first if best.theta is first.theta else surface.at(best.theta), [
        other for other in (*others, *close) if not is_aliased(best, other.theta)
    ]


def _guesses_prefer(ansatz: Ansatz, theta: Floats, other: Floats) -> bool:
    """Whether the guesses are clearly nearer to θ than to the other, in the values in which the two differ."""
    apart = ~np.isnan(ansatz.guesses) & ~np.isclose(theta, other, rtol=0.1, atol=0)
    near, far = (np.linalg.norm((values - ansatz.guesses)[apart]) for values in (theta, other))
    return bool(ROUGHLY * near < far)


def _is_preferred(other: FitPoint, best: FitPoint, moved: Ints) -> bool:
    """Whether `other` should be reported in place of `best`, from which it differs at the places `moved`.

    Between minima that are about as good the guesses decide. Between equals the smaller size does, and then the
    positive sign.
    """
    excess = other.excess_over(best)
    for preferred, rest in ((other, best), (best, other)):
        if abs(excess) < AS_GOOD and _guesses_prefer(best.ansatz, preferred.theta, rest.theta):
            return preferred is other
    new = other.theta[moved[0]]
    old = best.theta[moved[0]]
    is_plainer = new > 0 > old if len(moved) > 1 or np.isclose(abs(new), abs(old), rtol=0.05) else abs(new) < abs(old)
    return excess < (0.5 if is_plainer else -0.5)


def _compared_exactly(rough: FitPoint, others: Sequence[FitPoint]) -> Minima:
    """The exact minimum near `rough`, and the others that are close in χ².

    With many shots, rough dynamics that truncate cannot rank minima, so a few of the others are made exact too.
    """
    problem = rough.problem.with_ansatz(with_priors(rough)) if rough.structure.spectra else rough.problem
    ansatz, exact, close = problem.ansatz, [refine(problem, rough.theta)], []
    is_blurred = rough.engine.truncates and rough.cost > 1.5 * exact[0].cost + AS_GOOD
    seen = [start := ansatz.gauged(rough.theta)]
    for other in others:
        theta = ansatz.gauged(other.theta)
        if not is_blurred or (abs(theta) == abs(start)).all():
            close.append(OtherPoint(theta, other.excess_over(rough)))
            continue
        is_new = all((abs(theta - known) > 0.03 * problem.reach(known)).any() for known in seen)
        if is_new and len(seen) < 3 and other.cost < 3 * rough.cost:
            seen.append(theta)
            with suppress(AccuracyError):
                exact.append(refine(problem, theta))
    best, *others = sorted(exact)
    points = [OtherPoint(other.theta, other.excess_over(best)) for other in others]
    # What another minimum has in common with the rough one has moved with it.
    for theta, excess in close:
        moved = best.theta * np.where(theta == start, 1, -1)
        points.append(OtherPoint(np.where(abs(theta) == abs(start), moved, theta), excess))
    return Minima(best, [p for p in points if p.excess < AS_GOOD and not _guesses_prefer(ansatz, best.theta, p.theta)])
