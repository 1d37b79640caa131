"""The likelihood of one block's counts."""

import numpy as np

from nmcore.arrays import Floats


class Comparison:
    """A block's `counts` against `chances`, both (outcomes, cells).

    Both gain a `pad` of part of a shot, so an outcome that the model forbids has a finite weight. That leaves the
    score's mean at 0. A `blur` raises the pad to that probability, for models that are not yet exact.
    """

    def __init__(self, counts: Floats, chances: Floats, blur: float = 0.0) -> None:
        self.counts, self.chances, self.shots = counts, chances, counts.sum(axis=0)
        # Whole strings have so many outcomes that their pads would add up to a good share of the shots.
        share = min(1, 4 / len(counts))
        self.pad = np.minimum(0.5, self.shots / 100) * share**0.5 + blur * share * self.shots
        self.variance = np.maximum(chances, 0) * self.shots + self.pad
        self.residuals = counts - chances * self.shots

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
