"""Plans: what to measure, from the structure alone."""

from dataclasses import replace

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.estimate.learned import learned_device
from nmcore.estimate.likelihood.estimator import check_size
from nmcore.estimate.methods import Likelihood, Method, Series
from nmcore.model.parameters import Parameters
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.planning.circuits import series_rounds
from nmcore.planning.durations import series_durations
from nmcore.planning.hardware import shuffled
from nmcore.planning.information import blank_data, bounds
from nmcore.planning.likelihood import count_likelihood_circuits, likelihood_plan, likelihood_traces
from nmcore.planning.modern import modern_circuits, modern_plan
from nmcore.tomography.probes import rungs
from nmcore.tomography.rounds import find_regions

DEFAULT_SHOTS = 10**6
MAX_CIRCUITS = 2_000_000
MAX_LETTERS = 200_000_000  # circuits × qubits


def count_circuits(structure: Structure, method: Method) -> int:
    """The length of the plan, without making it."""
    if isinstance(method, Series):
        return sum(map(len, series_rounds(structure))) * len(series_durations(structure, method))
    method = _likelihood(method)
    if method.modern or structure.is_modern:
        return len(modern_circuits(structure, method.max_duration, method.times))
    return count_likelihood_circuits(structure, method)


def _likelihood(method: Method | None) -> Likelihood:
    if method is not None and not isinstance(method, Likelihood):
        raise InputError(f"{method!r} has no plan. Give Likelihood(), Series() or Paper().", "method")
    return method or Likelihood()


def make_plan(
    structure: Structure, *, shots: float | None = None, method: Method | None = None, earlier: Fit | None = None
) -> Plan:
    """The circuits that `method` needs (by default `Likelihood()`), in shuffled order and sharing `shots` in all.

    Without `shots` there are a million, or 100 for each circuit if that is more. Given an `earlier` fit of the same
    structure, a likelihood plan puts its shots where they teach most about a device like that one.
    """
    structure.require_unknowns()
    if isinstance(method, Series):
        if earlier is not None:
            raise InputError("only a likelihood plan can follow an earlier fit. Use --method likelihood.", "from")
        return shuffled(_series_plan(structure, shots, method))
    check_size(structure)
    device = None if earlier is None else _earlier_device(earlier, structure)
    method, shots = _likelihood(method), DEFAULT_SHOTS if shots is None else shots
    if method.modern or structure.is_modern:
        circuits = modern_circuits(structure, method.max_duration, method.times)
        return shuffled(modern_plan(structure, circuits, shots, device))
    return shuffled(likelihood_plan(structure, method, shots, device))


def _earlier_device(earlier: Fit, structure: Structure) -> Parameters:
    if earlier.time_unit != structure.time_unit or set(earlier.places).isdisjoint(structure.quantities):
        raise InputError("the earlier fit has other terms or another time unit. Give a fit of this model.", "from")
    if earlier.verdict == "bad":
        raise InputError("the earlier fit is bad, so a plan cannot rest on it. Plan without it.", "from")
    device = learned_device(earlier, structure)
    device.check_fits(structure.n_sites)
    return device


def _series_plan(structure: Structure, shots: float | None, method: Series) -> Plan:
    """Each round gets as many shots."""
    durations = series_durations(structure, method)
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
    return Plan(np.arange(size), np.tile(durations, len(tables)), prep_basis, prep_bits, gates, meas_basis, shared)


def make_trace_plan(structure: Structure, *, shots: float | None = None, method: Method | None = None) -> Traces:
    """The traces that `method` needs, with their values empty. The default is `Series()`, whose traces suit both.

    Without `shots` they are meant to be exact.
    """
    structure.require_unknowns()
    method = method or Series()
    found = (
        _series_traces(structure, method)
        if isinstance(method, Series)
        else likelihood_traces(structure, _likelihood(method))
    )
    rows, durations = zip(*found, strict=True)
    size = len(rows)
    shared = np.full(size, np.inf) if shots is None else share_shots(shots, np.ones(size)).astype(float)
    return Traces(rows, np.array(durations), np.full(size, np.nan), shared)


def _series_traces(structure: Structure, method: Series) -> list[tuple[Trace, float]]:
    durations = series_durations(structure, method)
    traces = dict.fromkeys(
        Trace(region.gates, prep, measure)
        for region in find_regions(structure).regions
        if structure.hardware.midpoint_gates or not region.gates
        for rung in rungs(region, structure)
        for _, prep, measure in rung.probe.terms
    )
    return [(trace, duration) for trace in traces for duration in durations]


def expected_errors(
    structure: Structure, plan: Plan | Traces, device: Parameters | None = None
) -> dict[Quantity, float]:
    """The Cramér–Rao error of each quantity under the plan's shots, or infinity for one that the plan cannot fix.

    It is taken at `device`, or at a nominal device with couplings a little below `learn.scale`.
    """
    check_size(structure)
    plan.check_fits(structure.n_sites)
    return dict(zip(structure.quantities, bounds(structure, plan, device).tolist(), strict=True))


def unlearnable(structure: Structure, plan: Plan | Traces, method: Method) -> list[Quantity]:
    """What `method` cannot learn from the plan's circuits, however many shots they get."""
    plan.check_fits(structure.n_sites)
    ample = replace(plan, shots=np.full(len(plan), 10**6))
    if isinstance(method, Series):
        blank = blank_data(structure, ample)
        return [found.quantity for found in method.prepare(structure, blank)(blank).estimates if found.value is None]
    check_size(structure)
    errors = bounds(structure, ample, None, rough=True)
    return [quantity for quantity, error in zip(structure.quantities, errors, strict=True) if np.isinf(error)]
