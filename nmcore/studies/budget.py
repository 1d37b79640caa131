"""How many shots a precision takes: the paper's guarantee, beside what the estimator will really need.

Both come from the structure alone. The real estimator is run on the mean counts of a nominal device, whose couplings
have the size of `learn.scale`, and its errors are then carried to other numbers of shots.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.methods import Method, Series
from nmcore.estimate.series.estimator import SeriesWorkings
from nmcore.estimate.series.slopes import find_slopes
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Structure, check_positive
from nmcore.planning.circuits import marginal_sites, series_rounds
from nmcore.planning.durations import series_durations
from nmcore.planning.plans import expected_errors, make_plan
from nmcore.progress import Progress, track
from nmcore.simulate.circuits import find_chances
from nmcore.sources.mode import Mode

_SHOTS = 10.0 ** np.arange(2, 27)
_REFERENCE = 10_000  # shots for each circuit of the nominal run


@dataclass(frozen=True)
class Need:
    """Total shots for one group of quantities. A number is infinite where no amount of shots is enough."""

    realistic: float
    guaranteed: float


@dataclass(frozen=True, eq=False)
class Forecast:
    """The largest error in each group at each of `shots`, in units of `scale` to the quantities' power.

    `error` is the estimator's standard error, and `bias` the part of it that is truncation. `gain` is the most that
    an estimate moves if every trace moves by 1. The plan has `n_traces` values to measure, and the least measured
    basis gets the fraction `share` of all shots.
    """

    shots: Floats
    error: Mapping[str, Floats]
    bias: Mapping[str, Floats]
    gain: Mapping[str, Floats]
    sizes: Mapping[str, int]
    scale: float
    rounds: int
    circuits: int
    n_traces: int
    share: float

    def needs(self, precision: float, confidence: float = 0.95) -> dict[str, Need]:
        """The shots after which all of a group is within `precision`, with probability `confidence`."""
        check_positive(precision, "precision")
        if not 0 < confidence < 1:
            raise InputError(f"{confidence:g} is not a probability between 0 and 1. Try 0.95.", "confidence")
        # Hoeffding's inequality, and a union bound over every trace at every duration.
        slack = np.sqrt(2 * math.log(2 * self.n_traces / (1 - confidence)) / (self.share * self.shots))
        found = {}
        for group, size in self.sizes.items():
            z = -ndtri((1 - confidence) / (2 * size))
            errors = z * self.error[group], z * self.bias.get(group, np.inf) + self.gain.get(group, 0) * slack
            found[group] = Need(*(max(self._first_below(error, precision), self.circuits) for error in errors))
        return found

    def _first_below(self, error: Floats, precision: float) -> float:
        if not (error <= precision).any():
            return math.inf
        i = int(np.argmax(error <= precision))
        ends = [i, max(i - 1, 0)]
        return float(f"{np.exp(np.interp(np.log(precision), np.log(error[ends]), np.log(self.shots[ends]))):.2g}")


def nominal_device(structure: Structure, scale: float) -> Parameters:
    """A typical device of this structure: its noise is uncorrelated, and its couplings are a little under `scale`."""
    kernels = dict.fromkeys(pauli for pair in structure.kernels for pauli in pair)
    static = dict.fromkeys(pauli for pair in structure.covariance_pairs for pauli in pair)

    def size(pauli: Pauli) -> float:
        return scale * (0.8 if len(pauli) == 1 else 0.4)

    return Parameters(
        {term: size(term) for term in structure.hamiltonian} | dict(structure.known),
        tuple(Mode(0.7 * scale, 0.7 * scale, {pauli: size(pauli)}) for pauli in kernels),
        tuple({pauli: size(pauli)} for pauli in static),
    )


def forecast(
    structure: Structure, method: Method, *, jobs: int | None = None, progress: Progress | None = None
) -> Forecast:
    """The errors to expect at any number of shots. For the likelihood they are the Cramér–Rao bound of its plan.

    The guarantee is always that of the paper's protocol.
    """
    plan = make_plan(structure, method=method)
    if structure.scale is None and structure.time_unit is not None:
        structure = replace(structure, scale=(0.4 if isinstance(method, Series) else 1.2) / plan.duration.max())
    if isinstance(method, Series):
        return _series_forecast(structure, method, jobs, progress)
    scale = structure.scale or 1.0
    groups = defaultdict(list)
    for quantity, error in expected_errors(structure, plan).items():
        if quantity.power and math.isfinite(error):
            groups[quantity.group].append(error / scale**quantity.power)
    try:
        series = _series_forecast(structure, Series(), jobs, progress)
    except (InputError, AccuracyError):  # The likelihood has plans where the series has none.
        series = Forecast(_SHOTS, {}, {}, {}, {}, scale, rounds=0, circuits=0, n_traces=1, share=1)
    errors = {group: max(found) * np.sqrt(plan.total_shots / _SHOTS) for group, found in groups.items()}
    return replace(series, error=errors, sizes={g: len(found) for g, found in groups.items()}, circuits=len(plan))


def _series_forecast(structure: Structure, method: Series, jobs: int | None, progress: Progress | None) -> Forecast:
    durations, scale = series_durations(structure, method), structure.scale or 1.0
    circuits = sum(map(len, rounds := series_rounds(structure))) * len(durations)
    plan = make_plan(structure, shots=_REFERENCE * circuits, method=method)
    nominal = Model(structure, nominal_device(structure, scale))
    # The curves need to be smooth, not exact, so they are computed as if for single shots.
    rough = replace(plan, shots=np.ones_like(plan.shots))
    counts = find_chances(nominal, rough, marginal_sites(structure, plan), jobs=jobs, progress=progress).expected(plan)
    fit = method.prepare(structure, counts, jobs=jobs, progress=progress)(counts)
    workings = fit.workings
    assert isinstance(workings, SeriesWorkings)

    groups = defaultdict(list)
    for row, estimate in enumerate(fit.estimates):
        if estimate.quantity.power and estimate.value is not None:
            groups[estimate.quantity.group].append(row)
    units = np.array([scale**quantity.power for quantity in structure.quantities])
    lengths = np.array([abs(rung.probe.coefficients).sum() for rung in workings.layout.rungs])
    table = []
    for shots in track(_SHOTS.tolist(), "Forecasting", progress):
        batches = [batch.quieter(shots / plan.total_shots) for batch in workings.batches]
        slopes = find_slopes(batches, workings.layout.used.shape[1], workings.rule)
        noise, truncation = (workings.variance(part) for part in (slopes.noise, slopes.bias))
        reach = abs(workings.sensitivity) @ (slopes.gain * lengths[:, None]).ravel()
        table.append(np.array([np.sqrt(noise + truncation), np.sqrt(truncation), reach]) / units)
    error, bias, gain = (
        {group: part[:, rows].max(axis=1) for group, rows in groups.items()} for part in np.swapaxes(table, 0, 1)
    )
    n_traces = sum(len(rung.probe.terms) for rung in workings.layout.rungs) * len(durations)
    share = 1 / (len(rounds) * max(found.n_bases for found in rounds) * len(durations))
    sizes = {group: len(rows) for group, rows in groups.items()}
    return Forecast(_SHOTS, error, bias, gain, sizes, scale, len(rounds), circuits, max(n_traces, 1), share)


def wall_time(shots: float, rate: float) -> str:
    """How long the shots take at `rate` per second, in words."""
    seconds = shots / rate
    if math.isinf(seconds):
        return "never"
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    count = float(f"{seconds / size:.2g}")
    return f"{count:,g} {name}" if count < 1e6 else "over a million years"
