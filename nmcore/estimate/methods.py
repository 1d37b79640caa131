"""The methods of estimation, each a small value that holds its own options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from nmcore.data.signals import Data
from nmcore.errors import InputError, choice
from nmcore.estimate.fit import Fit
from nmcore.estimate.likelihood.estimator import check_size, estimate
from nmcore.estimate.series.estimator import fit_signals
from nmcore.estimate.series.layout import lay_out, read_signals
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS, SPACINGS, Spacing
from nmcore.estimate.series.slopes import Rule
from nmcore.model.structure import Structure, check_positive
from nmcore.progress import Progress, Workers

MAX_TIMES = 200
# The paper's half times run from 0.001 to 0.1, in units of the largest coupling.
PAPER_WINDOW = 0.2


class Method(Protocol):
    name: ClassVar[str]

    def prepare(
        self, structure: Structure, data: Data, *, jobs: int | None = None, progress: Progress | None = None
    ) -> Callable[[Data], Fit]:
        """An estimator for `data`, and for any data with the same circuits and outcomes but other counts."""


@dataclass(frozen=True, kw_only=True)
class Series:
    """The paper's protocol, with each polynomial's window and degree chosen for the least error at the shots in hand.

    `degree` fixes the degree. `max_duration` is a plan's longest duration, and the longest that a fit reads; with
    both given, every fit spans that window. `robust` finds and replaces outliers first. A plan has `times` durations.
    """

    name: ClassVar[str] = "series"
    degree: int | None = None
    max_duration: float | None = None
    robust: bool = False
    times: int | None = None
    spacing: Spacing = "chebyshev"

    def __post_init__(self) -> None:
        check_positive(self.max_duration, "max duration")
        choice(self.spacing, SPACINGS, "spacing")
        if self.degree is not None and not 1 <= self.degree < MAX_COEFFICIENTS:
            raise InputError(f"{self.degree} is out of range. Choose from 1 to {MAX_COEFFICIENTS - 1}.", "degree")
        _check_times(self.times)

    def rule(self, structure: Structure) -> Rule:
        return Rule(self.degree, whole=self.degree is not None and self.max_duration is not None, robust=self.robust)

    def window(self, structure: Structure, data: Data) -> float:
        """The longest duration that a fit reads."""
        return self.max_duration or np.inf

    def prepare(
        self, structure: Structure, data: Data, *, jobs: int | None = None, progress: Progress | None = None
    ) -> Callable[[Data], Fit]:
        rule = self.rule(structure)
        if rule.degree is not None and rule.degree < structure.highest_power:
            raise InputError(
                f"a polynomial of degree {rule.degree} has no derivative of order {structure.highest_power}, which "
                f"this model needs. Choose {structure.highest_power} or more.",
                "degree",
            )
        longest = self.window(structure, data) * (1 + 1e-9)
        _check_window(data, longest)
        inside = data.duration <= longest

        def cropped(whole: Data) -> Data:
            return whole if inside.all() else whole[inside]

        layout = lay_out(structure, cropped(data), rule, jobs, progress)

        def fit_series(measured: Data) -> Fit:
            signals, readout = read_signals(layout, cropped(measured))
            return fit_signals(layout, signals, readout, rule, self.name)

        return fit_series


@dataclass(frozen=True, kw_only=True)
class Paper(Series):
    """The paper's fixed recipe: an unweighted cubic through 10 even durations up to 0.2 / `learn.scale`.

    The degree rises to M + 2 where the order needs it. Its bias does not fall with more shots.
    """

    name: ClassVar[str] = "paper"
    spacing: Spacing = "uniform"

    def rule(self, structure: Structure) -> Rule:
        return Rule(self.degree or max(3, structure.highest_power), whole=True, recipe=True, robust=self.robust)

    def window(self, structure: Structure, data: Data) -> float:
        """The paper's window, or as much more as it takes to hold 10 of the data's durations."""
        durations = np.unique(data.duration[data.duration > 0])[: self.times or 10]
        own = PAPER_WINDOW / structure.scale if structure.scale else 0
        return self.max_duration or max(own, durations.max(initial=0))


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """All parameters at once from all counts, by maximum likelihood through the dynamics themselves.

    `max_duration` is a plan's longest duration, and the longest that a fit reads. A plan has `times` durations.
    Without `diagnose` a fit does not look for missing terms or compare kinds of noise, which saves about half its time.
    A `modern` plan has equal shots and echoes, and on an idle chip long durations. A structure that `is_modern` always
    gets one.
    """

    name: ClassVar[str] = "likelihood"
    max_duration: float | None = None
    times: int | None = None
    diagnose: bool = True
    modern: bool = False

    def __post_init__(self) -> None:
        check_positive(self.max_duration, "max duration")
        _check_times(self.times)

    def prepare(
        self, structure: Structure, data: Data, *, jobs: int | None = None, progress: Progress | None = None
    ) -> Callable[[Data], Fit]:
        check_size(structure)
        longest = (self.max_duration or np.inf) * (1 + 1e-9)
        _check_window(data, longest)
        return lambda measured: estimate(structure, measured, longest, self.diagnose, Workers(jobs, progress))


def _check_window(data: Data, longest: float) -> None:
    if data.duration.min() > longest:
        raise InputError(
            f"the shortest duration in the data is {data.duration.min():g}. Choose a longer window.", "max duration"
        )


def _check_times(times: int | None) -> None:
    if times is not None and not 2 <= times <= MAX_TIMES:
        raise InputError(f"{times} is out of range. Choose from 2 to {MAX_TIMES}.", "times")


METHODS: dict[str, Callable[..., Method]] = {"series": Series, "paper": Paper, "likelihood": Likelihood}


def fit(
    structure: Structure,
    data: Data,
    *,
    method: Method | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Learn the structure's quantities from counts or traces. The default method is `Likelihood()`."""
    structure.require_unknowns()
    data.check_fits(structure.n_sites)
    if not len(data.duration):
        raise InputError("the data has no rows. Give counts or traces.")
    return (method or Likelihood()).prepare(structure, data, jobs=jobs, progress=progress)(data)
