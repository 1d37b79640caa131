"""What moved between fits."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np
from scipy.special import ndtri

from nmcore.arrays import Mask
from nmcore.errors import InputError
from nmcore.estimate.fit import Estimate, Fit, Verdict, worst
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity, length_of

_SURE_DRIFT = 5  # errors, which chance does not reach even among thousands of comparisons


@dataclass(frozen=True)
class Change:
    """`error` is that of the difference. If a sign is open, `before` and `after` are magnitudes.

    Among several fits, `before` and `after` are weighted means over those at the places `earlier` and `later`.
    """

    quantity: Quantity
    before: float
    after: float
    error: float
    sign_known: bool
    verdict: Verdict
    earlier: tuple[int, ...]
    later: tuple[int, ...]

    @property
    def sigmas(self) -> float:
        """The difference in units of its error."""
        return (self.after - self.before) / self.error

    def span(self, names: Sequence[str]) -> str:
        """Where it happened, among fits of these names."""
        first, last, new = self.earlier[0], self.earlier[-1], self.later[0]
        if last > new:
            return f"in {names[new]} alone"
        if len(self.earlier) == len(self.later) == 1:
            return f"from {names[first]} to {names[new]}"
        return f"in {names[new]}" if len(self.later) == 1 else f"from {names[new]} on"


@dataclass(frozen=True)
class Comparison:
    """`changes` come largest first, in `time_unit`. `unmatched` quantities have a value in only one of the fits.

    Chance alone takes some change past `threshold` errors in at most one comparison of twenty.
    """

    time_unit: str | None
    changes: tuple[Change, ...]
    unmatched: tuple[Quantity, ...]
    threshold: float

    @property
    def moved(self) -> tuple[Change, ...]:
        return tuple(change for change in self.changes if abs(change.sigmas) > self.threshold)


def compare(*fits: Fit) -> Comparison:
    """Compare fits of independent data, oldest first, in the time unit of the first.

    Each quantity gets its most significant change among these: all fits from some place on against all before, which
    finds a step or a slow drift, and one fit against the rest. The threshold allows for all that were tried.
    The errors are the statistical ones, since an imperfection that is the same in all runs moves them alike.
    """
    unit = next((fit.time_unit for fit in fits if fit.time_unit), None)
    if unit and not all(fit.time_unit for fit in fits):
        raise InputError(
            f"one result is in {unit} and another has no time unit. Give both models a time_unit, and fit again."
        )
    by_quantity = defaultdict(list)
    for place, fit in enumerate(fits):
        ratio = length_of(unit, fit.time_unit)
        for estimate in fit.estimates:
            key, value, error = estimate.quantity, estimate.value, estimate.statistical_error
            if key.kind == "covariance":  # Σ_ba is filed as Σ_ab.
                key = Quantity(key.kind, *unordered((key.a, key.b)))
            if value is not None and error is not None:
                by_quantity[key].append((place, estimate, value * ratio**key.power, error * ratio**key.power))
    changes = [_largest(*zip(*entries, strict=True)) for entries in by_quantity.values() if len(entries) > 1]
    if not changes:
        raise InputError("the results have no learned parameter in common. Compare fits of the same model.")
    tried = sum(len(_contrasts(len(entries))) for entries in by_quantity.values())
    return Comparison(
        unit,
        tuple(sorted(changes, key=lambda change: -abs(change.sigmas))),
        tuple(entries[0][1].quantity for entries in by_quantity.values() if len(entries) == 1),
        max(3.0, float(-ndtri(0.05 / tried / 2))),
    )


@cache
def _contrasts(n: int) -> Mask:
    """(contrasts, fits): which of n fits are held against the others."""
    return np.vstack([np.arange(n) >= np.arange(1, n)[:, None], np.eye(n, dtype=bool)[1:-1]])


def _largest(
    places: Sequence[int], estimates: Sequence[Estimate], values: Sequence[float], errors: Sequence[float]
) -> Change:
    """The most significant of the `_contrasts` between one quantity's values in the fits at these `places`."""
    signed = all(estimate.sign_known for estimate in estimates)
    sizes = np.array(values) if signed else np.abs(values)
    later = _contrasts(len(places))
    # Exact values have no error but their rounding.
    weights = np.maximum(errors, 1e-12 * abs(sizes).max() or 1e-100) ** -2.0 * np.array([~later, later])
    totals = weights.sum(axis=2)
    (before, after) = weights / totals[..., None] @ sizes
    error = np.sqrt((1 / totals).sum(axis=0))
    best = np.argmax(abs(after - before) / error)
    numbers = before[best].item(), after[best].item(), error[best].item()
    groups = tuple(compress(places, ~later[best])), tuple(compress(places, later[best]))
    return Change(estimates[0].quantity, *numbers, signed, worst(one.verdict for one in estimates), *groups)


def drift(runs: Sequence[tuple[str, Fit]]) -> tuple[str, ...]:
    """A doubt, if the named runs are fitted apart by different values. Their sum can fit well all the same."""
    usable = [(name, fit) for name, fit in runs if fit.verdict != "bad"]
    with suppress(InputError):
        if abs((change := compare(*(fit for _, fit in usable)).changes[0]).sigmas) > _SURE_DRIFT:
            return (
                f"{change.quantity} moves by {abs(change.sigmas):.0f} errors "
                f"{change.span([name for name, _ in usable])}, "
                "so these numbers are an average over a drift. Fit only the last file.",
            )
    return ()
