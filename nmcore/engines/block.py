"""Blocks: the outcomes on a few sites in some circuits, which is what an engine predicts in one piece."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts, measured_paulis
from nmcore.data.observation import AveragedSignal, CountedOutcomes, Observation
from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.sweep import each_sweep
from nmcore.data.traces import Traces
from nmcore.model.pauli import CODE, Pauli

Sites = tuple[int, ...]

EXACT_SHOTS = 1e8  # what an exact value counts for


@dataclass(frozen=True, eq=False)
class Observable:
    """The parity of one `subset` of a block's sites, as measured in the block's `cells` under one `sequence` of gates.

    Cell `cells[i]` lasts `durations[time[i]]` and starts in `starts[start[i]]`: a row of `plan`, or a trace's string.
    """

    pauli: Pauli
    sequence: Pulses
    subset: int
    cells: Ints
    durations: Floats
    time: Ints
    plan: Plan | None
    starts: Ints | Sequence[Pauli]
    start: Ints

    def gates_on(self, site: int) -> str:
        """The letters of the gates that a site gets, in order."""
        return "".join(layer[site] for _, layer in self.sequence.layers).replace("I", "")

    def preparation(self, site: int) -> tuple[Ints, Ints]:
        """The letter that each cell prepares on a site, and its sign."""
        if self.plan is None:
            letters = np.array([CODE[prep.letter(site)] * (len(prep) == 1) for prep in self.starts])
            return letters[self.start], np.ones(len(self.start), int)
        rows = np.asarray(self.starts)[self.start]
        return self.plan.prep_basis[rows, site].astype(int), 1 - 2 * self.plan.prep_bits[rows, site].astype(int)


@dataclass(frozen=True, eq=False)
class Block:
    """An `observation` of the ascending `sites`. Cell i is row `rows[i]` of `table`, run for `duration[i]`.

    An outcome is a binary number whose highest bit is the first site. A trace has two outcomes, +1 and −1, and no
    errors of preparation or readout. `weight` is below 1 where blocks overlap. Blocks that were cut to one `window`
    of durations can share an evolution that ends there.
    """

    n_sites: int
    sites: Sites
    table: Plan | Traces
    rows: Ints
    duration: Floats
    observation: Observation
    weight: float = 1.0
    window: float = np.inf

    @property
    def is_read(self) -> bool:
        return isinstance(self.table, Plan)

    @property
    def shape(self) -> tuple[int, int]:
        """(outcomes, cells) of its probabilities."""
        return self.observation.shape

    @property
    def shots(self) -> Floats:
        return self.observation.shots

    @property
    def means(self) -> Floats:
        """The measured mean of each parity: (subsets, cells)."""
        return self.observation.means

    @cached_property
    def longest(self) -> float:
        return float(self.duration.max())

    def take(self, cells: Ints, duration: Floats | None = None, shots: float | None = None) -> "Block":
        """These cells, which may repeat, perhaps at other durations. With `shots` they are yet to be measured."""
        if shots is None:
            observation = self.observation.take(cells)
        else:
            observation = CountedOutcomes.blank(self.shape[0], np.full(len(cells), shots))
        duration = self.duration[cells] if duration is None else duration
        window = float(duration.max(initial=0))
        return replace(self, rows=self.rows[cells], duration=duration, observation=observation, window=window)

    def marginal(self, sites: Sites) -> "Block":
        """The same cells, on some of its sites. Only counted outcomes have more than one."""
        counts = summed_to(self.observation.counts, self.sites, sites)  # type: ignore[attr-defined]
        return replace(self, sites=sites, observation=CountedOutcomes(counts))

    @cached_property
    def observables(self) -> tuple[Observable, ...]:
        """Every parity that the cells measure, once for each sequence of gates."""
        observables = []
        if isinstance(plan := self.table, Plan):
            listed, rank = np.unique(self.duration, return_inverse=True)
            for pauli, subset, cells in measured_paulis(plan, self.sites, self.rows):
                durations, time, rows = listed, rank[cells], self.rows[cells]
                if len(listed) > len(cells) or not np.bincount(time, minlength=len(listed)).all():
                    durations, time = np.unique(self.duration[cells], return_inverse=True)
                sequence, start = plan.sequence(rows[0]), np.arange(len(rows))
                observables.append(Observable(pauli, sequence, subset, cells, durations, time, plan, rows, start))
            return tuple(observables)
        traces, groups = plan, defaultdict(list)
        for cell, row in enumerate(self.rows.tolist()):
            groups[traces.trace[row].measure, traces.trace[row].gates, traces.pulses[row]].append(cell)
        for (measure, _, _), own in groups.items():
            durations, time = np.unique(self.duration[own], return_inverse=True)
            preps: dict[Pauli, int] = {}
            start = np.array([preps.setdefault(traces.trace[row].prep, len(preps)) for row in self.rows[own]])
            sequence = traces.sequence(self.rows[own[0]], self.n_sites)
            observables.append(
                Observable(measure, sequence, 1, np.array(own), durations, time, None, tuple(preps), start)
            )
        return tuple(observables)


def summed_to(table: Floats, sites: Sites, kept: Sites) -> Floats:
    """A table over the outcomes on `sites`, along its first axis, as one over those on the `kept` sites."""
    others = tuple(axis for axis, site in enumerate(sites) if site not in kept)
    return table.reshape((2,) * len(sites) + table.shape[1:]).sum(axis=others).reshape(-1, *table.shape[1:])


def narrowed(blocks: Sequence[Block]) -> list[Block]:
    """With each block of whole strings cut into pairs, for work that goes through every parity."""
    narrow = []
    for block in blocks:
        if block.shape[0] <= 4:
            narrow.append(block)
        else:
            narrow += [block.marginal(block.sites[first : first + 2]) for first in range(0, len(block.sites), 2)]
    return narrow


def shortened(blocks: Sequence[Block], window: float) -> list[Block]:
    """The cells that last up to `window`, in the tiling that they have."""
    if all(block.longest <= window for block in blocks):
        return list(blocks)
    inside = ((block, np.flatnonzero(block.duration <= window)) for block in blocks)
    return [replace(block.take(cells), window=window) for block, cells in inside if len(cells)]


def circuit_block(plan: Plan, sites: Sites, rows: Ints, counts: Floats | None = None, weight: float = 1.0) -> Block:
    """Without `counts`, the plan's shots are spread evenly over the outcomes."""
    observation = (
        CountedOutcomes.blank(2 ** len(sites), plan.shots[rows]) if counts is None else CountedOutcomes(counts)
    )
    return Block(plan.n_sites, sites, plan, rows, plan.duration[rows], observation, weight)


def signal_blocks(data: Counts) -> list[Block]:
    """A block for each averaged sweep."""
    blocks = []
    for sweep, rows in each_sweep(data.sweeps):
        if sweep.is_averaged:
            signal = AveragedSignal(data.sweeps["signal"][rows], data.sweeps["error"][rows])  # type: ignore[index]
            blocks.append(Block(data.plan.n_sites, (sweep.qubit,), data.plan, rows, data.duration[rows], signal))
    return blocks


def trace_blocks(traces: Traces, n_sites: int) -> list[Block]:
    """A block for each set of measured sites, from the rows that have a value."""
    groups = defaultdict(list)
    for row in np.flatnonzero(~np.isnan(traces.value) & (traces.shots > 0)).tolist():
        if measure := traces.trace[row].measure:
            groups[measure.sites].append(row)
    blocks = []
    for sites, rows in sorted(groups.items()):
        value, shots = np.clip(traces.value[rows], -1, 1), traces.shots[rows]
        counts = np.where(np.isinf(shots), EXACT_SHOTS, shots) * np.array([1 + value, 1 - value]) / 2
        blocks.append(Block(n_sites, sites, traces, np.array(rows), traces.duration[rows], CountedOutcomes(counts)))
    return blocks
