"""Patterns: the finite part of G that one observable needs, under one sequence of gates."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.hierarchy.generator import Generator, Tables, tokens_of
from nmcore.engines.hierarchy.graph import (
    EDGES,
    FULL,
    ROWS,
    STATES,
    Graph,
    cross_gate,
    extract,
    keep,
    new_graph,
    start,
)
from nmcore.engines.hierarchy.schedule import START, Schedule, time_after
from nmcore.engines.jit import compiled, compiled_lean
from nmcore.errors import AccuracyError
from nmcore.model.pauli import Pauli

MAX_STATES = 2**22
MAX_WORK = 4e9  # multiplications for one observable: a few seconds
_FEW_TURNS = 4.0  # in radians
_MAX_SEARCH = MAX_WORK / 4  # the search is slower for each of them
_MAX_IMAGES = 2e7  # rows × distinct layers of gates


class Pattern(NamedTuple):
    """A sparse G by columns, with entries `factor × values[slot]`. Row 0 is the observable.

    Layer l of the gates takes row i to `sign[j]` × row `image[j]` (-1 if that is not kept), with j = l × rows + i.
    `free` lists the rows without legs; `keys` and `tokens` give their strings. The last two fields are the schedule's.

    Row i has `legs[i]` open. With a time t left for them to close, it counts for about (t / `longest[0]`)^legs /
    `faintness[i]` of its amplitude.

    After the columns come the losses: each entry from `loss_start[l]` shrinks its `target` row by 1 − entry at layer
    l. Those past the last layer act at the preparation, and their targets are places in `free`.
    """

    start: Ints
    target: Ints
    factor: Floats
    slot: Ints
    loss_start: Ints
    image: Ints
    sign: NDArray[np.int8]
    free: Ints
    keys: NDArray[np.uint64]
    token_start: Ints
    tokens: Ints
    legs: Ints
    faintness: Floats
    longest: Floats
    fractions: Floats
    layer_of: Ints

    @property
    def n_rows(self) -> int:
        return len(self.start) - 1

    def find(self, key: int) -> int:
        """The place in `free` of the string with this hash, or -1."""
        hits = np.flatnonzero(self.keys == np.uint64(key))
        return int(hits[0]) if len(hits) else -1

    def on_products(self, basis: Codes, bits: Codes, which: Ints) -> NDArray[np.int8]:
        """⟨string⟩, which is 0 or ±1, in the product states `basis[which]`, `bits[which]`: (len(which), len(free))."""
        return _on_products(self.token_start, self.tokens, basis, bits, which.astype(np.int64, copy=False))

    def expectations(self, amplitudes: Floats, basis: Codes, bits: Codes, which: Ints) -> Floats:
        """The observable with `amplitudes` (n, len(free)) in those product states: (len(which), n)."""
        return _sparse_product(self.on_products(basis, bits, which), np.ascontiguousarray(amplitudes.T))


@compiled
def _sparse_product(means: NDArray[np.int8], columns: Floats) -> Floats:
    found = np.zeros((len(means), columns.shape[1]))
    for p in range(len(means)):
        for s in range(len(columns)):
            if means[p, s]:
                for d in range(columns.shape[1]):
                    found[p, d] += means[p, s] * columns[s, d]
    return found


@compiled
def _on_products(token_start: Ints, tokens: Ints, basis: Codes, bits: Codes, which: Ints) -> NDArray[np.int8]:
    means = np.empty((len(which), len(token_start) - 1), np.int8)
    for p in range(len(which)):
        for s in range(len(token_start) - 1):
            mean = 1
            for i in range(token_start[s], token_start[s + 1]):
                if basis[which[p], tokens[i] >> 2] != tokens[i] & 3:
                    mean = 0
                    break
                mean = -mean if bits[which[p], tokens[i] >> 2] else mean
            means[p, s] = mean
    return means


def exact_pattern(generator: Generator, observable: Pauli, layer: Codes, order: int) -> tuple[Pattern, Ints]:
    """All that the derivatives at time 0 need, up to `order`, and how many rows lie within 0, 1, … steps."""
    levels, schedule = np.zeros(order + 1, np.int64), Schedule.midpoint(layer)

    def search(graph: Graph) -> None:
        _breadth_first(graph, generator.tables, schedule.layers, levels)

    graph = _grown(generator, observable, generator.closing, 2**9, search)
    fields = extract(graph, generator.tables, schedule.layers, generator.losses[:0])
    return Pattern._make((*fields, np.ones(1), *schedule[:2])), levels


def adaptive_pattern(
    generator: Generator,
    observable: Pauli,
    schedule: Schedule,
    durations: Floats,
    cut: float,
    *,
    offset: float = 0.0,
    expected: int = 0,
    also_at: Sequence[Floats] = (),
) -> Pattern:
    """The states that can change a trace by more than `cut` at one of the ascending `durations`, with a time `offset`.

    That is at the generator's values, and `also_at` others. `expected` is a guess at the number of states, which
    saves starting again with more room.
    """
    longest = max(durations[-1] + offset, 1e-300)
    leg_reach = np.log(np.maximum(generator.closing * longest, 1e-300))
    # What is dropped between two pulses may add up over the train.
    cut /= max(1, len(schedule.fractions) / 2)

    def search(graph: Graph) -> None:
        for values in (generator.values, *also_at):
            if graph.used[FULL]:
                return
            if work := _follow_amplitudes(graph, generator.tables, values, schedule, durations, offset, cut):
                limit = f"and the limit is {_MAX_SEARCH:.0e}"
                raise AccuracyError(f"its states and time steps need at least {work:.1e} operations, {limit}")

    graph = _grown(generator, observable, leg_reach, 2 ** max(11, (8 * expected).bit_length()), search)
    if graph.used[ROWS] * len(schedule.layers) > _MAX_IMAGES:
        raise AccuracyError(f"it needs {graph.used[ROWS]:,} states under {len(schedule.layers):,} different layers")
    losses = generator.losses if generator.has_losses else generator.losses[:0]
    fields = extract(graph, generator.tables, schedule.layers, losses)
    return Pattern._make((*fields, np.full(1, longest), *schedule[:2]))


def _grown(
    generator: Generator, observable: Pauli, leg_reach: Floats, capacity: int, search: Callable[[Graph], None]
) -> Graph:
    capacity = min(max(capacity, 2 ** len(observable).bit_length()), MAX_STATES)
    while True:
        graph = new_graph(generator.tables, leg_reach, capacity)
        start(graph, generator.tables, tokens_of(observable))
        search(graph)
        if not graph.used[FULL]:
            return graph
        if capacity == MAX_STATES:
            raise AccuracyError(f"it needs more than {MAX_STATES:,} states")
        capacity = min(4 * capacity, MAX_STATES)


@compiled
def _breadth_first(graph: Graph, tables: Tables, layers: Codes, levels: Ints) -> None:
    """Keep what is reached before the gate, or after it, with steps enough left to close its legs."""
    order = len(levels) - 1
    depth = np.full((2, len(graph.states)), order + 1, np.int8)
    depth[0, 0] = 0
    for level in range(order + 1):
        for half in range(2):
            for index in range(graph.used[STATES]):
                if depth[half, index] != level or graph.states[index]["legs"] > order - level:
                    continue
                if graph.states[index]["row"] < 0:
                    keep(graph, tables, layers, index, level < order)
                number = np.int64(graph.states[index]["row"])
                if not half and not graph.used[FULL]:
                    image, _ = cross_gate(graph, tables, layers, half, number)
                    depth[1, image] = min(depth[1, image], level)
                if graph.used[FULL]:
                    return
                row = graph.rows[number]
                for e in range(row["first"], row["last"]):
                    target = graph.edges[e]["target"]
                    depth[half, target] = min(depth[half, target], level + 1)
        levels[level] = graph.used[ROWS]


@compiled
def _follow_amplitudes(
    graph: Graph, tables: Tables, values: Floats, schedule: Schedule, durations: Floats, offset: float, cut: float
) -> float:
    """Evolve the observable, keeping each state as it comes to matter. Too much work is returned as its estimate."""
    fractions, layer_of, layers = schedule
    vectors = np.zeros((4, len(graph.states)))
    now, spare = vectors[0], vectors[1]
    gauges = np.zeros(2)
    done, longest = np.inf, durations[-1] + offset
    for duration in durations[::-1]:
        # A shorter duration meets the gates in other states, unless too little can happen in between.
        if done < np.inf and (not len(fractions) or (done - duration) * graph.rows[0]["norm"] < 4):
            continue
        done, reached = duration, 0.0
        total, _ = time_after(START, duration, offset)
        now[: graph.used[STATES]] = 0
        now[0] = 1
        for pulse in range(len(fractions) + 1):
            until = time_after(fractions[pulse], duration, offset)[0] if pulse < len(fractions) else total
            left, reached = until - reached, until
            while True:
                left -= _step(graph, tables, values, layers, vectors, left, total - until + left, longest, cut, gauges)
                if graph.used[FULL]:
                    return 0.0
                work = gauges[1] + 3 * left * gauges[0] * graph.used[EDGES]
                if work > _MAX_SEARCH:
                    return work
                if left <= 0:
                    break
            if pulse < len(fractions):
                spare[: graph.used[STATES]] = 0
                for number in range(graph.used[ROWS]):
                    image, sign = cross_gate(graph, tables, layers, layer_of[pulse], number)
                    spare[image] = sign * now[graph.rows[number]["state"]]
                if graph.used[FULL]:
                    return 0.0
                for index in range(graph.used[STATES]):
                    now[index] = spare[index]
    return 0.0


@compiled_lean
def _step(
    graph: Graph,
    tables: Tables,
    values: Floats,
    layers: Codes,
    vectors: Floats,
    left: float,
    horizon: float,
    longest: float,
    cut: float,
    gauges: Floats,
) -> float:
    """Advance `vectors[0]` by one Taylor series, of at most `left`, and return by how much.

    `horizon` is the time until the preparation, in which open legs must close. `gauges` holds the largest column sum
    of G so far, and the work done.
    """
    states, rows, edges, used = graph.states, graph.rows, graph.edges, graph.used
    now, total, term, following = vectors[0], vectors[1], vectors[2], vectors[3]
    for index in range(used[STATES]):
        total[index], term[index], following[index] = now[index], now[index], 0.0
    step = left
    for k in range(200):
        for index in range(used[STATES]):
            amplitude = term[index]
            if abs(amplitude) < cut / 30 and index:
                continue
            state = states[index]
            if state["row"] < 0:
                if abs(amplitude) < cut and index:
                    continue
                # A term of high order is built up late in the step, which leaves less time for its legs to close.
                time = horizon - step * k / (k + (state["legs"] + 1) / 2)
                if (
                    state["legs"]
                    and math.log(abs(amplitude) / cut) + state["reach"] + state["legs"] * math.log(time / longest) < 0
                ):
                    continue
                keep(graph, tables, layers, index, index >= 0)
                if used[FULL]:
                    return left
                row = rows[state["row"]]
                for e in range(row["first"], row["last"]):
                    row["norm"] += abs(edges[e]["factor"] * values[edges[e]["slot"]])
                gauges[0] = max(gauges[0], row["norm"])
            row = rows[state["row"]]
            for e in range(row["first"], row["last"]):
                following[edges[e]["target"]] += edges[e]["factor"] * values[edges[e]["slot"]] * amplitude
        gauges[1] += used[EDGES] + 50
        if not k:
            size = change = 0.0
            for index in range(used[STATES]):
                size += term[index] ** 2
                change += following[index] ** 2
            # Short steps keep the terms below the amplitudes. Larger ones would cancel, and pruning spoils that.
            step = min(left, math.sqrt(size / change)) if change else left
            step = min(step, 5 / gauges[0]) if gauges[0] else step
            # A state that turns with its source gains a little in every step, and all of that adds up.
            cut /= max(1.0, horizon * math.sqrt(change / size) / _FEW_TURNS) if change else 1.0
        elif step * gauges[0] > 10:
            return 0.0  # A much faster state has turned up: take the step again, shorter.
        largest = 0.0
        for index in range(used[STATES]):
            term[index], following[index] = following[index] * step / (k + 1), 0.0
            total[index] += term[index]
            largest = max(largest, abs(term[index]))
        if largest < cut / 2:
            break
    for index in range(used[STATES]):
        now[index] = total[index]
    return step
