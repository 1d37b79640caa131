"""What is read in a block: an engine's probabilities through the readout errors, with all their derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.observation import CountedOutcomes
from nmcore.engines.block import Block
from nmcore.engines.engine import ChancesAndSlopes, Engine
from nmcore.model.dynamics import Dynamics, Weight


class Predictor:
    """A block's forward model, made at the values of `engine`. It depends on the `slots` alone."""

    def __init__(self, engine: Engine, block: Block, cut: float) -> None:
        self.block, self.forward, self._dynamics = block, engine.forward(block, cut), engine.dynamics
        misread = [weight.slot for _, errors in _misread(engine.dynamics, block) for weight in errors if weight.slot]
        # The engine's slots may be products of the fit's.
        self._own = self.slots = np.unique(np.concatenate([self.forward.slots, misread])).astype(int)
        if self._dynamics.products:
            self.slots = np.unique([slot for _, slot, _ in self._chain(engine.values)]).astype(int)
        self.made_at = engine.values[self.slots]

    def chances(self, values: Floats) -> Floats:
        """The probabilities of the outcomes: (outcomes, cells)."""
        return as_read(self.forward.chances(self._dynamics.completed(values)), self._dynamics, self.block, values)

    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        """The probabilities, and their derivatives by `values[slots]`: (outcomes, cells, slots)."""
        return self._read(values, *self.forward.chances_and_slopes(self._dynamics.completed(values)))

    def holds(self, values: Floats, reach: Floats) -> bool:
        """Whether the probabilities at `values` are as exact as the shots need. `reach` is the scale of each value."""
        return self.forward.holds(*map(self._dynamics.completed, (values, reach)))

    @staticmethod
    def together(batch: Sequence["Predictor"], values: Floats, slopes: bool) -> Iterator[tuple[Floats, Floats | None]]:
        """The probabilities of each in a batch from one kind of engine, and if asked for, their `slopes`."""
        forwards = [one.forward for one in batch]
        values = batch[0]._dynamics.completed(values)
        if slopes:
            computed = forwards[0].chances_and_slopes_of(forwards, values)
            return (one._read(values, *own) for one, own in zip(batch, computed, strict=True))
        chances = zip(batch, forwards[0].chances_of(forwards, values), strict=True)
        return ((as_read(own, one._dynamics, one.block, values), None) for one, own in chances)

    def _read(self, values: Floats, chances: Floats, own: Floats) -> ChancesAndSlopes:
        forward = self.forward
        slopes = own
        if len(forward.slots) < len(self._own):
            # Gathering the columns is many times quicker than scattering them. The last is one of zeros.
            columns = np.where(np.isin(self._own, forward.slots), np.searchsorted(forward.slots, self._own), -1)
            slopes = np.dstack([own, 0 * chances]).take(columns, axis=2)
        for axis, errors in _misread(self._dynamics, self.block):
            slopes = _confuse(slopes, axis, errors, values)
            halves = chances.reshape(2**axis, 2, -1)
            for bit, error in enumerate(errors):
                if error.slot:
                    flow = halves[:, bit, None] * (error.factor * np.array([[-1.0], [1.0]]) * (1 - 2 * bit))
                    slopes[:, :, np.searchsorted(self._own, error.slot)] += flow.reshape(chances.shape)
            chances = _confuse(chances, axis, errors, values)
        if self._dynamics.products:
            by_slot = np.zeros((len(self._own), len(self.slots)))
            for row, slot, slope in self._chain(values):
                by_slot[row, np.searchsorted(self.slots, slot)] += slope
            slopes = slopes @ by_slot
        return chances, slopes

    def _chain(self, values: Floats) -> list[tuple[int, int, float]]:
        """(place among the engine's slots, slot of the fit, derivative of the first by the second)."""
        return [(row, *pair) for row, own in enumerate(self._own) for pair in self._dynamics.slopes_of(own, values)]


def as_read(chances: Floats, dynamics: Dynamics, block: Block, values: Floats) -> Floats:
    """The probabilities (outcomes, cells) after the readout errors."""
    for axis, errors in _misread(dynamics, block):
        chances = _confuse(chances, axis, errors, values)
    return chances


def _misread(dynamics: Dynamics, block: Block) -> list[tuple[int, list[Weight]]]:
    """The errors of each axis of the outcomes. A signal has none, since its offset and scale hold them."""
    sites = block.sites if block.is_read and isinstance(block.observation, CountedOutcomes) else ()
    return [(axis, dynamics.readout[site]) for axis, site in enumerate(sites) if site in dynamics.readout]


def _confuse(table: Floats, axis: int, errors: list[Weight], values: Floats) -> Floats:
    """Misread one bit of the outcomes, which run along the table's first axis."""
    e0, e1 = (error.at(values) for error in errors)
    return (np.array([[1 - e0, e1], [e0, 1 - e1]]) @ table.reshape(2**axis, 2, -1)).reshape(table.shape)
