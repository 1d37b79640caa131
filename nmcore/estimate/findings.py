"""What a check has found out about a fit. Every verdict, reason, note and remedy is derived from findings."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

from nmcore.model.pauli import Sites
from nmcore.remedies import Remedy

Verdict = Literal["good", "doubtful", "bad"]
VERDICTS: tuple[Verdict, ...] = ("good", "doubtful", "bad")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="good")


@dataclass(frozen=True)
class Finding:
    """One sentence about a fit, and the verdict that it leaves to the numbers that it touches.

    Attributes:
        severity: "good" makes it a note. Otherwise it is a reason.
        text: What is wrong or worth knowing, and what to do about it.
        sites: It touches only numbers on these qubits. None means all qubits.
        only: It touches only these quantities, kinds of quantity ("lambda") or laboratory numbers ("T2*"). The fit as
            a whole is then doubtful at worst, since its other numbers stand.
        remedies: The changes after which to fit again.
        explains_all: It is the cause of whatever else seems wrong, so no other finding is reported beside it.
    """

    severity: Verdict
    text: str
    sites: frozenset[int] | None = None
    only: frozenset[Hashable] | None = None
    remedies: tuple[Remedy, ...] = ()
    explains_all: bool = False

    def touches(self, sites: Sites, *names: Hashable) -> bool:
        """Whether it touches a number on these `sites` that goes by any of these `names`."""
        is_near = self.sites is None or not self.sites.isdisjoint(sites)
        return is_near and (self.only is None or not self.only.isdisjoint(names))
