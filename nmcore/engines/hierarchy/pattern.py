"""Patterns: the finite part of G that one observable needs, under one gate layer."""

import math
from collections.abc import Callable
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
from nmcore.engines.jit import compiled, compiled_lean
from nmcore.errors import AccuracyError
from nmcore.model.pauli import Pauli

MAX_STATES = 2**22
MAX_WORK = 4e9  # multiplications for one observable: a few seconds
_MAX_SEARCH = MAX_WORK / 4  # the search is slower for each of them


class Pattern(NamedTuple):
    """A sparse G by columns, with entries `factor × values[slot]`. Row 0 is the observable.

    The gate layer takes row i to `sign[i]` × row `image[i]` (-1 if that is not kept). `free` lists the rows without
    legs; `keys` and `tokens` give their strings.
    """

    start: Ints
    target: Ints
    factor: Floats
    slot: Ints
    image: Ints
    sign: Floats
    free: Ints
    keys: NDArray[np.uint64]
    token_start: Ints
    tokens: Ints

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
    levels = np.zeros(order + 1, np.int64)

    def search(graph: Graph) -> None:
        _breadth_first(graph, generator.tables, layer, levels)

    return _grown(generator, observable, generator.closing, 2**9, search), levels


def adaptive_pattern(
    generator: Generator, observable: Pauli, layer: Codes, durations: Floats, cut: float, expected: int = 0
) -> Pattern:
    """The states that can change a trace by more than `cut` at one of the ascending `durations`.

    `expected` is a guess at their number, which saves starting again with more room.
    """
    leg_reach = np.log(np.maximum(generator.closing * durations[-1], 1e-300))

    def search(graph: Graph) -> None:
        if work := _follow_amplitudes(graph, generator.tables, generator.values, layer, durations, cut):
            limit = f"and the limit is {_MAX_SEARCH:.0e}"
            raise AccuracyError(f"its states and time steps need at least {work:.1e} operations, {limit}")

    return _grown(generator, observable, leg_reach, 2 ** max(11, (8 * expected).bit_length()), search)


def _grown(
    generator: Generator, observable: Pauli, leg_reach: Floats, capacity: int, search: Callable[[Graph], None]
) -> Pattern:
    capacity = min(max(capacity, 2 ** len(observable).bit_length()), MAX_STATES)
    while True:
        graph = new_graph(generator.tables, leg_reach, capacity)
        start(graph, generator.tables, tokens_of(observable))
        search(graph)
        if not graph.used[FULL]:
            break
        if capacity == MAX_STATES:
            raise AccuracyError(f"it needs more than {MAX_STATES:,} states")
        capacity = min(4 * capacity, MAX_STATES)
    return Pattern(*extract(graph, generator.tables))


@compiled
def _breadth_first(graph: Graph, tables: Tables, layer: Codes, levels: Ints) -> None:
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
                    keep(graph, tables, layer, index, level < order)
                if not half and not graph.used[FULL]:
                    cross_gate(graph, tables, layer, np.int64(graph.states[index]["row"]))
                if graph.used[FULL]:
                    return
                row = graph.rows[graph.states[index]["row"]]
                if not half:
                    depth[1, row["image"]] = min(depth[1, row["image"]], level)
                for e in range(row["first"], row["last"]):
                    target = graph.edges[e]["target"]
                    depth[half, target] = min(depth[half, target], level + 1)
        levels[level] = graph.used[ROWS]


@compiled
def _follow_amplitudes(
    graph: Graph, tables: Tables, values: Floats, layer: Codes, durations: Floats, cut: float
) -> float:
    """Evolve the observable, keeping each state as it comes to matter. Too much work is returned as its estimate."""
    gated = layer.any()
    vectors = np.zeros((4, len(graph.states)))
    now, spare = vectors[0], vectors[1]
    gauges = np.zeros(2)
    done = np.inf
    for duration in durations[::-1]:
        # A shorter duration meets the gate in another state, unless too little can happen in between.
        if done < np.inf and (not gated or (done - duration) * graph.rows[0]["norm"] < 4):
            continue
        done = duration
        now[: graph.used[STATES]] = 0
        now[0] = 1
        halves = 2 if gated else 1
        for half in range(halves):
            left = duration / halves
            while True:
                horizon = left + (halves - 1 - half) * duration / 2
                left -= _step(graph, tables, values, layer, vectors, left, horizon, durations[-1], cut, gauges)
                if graph.used[FULL]:
                    return 0.0
                work = gauges[1] + 3 * left * gauges[0] * graph.used[EDGES]
                if work > _MAX_SEARCH:
                    return work
                if left <= 0:
                    break
            if half + 1 < halves:
                spare[: graph.used[STATES]] = 0
                for number in range(graph.used[ROWS]):
                    cross_gate(graph, tables, layer, number)
                    if graph.used[FULL]:
                        return 0.0
                    row = graph.rows[number]
                    spare[row["image"]] = row["sign"] * now[row["state"]]
                for index in range(graph.used[STATES]):
                    now[index] = spare[index]
    for number in range(graph.used[ROWS]):
        cross_gate(graph, tables, layer, number)
    return 0.0


@compiled_lean
def _step(
    graph: Graph,
    tables: Tables,
    values: Floats,
    layer: Codes,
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
                keep(graph, tables, layer, index, index >= 0)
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
