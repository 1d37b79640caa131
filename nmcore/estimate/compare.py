"""What moved between two fits."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from scipy.special import ndtri

from nmcore.errors import InputError
from nmcore.estimate.fit import Estimate, Fit, Verdict, worst
from nmcore.model.quantity import Quantity

NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
_SURE_DRIFT = 5  # errors, which chance does not reach even among thousands of comparisons


@dataclass(frozen=True)
class Change:
    """`error` is that of the difference. If a sign is open, `before` and `after` are magnitudes."""

    quantity: Quantity
    before: float
    after: float
    error: float
    sign_known: bool
    verdict: Verdict

    @property
    def sigmas(self) -> float:
        """The difference in units of its error."""
        difference = self.after - self.before
        # Two exact values have no error but their rounding.
        return difference and difference / max(self.error, 1e-12 * max(abs(self.before), abs(self.after)))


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


def compare(before: Fit, after: Fit) -> Comparison:
    """Compare fits of independent data, in the time unit of the first."""
    if (before.time_unit is None) != (after.time_unit is None):
        raise InputError(
            f"one result is in {before.time_unit or after.time_unit} and the other has no time unit. "
            "Give both models a time_unit, and fit again."
        )
    ratio = NANOSECONDS[before.time_unit or "ns"] / NANOSECONDS[after.time_unit or "ns"]
    old, new = _known(before), _known(after)
    changes = []
    for key in (key for key in old if key in new):
        (first, value, error), (second, new_value, new_error) = old[key], new[key]
        scale, signed = ratio**first.quantity.power, first.sign_known and second.sign_known
        values = (value, new_value * scale) if signed else (abs(value), abs(new_value) * scale)
        verdict = worst([first.verdict, second.verdict])
        changes.append(Change(first.quantity, *values, math.hypot(error, new_error * scale), signed, verdict))
    if not changes:
        raise InputError("the two results have no learned parameter in common. Compare fits of the same model.")
    return Comparison(
        before.time_unit,
        tuple(sorted(changes, key=lambda change: -abs(change.sigmas))),
        tuple(entry[0].quantity for key, entry in (old | new).items() if not (key in old and key in new)),
        max(3.0, float(-ndtri(0.05 / len(changes) / 2))),
    )


def drift(runs: Sequence[tuple[str, Fit]]) -> tuple[str, ...]:
    """A doubt, if the named runs are fitted apart by different values. Their sum can fit well all the same."""
    usable = [(name, fit) for name, fit in runs if fit.verdict != "bad"]
    for name, fit in usable[:-1]:
        with suppress(InputError):
            largest = compare(fit, usable[-1][1]).changes[0]
            if abs(largest.sigmas) > _SURE_DRIFT:
                return (
                    f"{largest.quantity} differs by {abs(largest.sigmas):.0f} errors between {name} and "
                    f"{usable[-1][0]}, so these numbers are an average over a drift. Fit only the last file.",
                )
    return ()


def _known(fit: Fit) -> dict[Quantity, tuple[Estimate, float, float]]:
    """(estimate, value, error) by quantity. Σ_ba is filed as Σ_ab."""
    found = {}
    for estimate in fit.estimates:
        key = estimate.quantity
        if key.kind == "covariance":
            key = Quantity("covariance", min(key.a, key.b), max(key.a, key.b))
        if estimate.value is not None and estimate.error is not None:
            found[key] = estimate, estimate.value, estimate.error
    return found
