"""Blocks: the outcomes on a few sites in some circuits, which is what an engine predicts in one piece."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.circuits import Circuits, Timeline
from nmcore.data.counts import Counts, outcomes, parities
from nmcore.data.observation import AveragedSignal, CountedOutcomes, Observation
from nmcore.data.plan import Plan
from nmcore.data.sweep import DELAY, POWER_RABI, each_sweep
from nmcore.data.traces import Traces
from nmcore.engines.gates import ON_PAULIS
from nmcore.grouping import grouped
from nmcore.model.pauli import LETTERS, Pauli, Sites

_FEW_DURATIONS = 8
EXACT_SHOTS = 1e8  # what an exact value counts for


@dataclass(frozen=True, eq=False)
class Observable:
    """The parity of one `subset` of a block's sites, as measured in the block's `cells` under one `timeline`.

    Cell `cells[i]` is row `rows[i]` of the `circuits`, and lasts `durations[time[i]]`.
    """

    pauli: Pauli
    timeline: Timeline
    subset: int
    cells: Ints
    durations: Floats
    time: Ints
    circuits: Circuits
    rows: Ints

    def gates_on(self, site: int) -> str:
        """The letters of the gates that a site gets, in order."""
        return "".join(layer[site] for _, layer in self.timeline.pulses.layers).replace("I", "")

    def preparation(self, site: int) -> tuple[Ints, Ints]:
        """The letter that each cell prepares on a site, and its sign. A trace of a longer string has I."""
        letters, bits, _ = self.circuits.ends(self.rows, [site])
        return letters[:, 0] * self.circuits.starts_within(self.rows, letters), 1 - 2 * bits[:, 0].astype(int)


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
    def circuits(self) -> Circuits:
        return self.table.circuits(self.n_sites)

    @property
    def is_read(self) -> bool:
        """Whether its outcomes are read from qubits, with errors of preparation and readout. A trace's are not."""
        return not self.circuits.are_traces

    @cached_property
    def has_drives(self) -> bool:
        return self.table.has_drives and any(self.table.drives[self.rows])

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

    @property
    def means_at_rest(self) -> Floats:
        """What those means would be if nothing acted but perfect gates."""
        (letters, bits, basis) = self.circuits.ends(self.rows, self.sites)
        timeline = self.circuits.timeline[self.rows]
        turns = np.tile(np.eye(4), (len(self.circuits.timelines), len(self.sites), 1, 1))
        for index in np.unique(timeline):
            _, layer, gates = self.circuits.timelines[index].layers
            for gate in ON_PAULIS[gates[:, self.sites][layer]]:
                turns[index] = gate @ turns[index]
        each = turns[timeline[:, None], np.arange(len(self.sites)), basis, letters] * (1 - 2.0 * bits)
        subsets = outcomes(len(self.sites))[slice(None) if self.is_read else [0, -1], None]
        return np.where(subsets, each * self.circuits.starts_within(self.rows, letters)[:, None], 1).prod(axis=2)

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
        """Every parity that the cells measure, once for each timeline."""
        circuits, rows, observables = self.circuits, self.rows, []
        basis = circuits.ends(rows, self.sites)[2]
        timeline = circuits.timeline[rows]
        of_timeline = cache(lambda number: np.unique(self.duration[timeline == number]))
        # A trace measures one string, on all the block's sites.
        subsets = outcomes(len(self.sites))[1:] if self.is_read else [np.ones(len(self.sites), int)]
        for subset, members in enumerate(subsets, start=1):
            string = basis @ (members * 4 ** np.arange(len(members))) if self.is_read else circuits.reading[rows]
            kind = timeline * (string.max() + 1) + string
            order = np.argsort(kind.astype(np.min_scalar_type(kind.max())), kind="stable")
            ends = [0, *(np.flatnonzero(np.diff(kind[order])) + 1).tolist(), len(order)]
            for (begin, end), letters in zip(pairwise(ends), (basis[order[ends[:-1]]] * members).tolist(), strict=True):
                cells = order[begin:end]
                pauli = Pauli.of((site, LETTERS[code]) for site, code in zip(self.sites, letters, strict=True) if code)
                # An observable that lacks a few of its timeline's durations takes them all. Like blocks of a lattice
                # then have the same ones, and can be computed side by side.
                durations = of_timeline(timeline[cells[0]]) if len(cells) > 1 else self.duration[cells]
                if len(durations) > min(len(cells), _FEW_DURATIONS) or circuits.controls:
                    durations = np.unique(self.duration[cells])
                time = np.searchsorted(durations, self.duration[cells])
                played = circuits.timeline_of(rows[cells[0]])
                observables.append(Observable(pauli, played, subset, cells, durations, time, circuits, rows[cells]))
        return tuple(observables)


def chances_from_means(means: Floats) -> Floats:
    """The probabilities of the outcomes from the means of the parities, both along the first axis."""
    walsh = parities(len(means).bit_length() - 1) / len(means)
    return (walsh @ means.reshape(len(means), -1)).reshape(means.shape)


def summed_to(table: Floats, sites: Sites, kept: Sites) -> Floats:
    """A table over the outcomes on `sites`, along its first axis, as one over those on the `kept` sites."""
    others = tuple(axis for axis, site in enumerate(sites) if site not in kept)
    return table.reshape((2,) * len(sites) + table.shape[1:]).sum(axis=others).reshape(-1, *table.shape[1:])


def narrowed(blocks: Sequence[Block]) -> list[Block]:
    """With each block of whole strings cut into pairs, for work that goes through every parity."""
    narrow: list[Block] = []
    for block in blocks:
        pairs = (block.marginal(block.sites[first : first + 2]) for first in range(0, len(block.sites), 2))
        narrow += pairs if block.shape[0] > 4 else [block]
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
        if not sweep.is_averaged:
            continue
        # A fringe with a free phase needs ⟨Y⟩ beside ⟨X⟩, and so a plan of its own.
        # It shows its offset by itself, and has no use for calibration points, which no phase turns.
        n_bases = 1 + (sweep.phase is not None)
        rows = rows[(data.sweeps["role"][rows] == DELAY) | (n_bases == 1)]  # type: ignore[index]
        is_quadrature = np.tile(np.arange(n_bases) > 0, len(rows))
        rows = rows.repeat(n_bases)
        plan, delays, records = data.plan, data.duration[rows], data.sweeps[rows]  # type: ignore[index]
        if n_bases > 1:
            plan = plan[rows]
            rows = np.arange(len(rows))
            plan.meas_basis[is_quadrature, sweep.qubit] = LETTERS.index("Y")
        axis = records["amplitude"] if sweep.experiment == POWER_RABI else delays
        signal = AveragedSignal(sweep, axis, records["signal"], records["error"], is_quadrature)
        blocks.append(Block(plan.n_sites, (sweep.qubit,), plan, rows, delays, signal))
    return [block for block in blocks if len(block.rows)]


def trace_blocks(traces: Traces, n_sites: int) -> list[Block]:
    """A block for each set of measured sites, from the rows that have a value."""
    measured = np.flatnonzero(~np.isnan(traces.value) & (traces.shots > 0))
    groups = grouped((sites, row) for row in measured if (sites := traces.trace[row].measure.sites))
    blocks = []
    for sites, rows in sorted(groups.items()):
        value = np.clip(traces.value[rows], -1, 1)
        shots = traces.shots[rows]
        counts = np.where(np.isinf(shots), EXACT_SHOTS, shots) * np.array([1 + value, 1 - value]) / 2
        blocks.append(Block(n_sites, sites, traces, np.array(rows), traces.duration[rows], CountedOutcomes(counts)))
    return blocks
