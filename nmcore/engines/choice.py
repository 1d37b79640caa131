"""The choice among the engines."""

from collections.abc import Sequence

from nmcore.arrays import Floats
from nmcore.engines.block import Block
from nmcore.engines.engine import Engine
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.idle.engine import Idle
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

ENGINES: tuple[type[Engine], ...] = (Idle, Hierarchy)


def choose(dynamics: Dynamics, values: Floats, blocks: Sequence[Block]) -> Engine:
    """The cheapest engine that applies."""
    engines = [kind(dynamics, values) for kind in ENGINES]
    refusals = [engine.refusal(blocks) for engine in engines]
    willing = [engine for engine, refusal in zip(engines, refusals, strict=True) if refusal is None]
    if not willing:
        reasons = (
            f"for the {engine.name} engine, {refusal}" for engine, refusal in zip(engines, refusals, strict=True)
        )
        raise AccuracyError(f"no engine applies: {'; '.join(reasons)}")
    return willing[0] if len(willing) == 1 else min(willing, key=lambda engine: engine.cost(blocks))
