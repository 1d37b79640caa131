"""Patterns: the finite part of the generator G that one observable needs under one timeline, and the search for it.

The observable is followed backwards, from the measurement to the preparation.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Timeline
from nmcore.engines.hierarchy.generator import PREPARATION, PULSE, Generator, Tables, tokens_of
from nmcore.engines.hierarchy.graph import (
    EDGE,
    EDGES,
    FULL,
    POOL,
    ROWS,
    STATES,
    Records,
    Scratch,
    StateGraph,
    close,
    cross_gates,
    keep,
    new_graph,
)
from nmcore.engines.hierarchy.schedule import STOP, stops_of
from nmcore.engines.jit.compiler import compiled, part
from nmcore.engines.jit.moments import END, moment
from nmcore.errors import AccuracyError
from nmcore.model.pauli import Pauli

MAX_STATES = 2**22
MAX_WORK = 4e9  # multiplications for one observable: a few seconds
_FEW_TURNS = 4.0  # in radians
_MAX_SEARCH = MAX_WORK / 4  # the search is slower for each of them
_MAX_IMAGES = 2e7  # rows × distinct layers of gates

# What the search has met so far: the largest column sum of G, that of row 0, and the multiplications done.
LARGEST_NORM, OWN_NORM, WORK = range(3)


class Pattern(NamedTuple):
    """A sparse G by columns, with `rows`, `edges` and `pool` as in a `StateGraph`. Row 0 is the observable.

    Layer l of the gates takes row i to ± row k, where `images[l × rows + i]` is ±(k + 1), or 0 if that is not kept.
    `free` lists the rows without legs. `stops` are the changes of the controls and the pulses that change any row, the
    latest first, and then the preparation. `levels` has the controls after each, flattened from (stops, driven slots).
    """

    rows: Records
    edges: Records
    pool: Ints
    images: Ints
    free: Ints
    stops: Records
    levels: Floats

    def tokens(self, rows: Ints) -> tuple[Ints, Ints]:
        """The tokens of these rows end to end, and where those of each row begin, with the end as one more."""
        sizes = self.rows["weight"][rows]
        starts = np.append(0, np.cumsum(sizes))
        return self.pool[np.arange(starts[-1]) + np.repeat(self.rows["pool"][rows] - starts[:-1], sizes)], starts


def stacked(patterns: Sequence[Pattern]) -> tuple[Pattern, Ints]:
    """The patterns end to end, and where each field of each begins: (patterns + 1, fields)."""
    fields = list(zip(*patterns, strict=True))
    starts = np.array([list(accumulate(map(len, field), initial=0)) for field in fields]).T.copy()
    # Joining the bytes is many times quicker than NumPy's way of joining records.
    return Pattern._make(np.frombuffer(bytearray().join(field), field[0].dtype) for field in fields), starts


@part
def unstacked(stack: Pattern, starts: Ints, i: int) -> tuple[Records, Records, Ints, Ints, Ints, Records, Floats]:
    """The fields of pattern i of a stack."""
    first = starts[i]
    last = starts[i + 1]
    return (
        stack.rows[first[0] : last[0]],
        stack.edges[first[1] : last[1]],
        stack.pool[first[2] : last[2]],
        stack.images[first[3] : last[3]],
        stack.free[first[4] : last[4]],
        stack.stops[first[5] : last[5]],
        stack.levels[first[6] : last[6]],
    )


def adaptive_pattern(
    generator: Generator,
    observable: Pauli,
    timeline: Timeline,
    durations: Floats,
    cut: float,
    offset: float = 0.0,
    expected: int = 0,
    also_at: Sequence[Floats] = (),
) -> Pattern:
    """The states that can change a trace by more than `cut` at one of the ascending `durations`, with a time `offset`.

    The durations are in the data's unit. That is at the generator's values, and `also_at` others. `expected` is a
    guess at the number of states, which saves starting again with more room.
    """
    pulses = timeline.layers
    durations = durations / generator.unit
    stops, levels = stops_of(generator, timeline, durations[-1], offset, cut)
    values = generator.values.copy()
    driven = levels * generator.values[generator.n_real :]
    tables = (generator.at(values, abs(levels).max(axis=0)) if generator.driven else generator).tables
    # What is dropped between two pulses may add up over the train.
    cut /= max(1, len(pulses.layer) / 2)

    def search(graph: StateGraph, scratch: Scratch) -> None:
        vectors = np.zeros((4, len(graph.states)))
        gauges = np.zeros(3)
        for own in (values, *also_at):
            gauges[WORK] = 0
            state = (graph, scratch, tables, pulses.gates, own, vectors, gauges)
            if not graph.used[FULL] and (
                work := _follow_amplitudes(*state, stops, driven, durations, float(offset), cut)
            ):
                limit = f"and the limit is {_MAX_SEARCH:.0e}"
                raise AccuracyError(f"its states and time steps need at least {work:.1e} operations, {limit}")

    pattern = grown(generator, observable, pulses.gates, 2 ** max(11, (8 * expected).bit_length()), search)
    n_rows = len(pattern.rows)
    n_layers = len(pulses.gates)
    if generator.losses["factor"].any():
        losses, starts = _losses(pattern, pulses.gates, generator.losses)
        starts += len(pattern.edges)
        has_losses = (stops["layer"] >= 0) | np.isinf(stops["fraction"])
        stops["first"] = starts[:-1][stops["layer"]] * has_losses
        stops["last"] = starts[1:][stops["layer"]] * has_losses
        pattern = pattern._replace(edges=np.append(pattern.edges, losses))
    # The other pulses act on distant qubits.
    moves_rows = (pattern.images.reshape(n_layers, n_rows) != np.arange(1, n_rows + 1)).any(axis=1)
    matters = np.append(moves_rows, True)[stops["layer"]] | (stops["last"] > stops["first"])
    return pattern._replace(stops=stops[matters], levels=levels[matters].ravel())


def _losses(pattern: Pattern, layers: Codes, losses: Records) -> tuple[Records, Ints]:
    """An edge for each letter that a layer of gates shrinks, and then the preparation, and where each begins."""
    tokens, starts = pattern.tokens(np.arange(len(pattern.rows)))
    sites = tokens >> 2
    rows = np.repeat(np.arange(len(pattern.rows)), np.diff(starts))
    places = pattern.rows["place"][rows]
    is_lossy = losses["factor"][:, sites] != 0
    is_hit = np.vstack([(layers[:, sites] > 0) & is_lossy[PULSE], (places >= 0) & is_lossy[PREPARATION]])
    layer, token = np.nonzero(is_hit)
    edges = np.empty(len(token), EDGE)
    is_gate = layer < len(layers)
    edges[["factor", "slot"]] = losses[np.where(is_gate, PULSE, PREPARATION), sites[token]]
    edges["target"] = np.where(is_gate, rows[token], places[token])
    return edges, np.searchsorted(layer, np.arange(len(layers) + 2))


def grown(
    generator: Generator, observable: Pauli, layers: Codes, capacity: int, search: Callable[[StateGraph, Scratch], None]
) -> Pattern:
    """Run the search with ever more room until all fits. The pattern has no stops yet."""
    tables = generator.tables
    capacity = max(capacity, 2 ** len(observable).bit_length())
    while True:
        graph = new_graph(tokens_of(observable), generator.key(observable), min(capacity, MAX_STATES))
        sizes = generator.n_sites, len(tables.log_closing), len(tables.token_start)
        search(graph, Scratch._make(np.zeros(size, np.int32) for size in sizes))
        if not graph.used[FULL]:
            break
        if capacity >= MAX_STATES:
            raise AccuracyError(f"it needs more than {MAX_STATES:,} states")
        capacity *= 4
    n_rows = graph.used[ROWS]
    if n_rows * len(layers) > _MAX_IMAGES:
        raise AccuracyError(f"it needs {n_rows:,} states under {len(layers):,} different layers")
    images = np.empty(len(layers) * n_rows, np.int32)
    free = np.empty(n_rows, np.int32)
    n_edges, n_free = close(graph, tables.token_keys, layers, images, free)
    filled = graph.rows[:n_rows], graph.edges[:n_edges], graph.pool[: graph.used[POOL]], images, free[:n_free]
    # This is a copy, which lets go of the graph's spare room.
    return stacked([Pattern(*filled, np.zeros(0, STOP), np.zeros(0))])[0]


@compiled("the hierarchy's search for states")
def _follow_amplitudes(
    graph: StateGraph,
    scratch: Scratch,
    tables: Tables,
    layers: Codes,
    values: Floats,
    vectors: Floats,
    gauges: Floats,
    stops: Records,
    driven: Floats,
    durations: Floats,
    offset: float,
    cut: float,
) -> float:
    """Evolve the observable, keeping each state as it comes to matter. Too much work is returned as its estimate.

    `driven` has the last few of the `values` for each stop.
    """
    now, spare, used, followed = vectors[0], vectors[1], graph.used, np.inf
    for d in range(len(durations) - 1, -1, -1):
        # A shorter duration meets the gates in other states, unless too little can happen in between.
        if followed < np.inf and (len(stops) == 1 or (followed - durations[d]) * gauges[OWN_NORM] < 4):
            continue
        followed = durations[d]
        time = moment(END, followed, offset)
        for index in range(used[STATES]):
            now[index] = index == 0
        for i in range(len(stops)):
            stop = stops[i]
            for j in range(driven.shape[1]):
                values[len(values) - driven.shape[1] + j] = driven[i, j]
            until = moment(stop["fraction"], followed, offset)
            left = time - until
            time = until
            while True:
                left -= _step(graph, scratch, tables, layers, values, vectors, gauges, left, until + left, cut)
                work = gauges[WORK] + 3 * left * gauges[LARGEST_NORM] * used[EDGES]
                if used[FULL] or work > _MAX_SEARCH:
                    return 0.0 if used[FULL] else work
                if left <= 0:
                    break
            if stop["layer"] >= 0:
                for index in range(used[STATES]):
                    spare[index], now[index] = now[index], 0.0
                for number in range(used[ROWS]):
                    image, sign = cross_gates(graph, tables.token_keys, layers, stop["layer"], number)
                    now[image] = sign * spare[graph.rows[number]["state"]]
    return 0.0


@part
def _step(
    graph: StateGraph,
    scratch: Scratch,
    tables: Tables,
    layers: Codes,
    values: Floats,
    vectors: Floats,
    gauges: Floats,
    left: float,
    horizon: float,
    cut: float,
) -> float:
    """Advance `vectors[0]` by one Taylor series, of at most `left`, and return by how much.

    `horizon` is the time until the preparation, in which open legs must close.
    """
    states, rows, edges, _, _, used = graph
    now, total, term, following = vectors[0], vectors[1], vectors[2], vectors[3]
    for index in range(used[STATES]):
        total[index], term[index], following[index] = now[index], now[index], 0.0
    step = left
    for k in range(200):
        for index in range(used[STATES]):
            amplitude = term[index]
            state = states[index]
            if abs(amplitude) < cut / 30 and index:
                continue
            is_new = state["row"] < 0
            if is_new:
                if abs(amplitude) < cut and index:
                    continue
                # A term of high order is built up late in the step, which leaves less time for its legs to close.
                legs = state["legs"]
                time = horizon - step * k / (k + (legs + 1) / 2)
                if legs and math.log(abs(amplitude) / cut) + state["reach"] + legs * math.log(time) < 0:
                    continue
                keep(graph, scratch, tables, layers, index, True)
                if used[FULL]:
                    return left
            row = rows[state["row"]]
            norm = 0.0
            for e in range(np.uint64(row["first"]), np.uint64(row["last"])):
                edge = edges[e]
                weight = edge["factor"] * values[edge["slot"]]
                following[edge["target"]] += weight * amplitude
                norm += abs(weight)
            if is_new:
                gauges[LARGEST_NORM] = max(gauges[LARGEST_NORM], norm)
                gauges[OWN_NORM] += norm * (index == 0)
        gauges[WORK] += used[EDGES] + 50
        if not k:
            size = change = 0.0
            for index in range(used[STATES]):
                size += term[index] * term[index]
                change += following[index] * following[index]
            if change:
                # Short steps keep the terms below the amplitudes. Larger ones would cancel, and pruning spoils that.
                rate = math.sqrt(change / size)
                step = min(left, min(1 / rate, 5 / gauges[LARGEST_NORM]))
                # A state that turns with its source gains a little in every step, and all of that adds up.
                cut /= max(1.0, horizon * rate / _FEW_TURNS)
        elif step * gauges[LARGEST_NORM] > 10:
            return 0.0  # A much faster state has turned up: take the step again, shorter.
        largest = 0.0
        for index in range(used[STATES]):
            amplitude = following[index] * step / (k + 1)
            term[index], following[index], largest = amplitude, 0.0, max(largest, abs(amplitude))
            total[index] += amplitude
        if largest < cut / 2:
            break
    for index in range(used[STATES]):
        now[index] = total[index]
    return step
