"""The likelihood of one block's counts."""

from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Comparison:
    """A block's `counts` against `chances`, both (outcomes, cells).

    Both gain a `pad` of part of a shot, so an outcome that the model forbids has a finite weight. That leaves the
    score's mean at 0. A `blur` raises the pad to that probability, for models that are not yet exact.
    """

    counts: Floats
    chances: Floats
    blur: float = 0.0

    @property
    def shots(self) -> Floats:
        return self.counts.sum(axis=0)

    @property
    def pad(self) -> Floats:
        # Whole strings have so many outcomes that their pads would add up to a good share of the shots.
        share = min(1, 4 / len(self.counts))
        return np.minimum(0.5, self.shots / 100) * share**0.5 + self.blur * share * self.shots

    @property
    def variance(self) -> Floats:
        return np.maximum(self.chances, 0) * self.shots + self.pad

    @property
    def residuals(self) -> Floats:
        return self.counts - self.chances * self.shots

    @property
    def deviance(self) -> float:
        """−2 log likelihood, counted from a perfect fit. It goes on as a parabola where a probability is negative."""
        variance, seen = self.variance, self.counts + self.pad
        gap, below = seen - variance, np.minimum(self.chances, 0) * self.shots
        return float((2 * (seen * np.log1p(gap / variance) - gap) + below * (below - 2 * self.counts) / self.pad).sum())

    def score_and_fisher(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood and its expected curvature."""
        root = np.sqrt(self.variance)
        whitened = (slopes * (self.shots / root)[:, :, None]).reshape(root.size, -1)
        return (self.residuals / root).ravel() @ whitened, whitened.T @ whitened
