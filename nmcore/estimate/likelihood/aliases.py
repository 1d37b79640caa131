"""Aliases: durations on a grid of step s cannot tell λ from λ + π/s. A guess picks one, and a scale limits them."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.starts import grid_step
from nmcore.labels import time_name

_PLAUSIBLE = 1.5  # `learn.scale` is rough, so a λ may be this many times larger


def _periods(minimum: Minimum) -> dict[int, float]:
    """For each λ, by how much it can move unseen. Empty if the durations lie on no grid."""
    ansatz, step = minimum.ansatz, grid_step(minimum.scatter.durations)
    places = np.flatnonzero(ansatz.of_kinds("lambda")).tolist() if step else []
    shares = {place: max(map(abs, ansatz.unknowns[place].key.a.strings.values())) for place in places}  # type: ignore[attr-defined]
    return {place: np.pi * ansatz.unit / ((step or 1) * share) for place, share in shares.items()}


def aliases(minimum: Minimum) -> Iterator[tuple[int, float]]:
    """(place, value) for the aliases worth a look: the smallest, and those nearest to the guess or else the scale."""
    ansatz = minimum.ansatz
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
