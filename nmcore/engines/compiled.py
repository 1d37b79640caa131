"""Compiling the inner loops ahead of their first use. Numba keeps the result, so it happens once per install."""

import sys
from pathlib import Path

import numpy as np

from nmcore.data.traces import Trace, Traces
from nmcore.engines.block import trace_blocks
from nmcore.engines.dense import loops
from nmcore.engines.dense.engine import Dense
from nmcore.engines.hierarchy import bundle, derivatives, graph, pattern
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.idle import products
from nmcore.engines.idle.engine import Idle
from nmcore.model.dynamics import CONSTANTS, Dynamics, Weight
from nmcore.model.pauli import Gates, Pauli

_ENTRY_POINTS = (
    graph.start,
    graph.extract,
    pattern._on_products,
    pattern._sparse_product,
    pattern._breadth_first,
    pattern._follow_amplitudes,
    derivatives._coefficients,
    bundle._fill,
    products.add_chances,
    loops.run,
)


def is_compiled() -> bool:
    """Whether `warm_up` would be quick, because every loop is in memory or in the cache."""
    python = "py{}{}".format(*sys.version_info)
    return all(
        loop.signatures or any(Path(loop.stats.cache_path or "").glob(f"*.{loop.__qualname__}-*.{python}*.nbi"))
        for loop in _ENTRY_POINTS
    )


def warm_up() -> None:
    """Compile every loop, or load it from the cache, by running it on one qubit."""
    x, z = Pauli.parse("X0"), Pauli.parse("Z0")
    engine = Hierarchy(Dynamics(1, hamiltonian=[(z, Weight(1.0, 1))]), np.ones(2))
    (block,) = trace_blocks(Traces((Trace(Gates(), x, x),), np.ones(1), np.zeros(1), np.ones(1)), 1)
    forward = engine.forward(block, 1e-3)
    forward.chances(engine.values)
    forward.chances_and_slopes(engine.values)
    layer, qubit = np.zeros(1, np.uint8), np.ones((1, 1), np.uint8)
    exact, levels = pattern.exact_pattern(engine.generator, x, layer, 1)
    weights = exact.expectations(np.eye(len(exact.free)), qubit, qubit, np.zeros(1, int))[0]
    derivatives.Expansion.of([(exact, levels)], [[(0, weights)]]).coefficients(engine.values, 1, np.ones(1, bool))
    for kind in (Idle, Dense):
        kind(Dynamics(1), CONSTANTS).forward(block, 0).chances(CONSTANTS)
