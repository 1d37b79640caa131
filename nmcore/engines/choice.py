"""The choice among the engines, by what each expects to cost."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.block import Block, shortened
from nmcore.engines.dense.engine import Dense
from nmcore.engines.engine import MOST_SECONDS, Engine
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.idle.engine import Idle
from nmcore.errors import AccuracyError, InputError
from nmcore.model.dynamics import Dynamics

ENGINES: tuple[type[Engine], ...] = (Idle, Dense, Hierarchy)
ENGINE_NAMED = {kind.name: kind for kind in ENGINES}
MOST_WHOLE_QUBITS = max(kind.most_whole_qubits for kind in ENGINES)
_MARGIN = 8  # A window is recommended only well within the limit, since the costs are rough.
_QUICK = 0.02  # seconds: not worth asking the next engine what it would cost, which may have to be compiled for that


def choose(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> Engine:
    """The cheapest engine that applies. One that is free, or the only one, is taken without asking further."""
    refusals: list[str] = []
    willing = _willing(dynamics, values, blocks, refusals)
    if (first := next(willing, None)) is None:
        raise AccuracyError(f"no engine applies: {'; '.join(refusals)}")
    if first.is_closed_form or not (others := list(willing)):
        return first
    return _cheapest([first, *others], blocks)[1]  # type: ignore[return-value]


def seconds(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> float:
    """About how long one pass with slopes takes on the cheapest engine. It is infinite if that is out of reach."""
    best, _ = _cheapest(_willing(dynamics, values, blocks, []), blocks)
    return best if best <= most_seconds(dynamics) else math.inf


def has_closed_form(dynamics: Dynamics, values: Floats) -> bool:
    """Whether some engine computes these dynamics at any duration for the same cost."""
    return any(kind.is_closed_form and not kind(dynamics, values).refusal(()) for kind in ENGINES)


def seconds_by_whole_strings(
    dynamics: Dynamics, values: Floats, blocks: Sequence[Block], *, whole: bool = True
) -> float:
    """The cost of a pass on the cheapest engine that gives `whole` strings, or on the cheapest that does not."""
    willing = _willing(dynamics, values, blocks, [])
    return _cheapest((engine for engine in willing if bool(engine.most_whole_qubits) == whole), blocks)[0]


def most_seconds(dynamics: Dynamics) -> float:
    """For one pass. A large lattice may take longer, in proportion."""
    return MOST_SECONDS * max(1, dynamics.n_sites / MOST_WHOLE_QUBITS)


class Reach(NamedTuple):
    """Why some work cannot be done, and the longest of its durations up to which it can, if there is one."""

    obstacles: str
    window: float | None


def within_reach(dynamics: Dynamics, values: Floats, blocks: Sequence[Block], patience: float = 1.0) -> Engine | Reach:
    """The cheapest engine, if a pass takes it at most `patience` times the usual limit, or else why none will do."""
    limit = patience * most_seconds(dynamics)
    reasons = list[str]()
    cost, cheapest = _cheapest(_willing(dynamics, values, blocks, []), blocks)
    if cheapest and cost <= limit:
        return cheapest
    willing = list(_willing(dynamics, values, blocks, reasons))
    reasons += [f"for the {engine.name} engine, one pass would take over {limit:.0f} s" for engine in willing]
    durations = np.unique(np.concatenate([block.duration for block in blocks]))
    durations = durations[durations > 0]

    def is_beyond(window: float) -> bool:
        inside = shortened(blocks, window)
        return _cheapest(_willing(dynamics, values, inside, []), inside)[0] > limit / _MARGIN

    count = bisect_left(durations[:-1], True, key=is_beyond)
    return Reach("; ".join(reasons), float(durations[count - 1]) if count else None)


def _cheapest(engines: Iterable[Engine], blocks: Sequence[Block]) -> tuple[float, Engine | None]:
    least = math.inf
    best = None
    for engine in engines:
        if (cost := engine.cost(blocks)) <= least:
            least = cost
            best = engine
        if least < _QUICK or engine.is_closed_form:
            break
    return least, best


def _willing(dynamics: Dynamics, values: Floats, blocks: Sequence[Block], refusals: list[str]) -> Iterator[Engine]:
    played = {name for circuits in {block.circuits for block in blocks} for name in circuits.controls}
    declared = {pauli.control for pauli, _ in (dynamics.hamiltonian if played else ()) if pauli.control}
    for name in sorted(played - declared):
        remedy = f"Use one of {', '.join(sorted(declared))}, or declare it" if declared else "Declare it"
        raise InputError(
            f'"{name}" is not a control of the model. {remedy} in [controls], like {name} = {{ X0 = 0.5 }}.', "drives"
        )
    # The dense engine's cost rises steeply with a mode's coupling, so modes go to the hierarchy while that is quick.
    kinds = sorted(ENGINES, key=lambda kind: kind is Dense and bool(dynamics.baths))
    for engine in (kind(dynamics, values) for kind in kinds):
        if refusal := engine.refusal(blocks):
            refusals.append(f"for the {engine.name} engine, {refusal}")
        else:
            yield engine
