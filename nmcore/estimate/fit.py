"""What an estimator answers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from scipy import sparse

from nmcore.model.quantity import Quantity

Verdict = Literal["good", "doubtful", "bad"]
VERDICTS: tuple[Verdict, ...] = ("good", "doubtful", "bad")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="good")


@dataclass(frozen=True)
class Estimate:
    """One learned number. `error` is one standard error of all that is known, truncation bias included.

    `value` and `error` are None where the data cannot fix the quantity. `reason` says why a verdict is not good.
    """

    quantity: Quantity
    value: float | None
    error: float | None
    verdict: Verdict = "good"
    reason: str = ""
    sign_known: bool = True


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates of a structure's quantities, and how far to trust them.

    `chi2` is per degree of freedom. `covariance` has a row for each estimate. `workings` is the estimator's own
    record of how the numbers came about, and is not public.
    """

    method: str
    time_unit: str | None
    estimates: tuple[Estimate, ...] = field(repr=False)
    verdict: Verdict
    reasons: tuple[str, ...]
    chi2: float | None
    covariance: sparse.csr_array | None = field(default=None, repr=False)
    workings: Any = field(default=None, repr=False)

    def __getitem__(self, quantity: Quantity) -> Estimate:
        return self.estimates[self.places[quantity]]

    @cached_property
    def places(self) -> dict[Quantity, int]:
        """Where each quantity is in `estimates`."""
        return {estimate.quantity: place for place, estimate in enumerate(self.estimates)}
