"""What every method must say: what to measure, what that will teach, and how to fit it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import ClassVar, Self

from nmcore.arrays import Ints
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.methods.budget import Forecast
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import Sites
from nmcore.model.quantity import Quantity
from nmcore.model.schema import Checked
from nmcore.model.structure import Structure, check_positive
from nmcore.planning.circuits import recorded_sites
from nmcore.progress import Workers

MAX_TIMES = 200


class Method(Checked, ABC):
    """A way to plan, fit and forecast an experiment. Each is a frozen value that holds its own options."""

    name: ClassVar[str]
    max_duration: float | None
    times: int | None
    diagnose: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self.max_duration, "max duration")
        if self.times is not None and not 2 <= self.times <= MAX_TIMES:
            raise InputError(f"{self.times} is out of range. Choose from 2 to {MAX_TIMES}.", "times")

    @abstractmethod
    def prepare(
        self, structure: Structure, data: Data, workers: Workers = Workers(), earlier: Fit | None = None
    ) -> Callable[[Data], Fit]:
        """An estimator for `data`, and for any data with the same circuits and outcomes but other counts.

        It may start from an `earlier` fit of much the same data.
        """

    @abstractmethod
    def plan(self, structure: Structure, shots: float | None, earlier: Fit | None = None) -> Plan:
        """The circuits to run, sharing `shots` in all, and suited to the device of an `earlier` fit."""

    @abstractmethod
    def traces(self, structure: Structure) -> Iterable[tuple[Trace, float]]:
        """The traces to measure in place of circuits, each with its duration."""

    @abstractmethod
    def unlearnable(self, structure: Structure, plan: Plan | Traces) -> list[Quantity]:
        """What it cannot learn from the plan's circuits, however many shots they get."""

    @abstractmethod
    def forecast(self, structure: Structure, workers: Workers) -> Forecast:
        """The errors to expect of its plan at each number of shots."""

    @abstractmethod
    def sweep(self, structure: Structure) -> tuple[tuple[float, ...], int]:
        """(shots, repeats) for a sweep that does not take long. A large lattice averages over its own sites."""

    def count_circuits(self, structure: Structure) -> int:
        """How many circuits its plan has."""
        return len(self.plan(structure, None))

    def recorded(self, structure: Structure, plan: Plan) -> Mapping[Sites, Ints]:
        """The sets of sites that a sweep simulates, each with its rows of the plan."""
        return recorded_sites(structure, plan)

    def bounds(self, structure: Structure, plan: Plan, device: Parameters) -> Mapping[Quantity, float]:
        """The errors that it should reach, where those are known."""
        return {}

    def quick(self) -> Self:
        """The method without its search for what the model lacks."""
        return replace(self, diagnose=False)  # type: ignore[type-var]


def within(data: Data, longest: float | None) -> float:
    """The `longest` duration to read, if there is one, with room for rounding. Data with none so short is refused."""
    if not len(data.duration):
        raise InputError("the data has no rows. Give counts or traces.")
    if (shortest := data.duration.min()) > (limit := (longest or math.inf) * (1 + 1e-9)):
        raise InputError(f"the shortest duration in the data is {shortest:g}. Choose a longer window.", "max duration")
    return limit
