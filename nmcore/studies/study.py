"""What the paper's two studies have in common: a chain, a grid of times and a polynomial fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy.special import factorial

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.estimate.series.polynomial import sample_times, taylor_weights

MAX_SITES = 10_000
MAX_TIMES = 100
MAX_REPEATS = 10_000
MAX_DEGREE = 12
# The largest rate × duration. Far below it, a polynomial has already stopped following the traces.
MAX_REACH = 6.0


def check_whole(value: float, least: float, most: float, name: str) -> int:
    """The setting called `name` as a whole number from `least` to `most`, or an InputError."""
    if not (isinstance(value, Real) and least <= value <= most and value == int(value)):
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        raise InputError(f"{shown} cannot be used. Give a whole number from {least:g} to {most:g}.", name)
    return int(value)


check_repeats = partial(check_whole, least=1, most=MAX_REPEATS, name="repeats")


@dataclass(frozen=True, kw_only=True)
class Study(ABC):
    """A chain of `sites`, whose traces are sampled at `times` evenly spaced durations and fitted with `degree`.

    Subclasses add the numbers of their model. Every default is the paper's.
    """

    sites: int
    degree: int
    times: int = 10
    min_duration: float = 0.001
    max_duration: float = 0.1

    min_sites: ClassVar[int]
    order: ClassVar[int]  # the highest derivative that the estimator takes
    shots: ClassVar[tuple[float, ...]]  # the default sweeps
    sizes: ClassVar[tuple[int, ...]]
    low_bias: ClassVar[Mapping[str, float]]  # settings that trade spread for bias, and the sweep that they need
    low_bias_shots: ClassVar[tuple[float, ...]]

    def __post_init__(self) -> None:
        limits = {"sites": (self.min_sites, MAX_SITES), "degree": (self.order, MAX_DEGREE), "times": (2, MAX_TIMES)}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in limits:
                object.__setattr__(self, field.name, check_whole(value, *limits[field.name], field.name))
            elif not (isinstance(value, Real) and -1e18 <= float(value) <= 1e18):
                raise InputError(f"{value!r} cannot be used. Give a number between -1e18 and 1e18.", field.name)
        self._check_model()
        if self.times <= self.degree:
            remedy = "Add times or lower the degree."
            raise InputError(
                f"a fit of degree {self.degree} needs over {self.degree}, not {self.times}. {remedy}", "times"
            )
        if self.max_duration < 1e-12:
            raise InputError(f"{self.max_duration:g} is too short. Give 1e-12 or more.", "max_duration")
        if not 0 <= self.min_duration <= self.max_duration / 2:
            remedy = f"Choose from 0 to half the longest duration, {self.max_duration / 2:g}."
            raise InputError(f"{self.min_duration:g} is out of range. {remedy}", "min_duration")
        if self.rate * self.max_duration > MAX_REACH:
            remedy = f"Stay below {0.995 * MAX_REACH / self.rate:.3g}, or make the model's numbers smaller."
            raise InputError(f"{self.max_duration:g} is too long for this model. {remedy}", "max_duration")
        if 1e-15 * np.abs(self._weights[-1]).sum() > 1e-5 * self.rate**self.order:
            cause = "the traces change so little that rounding errors would pass for bias"
            raise InputError(f"{cause}. Widen the window or lower the degree.", "max_duration")

    @cached_property
    def durations(self) -> Floats:
        return sample_times(self.times, self.max_duration, "uniform", self.min_duration)

    @cached_property
    def _weights(self) -> Floats:
        orders = np.arange(self.order + 1)
        return factorial(orders)[:, None] * taylor_weights(self.durations, self.degree)[orders]

    def estimate(self, values: Floats) -> dict[str, Floats]:
        """Each parameter (…), from measured `values` (…, trace, time)."""
        return self.invert(np.einsum("mt,...kt->km...", self._weights, values))

    @staticmethod
    @abstractmethod
    def invert(derivatives: Floats) -> dict[str, Floats]:
        """Parameters from `derivatives` (trace, order, …) at time 0. It is static, so it cannot see the truth."""

    @abstractmethod
    def traces(self) -> Floats:
        """The exact values (trace, time) at `durations`."""

    @property
    @abstractmethod
    def truth(self) -> dict[str, float]:
        """The true value of each parameter that is estimated."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """How fast the traces change."""

    @abstractmethod
    def _check_model(self) -> None:
        """Refuse numbers that no such model can have."""
