"""The paper's protocol as a method: derivatives at 0, from polynomials through short traces."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError, choice
from nmcore.estimate.fit import Fit
from nmcore.estimate.likelihood.tiling import up_to
from nmcore.estimate.series.estimator import fit_series
from nmcore.estimate.series.layout import lay_out
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS, SPACINGS, Spacing, sample_times
from nmcore.estimate.series.slopes import PolynomialRule
from nmcore.methods.budget import Forecast, nominal_device, series_forecast
from nmcore.methods.method import Method, within
from nmcore.model.parameters import Model
from nmcore.model.pauli import Sites
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.planning.circuits import CHECK_SHARE, ORDER_TESTS, marginal_sites, series_plan, series_traces, timed_rounds
from nmcore.planning.durations import connectivity, scale_of
from nmcore.planning.hardware import most_pulses, runnable, under_pulses
from nmcore.planning.information import blank_data
from nmcore.progress import Workers
from nmcore.remedies import BY_LIKELIHOOD
from nmcore.simulate.circuits import find_chances
from nmcore.sources import SOURCES
from nmcore.sources.covariance import Covariances
from nmcore.sources.hamiltonian import Hamiltonian
from nmcore.sources.jump import Rate
from nmcore.sources.kernel import Kernels
from nmcore.sources.mode import Modes
from nmcore.sources.readout import ReadoutErrors
from nmcore.sources.source import Frame

# The paper's half times run from 0.001 to 0.1, in units of the largest coupling.
PAPER_WINDOW = 0.2
_REFERENCE = 10_000  # shots for each circuit of a forecast's nominal run


def beyond_series(structure: Structure) -> list[str]:
    """The keys of the model's `[learn]` table that ask for something the series cannot learn."""
    frame = Frame(structure, 1.0)
    known = (Hamiltonian, Modes, Kernels, Covariances, Rate, ReadoutErrors)
    others = [source.key for source in SOURCES if not isinstance(source, known) and list(source.unknowns(frame))]
    # Even one that is held moves the very point at which the derivatives are taken.
    return list(dict.fromkeys(others + ["time_offset"] * bool(structure.time_offset)))


def check_learnable(structure: Structure) -> None:
    """Refuse a structure with anything that derivatives at duration 0 cannot account for."""
    if others := beyond_series(structure):
        raise InputError(
            f"the series reads derivatives at duration 0, and cannot take {', '.join(others)} into "
            "account. Use the likelihood method, or take that out of the model.",
            f"learn.{others[0]}",
            BY_LIKELIHOOD,
        )


@dataclass(frozen=True, kw_only=True)
class Series(Method):
    """The paper's protocol, with each polynomial's window and degree chosen for the least error at the shots in hand.

    `degree` fixes the degree. `max_duration` is a plan's longest duration, and the longest that a fit reads; with
    both given, every fit spans that window. `robust` finds and replaces outliers first. A plan has `times` durations.

    `spacing` is "chebyshev" or "uniform".

    >>> traces = nm.make_trace_plan(nm.preset("pair"), method=nm.Series(times=8))
    >>> len(set(traces.duration))
    8
    """

    name: ClassVar[str] = "series"
    degree: int | None = None
    max_duration: float | None = None
    robust: bool = False
    times: int | None = None
    spacing: Spacing = "chebyshev"
    diagnose: bool = True
    spare_decades: ClassVar[int] = 0  # of shots in a sweep, to show where the errors level off

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.spacing, SPACINGS, "spacing")
        if self.degree is not None and not 1 <= self.degree < MAX_COEFFICIENTS:
            raise InputError(f"{self.degree} is out of range. Choose from 1 to {MAX_COEFFICIENTS - 1}.", "degree")

    def rule(self, structure: Structure) -> PolynomialRule:
        """What its options fix of the polynomial fits."""
        return PolynomialRule(self.degree, self.max_duration if self.degree else None, robust=self.robust)

    def window(self, structure: Structure, data: Data) -> float | None:
        """The longest duration that a fit reads, or None for all."""
        return self.max_duration

    def prepare(
        self, structure: Structure, data: Data, workers: Workers = Workers(), earlier: Fit | None = None
    ) -> Callable[[Data], Fit]:
        check_learnable(structure)
        if data.sweeps is not None:
            raise InputError("sweeps need the likelihood method.", remedies=BY_LIKELIHOOD)
        rule = self.rule(structure)
        if rule.degree is not None and rule.degree < structure.highest_power:
            raise InputError(
                f"a polynomial of degree {rule.degree} has no derivative of order {structure.highest_power}, which "
                f"this model needs. Choose {structure.highest_power} or more.",
                "degree",
            )
        longest = within(data, self.window(structure, data))
        layout = lay_out(structure, up_to(data, longest), rule, workers, diagnose=self.diagnose)
        return lambda measured: fit_series(layout, rule, self.name, up_to(measured, longest))

    def times_for(self, structure: Structure) -> Floats:
        """The durations that it would like, before the machine's limits."""
        # A longer window needs a higher degree and gains nothing. Well-connected qubits change faster.
        partners = connectivity(structure, structure.noise_pairs)
        window = 0.4 if partners <= 2 else 0.3 if partners <= 6 else 0.15
        count = self.times or max(15, 9 + 2 * structure.highest_power)
        return sample_times(count, self.max_duration or window / scale_of(structure), self.spacing)

    def durations(self, structure: Structure) -> Floats:
        """Those `times_for` it as the machine can run them, led by 0 where readout errors are to be measured."""
        check_learnable(structure)
        hardware = structure.hardware
        wanted = self.times_for(structure)
        if hardware.pulse_duration and structure.kernels and structure.order and most_pulses(structure):
            wanted = runnable(wanted, under_pulses(hardware, 1))
        return np.unique(runnable(np.append([0.0] * structure.readout, wanted), hardware))

    def plan(self, structure: Structure, shots: float | None, earlier: Fit | None = None) -> Plan:
        if earlier is not None:
            raise InputError(
                "only a likelihood plan can follow an earlier fit. Use that method.", "from", BY_LIKELIHOOD
            )
        return series_plan(structure, self.durations(structure), shots, diagnose=self.diagnose)

    def count_circuits(self, structure: Structure) -> int:
        parts = timed_rounds(structure, self.durations(structure), diagnose=self.diagnose)
        return sum(len(one) * len(times) for one, times, _ in parts) + ORDER_TESTS

    def traces(self, structure: Structure) -> Iterable[tuple[Trace, float]]:
        return product(series_traces(structure, diagnose=self.diagnose), self.durations(structure))

    def unlearnable(self, structure: Structure, plan: Plan | Traces) -> list[Quantity]:
        blank = blank_data(structure, replace(plan, shots=np.full(len(plan), 10**6)))
        return [e.quantity for e in self.quick().prepare(structure, blank)(blank).estimates if e.value is None]

    def forecast(self, structure: Structure, workers: Workers) -> Forecast:
        quick = self.quick()
        plan = quick.plan(structure, _REFERENCE * quick.count_circuits(structure))
        scale = scale_of(structure, 0.4 / plan.duration.max())
        nominal = Model(structure, nominal_device(structure, scale))
        # The curves need to be smooth, not exact, so they are computed as if for single shots.
        rough = replace(plan, shots=np.ones_like(plan.shots))
        counts = find_chances(nominal, rough, marginal_sites(structure, plan), workers).expected(plan)
        fit = quick.prepare(structure, counts, workers)(counts)
        useful = 1 - CHECK_SHARE * self.diagnose
        return series_forecast(plan, fit, scale, useful, self.count_circuits(structure), workers.progress)

    def sweep(self, structure: Structure) -> tuple[tuple[float, ...], int]:
        first = max(5, int(np.ceil(np.log10(20 * self.quick().count_circuits(structure)))))
        last = (12 if structure.n_sites <= 8 else 10 if structure.n_sites <= 40 else 9) + self.spare_decades
        repeats = int(np.clip(400 // max(1, len(structure.quantities)), 2, 10))
        return tuple(10.0**power for power in range(first, max(last, first + 2) + 1)), repeats

    def recorded(self, structure: Structure, plan: Plan) -> Mapping[Sites, Ints]:
        return marginal_sites(structure, plan)


@dataclass(frozen=True, kw_only=True)
class Paper(Series):
    """The paper's fixed recipe: an unweighted cubic through 10 even durations up to 0.2 / `learn.scale`.

    The degree rises to M + 2 where the order needs it. Its bias does not fall with more shots.

    The options are those of `Series`.

    >>> len(set(nm.make_trace_plan(nm.preset("pair"), method=nm.Paper()).duration))
    10
    """

    name: ClassVar[str] = "paper"
    spacing: Spacing = "uniform"
    spare_decades: ClassVar[int] = 2

    def rule(self, structure: Structure) -> PolynomialRule:
        return PolynomialRule(self.degree or max(3, structure.highest_power), np.inf, recipe=True, robust=self.robust)

    def window(self, structure: Structure, data: Data) -> float:
        """The paper's window, or as much more as it takes to hold 10 of the data's durations."""
        durations = np.unique(data.duration[data.duration > 0])[: self.times or 10]
        own = PAPER_WINDOW / structure.rough_scale if structure.rough_scale else 0
        return self.max_duration or max(own, durations.max(initial=0))

    def times_for(self, structure: Structure) -> Floats:
        longest = self.max_duration or PAPER_WINDOW / scale_of(structure)
        return sample_times(self.times or 10, longest, self.spacing, longest / 100)
