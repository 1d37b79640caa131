"""The fitted unknowns with their covariance, which is all that a prediction needs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import parities
from nmcore.engines.block import Block
from nmcore.engines.choice import has_closed_form
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.covariance import among, scaled
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.surface import Surface, fine_cut
from nmcore.model.quantity import Quantity
from nmcore.progress import Workers


class Means(NamedTuple):
    """A block's parities (subsets, cells), and their `slopes` (subsets, cells, columns) by θ[columns]."""

    values: Floats
    slopes: Floats
    columns: Ints


@dataclass(frozen=True, eq=False)
class Posterior:
    """θ as fitted to the durations up to `window`. On a large lattice `covariance` holds only nearby pairs."""

    ansatz: Ansatz
    theta: Floats
    covariance: sparse.csr_array
    window: float

    def means(
        self, blocks: Sequence[Block], workers: Workers, read: Callable[[Means], Any] | None = None, slopes: bool = True
    ) -> list[Any]:
        """The predicted parities of each block, as exact as its shots need, or what `read` keeps of them.

        Without `slopes` their derivatives are skipped, and have no columns.
        """
        surface = Surface(Problem(self.ansatz, blocks, workers), self.theta, fine_cut(self.ansatz))
        surface.make_exact(self.theta)
        values = values_of(self.theta)

        def one(index: int) -> Any:
            """Predict the block with this index."""
            predictor = surface.predictors[index]
            parity = parities(blocks[index].shape[0].bit_length() - 1)
            if slopes:
                chances, by_theta = predictor.chances_and_slopes(values)
                means = Means(parity @ chances, np.tensordot(parity, by_theta, 1), predictor.slots - 1)
            else:
                chances = predictor.chances(values)
                means = Means(parity @ chances, np.zeros((*chances.shape, 0)), np.zeros(0, int))
            return read(means) if read else means

        return workers.map(one, range(len(blocks)), "Predicting")

    def errors(self, slopes: Floats, columns: Ints) -> Floats:
        """The standard errors of numbers with these slopes (…, columns)."""
        return np.sqrt(np.maximum(((slopes @ among(self.covariance, columns)) * slopes).sum(axis=-1), 0))

    @cached_property
    def is_idle(self) -> bool:
        """Whether it has a closed form, so that long durations cost no more than short ones."""
        return has_closed_form(self.ansatz.dynamics, values_of(self.theta))

    @cached_property
    def ideal(self) -> "Posterior":
        """The posterior with perfect preparation and readout."""
        dynamics = self.ansatz.dynamics
        kept = np.ones(1 + len(self.theta))
        errors = chain(dynamics.preparation.values(), *dynamics.readout.values())
        kept[[error.slot for error in errors]] = 0
        return self._scaled(kept[1:])

    def mirrored(self, quantities: Iterable[Quantity]) -> "Posterior":
        """The posterior with the opposite sign for those of the quantities that are unknowns themselves."""
        signs = np.ones(len(self.theta))
        place = self.ansatz.place
        signs[[place[key] for key in map(self.ansatz.key_of, quantities) if key in place]] = -1
        return self._scaled(signs)

    def _scaled(self, factors: Floats) -> "Posterior":
        """The posterior with each unknown multiplied by its factor."""
        return replace(self, theta=self.theta * factors, covariance=scaled(self.covariance, factors))
