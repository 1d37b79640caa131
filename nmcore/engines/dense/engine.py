"""The dense engine. A block's outcomes are a product over groups of qubits that have nothing to do with each other."""

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache, reduce
from threading import Lock
from typing import Any, NamedTuple, Self

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Block, summed_to
from nmcore.engines.dense.circuits import LocalCircuits
from nmcore.engines.dense.depth import Depth
from nmcore.engines.dense.evolution import DenseEvolution
from nmcore.engines.dense.memory import MAX_QUBITS_WITH_MEMORY, has_memory
from nmcore.engines.dense.parts import Parts
from nmcore.engines.dense.system import MAX_MIXED_QUBITS
from nmcore.engines.engine import ChancesAndSlopes, Engine, Forward
from nmcore.engines.idle.engine import Idle
from nmcore.grouping import grouped
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Sites
from nmcore.progress import Workers

MAX_QUBITS = 12
_USUAL_CUT = 2e-3
_MOST_SAMPLED = 6  # blocks whose cost stands for that of all
# A fit makes an engine at each of many values, from one `Dynamics`.
_parts_of = lru_cache(2)(Parts)


class _Factor(NamedTuple):
    """The qubits of a `group`, and which cells of their evolution a block takes."""

    group: Sites
    evolution: DenseEvolution
    cells: Ints | slice


class Dense(Engine):
    name = "dense"
    most_whole_qubits = MAX_QUBITS

    def __init__(self, dynamics: Dynamics, values: Floats) -> None:
        super().__init__(dynamics, values)
        self._shared: dict[Hashable, DenseEvolution] = {}
        self._lock = Lock()

    @cached_property
    def parts(self) -> Parts:
        return _parts_of(self.dynamics)

    @cached_property
    def _idle(self) -> Idle | None:
        """The closed form, where it can spare the hierarchy the circuits without drives.

        Slow noise is weak under a drive, but would need a very deep hierarchy in a Ramsey fringe.
        """
        idle = Idle(self.dynamics, self.values)
        return idle if has_memory(self.dynamics) and not idle.refusal(()) else None

    def _split(self, block: Block) -> Sequence[tuple[Engine, Block, Any]]:
        """The engine for each part of a block, that part, and its cells."""
        if self._idle:
            is_driven = block.table.drives[block.rows].astype(bool)
            parts = [
                (engine, block.take(cells), cells)
                for engine, own in ((self._idle, ~is_driven), (self, is_driven))
                if len(cells := np.flatnonzero(own))
            ]
            if parts[0][0] is self._idle and not self._idle.refusal([parts[0][1]]):
                return parts
        return []

    def refusal(self, blocks: Sequence[Block]) -> str | None:
        dynamics = self.dynamics
        if any(c.order or c.part != "re" for c in dynamics.correlations):
            return "a kernel needs modes"
        limit, which = (MAX_QUBITS_WITH_MEMORY, " for noise with memory") if has_memory(dynamics) else (MAX_QUBITS, "")
        read = {block.sites for block in blocks}
        if (most := max((len(self.parts.of[site]) for sites in read for site in sites), default=0)) > limit:
            return f"{most} qubits interact, and the limit{which} is {limit}"
        is_trace = any(not block.is_read for block in blocks)
        has_gates = any(block.circuits.timetable.gates.size for block in blocks[:1])
        for group in {group for sites in read for group in self.parts.groups(sites)}:
            if len(group) > limit:
                return f"{len(group)} qubits that share noise are read together, and the limit{which} is {limit}"
            own = self.parts.alone(group) if len(group) > 2 or dynamics.switches else Dynamics(len(group))
            jumps = any(rate.at(self.values) for _, rate in own.dissipators)
            n_flipping = sum(bool(one.rate) for one in own.switches)
            is_mixed = is_trace or jumps or n_flipping or (has_gates and own.pulse_error)
            if is_mixed and 4 ** len(group) << n_flipping > 4**MAX_MIXED_QUBITS:
                return (
                    f"rates, telegraphs, pulse error and traces need the density matrix of {len(group)} qubits"
                    f"{f' and {n_flipping} telegraphs' * bool(n_flipping)}, and the limit is {MAX_MIXED_QUBITS} qubits"
                )
        return None

    def cost(self, blocks: Sequence[Block]) -> float:
        """Blocks on the same group cost little more than one of them, so the groups are sampled and not the blocks."""
        by_groups = grouped(
            (tuple(self.parts.groups(block.sites)), block)
            for whole in blocks
            for engine, block, _ in self._split(whole) or [(self, whole, None)]
            if engine is self
        )
        ranked = [by_groups[groups] for groups in sorted(by_groups, key=lambda groups: max(map(len, groups)))]
        sample = ranked[:: -(1 + (len(ranked) - 1) // _MOST_SAMPLED)]
        total = 0.0
        for alike in sample:
            some = alike[:: 1 + (len(alike) - 1) // _MOST_SAMPLED]
            factors = [factor for block in some for factor in self._factors(block, _USUAL_CUT, None)]
            own = {factor.evolution: isinstance(factor.cells, slice) for factor in factors}
            total += sum(one.cost(self.values) * (len(alike) / len(some) if apart else 1) for one, apart in own.items())
        return total * len(ranked) / max(len(sample), 1)

    def forward(self, block: Block, cut: float, tolerance: float | None = None) -> Forward:
        if parts := self._split(block):
            forwards = [
                (self.forward(own, cut, tolerance) if engine is self else engine.forward(own, cut), cells)
                for engine, own, cells in parts
            ]
            return _ByCells(block, forwards)
        return _Product(block, self._factors(block, cut, tolerance))

    def exact(self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str) -> list[Floats]:
        return workers.map(lambda block: self.forward(block, 0.0, tolerance).chances(self.values), blocks, label)

    def _factors(self, block: Block, cut: float, tolerance: float | None) -> list[_Factor]:
        """The blocks of one plan on one large group, such as its marginals, share an evolution of the whole plan."""
        table = block.table
        factors = []
        is_listed = block.is_read and np.array_equal(block.duration, table.duration[block.rows])
        for group in self.parts.groups(block.sites):
            if is_listed and len(group) > 2 and not self._idle:
                rows = np.flatnonzero(table.duration <= block.window)
                shots = float(np.round(max(table.shots[rows].sum(dtype=float), block.shots.sum())))
                with self._lock:
                    if (key := (group, table, block.window, shots, cut, tolerance)) not in self._shared:
                        self._shared[key] = self._evolution(
                            block, group, rows, table.duration[rows], shots, cut, tolerance
                        )
                factors.append(_Factor(group, self._shared[key], np.searchsorted(rows, block.rows)))
            else:
                own = self._evolution(block, group, block.rows, block.duration, block.shots.sum(), cut, tolerance)
                factors.append(_Factor(group, own, slice(None)))
        return factors

    def _evolution(
        self, block: Block, group: Sites, rows: Ints, duration: Floats, shots: float, cut: float, asked: float | None
    ) -> DenseEvolution:
        """Unless more is `asked`, the errors of all cells add up to a χ² of 0.01, or of 1 where nodes are drawn."""
        dynamics = self.parts.alone(group)
        circuits = LocalCircuits.of(block.circuits, rows, duration, group, dynamics)
        needed = min(0.1 / np.sqrt(max(shots, 1)), 1e-3)
        tolerance = asked / 2 if asked else min(needed, cut or needed)
        drawn = asked or 10 * needed
        return DenseEvolution(dynamics, circuits, max(tolerance, 1e-12), drawn, cut)


class _Refinable(Forward):
    """A forward model whose hierarchies have these `depths`."""

    depths: list[Depth]

    def holds(self, values: Floats, reach: Floats) -> bool:
        return all(depth.is_refined for depth in self.depths)

    @classmethod
    def refine_all(cls, batch: Sequence[Self], engine: Engine) -> None:
        for depth in (depth for one in batch for depth in one.depths):
            depth.is_refined = True


class _ByCells(_Refinable):
    """A block whose cells are shared out among several forward models."""

    def __init__(self, block: Block, parts: list[tuple[Forward, Ints]]) -> None:
        self._shape = block.shape
        self._parts = parts
        self.slots = np.unique(np.concatenate([one.slots for one, _ in parts]))
        self.depths = [depth for one, _ in parts if isinstance(one, _Refinable) for depth in one.depths]

    def chances(self, values: Floats) -> Floats:
        chances = np.zeros(self._shape)
        for one, cells in self._parts:
            chances[:, cells] = one.chances(values)
        return chances

    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        chances = np.zeros(self._shape)
        slopes = np.zeros((*self._shape, len(self.slots)))
        for one, cells in self._parts:
            columns = np.searchsorted(self.slots, one.slots)
            chances[:, cells], slopes[:, cells[:, None], columns] = one.chances_and_slopes(values)
        return chances, slopes


class _Product(_Refinable):
    def __init__(self, block: Block, factors: list[_Factor]) -> None:
        self._block = block
        self._factors = factors
        self.depths = [factor.evolution.depth for factor in factors]
        self.slots = np.unique(np.concatenate([factor.evolution.slots for factor in factors]))
        self.work = float(sum(factor.evolution.system.space.size * len(factor.group) for factor in factors))
        # A string that starts on qubits that have nothing to do with the measured ones has no trace on those.
        inside = [site for factor in factors for site in factor.group]
        self._possible = block.circuits.starts_within(block.rows, block.circuits.ends(block.rows, inside)[0])

    def chances(self, values: Floats) -> Floats:
        return self._joined([self._spread(factor, factor.evolution.chances(values)) for factor in self._factors], 1)

    def chances_and_slopes(self, values: Floats) -> ChancesAndSlopes:
        each = [self._spread(factor, factor.evolution.chances(values)) for factor in self._factors]
        slopes = np.zeros((*self._block.shape, len(self.slots)))
        for index, factor in enumerate(self._factors):
            if len(slots := factor.evolution.slots):
                others = [table[..., None] for table in each[:index] + each[index + 1 :]]
                own = self._joined([self._spread(factor, factor.evolution.slopes(values)), *others], 0)
                slopes[:, :, np.searchsorted(self.slots, slots)] += own
        return self._joined(each, 1), slopes

    def _spread(self, factor: _Factor, table: Floats) -> Floats:
        """A group's table with an axis for each site of the block, summed over the qubits that the block leaves out."""
        table = table[:, factor.cells]
        sites = self._block.sites
        if not self._block.is_read:
            return table[0]
        shape = tuple(1 + (site in factor.group) for site in sites) + table.shape[1:]
        return summed_to(table, factor.group, sites).reshape(shape)

    def _joined(self, tables: list[Floats], total: float) -> Floats:
        """The product of the groups' tables. The two outcomes of a trace add up to `total`."""
        product = reduce(np.multiply, tables)
        if self._block.is_read:
            return product.reshape(-1, *product.shape[len(self._block.sites) :])
        value = (product.T * self._possible).T
        return np.array([total + value, total - value]) / 2
