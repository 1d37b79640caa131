"""The choice among the engines, by what each expects to cost."""

import math
from collections.abc import Iterable, Iterator, Sequence

from nmcore.arrays import Floats
from nmcore.engines.block import Block
from nmcore.engines.dense.engine import MAX_QUBITS, Dense
from nmcore.engines.engine import MOST_SECONDS, Engine
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.idle.engine import Idle
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

ENGINES: tuple[type[Engine], ...] = (Idle, Hierarchy, Dense)
_QUICK = 4e-3  # seconds: asking another engine what it would cost takes as long


def choose(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> Engine:
    """The cheapest engine that applies. One that is free, or the only one, is taken without asking further."""
    refusals: list[str] = []
    willing = _willing(dynamics, values, blocks, refusals)
    if (first := next(willing, None)) is None:
        raise AccuracyError(f"no engine applies: {'; '.join(refusals)}")
    if isinstance(first, Idle) or not (others := list(willing)):
        return first
    return _cheapest([first, *others], blocks)[1]  # type: ignore[return-value]


def seconds(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> float:
    """About how long one pass with slopes takes on the cheapest engine. It is infinite if that is out of reach."""
    best, _ = _cheapest(_willing(dynamics, values, blocks, []), blocks)
    # A large lattice may take longer, in proportion.
    return best if best <= MOST_SECONDS * max(1, dynamics.n_sites / MAX_QUBITS) else math.inf


def obstacles(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> str:
    """What stands in the way of each engine, for work that is out of reach."""
    reasons: list[str] = []
    for engine in _willing(dynamics, values, blocks, reasons):
        reasons.append(f"for the {engine.name} engine, each step would take over {MOST_SECONDS:g} seconds")
    return "; ".join(reasons)


def _cheapest(engines: Iterable[Engine], blocks: Sequence[Block]) -> tuple[float, Engine | None]:
    least, best = math.inf, None
    for engine in engines:
        if (cost := engine.cost(blocks)) <= least:
            least, best = cost, engine
        if least < _QUICK:
            break
    return least, best


def _willing(dynamics: Dynamics, values: Floats, blocks: Sequence[Block], refusals: list[str]) -> Iterator[Engine]:
    for engine in (kind(dynamics, values) for kind in ENGINES):
        if refusal := engine.refusal(blocks):
            refusals.append(f"for the {engine.name} engine, {refusal}")
        else:
            yield engine
