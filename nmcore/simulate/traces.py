"""A device's traces: exact, or sampled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nmcore.data.traces import Traces
from nmcore.engines.block import Block, trace_blocks
from nmcore.engines.choice import within_reach
from nmcore.engines.engine import Engine, tolerance_for
from nmcore.errors import AccuracyError, InputError
from nmcore.model.dynamics import CONSTANTS, Dynamics
from nmcore.model.parameters import Model
from nmcore.model.structure import check_positive
from nmcore.progress import Progress, Workers

DEFAULT_TOLERANCE = 1e-5
_PATIENCE = 3.0  # A simulation takes one pass, where a fit takes dozens.


def simulator(dynamics: Dynamics, blocks: Sequence[Block]) -> Engine:
    """The cheapest engine for a device's dynamics. What none can simulate is refused at once."""
    if isinstance(answer := within_reach(dynamics, CONSTANTS, blocks, _PATIENCE), Engine):
        return answer
    remedy = f"Durations up to {answer.window:g} can be done." if answer.window else "Use shorter durations."
    raise AccuracyError(f"no engine can simulate these durations: {answer.obstacles}. {remedy}")


def exact_traces(
    model: Model,
    traces: Traces,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Traces:
    """`traces` with each value replaced by the device's, within `tolerance`.

    It is free of shot noise, and of errors of preparation and readout.

    The device is that of the `model`.
    `jobs` is a number of threads, and `progress` is called with (label, done, total).

    >>> model = nm.Model(nm.Structure(nm.Lattice.of("chain", 1)), nm.Parameters({"Z0": 0.5}))
    >>> traces = nm.read_table({"duration": [1], "gates": "I", "prep": "X0", "measure": "X0"}, 1)
    >>> nm.exact_traces(model, traces).value.round(3)  # cos(2 λ t)
    array([0.54])
    """
    check_positive(tolerance, "tolerance")
    traces.check_fits(model.structure.n_sites)
    dynamics = model.require_device().dynamics(model.structure.n_sites)
    # The engine is chosen as for shots that would need this tolerance.
    shots = np.full(len(traces), max(tolerance, 1e-15) ** -2 / 100)
    blocks = trace_blocks(replace(traces, value=np.zeros(len(traces)), shots=shots), dynamics.n_sites)
    chances = simulator(dynamics, blocks).exact(blocks, tolerance, Workers(jobs, progress), "Computing traces")
    # No block measures the identity, which no dynamics change.
    values = np.array([float(not trace.prep) for trace in traces.trace])
    for block, (plus, minus) in zip(blocks, chances, strict=True):
        values[block.rows] = plus - minus
    return replace(traces, value=values)


def sample_traces(model: Model, traces: Traces, seed: int, jobs: int | None, progress: Progress | None) -> Traces:
    """Each row's value from its own `shots` results of ±1."""
    if not np.isfinite(traces.shots).all():
        raise InputError(
            "the trace plan has rows without a number of shots. "
            "Make it with `nmlearn plan --traces --shots TOTAL`, or use `nmlearn trace` for exact values."
        )
    tolerance = tolerance_for(traces.shots.max(initial=1))
    exact = exact_traces(model, traces, tolerance=tolerance, jobs=jobs, progress=progress)
    plus = np.random.default_rng(seed).binomial(traces.shots.astype(np.int64), np.clip((1 + exact.value) / 2, 0, 1))
    return replace(traces, value=2 * plus / traces.shots - 1)
