"""The closed form as an engine. It is exact at any duration, and costs neighbours × pulses for each circuit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nmcore.arrays import Codes, Floats
from nmcore.data.counts import outcomes
from nmcore.engines.block import Block, chances_from_means
from nmcore.engines.engine import ChancesAndSlopes, Engine, Forward
from nmcore.engines.idle.chip import Chip, NotIdleError
from nmcore.engines.idle.products import ChainRule, IdleCells, IdleRoom, add_means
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
        if any(block.has_drives for block in blocks):
            return "the circuits have drives"
        if any(len(block.sites) > MAX_SITES for block in blocks):
            return f"the limit is {MAX_SITES} qubits in one measured string"
        if any(CODE["C"] in circuits.timetable.gates for circuits in {block.circuits for block in blocks}):
            return "the gate C is not a Pauli"
        return None

    def cost(self, blocks: Sequence[Block]) -> float:
        """Nothing beside any other engine's, so it is chosen wherever it applies."""
        return 0.0

    def forward(self, block: Block, cut: float) -> Forward:
        return _ClosedForm(self._chip, block, self.dynamics.unit)


class _ClosedForm(Forward):
    def __init__(self, chip: Chip, block: Block, unit: float) -> None:
        self._patch, qubits, self._slots, self._matrix = chip.around(block.sites, is_prepared=block.is_read)
        circuits, n_sites, n_bits = block.circuits, len(block.sites), len(self._patch.coupled)
        self._shape, self.slots, self.work = block.shape, self._slots[1:], float(len(block.rows) * n_bits)

        def widened(table: Codes) -> Codes:
            """With columns for the telegraphs, which nothing prepares or pulses."""
            return np.column_stack([table, np.zeros((len(table), n_bits - len(qubits)), np.uint8)]).copy()

        (letters, bits, basis) = circuits.ends(block.rows, qubits)
        timeline = circuits.timeline[block.rows]
        order = np.lexsort((block.duration, timeline))
        ends = widened(letters), 1 - 2 * widened(bits).astype(np.int8), basis[:, :n_sites].copy()
        possible = order[circuits.starts_within(block.rows, letters)[order]]
        cells = IdleCells(possible, block.duration / unit, timeline, *ends, circuits.are_traces)
        gates = np.pad(circuits.timetable.gates[:, qubits], ((0, 1), (0, 0)))
        masks = 1 << np.arange(n_sites)
        flips = np.append((gates[:-1, :n_sites] % CODE["Z"] > 0) @ masks, -1)
        subsets = outcomes(n_sites) @ masks if block.is_read else np.array([0, masks.sum()])
        self._circuits = circuits.timetable._replace(gates=widened(gates)), flips, cells, subsets

    def chances(self, values: Floats) -> Floats:
        return self._compute(values, self._matrix[:, :0])[0]

    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        return self._compute(values, self._matrix[:, 1:])

    def _compute(self, values: Floats, by_slot: Floats) -> ChancesAndSlopes:
        """`by_slot` (numbers, slots) has the derivatives of the patch's numbers by the slots that are wanted."""
        (n_factors, n_own) = self._patch.places.shape
        n_bits = len(self._patch.coupled)
        kept = 2 * 3 ** self._circuits[2].measured.shape[1], n_factors
        n_moments = np.diff(self._circuits[0].first).max() + 2
        room = IdleRoom(
            np.empty((*kept, n_own if by_slot.size else 1, 4), complex),
            np.full(kept, -1),
            np.empty(n_own),
            np.empty(n_moments),
            np.empty(n_moments),
            np.empty(n_moments, int),
            np.empty((n_bits, 2), int),
            *np.empty((2, n_bits), complex),
        )
        rows, columns = np.nonzero(by_slot)
        chain = ChainRule(np.searchsorted(rows, np.arange(len(by_slot) + 1)), columns.copy(), by_slot[rows, columns])
        means = np.zeros(self._shape)
        slopes = np.zeros((*self._shape, by_slot.shape[1]))
        means[0] = 1
        add_means(self._matrix @ values[self._slots], self._patch, chain, *self._circuits, room, means, slopes)
        return chances_from_means(means), chances_from_means(slopes)
