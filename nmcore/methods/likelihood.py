"""The method of maximum likelihood."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Trace, Traces
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import Fit
from nmcore.estimate.likelihood.estimator import check_size, estimate
from nmcore.grouping import grouped
from nmcore.methods.budget import SHOTS, Forecast
from nmcore.methods.method import Method, within
from nmcore.methods.series import Series
from nmcore.model.parameters import Parameters
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.planning.durations import scale_of
from nmcore.planning.information import expected_errors
from nmcore.planning.likelihood import likelihood_plan
from nmcore.planning.short import short_durations, short_traces
from nmcore.progress import Bar, Workers


@dataclass(frozen=True, kw_only=True)
class Likelihood(Method):
    """All parameters at once from all counts, by maximum likelihood through the dynamics themselves.

    `max_duration` is a plan's longest duration, and the longest that a fit reads. A plan has `times` durations.
    Without `diagnose` a fit does not look for missing terms or compare kinds of noise, which saves about half its time.

    >>> plan = nm.make_plan(nm.preset("pair"), method=nm.Likelihood(max_duration=0.5, times=4))
    >>> float(plan.duration.max())
    0.5
    """

    name: ClassVar[str] = "likelihood"
    max_duration: float | None = None
    times: int | None = None
    diagnose: bool = True

    def prepare(
        self, structure: Structure, data: Data, workers: Workers = Workers(), earlier: Fit | None = None
    ) -> Callable[[Data], Fit]:
        check_size(structure)
        longest = within(data, self.max_duration)
        near = earlier.posterior if earlier and earlier.verdict == "good" else None

        def fit_likelihood(measured: Data) -> Fit:
            bar = Bar(workers.progress)
            fitted = estimate(structure, measured, longest, self.diagnose, Workers(workers.jobs, bar), near)
            bar.finish()
            return fitted

        return fit_likelihood

    def plan(self, structure: Structure, shots: float | None, earlier: Fit | None = None) -> Plan:
        check_size(structure)
        device = None if earlier is None else _earlier_device(earlier, structure)
        return likelihood_plan(structure, self.max_duration, self.times, shots, device)

    def traces(self, structure: Structure) -> Iterable[tuple[Trace, float]]:
        return short_traces(structure, short_durations(structure, self.max_duration, self.times))

    def unlearnable(self, structure: Structure, plan: Plan | Traces) -> list[Quantity]:
        errors = expected_errors(structure, replace(plan, shots=np.full(len(plan), 10**6)), rough=True)
        return [quantity for quantity, error in errors.items() if math.isinf(error)]

    def forecast(self, structure: Structure, workers: Workers) -> Forecast:
        plan = self.plan(structure, None)
        scale = scale_of(structure, 1.2 / plan.duration.max())
        structure = replace(structure, scale=scale)
        # The white part of a spectrum cannot be told from its fastest Lorentzian, so it has no error worth aiming for.
        white = {Quantity("dephasing", qubit=a.sites[0]) for a in structure.spectra if a.letters == "Z"}
        groups = grouped(
            (quantity.group, error / scale**quantity.power)
            for quantity, error in expected_errors(structure, plan).items()
            if quantity.power and quantity not in white and math.isfinite(error)
        )
        try:
            series = Series().forecast(structure, workers)
        except (InputError, AccuracyError):  # The likelihood has plans where the series has none.
            series = Forecast(SHOTS, {}, {}, {}, {}, scale, rounds=0, circuits=0, n_traces=1, share=1)
        errors = {group: max(members) * np.sqrt(plan.total_shots / SHOTS) for group, members in groups.items()}
        return replace(series, error=errors, sizes={g: len(own) for g, own in groups.items()}, circuits=len(plan))

    def sweep(self, structure: Structure) -> tuple[tuple[float, ...], int]:
        # Each fit takes seconds, and more with more shots, since the dynamics must then be more exact.
        return ((1e5, 1e6, 1e7, 1e8), 3) if structure.n_sites <= 3 else ((1e5, 1e6, 1e7), 2)

    def bounds(self, structure: Structure, plan: Plan, device: Parameters) -> Mapping[Quantity, float]:
        return expected_errors(structure, plan, device)


def _earlier_device(earlier: Fit, structure: Structure) -> Parameters:
    if earlier.time_unit != structure.time_unit or set(earlier.places).isdisjoint(structure.quantities):
        raise InputError("the earlier fit has other terms or another time unit. Give a fit of this model.", "from")
    if earlier.verdict == "bad":
        raise InputError("the earlier fit is bad, so a plan cannot rest on it. Plan without it.", "from")
    return earlier.to_model(structure).require_device()
