"""What every engine must do. Probabilities here are (outcomes, cells), before readout error."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Block
from nmcore.grouping import grouped
from nmcore.model.dynamics import Dynamics
from nmcore.progress import Workers

# Probabilities (outcomes, cells), and their derivatives (outcomes, cells, slots).
ChancesAndSlopes = tuple[Floats, Floats]

MOST_SECONDS = 40.0  # for one pass with slopes, of which a fit takes a few dozen


class Forward(ABC):
    """One block's probabilities as a function of the values. It is used by one thread at a time.

    `slots` are the ascending slots, without 0, that the probabilities depend on.
    """

    slots: Ints
    work = 0.0  # about how many multiplications one step through the dynamics takes

    @abstractmethod
    def chances(self, values: Floats) -> Floats: ...

    @abstractmethod
    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        """With the derivatives by `values[slots]`: (outcomes, cells, slots)."""

    def holds(self, values: Floats, reach: Floats) -> bool:
        """Whether the probabilities at `values` are as exact as the shots need. `reach` is the scale of each value."""
        return True

    # For a batch of blocks, which an engine may compute faster together.

    @classmethod
    def chances_of(cls, batch: Sequence[Self], values: Floats) -> list[Floats]:
        return [one.chances(values) for one in batch]

    @classmethod
    def chances_and_slopes_of(cls, batch: Sequence[Self], values: Floats) -> Iterator[ChancesAndSlopes]:
        return (one.chances_and_slopes(values) for one in batch)

    @classmethod
    def refine_all(cls, batch: Sequence[Self], engine: "Engine") -> None:
        """Make the probabilities hold at the values of `engine`, which is of the kind that made them."""
        assert not engine.truncates, "an engine that truncates must say how to refine"


class Engine(ABC):
    """A way to compute the `dynamics` at and near `values`, whose entry 0 is 1.

    Its class attributes are all that other code needs to know of its kind:

    - `truncates`: its forward models leave out what is below a `cut` at these values. A fit then makes them anew as
      the values move, and refines them at the end.
    - `is_closed_form`: it is exact and quick at any duration, so its cost does not depend on the durations.
    - `most_whole_qubits`: up to this many interacting qubits, it gives the probabilities of their whole bit strings
      for the cost of one pair's. It is 0 if every further qubit in a block costs more.
    """

    name: ClassVar[str]
    truncates: ClassVar[bool] = False
    is_closed_form: ClassVar[bool] = False
    most_whole_qubits: ClassVar[int] = 0

    def __init__(self, dynamics: Dynamics, values: Floats) -> None:
        self.dynamics = dynamics
        self.values = dynamics.completed(values)

    @property
    def batch(self) -> int:
        """How many blocks of one shape are best computed together."""
        return 1

    def batches(self, blocks: Sequence[Block]) -> list[list[int]]:
        """The places of the blocks in such batches."""
        size = self.batch
        alike = grouped(
            (size > 1 and tuple(site - block.sites[0] for site in block.sites), place)
            for place, block in enumerate(blocks)
        )
        return [places[i : i + size] for places in alike.values() for i in range(0, len(places), size)]

    @abstractmethod
    def refusal(self, blocks: Sequence[Block]) -> str | None:
        """Why it cannot compute these blocks at any cost, as a clause such as "the gate C is not a Pauli"."""

    @abstractmethod
    def cost(self, blocks: Sequence[Block]) -> float:
        """About how many seconds one pass over the blocks takes, with slopes. The estimate itself is quick."""

    @abstractmethod
    def forward(self, block: Block, cut: float) -> Forward: ...

    def exact(self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str) -> list[Floats]:
        """Each block's probabilities at the values, to `tolerance` in each mean, or else as its shots need."""
        return workers.map(lambda block: self.forward(block, 0.0).chances(self.values), blocks, label)


def tolerance_for(shots: float) -> float:
    """How exact a mean must be for `shots` to be drawn from it. The actual error is about a tenth of their noise."""
    return min(1e-3, 1 / np.sqrt(max(shots, 1)))
