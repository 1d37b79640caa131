"""Aliases: durations on a grid of step s cannot tell λ from λ + π/s. A guess picks one, and a scale limits them."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.starts import grid_step
from nmcore.labels import time_name
from nmcore.model.quantity import Quantity

_WIDE_GAP = 20  # the ratio of one duration to the last
_PLAUSIBLE = 1.5  # `learn.scale` is rough, so a λ may be this many times larger


def _shares(minimum: Minimum) -> dict[int, float]:
    """For the place of each λ, the largest weight of a string in its term."""
    keys = ((place, unknown.key) for place, unknown in enumerate(minimum.ansatz.unknowns))
    terms = {place: key.a for place, key in keys if isinstance(key, Quantity) and key.kind == "lambda"}
    return {place: max(map(abs, term.strings.values())) for place, term in terms.items()}


def _periods(minimum: Minimum) -> dict[int, float]:
    """For each λ, by how much it can move unseen. Empty if the durations lie on no grid."""
    if not (step := grid_step(minimum.scatter.durations)):
        return {}
    return {place: np.pi * minimum.ansatz.unit / (step * share) for place, share in _shares(minimum).items()}


def aliases(minimum: Minimum) -> Iterator[tuple[int, float]]:
    """(place, value) for the aliases worth a look: the smallest, and those nearest to the guess or else the scale."""
    ansatz = minimum.ansatz
    durations = minimum.scatter.durations[minimum.scatter.durations > 0]
    # Across a wide gap the shorter durations may not tell by how many turns the phase has gone round.
    for beyond in durations[1:][durations[1:] > _WIDE_GAP * durations[:-1]][-1:]:
        for place, share in _shares(minimum).items():
            turn = np.pi * ansatz.unit / (beyond * share)
            yield from ((place, minimum.theta[place] + shift) for shift in (turn, -turn))
    scale = (ansatz.structure.scale or 0) * ansatz.unit
    for place, period in _periods(minimum).items():
        own, guess = minimum.theta[place], ansatz.guesses[place]
        targets, limit = (
            ((0, scale, -scale), max(_PLAUSIBLE * scale, period / 2)) if np.isnan(guess) else ((guess,), np.inf)
        )
        # With one quadrature the sign is open as well.
        found = (value + period * round((target - value) / period) for value in (own, -own) for target in targets)
        yield from ((place, value) for value in dict.fromkeys(found) if abs(value) != abs(own) and abs(value) <= limit)


def alias_notes(minimum: Minimum, rivals: Sequence[Floats]) -> Iterator[str]:
    if not (periods := _periods(minimum)):
        return
    ansatz, name = minimum.ansatz, minimum.ansatz.structure.time_unit
    rate = f" rad/{time_name(name)}" if name else ""
    step = f"{grid_step(minimum.scatter.durations):.3g} {time_name(name) if name else ''}".rstrip()
    grid = f"The durations lie on a grid of {step}"
    for theta, (place, period) in product(rivals, periods.items()):
        own, other = minimum.theta[place], theta[place]
        turns = np.array([other + own, other - own]) / period
        if abs(abs(other) - abs(own)) > 0.02 * period and abs(turns - turns.round()).min() < 1e-3:
            values = f"{own / ansatz.unit:.4g} from {other / ansatz.unit:.4g}{rate}"
            yield (
                f"{grid}, which cannot tell {ansatz.unknowns[place].key} = {values}, and learn.scale allows both. "
                "Give learn.guess, or measure some durations off the grid."
            )
            return
    limit = f"{min(periods.values()) / 2 / ansatz.unit:.3g}{rate}"
    guessed = " or, with a guess, within that of it" * bool(ansatz.structure.guess)
    yield f"{grid}, so each |λ| is taken to be below {limit}{guessed}."
