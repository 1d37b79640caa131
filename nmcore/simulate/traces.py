"""A device's traces: exact, or sampled."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.traces import Traces
from nmcore.dynamics.evolution import evolve
from nmcore.dynamics.generator import device_generator
from nmcore.dynamics.pattern import Pattern
from nmcore.errors import InputError
from nmcore.model.parameters import Model
from nmcore.model.pauli import Gates, Pauli
from nmcore.model.structure import check_positive
from nmcore.progress import Progress, in_threads

DEFAULT_TOLERANCE = 1e-5


def tolerance_for(shots: float) -> float:
    """How exact a mean must be for `shots` to be drawn from it. The actual error is about a tenth of their noise."""
    return min(1e-3, 1 / np.sqrt(max(shots, 1)))


def exact_traces(
    model: Model,
    traces: Traces,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Traces:
    """`traces` with each value replaced by the device's, free of shot noise and readout error, within `tolerance`."""
    check_positive(tolerance, "tolerance")
    traces.check_fits(model.structure.n_sites)
    generator = device_generator(model.require_device(), model.structure.n_sites)
    tasks: dict[tuple[Gates, Pauli], list[int]] = defaultdict(list)
    for row, trace in enumerate(traces.trace):
        tasks[trace.gates, trace.measure].append(row)

    def compute(task: tuple[tuple[Gates, Pauli], list[int]]) -> Floats:
        (gates, measure), rows = task
        durations, time = np.unique(traces.duration[rows], return_inverse=True)
        preps: dict[Pauli, int] = {}
        prep = [preps.setdefault(traces.trace[row].prep, len(preps)) for row in rows]
        keys = [generator.key(pauli) for pauli in preps]

        def read(pattern: Pattern, amplitudes: Floats) -> Floats:
            places = np.array([pattern.find(key) for key in keys])[prep]
            return np.where(places >= 0, amplitudes[time, places], 0.0)

        return evolve(generator, measure, generator.dense(gates), durations, read, tolerance)

    values = np.empty(len(traces))
    found = in_threads(compute, list(tasks.items()), "Computing traces", progress, jobs)
    for rows, part in zip(tasks.values(), found, strict=True):
        values[rows] = part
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
