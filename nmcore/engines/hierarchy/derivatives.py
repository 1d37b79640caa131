"""The compiled loops behind `engines.dyson`: all the states within a few steps, and Taylor coefficients on them."""

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.hierarchy.generator import Generator, Tables
from nmcore.engines.hierarchy.graph import FULL, ROWS, STATES, Records, Scratch, StateGraph, cross_gates, keep
from nmcore.engines.hierarchy.pattern import Pattern, grown, unstacked
from nmcore.engines.jit.compiler import compiled, part
from nmcore.model.pauli import CODE, Gates, Pauli

# The sum numbered `sum` gains weight × the amplitude of a row of a pattern.
READING = np.dtype([("sum", "i4"), ("pattern", "i4"), ("row", "i4"), ("weight", "f8")], align=True)


def exact_pattern(generator: Generator, gates: Gates, observable: Pauli, order: int) -> tuple[Pattern, Ints]:
    """All that the derivatives at time 0 need, up to `order`, with one layer of `gates` at the midpoint.

    It also gives how many rows lie within 0, 1, … steps. They are numbered in that order.
    """
    levels = np.zeros(order + 1, np.int64)
    layers = np.zeros((1, generator.n_sites), np.uint8)
    layers[0, gates.sites] = [CODE[letter] for _, letter in gates.factors]

    def search(graph: StateGraph, scratch: Scratch) -> None:
        depth = np.full((2, len(graph.states)), order + 1, np.int8)
        _breadth_first(graph, scratch, generator.tables, layers, levels, depth)

    return grown(generator, observable, layers, 2**9, search), levels


@compiled("the series' search for states")
def _breadth_first(
    graph: StateGraph, scratch: Scratch, tables: Tables, layers: Codes, levels: Ints, depth: Ints
) -> None:
    """Keep what is reached before the gate, or after it, with steps enough left to close its legs.

    `depth[0]` gets the fewest steps to each state before the gate, and `depth[1]` after it.
    """
    order, used, depth[0, 0] = len(levels) - 1, graph.used, 0
    for level in range(order + 1):
        for half in range(2):
            for index in range(used[STATES]):
                state = graph.states[index]
                if depth[half, index] != level or state["legs"] > order - level:
                    continue
                if state["row"] < 0:
                    keep(graph, scratch, tables, layers, index, level < order)
                if not half and not used[FULL]:
                    image, _ = cross_gates(graph, tables.token_keys, layers, 0, np.int64(state["row"]))  # type: ignore[arg-type]
                    depth[1, image] = min(depth[1, image], level)
                if used[FULL]:
                    return
                row = graph.rows[state["row"]]
                for e in range(row["first"], row["last"]):
                    target = graph.edges[e]["target"]
                    depth[half, target] = min(depth[half, target], level + 1)
        levels[level] = used[ROWS]


@compiled("the series' derivatives")
def add_coefficients(
    stack: Pattern,
    starts: Ints,
    levels: Ints,
    readings: Records,
    values: Floats,
    order: int,
    work: Floats,
    gradient: Floats,
    coefficients: Floats,
    places: Ints,
    entries: Floats,
) -> int:
    """Add to the `coefficients`, and list their gradients as `entries` at `places` (sum, slot). Returns how many."""
    size = first = 0
    for last in range(1, len(readings) + 1):
        owner = readings[first]["sum"]
        p = readings[first]["pattern"]
        if last < len(readings) and readings[last]["sum"] == owner and readings[last]["pattern"] == p:
            continue
        pattern, own, first = Pattern(*unstacked(stack, starts, np.int64(p))), readings[first:last], last  # type: ignore[arg-type]
        coefficients[owner] += _coefficient(pattern, levels[p], own, values, order, work, gradient)
        for e in range(pattern.rows[levels[p, order] - 1]["last"]):
            slot = pattern.edges[e]["slot"]
            if gradient[slot]:
                places[0, size], places[1, size], entries[size], gradient[slot] = owner, slot, gradient[slot], 0.0
                size += 1
    return size


@part
def _coefficient(
    pattern: Pattern, levels: Ints, readings: Records, values: Floats, order: int, work: Floats, gradient: Floats
) -> float:
    """Read Σ_l (G/2)^l/l! W† (G/2)^(order−l)/(order−l)! (row 0) by Horner's rule, then run it backwards."""
    rows, edges, images, n = pattern.rows, pattern.edges, pattern.images, levels[order]
    # x[0, k] is the term of order k before the gate, and x[1, k] the Horner sum after it; `bar` is d result / d x.
    x = work[:2]
    bar = work[2:]
    for k in range(order + 1):
        for row in range(n):
            x[0, k, row], x[1, k, row], bar[0, k, row], bar[1, k, row] = k + row == 0, 0, 0, 0
        for half in range(2 if k else 0):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                amplitude = scale * x[half, k - 1, row]
                for edge in edges[rows[row]["first"] : rows[row]["last"] if amplitude else 0]:
                    if edge["target"] < n:
                        x[half, k, edge["target"]] += edge["factor"] * values[edge["slot"]] * amplitude
        for row in range(levels[k]):
            if 0 < abs(images[row]) <= n:
                x[1, k, abs(images[row]) - 1] += np.sign(images[row]) * x[0, k, row]

    result = 0.0
    for reading in readings:
        if reading["row"] < n:
            result += reading["weight"] * x[1, order, reading["row"]]
            bar[1, order, reading["row"]] += reading["weight"]
    for k in range(order, 0, -1):
        for row in range(levels[k]):
            if 0 < abs(images[row]) <= n:
                bar[0, k, row] += np.sign(images[row]) * bar[1, k, abs(images[row]) - 1]
        for half in range(2):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                for edge in edges[rows[row]["first"] : rows[row]["last"]]:
                    if edge["target"] < n and bar[half, k, edge["target"]]:
                        pull = scale * edge["factor"] * bar[half, k, edge["target"]]
                        gradient[edge["slot"]] += pull * x[half, k - 1, row]
                        bar[half, k - 1, row] += pull * values[edge["slot"]]
    return result
