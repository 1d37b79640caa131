"""How one number of a series fit came about, and what other polynomials would have made of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

from dashboard.shell.link import Document, Setting, Snapshot, setting, settings, whole_from
from dashboard.shell.runner import Answer
from dashboard.shell.session import Session
from dashboard.shell.state import State, held
from dashboard.shell.worker import paced
from nmcore.errors import InputError
from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.series.derivation import Derivation
from nmcore.estimate.series.estimator import SeriesWorkings
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS
from nmcore.io import fields as read
from nmcore.model.parameters import Parameters
from nmcore.model.quantity import Quantity
from nmcore.model.structure import check_positive

_MAX_WINDOWS = 12


@dataclass(frozen=True)
class Polynomial:
    """The degree and the longest duration of the polynomial fits. None leaves the choice to the method."""

    degree: int | None = None
    window: float | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one choice of polynomial makes of a quantity."""

    estimate: Estimate
    derivation: Derivation


@dataclass(frozen=True, eq=False)
class Trials:
    """The chosen polynomial’s `outcome`, or a `problem`; and the outcomes as one setting moves and one is `fixed`."""

    outcome: Outcome | None = None
    problem: str = ""
    fixed: Polynomial = Polynomial()
    by_degree: dict[float, Outcome] = field(default_factory=dict)
    by_window: dict[float, Outcome] = field(default_factory=dict)


def _workings(fit: Fit) -> SeriesWorkings:
    assert isinstance(fit.workings, SeriesWorkings)
    return fit.workings


def choices(fit: Fit) -> tuple[list[int], list[float]]:
    """The degrees and the windows that are worth trying."""
    workings = _workings(fit)
    lowest = workings.layout.structure.highest_power
    durations = sorted({duration for batch in workings.batches for duration in batch.durations.tolist()} - {0})
    windows = durations[lowest:]
    stride = 1 + max(len(windows) - 1, 0) // _MAX_WINDOWS
    return list(range(lowest, min(len(durations), MAX_COEFFICIENTS))), windows[::-stride][::-1]


def refit(fit: Fit, polynomial: Polynomial) -> Fit | InputError:
    try:
        return _workings(fit).refit(degree=polynomial.degree, window=polynomial.window)
    except InputError as error:
        return error


def _outcome(fit: Fit | InputError, quantity: Quantity) -> Outcome | str:
    if isinstance(fit, InputError):
        return fit.problem[0].upper() + fit.problem[1:]
    if fit[quantity].value is None:
        return f"{quantity} is unknown. {fit[quantity].reason}"
    return Outcome(fit[quantity], _workings(fit).derivation(quantity))


def _trials(fit: Fit, quantity: Quantity, chosen: Polynomial) -> Iterator[Trials]:
    """The chosen polynomial first, and then one more of the others at each step.

    A setting that is left automatic stays where the fit put it for the quantity's main signal. If it were chosen
    anew, it would make up for the one that moves, and hide the trade. It gives way only where there would be no fit:
    to the highest degree that the window allows, or the shortest window that the degree needs.
    """
    fit_with = cache(partial(refit, fit))
    degrees, windows = choices(fit)
    first = _outcome(fit, quantity)
    if isinstance(first, str):
        yield Trials(problem=first)
        return
    main = first.derivation.steps[0]
    fixed = Polynomial(chosen.degree or max([main.degree, *degrees[:1]]), chosen.window or main.window)
    if chosen != Polynomial():
        lower = [] if chosen.degree else [replace(fixed, degree=d) for d in degrees[::-1] if d < main.degree]
        longer = [] if chosen.window else [replace(fixed, window=w) for w in windows if w > main.window]
        fixed = next((one for one in (fixed, *lower, *longer) if isinstance(fit_with(one), Fit)), fixed)
        first = _outcome(fit_with(fixed), quantity)
    yield (state := Trials(None, first, fixed) if isinstance(first, str) else Trials(first, "", fixed))
    for name, values in (("degree", degrees), ("window", windows)):
        outcomes: dict[float, Outcome] = {}
        for value in values:
            if isinstance(other := _outcome(fit_with(replace(fixed, **{name: value})), quantity), Outcome):  # type: ignore[arg-type]
                outcomes = outcomes | {value: other}
            yield (state := replace(state, **{f"by_{name}": outcomes}))  # type: ignore[arg-type]


def _read_quantity(name: str, document: Document, state: Snapshot) -> Quantity | None:
    """A link names it as the table of results does."""
    return next((one for one in state["model"].structure.quantities if str(one) == document.get(name)), None)


def _read_window(value: object, where: str) -> float:
    check_positive(window := read.real(value, where), where)
    return window


class Ladder(State):
    """Set `fit`, and `truth` if there is one. The `trials` then follow them, the `quantity` and the `polynomial`."""

    fit: Fit | None = held()
    truth: Parameters | None = held()
    quantity: Quantity | None = Setting(  # type: ignore[assignment]
        None, _read_quantity, lambda name, quantity: {name: quantity and str(quantity)}
    )
    polynomial: Polynomial = settings(Polynomial(), degree=whole_from(1, MAX_COEFFICIENTS), window=_read_window)
    signal: int = setting(0, whole_from(0))  # which of those behind the quantity is drawn

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.answer = Answer(session)

    @property
    def usable(self) -> bool:
        """Whether there is a fit, and one that has a ladder."""
        return self.fit is not None and isinstance(self.fit.workings, SeriesWorkings)

    @property
    def time_unit(self) -> str | None:
        return self.fit.time_unit if self.fit else None

    @property
    def outcome(self) -> Outcome | None:
        """That of the chosen polynomial, once it is computed."""
        return self.trials.outcome if self.trials else None

    @property
    def quantities(self) -> list[Quantity]:
        """Those that come from a derivative."""
        return [one.quantity for one in self.fit.estimates if one.quantity.power] if self.fit else []

    @property
    def shown(self) -> Quantity | None:
        """The picked quantity if the fit has it, or else the first kernel, or else the first of all."""
        quantities = self.quantities
        if self.quantity in quantities:
            return self.quantity
        return min(quantities, key=lambda quantity: quantity.kind != "kernel", default=None)

    @property
    def trials(self) -> Trials | None:
        """Those of the present choices, as far as they have been computed."""
        if not (self.usable and self.shown):
            return None
        trials = self.answer.of(paced, _trials, self.fit, self.shown, self.polynomial)
        return Trials(problem=self.answer.problem) if self.answer.problem else trials
