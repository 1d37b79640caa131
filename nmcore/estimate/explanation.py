"""What `explain` answers: the model that it found, with its fit and the way there."""

from dataclasses import dataclass

from nmcore.estimate.fit import Fit
from nmcore.labels import listing
from nmcore.model.structure import Structure
from nmcore.sources import SOURCES
from nmcore.views import Shown


@dataclass(frozen=True)
class Step:
    """One change, which lowered χ² by `gain` and left it at `chi2` per degree of freedom.

    `kind` is that of a proposal, or "start", or "swap". Changes that were made together have the same `chi2`.
    """

    kind: str
    text: str
    gain: float
    chi2: float


@dataclass(frozen=True)
class Rival:
    """An `other` explanation that fits as well as what was `kept`, and the `shots` of a `circuit` that would decide."""

    kept: str
    other: str
    gain: float
    circuit: str
    shots: int
    text: str


@dataclass(frozen=True, eq=False)
class Explanation(Shown):
    """The `structure` that was found, its `fit`, the `steps` that led there, and the `rivals` that fit as well."""

    structure: Structure
    fit: Fit
    steps: tuple[Step, ...] = ()
    rivals: tuple[Rival, ...] = ()

    @property
    def noise(self) -> str:
        """The kinds of noise that the data calls for, in a sentence."""
        kinds = (list(dict.fromkeys(source.entries(self.structure))) for source in SOURCES if source.is_noise)
        needed = [listing(entries, 2) for entries in kinds if entries]
        if self.fit.verdict == "bad":
            return "The kind of noise is not known, since the fit is bad."
        if not needed:
            return "Nothing in this data calls for noise with a memory."
        rivals = " Another explanation fits as well." * bool(self.rivals)
        return f"Beside Markovian noise, the simplest model that fits has {'; '.join(needed)}.{rivals}"
