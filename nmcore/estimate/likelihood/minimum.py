"""A minimum of the cost, and how a rough one is made exact."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.misfit import Scatter, constant_cost, scatter
from nmcore.estimate.likelihood.spectra import with_priors
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.uncertainty import sharp_cut
from nmcore.progress import Workers

_HARDLY_BETTER = 0.95


@dataclass(frozen=True, eq=False)
class Minimum:
    """A minimum of the cost on the durations up to `window`, and whether the steps towards it have `settled`."""

    point: Point
    settled: bool
    window: float

    @cached_property
    def scatter(self) -> Scatter:
        return scatter(self.point.blocks, [part.chances for part in self.point.parts], len(self.theta))

    @cached_property
    def explains_nothing(self) -> bool:
        """Whether it is hopeless, and hardly better than outcomes that do not depend on the circuit at all."""
        return self.scatter.hopeless and self.point.cost > _HARDLY_BETTER * constant_cost(self.point.blocks)

    @property
    def ansatz(self) -> Ansatz:
        return self.point.ansatz

    @property
    def theta(self) -> Floats:
        return self.point.theta


def polish(rough: Minimum, workers: Workers) -> Minimum:
    """Go on to the minimum of the exact model: correct it at θ, descend, and repeat until θ stays put."""
    ansatz = with_priors(rough.point) if rough.ansatz.structure.spectra else rough.ansatz
    surface = Surface(ansatz, rough.point.blocks, workers, sharp_cut(ansatz, rough.point.blocks, rough.theta, workers))
    point, settled, gained = replace(rough.point, theta=ansatz.gauged(rough.theta)), False, np.inf
    # Free kernels bring dozens of weak unknowns to a block, and each may be left a small part of its error short.
    enough = 1.0 if ansatz.structure.free_kernels else 0.05
    for attempt in range(8):
        surface.grow(point.theta, slack=0.6)
        if not surface.correct(point.theta) and attempt:
            return Minimum(point, settled, rough.window)
        before = surface.at(point.theta)
        # With one block, a last step costs little.
        point, settled = descend(surface, point.theta, enough=enough / 10 if len(point.blocks) == 1 else enough)
        gain = before.shift(point.theta - before.theta)
        if gain < 8 * enough:
            return Minimum(point, settled, rough.window)
        # Slow progress means that the patterns get a weak direction wrong.
        if gain > 0.1 * gained:
            surface, gain = Surface(ansatz, point.blocks, workers, surface.cut / 6), np.inf
        gained = gain
    return Minimum(point, False, rough.window)


def refit(ansatz: Ansatz, theta: Floats, near: Minimum, workers: Workers, share: float = 0.0) -> Minimum:
    """A rough fit of another ansatz to the blocks of `near`, until a step gains under a `share` of the excess cost."""
    surface = Surface(ansatz, near.point.blocks, workers)
    point, settled = descend(surface, theta, enough=2, share=share, most_steps=20)
    return Minimum(point, settled, near.window)
