"""What stands out on the lattice: what is lit, and what is half drawn."""

from dataclasses import dataclass

from dashboard.screens.workbench.survey import Survey
from nmcore.model.pauli import Pair, Pauli


@dataclass(frozen=True)
class Draft:
    """What is half drawn: a painted string, the one it is to be paired with, a bond's first end, or selected sites."""

    string: Pauli = Pauli()
    partner: Pauli = Pauli()
    anchor: int | None = None
    selected: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Focus:
    """What is lit: one `region` of an unordered pair, counted as in a list; or else a round.

    Of a round's regions, the one with the index `region` stands out, unless that is −1.
    """

    pair: Pair | None = None
    region: int = -1
    round: int | None = None

    def within(self, survey: Survey) -> "Focus":
        """Itself, or nothing if the survey has no such round or pair."""
        there = self.pair in survey.regions if self.round is None else self.round in range(len(survey.schedule.rounds))
        return self if there else Focus()
