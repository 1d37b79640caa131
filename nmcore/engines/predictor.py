"""What is read in a block: an engine's probabilities through the readout errors, with all their derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.block import Block
from nmcore.engines.engine import Engine
from nmcore.model.dynamics import Dynamics, Weight


class Predictor:
    """A block's forward model, made at the values of `engine`. It depends on the `slots` alone."""

    def __init__(self, engine: Engine, block: Block, cut: float) -> None:
        self.block, self.forward, self._dynamics = block, engine.forward(block, cut), engine.dynamics
        misread = [weight.slot for _, errors in _misread(engine.dynamics, block) for weight in errors if weight.slot]
        self.slots = np.unique(np.concatenate([self.forward.slots, misread])).astype(int)
        self.made_at = engine.values[self.slots]

    def chances(self, values: Floats) -> Floats:
        """The probabilities of the outcomes: (outcomes, cells)."""
        return as_read(self.forward.chances(values), self._dynamics, self.block, values)

    def chances_and_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and their derivatives by `values[slots]`: (outcomes, cells, slots)."""
        return self._read(values, *self.forward.chances_and_slopes(values))

    @staticmethod
    def together(batch: Sequence["Predictor"], values: Floats, slopes: bool) -> Iterator[tuple[Floats, Floats | None]]:
        """The probabilities of each in a batch from one kind of engine, and if asked for, their `slopes`."""
        forwards = [one.forward for one in batch]
        if slopes:
            computed = forwards[0].chances_and_slopes_of(forwards, values)
            return (one._read(values, *own) for one, own in zip(batch, computed, strict=True))
        chances = zip(batch, forwards[0].chances_of(forwards, values), strict=True)
        return ((as_read(own, one._dynamics, one.block, values), None) for one, own in chances)

    def _read(self, values: Floats, chances: Floats, own: Floats) -> tuple[Floats, Floats]:
        forward, slopes = self.forward, own
        if len(forward.slots) < len(self.slots):
            slopes = np.zeros((*chances.shape, len(self.slots)))
            slopes[:, :, np.searchsorted(self.slots, forward.slots)] = own
        for axis, errors in _misread(self._dynamics, self.block):
            slopes, halves = _confuse(slopes, axis, errors, values), chances.reshape(2**axis, 2, -1)
            for bit, error in enumerate(errors):
                if error.slot:
                    flow = halves[:, bit, None] * (error.factor * np.array([[-1.0], [1.0]]) * (1 - 2 * bit))
                    slopes[:, :, np.searchsorted(self.slots, error.slot)] += flow.reshape(chances.shape)
            chances = _confuse(chances, axis, errors, values)
        return chances, slopes


def as_read(chances: Floats, dynamics: Dynamics, block: Block, values: Floats) -> Floats:
    """The probabilities (outcomes, cells) after the readout errors."""
    for axis, errors in _misread(dynamics, block):
        chances = _confuse(chances, axis, errors, values)
    return chances


def _misread(dynamics: Dynamics, block: Block) -> list[tuple[int, tuple[Weight, Weight]]]:
    sites = block.sites if block.is_read else ()
    return [(axis, dynamics.readout[site]) for axis, site in enumerate(sites) if site in dynamics.readout]


def _confuse(table: Floats, axis: int, errors: tuple[Weight, Weight], values: Floats) -> Floats:
    """Misread one bit of the outcomes, which run along the table's first axis."""
    e0, e1 = (error.at(values) for error in errors)
    return (np.array([[1 - e0, e1], [e0, 1 - e1]]) @ table.reshape(2**axis, 2, -1)).reshape(table.shape)
