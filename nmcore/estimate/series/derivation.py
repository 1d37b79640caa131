"""One number of a series fit, retraced: traces, polynomial, derivative at 0, offset, inversion, value."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.fit import Curve
from nmcore.estimate.series.polynomial import N_POWERS, NestedFits
from nmcore.model.quantity import Quantity

if TYPE_CHECKING:
    from nmcore.estimate.series.estimator import SeriesWorkings


@dataclass(frozen=True, eq=False)
class Step:
    """One signal's share in a value: `weight` × (`derivative` − `offset`).

    The signal is Σ `coefficients` × `traces`. Its polynomial has `degree` and spans durations up to `window`.
    Derivatives are by the paper's half time t, at t = 0.
    """

    curve: Curve
    trace_names: tuple[str, ...]
    coefficients: Floats
    traces: Floats
    degree: int
    window: float
    derivative: float
    derivative_error: float
    offset: float
    weight: float


@dataclass(frozen=True, eq=False)
class Derivation:
    """The quantity is the sum of its `steps`, largest share first, from derivatives of the given `order`.

    Its error has the parts `noise` and `bias`, which include those of the offsets. There are no steps if it is unknown.
    """

    order: int
    steps: tuple[Step, ...]
    noise: float
    bias: float

    @property
    def value(self) -> float:
        return sum(step.weight * (step.derivative - step.offset) for step in self.steps) if self.steps else math.nan


def derive(workings: "SeriesWorkings", quantity: Quantity) -> Derivation:
    layout, slopes, order = workings.layout, workings.slopes, quantity.power
    row = layout.structure.quantities.index(quantity)
    report = layout.report[[row]]
    if not (report @ layout.ladder.fixed).any():
        return Derivation(order, (), math.nan, math.nan)
    # From the Taylor coefficient in the ladder's unit of duration to the derivative in t.
    factor = math.factorial(order) * (2 / layout.unit) ** order
    inversion = (report @ layout.ladder.inverses[order]).tocoo()
    total = workings.review.noise + slopes.bias
    steps = []
    for weight, s in sorted(zip(inversion.data, inversion.col, strict=True), key=lambda entry: -abs(entry[0])):
        probe, signal = layout.rungs[s].probe, workings.signals[s]
        steps.append(
            Step(
                curve=_curve(workings, s, order),
                trace_names=tuple(f"{prep} → {measure}" for _, prep, measure in probe.terms),
                coefficients=probe.coefficients,
                traces=signal.traces,
                degree=int(slopes.degree[s, order]),
                window=float(signal.durations[slopes.points[s, order] - 1]),
                derivative=float(slopes.coefficients[s, order] * factor),
                derivative_error=float(np.sqrt(total[s, order, order]) * factor),
                offset=float(workings.climb.offsets[s, order] * factor),
                weight=float(weight / factor),
            )
        )
    noise, bias = (math.sqrt(workings.variance(part)[row]) for part in (workings.review.noise, slopes.bias))
    return Derivation(order, tuple(steps), noise, bias)


def _curve(workings: "SeriesWorkings", s: int, order: int) -> Curve:
    batch = next(batch for batch in workings.batches if s in batch.members)
    i = int(np.flatnonzero(batch.members == s)[0])
    signal, recipe, n = workings.signals[s], workings.rule.recipe, workings.slopes.points[s, order]
    start, sigma = batch.start[[i]] * (not recipe), batch.sigma[i, :n]
    size = workings.slopes.degree[s, order] - start[0] + 1
    fits = NestedFits.of(batch.x[:n], np.ones((1, n)) if recipe else sigma[None], start, size)
    grid = np.linspace(0, batch.x[n - 1], 101)
    constant = workings.layout.ladder.constant[s]
    at_points, on_grid = (x[:, None] ** np.arange(N_POWERS) @ fits.taylor[0] @ fits.project[0] for x in (batch.x, grid))
    return Curve(
        label=workings.layout.rungs[s].name,
        durations=signal.durations,
        values=signal.value,
        errors=batch.sigma[i] if batch.exact and not workings.rule.robust else np.sqrt(signal.variance),
        fitted=constant + at_points @ batch.values[i, :n],
        used=(np.arange(len(batch.x)) < n) & ~workings.outliers[s].any(axis=0),
        grid=grid * workings.layout.unit,
        line=constant + on_grid @ batch.values[i, :n],
        band=np.linalg.norm(on_grid * sigma, axis=1),
    )
