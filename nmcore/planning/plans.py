"""Plans: what to measure, from the structure alone."""

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError
from nmcore.estimate.methods import Series
from nmcore.model.structure import Structure
from nmcore.planning.circuits import series_rounds
from nmcore.planning.durations import series_durations
from nmcore.planning.hardware import shuffled
from nmcore.tomography.probes import rungs
from nmcore.tomography.rounds import find_regions

DEFAULT_SHOTS = 10**6
MAX_CIRCUITS = 2_000_000
MAX_LETTERS = 200_000_000  # circuits × qubits


def count_circuits(structure: Structure, method: Series) -> int:
    """The length of the plan, without making it."""
    return sum(map(len, series_rounds(structure))) * len(series_durations(structure, method))


def make_plan(structure: Structure, *, shots: float | None = None, method: Series | None = None) -> Plan:
    """The circuits that `method` needs (by default `Series()`), sharing `shots` in all. Each round gets as many.

    Without `shots` there are a million, or 100 for each circuit if that is more.
    """
    structure.require_unknowns()
    durations = series_durations(structure, method or Series())
    if structure.hardware.control == "global":
        raise InputError(
            "the series needs a basis and a sign for each qubit. Use --method likelihood.", "hardware.control"
        )
    rounds = series_rounds(structure)
    size = sum(map(len, rounds)) * len(durations)
    if size > (limit := min(MAX_CIRCUITS, MAX_LETTERS // structure.n_sites)):
        raise InputError(
            f"the plan would have {size:,} circuits, and the limit on {structure.n_sites} qubits is {limit:,}. "
            "Use shorter strings, fewer pairs or fewer times.",
            "learn",
        )
    tables = np.concatenate([found.tables() for found in rounds])
    weights = np.concatenate([np.full(len(found) * len(durations), 1 / len(found)) for found in rounds])
    prep_basis, prep_bits, gates, meas_basis = (np.repeat(tables[:, part], len(durations), axis=0) for part in range(4))
    shared = share_shots(max(DEFAULT_SHOTS, 100 * size) if shots is None else shots, weights)
    return shuffled(
        Plan(np.arange(size), np.tile(durations, len(tables)), prep_basis, prep_bits, gates, meas_basis, shared)
    )


def make_trace_plan(structure: Structure, *, shots: float | None = None, method: Series | None = None) -> Traces:
    """The traces that `method` needs, with their values empty. Without `shots` they are meant to be exact."""
    structure.require_unknowns()
    durations = series_durations(structure, method or Series())
    traces = dict.fromkeys(
        Trace(region.gates, prep, measure)
        for region in find_regions(structure).regions
        if structure.hardware.midpoint_gates or not region.gates
        for rung in rungs(region, structure)
        for _, prep, measure in rung.probe.terms
    )
    size = len(traces) * len(durations)
    shared = np.full(size, np.inf) if shots is None else share_shots(shots, np.ones(size)).astype(float)
    rows = tuple(trace for trace in traces for _ in durations)
    return Traces(rows, np.tile(durations, len(traces)), np.full(size, np.nan), shared)
