"""The closed form as an engine. It is exact at any duration, and costs neighbours × pulses for each circuit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.block import Block
from nmcore.engines.engine import Engine, Forward
from nmcore.engines.idle.cells import cells_of, parity_shares, timetable_of
from nmcore.engines.idle.chip import Chip, NotIdleError
from nmcore.engines.idle.products import Room, add_chances
from nmcore.model.pauli import CODE

MAX_SITES = 6  # in one block. Each one more triples the number of products.


class Idle(Engine):
    name = "idle"
    is_closed_form = True

    @cached_property
    def _chip(self) -> Chip:
        return Chip(self.dynamics)

    def refusal(self, blocks: Sequence[Block]) -> str | None:
        try:
            _ = self._chip
        except NotIdleError as error:
            return str(error)
        if any(len(block.sites) > MAX_SITES for block in blocks):
            return f"the limit is {MAX_SITES} qubits in one measured string"
        if any((circuits.gates == CODE["C"]).any() for circuits in {block.circuits for block in blocks}):
            return "the gate C is not a Pauli"
        return None

    def cost(self, blocks: Sequence[Block]) -> float:
        """Nothing beside any other engine's, so it is chosen wherever it applies."""
        return 0.0

    def forward(self, block: Block, cut: float) -> Forward:
        return _ClosedForm(self._chip, block, self.dynamics.unit)


class _ClosedForm(Forward):
    def __init__(self, chip: Chip, block: Block, unit: float) -> None:
        self._near = near = chip.around(block.sites, is_prepared=block.is_read)
        self._shape, n_bits = block.shape, len(near.patch.bits)
        self._timetable = timetable_of(block.circuits, near.qubits, n_bits)
        self._cells, self._shares = cells_of(block, near.qubits, n_bits, unit), parity_shares(block)
        self.slots, self.work = near.slots[1:], float(len(block.rows) * n_bits)

    def chances(self, values: Floats) -> Floats:
        return self._compute(values, 0)[0]

    def chances_and_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        return self._compute(values, len(self.slots))

    def _compute(self, values: Floats, n_slopes: int) -> tuple[Floats, Floats]:
        near, timetable, shape = self._near, self._timetable, self._shape
        numbers = near.matrix @ values[near.slots]
        chances, slopes = np.full(shape, 1 / shape[0]), np.zeros((*shape, n_slopes))
        room = Room.of(numbers, near.patch, timetable, n_slopes)
        add_chances(numbers, near.patch, near.chain, timetable, self._cells, *self._shares, room, chances, slopes)
        return chances, slopes
