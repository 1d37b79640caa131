"""What the hierarchy would cost.

No formula foretells how many states an observable needs. So a typical one is grown over ever longer windows for as
long as that is quick, and the trend is carried on.
"""

import math
from collections.abc import Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import classes
from nmcore.engines.block import Block, Observable
from nmcore.engines.engine import tolerance_for
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import adaptive_pattern
from nmcore.engines.hierarchy.schedule import observables_of, stops_of
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

_USUAL_CUT = 2e-3
_MOST_PROBED = 1e6  # entries × terms of the Taylor series
_OBSERVABLE = 6e-5  # seconds for one observable, however small. Its growing is spread over a few passes.
_PRODUCT = 8e-10  # seconds for one entry in one term, for the value or one slope
# Over many turns the patterns must be grown again and again, and give only rough slopes. An exact engine is then worth
# this many seconds more for each block.
_LONG = 25.0
_LONG_BLOCK = 0.1
_FIXED_LANES = 10  # what growing and refining add to a pass, in slopes


def count_observables(block: Block) -> int:
    """Or for a large block a bound, since listing them would take long."""
    if block.shape[0] <= 4:
        return len(observables_of(block))
    n_timelines = len(np.unique(block.circuits.timeline[block.rows]))
    bases = block.circuits.ends(block.rows, block.sites)[2]
    return n_timelines * min(len(classes(bases).first) << len(block.sites), 4 ** len(block.sites))


def estimate_seconds(generator: Generator, dynamics: Dynamics, blocks: Sequence[Block]) -> float:
    """For one pass with slopes, or where there are no unknowns for the exact probabilities."""
    if not blocks:
        return 0.0
    # Of the hardest blocks, one in the middle of the lattice.
    block = max(blocks, key=lambda block: (block.longest, len(block.sites), -abs(2 * block.sites[0] - block.n_sites)))
    is_learning = generator.n_real > 1
    cut = _USUAL_CUT if is_learning else tolerance_for(block.shots.max()) / 30
    seen = _typical(block)
    try:
        stops, levels = stops_of(generator, seen.timeline, seen.durations[-1] / dynamics.unit, 0.0, cut)
        values = generator.values * np.append(np.ones(generator.n_real), abs(levels).max(axis=0))
        entries, turns, angle, n_slots = _trend(generator, values, seen, dynamics, cut)
    except AccuracyError:
        return math.inf
    # Without gates one evolution passes every duration.
    evolutions = max(1.0, seen.durations.sum() / (seen.durations[-1] or 1)) if len(stops) > 1 else 1.0
    # With legs, most states are too faint to be moved in most terms.
    has_legs = bool(dynamics.baths or dynamics.fields or dynamics.correlations)
    entries /= 3 if has_legs else 1
    products = entries * (10 + 3 * turns + 6 * (len(stops) - 1)) * evolutions * (n_slots + _FIXED_LANES)
    seconds = sum(map(count_observables, blocks)) * (_OBSERVABLE + _PRODUCT * products)
    # The trend cannot foresee a bath that is weak at first, and then keeps its legs open through every turn.
    beyond = has_legs * (max(turns * (turns > _LONG), angle * (angle > _LONG / 4)) / _LONG) ** 2
    beyond *= 4 ** min(dynamics.n_sites - 1, 2) if dynamics.baths else 1
    return seconds + _LONG_BLOCK * len(blocks) * max(turns > _LONG and is_learning, beyond)


def _typical(block: Block) -> Observable:
    """One that lasts longest, of middling weight."""
    if block.shape[0] > 4:
        sites = block.sites[len(block.sites) // 4 :][: (len(block.sites) + 1) // 2]
        last = block.take(np.array([np.argmax(block.duration)]))
        block = last.marginal(sites)
    return max(block.observables, key=lambda seen: (seen.durations[-1], len(seen.pauli), bool(seen.timeline.pulses)))


def _trend(
    generator: Generator, values: Floats, seen: Observable, dynamics: Dynamics, cut: float
) -> tuple[float, float, float, int]:
    """The entries of its pattern, the duration × the generator's norm and × its fastest term, and its slots.

    The `values` are the generator's, with each control at its peak.
    """
    longest = max(seen.durations[-1] + dynamics.time_offset.at(values) * dynamics.unit, 0)
    weights = [2 * weight.at(values) for pauli, weight in dynamics.hamiltonian if not pauli.control]
    fastest = np.abs([0, *weights, *values[generator.n_real :]]).max() / dynamics.unit
    share = 0.5 ** max(0, math.ceil(math.log2(max(fastest * longest, 1))))
    before = 0
    while True:
        pattern = adaptive_pattern(generator, seen.pauli, seen.timeline, np.array([share * longest]), cut)
        # The first rows carry most of the amplitude, and set the pace.
        entries = int(pattern.rows["last"][-1])
        leading = pattern.rows[:29]
        edges = pattern.edges[: leading["last"][-1]]
        norm = abs(edges["factor"] * values[edges["slot"]]).sum() / len(leading) * longest / dynamics.unit
        if share == 1 or 0 < entries == before or (before and entries * (10 + 3 * norm * share) > _MOST_PROBED):
            break
        share = 2 * share
        before = entries
    # The growth slows once the strings have reached the edge of the lattice, and only the legs still multiply.
    full = 4.0 ** min(dynamics.n_sites, 20) * entries / len(pattern.rows)
    slowed = max(entries, full) * share ** -min(2, 0.7 * len(dynamics.baths + dynamics.fields + dynamics.correlations))
    steep = entries * share ** -math.log2(max(entries / before, 1)) if before else entries
    return min(steep, slowed), norm, fastest * longest, len(np.unique(pattern.edges["slot"]))
