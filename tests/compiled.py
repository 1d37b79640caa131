"""Compiling the inner loops ahead of their first use, for benchmarks and tests. All else compiles what it needs."""

import numpy as np

from nmcore.data.traces import Trace, Traces
from nmcore.engines.block import trace_blocks
from nmcore.engines.choice import ENGINES
from nmcore.model.dynamics import CONSTANTS, Dynamics
from nmcore.model.pauli import Gates, Pauli


def warm_up() -> None:
    """Compile each engine, or load it from the cache, by running it on one qubit."""
    x = Pauli.parse("X0")
    (block,) = trace_blocks(Traces((Trace(Gates(), x, x),), np.ones(1), np.zeros(1), np.ones(1)), 1)
    for kind in ENGINES:
        kind(Dynamics(1), CONSTANTS).forward(block, 1e-3).chances(CONSTANTS)
