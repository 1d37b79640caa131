"""Scans over frequency, by the score test. The cost has a minimum at many frequencies of a line or a mode."""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.scores import Pick, Scores, restricted, score_test
from nmcore.estimate.likelihood.surface import FitPoint, Surface, fine_cut
from nmcore.estimate.likelihood.thresholds import (
    LEAST_BAND,
    LINE_STEP,
    LONG_DATA,
    MODE_STEP,
    MOST_BEATS,
    ROUGH_CUT,
    TRIAL_QUALITY,
)
from nmcore.grouping import grouped
from nmcore.model.pauli import Pauli
from nmcore.sources.line import TrialLine
from nmcore.sources.mode import TrialMode

Trials = Callable[[Problem, Pauli], Sequence[Any]]


def _spaced(lowest: float, highest: float, ratio: float) -> list[float]:
    """At least three frequencies from the highest down to the lowest, each about `ratio` times the next."""
    return np.geomspace(highest, lowest, max(3, round(np.log(highest / lowest) / np.log(ratio)))).tolist()


def trial_lines(problem: Problem, a: Pauli) -> list[TrialLine]:
    """Lines on a string, from one period within the longest duration up to the fastest pulsing."""
    longest = problem.ansatz.longest
    frequencies = _spaced(2 * np.pi / longest, max(np.pi / problem.ansatz.finest, 20 / longest), LINE_STEP)
    return [TrialLine(a, omega, omega / TRIAL_QUALITY) for omega in frequencies]


def resolved_band(problem: Problem) -> float:
    """The highest |ω| that the durations resolve, in the fit's unit.

    It is π over the mean gap between durations, with each gap weighed by its length.
    """
    gaps = np.diff(problem.durations, prepend=0) / problem.ansatz.unit
    return float(np.pi * gaps.sum() / (gaps @ gaps))


def mode_band(problem: Problem) -> float:
    """The highest |ω| at which a mode is looked for, in the fit's unit."""
    return max(resolved_band(problem), LEAST_BAND * max(1, problem.ansatz.rough_scale))


def trial_modes(problem: Problem, a: Pauli) -> list[TrialMode]:
    """Modes on a string, on both sides of 0 up to the resolved band, each about as wide as the gap to the next.

    Long data of a few qubits tells frequencies apart more finely, and gets twice as many.
    """
    is_long = problem.is_small and problem.window > LONG_DATA * problem.ansatz.unit
    step, width = (MODE_STEP**0.5, 1 / TRIAL_QUALITY) if is_long else (MODE_STEP, 2 / TRIAL_QUALITY)
    frequencies = _spaced(min((1 + is_long) * problem.ansatz.unit / problem.window, 1.0), mode_band(problem), step)
    return [TrialMode(a, sign * omega, width * omega) for omega in frequencies for sign in (1, -1)]


def scan(fitted: FitPoint, strings: Iterable[Pauli], trials: Trials) -> Scores:
    """The score test of the lines or modes that `trials` lists for each string: what each would gain if added."""
    keys = [key for a in strings for key in trials(fitted.problem, a)]
    sites = {site for key in keys for site in key.a.sites}
    blocks = enumerate(fitted.problem.blocks)
    near = restricted(fitted, {index: slice(None) for index, block in blocks if sites.intersection(block.sites)})
    wide = fitted.ansatz.changed(extras=keys)
    # Faint trials cost the fit's own engine little, whatever it would say of them at their floors.
    kind = None if fitted.engine(wide.dynamics, np.ones(1 + len(wide))).refusal(near.problem.blocks) else fitted.engine
    return score_test(near, wide, faint=keys, kind=kind, cut=ROUGH_CUT * fine_cut(fitted.ansatz))


def peaks(scores: Scores, rank: int = 0) -> dict[Pauli | None, Pick]:
    """The trial that gains most on each string, or the one that is `rank` places behind that."""
    by_string = grouped((pick.unknown.string, pick) for pick in scores.alone)
    return {string: picks[: rank + 1][-1] for string, picks in by_string.items()}


def beat_start(problem: Problem, theta: Floats, weight: int) -> Floats:
    """A start for a new telegraph, whose weight is at the place `weight` in θ, from a scan over its size.

    A telegraph splits a fringe into the two frequencies λ ± weight. A fit without it follows one of them, so that one
    stays while the other is scanned.
    """
    ansatz = problem.ansatz
    surface = Surface(problem, theta)
    direction = np.zeros(len(theta))
    direction[[weight, *(place for place, a in ansatz.terms.items() if a == ansatz.unknowns[weight].string)]] = 1
    reach = min(resolved_band(problem) / 4, MOST_BEATS * (step := 0.5 * ansatz.unit / problem.window))
    single = np.where(np.arange(len(theta)) == weight, 0, theta)
    splits = [single + size * direction for size in sorted(np.arange(step / 2 - reach, reach, step), key=abs)]
    costs = np.array([surface.at(split, slopes=False).cost for split in splits])
    # In one quadrature the other frequency has a mirror image that fits as well, so the narrowest good split is taken.
    return splits[np.argmax(costs <= costs.min() + (costs[0] - costs.min()) / 4)]


def seeded(ansatz: Ansatz, near: FitPoint, count: int = 1) -> Floats:
    """Starts (count, unknowns) for an ansatz with more entries than the fit `near`, whose values they keep.

    A new linear unknown is as if unlisted, and a new line or mode is where a scan puts it: at the best frequency in the
    first start, at the next best in the second, and so on. Any other unknown is at its usual start.
    """
    usual = np.where(ansatz.is_linear, ansatz.table.unlisted, ansatz.table.start)
    thetas = np.tile(near.theta_for(ansatz, usual), (count, 1))
    is_new = ansatz.places_in(near.ansatz) < 0
    for kind, trials, order in (("line", trial_lines, [2, 0, 1]), ("mode", trial_modes, [0, 1, 2])):
        entries = ((entry, np.array(places)) for entry, places in ansatz.entries.items() if entry.kind == kind)
        new = {e.strings[0]: places[is_new[places]] for e, places in entries if is_new[places].sum() == len(order)}
        for scores, rank in product([scan(near, new, trials)] if new else [], range(count)):
            for a, peak in peaks(scores, rank).items():
                trial: Any = peak.unknown.key
                thetas[rank, new[a]] = np.array([trial.frequency, trial.decay, min(peak.value, 1.0)])[order]  # type: ignore[index]
    return ansatz.clipped(thetas)
