"""How many shots a precision takes: the paper's guarantee, beside what the estimator will really need.

Both come from the structure alone. The real estimator is run on the mean counts of a nominal device, whose couplings
have the size of `learn.scale`, and its errors are then carried to other numbers of shots.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from nmcore.arrays import Floats
from nmcore.data.plan import Plan
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.estimate.series.checks import carried_variance
from nmcore.estimate.series.estimator import SeriesWorkings
from nmcore.estimate.series.slopes import find_slopes
from nmcore.grouping import grouped
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Structure, check_positive
from nmcore.planning.circuits import series_rounds
from nmcore.progress import Progress, track
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.mode import Mode

SHOTS = 10.0 ** np.arange(2, 27)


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
        needs = {}
        for group, size in self.sizes.items():
            z = -ndtri((1 - confidence) / (2 * size))
            errors = z * self.error[group], z * self.bias.get(group, np.inf) + self.gain.get(group, 0) * slack
            needs[group] = Need(*(max(self._first_below(error, precision), self.circuits) for error in errors))
        return needs

    def _first_below(self, error: Floats, precision: float) -> float:
        """The shots, to two digits, at which the error first falls to `precision`, or infinity."""
        reached = -np.log(np.minimum.accumulate(error))
        return float(f"{np.exp(np.interp(-np.log(precision), reached, np.log(self.shots), right=np.inf)):.2g}")


def nominal_device(structure: Structure, scale: float) -> Parameters:
    """A typical device of this structure: its noise is uncorrelated, and its couplings are a little under `scale`."""
    kernels = dict.fromkeys(pauli for pair in structure.kernels for pauli in pair)
    static = dict.fromkeys(pauli for pair in structure.covariance_pairs for pauli in pair)

    def size(pauli: Pauli) -> float:
        return scale * (0.8 if len(pauli) == 1 else 0.4)

    return Parameters(
        {term: size(term) for term in structure.hamiltonian} | dict(structure.known),
        modes=tuple(Mode(0.7 * scale, 0.7 * scale, {pauli: size(pauli)}) for pauli in kernels),
        fluctuations=tuple(Fluctuation({pauli: size(pauli)}) for pauli in static),
    )


def series_forecast(
    plan: Plan, fit: Fit, scale: float, useful: float, circuits: int, progress: Progress | None
) -> Forecast:
    """Carry the series' `fit` of a plan's mean counts to other numbers of shots.

    The plan to forecast has `circuits` in all, and gives the share `useful` of its shots to those of this one.
    """
    workings = fit.workings
    assert isinstance(workings, SeriesWorkings)
    structure = workings.layout.structure
    rounds = series_rounds(structure)
    durations = np.unique(plan.duration[(plan.duration > 0) | structure.readout])

    groups = grouped(
        (e.quantity.group, row) for row, e in enumerate(fit.estimates) if e.quantity.power and e.value is not None
    )
    units = np.array([scale**quantity.power for quantity in structure.quantities])
    lengths = np.array([abs(rung.probe.coefficients).sum() for rung in workings.layout.rungs])
    table = []
    for shots in track(SHOTS.tolist(), "Forecasting", progress):
        quieter = np.sqrt(useful * shots / plan.total_shots)
        batches = [replace(batch, sigma=batch.sigma / quieter) for batch in workings.batches]
        slopes = find_slopes(batches, workings.layout.used.shape[1], workings.rule)
        noise, truncation = (carried_variance(workings.sensitivity, part) for part in (slopes.noise, slopes.bias))
        reach = abs(workings.sensitivity) @ (slopes.gain * lengths[:, None]).ravel()
        table.append(np.array([np.sqrt(noise + truncation), np.sqrt(truncation), reach]) / units)
    error, bias, gain = (
        {group: part[:, rows].max(axis=1) for group, rows in groups.items()} for part in np.swapaxes(table, 0, 1)
    )
    n_traces = sum(len(rung.probe.terms) for rung in workings.layout.rungs) * len(durations)
    share = useful / (len(rounds) * max(one.n_bases for one in rounds) * len(durations))
    sizes = {group: len(rows) for group, rows in groups.items()}
    return Forecast(SHOTS, error, bias, gain, sizes, scale, len(rounds), circuits, max(n_traces, 1), share)


def wall_time(shots: float, rate: float) -> str:
    """How long the shots take at `rate` per second, in words."""
    seconds = shots / rate
    if math.isinf(seconds):
        return "never"
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    count = float(f"{seconds / size:.2g}")
    return f"{count:,g} {name}" if count < 1e6 else "over a million years"
