"""Error against shots: plan, simulate and fit, again and again."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.methods import Method, make_plan, usual_method
from nmcore.methods.method import with_plans
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
from nmcore.model.term import Term
from nmcore.progress import Progress, on_executor, track
from nmcore.simulate.circuits import find_chances

MAX_REPEATS = 10_000


@dataclass(frozen=True)
class GroupError:
    """The true error of a group of quantities, as a root mean square over the group.

    `rms` is over all repeats too; `low` and `high` enclose the middle two thirds of them. `bias` is what is left
    without shot noise. All are NaN where nothing in the group can be learned. `bound` is the Cramér–Rao bound of a
    likelihood plan, and NaN for any other.
    """

    rms: float
    low: float
    high: float
    bias: float
    bound: float = np.nan


@dataclass(frozen=True)
class Point:
    """The `errors` of each group at a total number of `shots`, and the `fit` of the first repeat.

    `named` has the error of each quantity of a named term on its own.
    """

    shots: float
    errors: Mapping[str, GroupError]
    fit: Fit
    named: Mapping[Quantity, GroupError] = field(default_factory=dict)


def check_repeats(repeats: int) -> None:
    if not 1 <= repeats <= MAX_REPEATS:
        raise InputError(f"{repeats} is out of range. Choose from 1 to {MAX_REPEATS:,}.", "repeats")


def converge(
    model: Model,
    *,
    shots: Iterable[float],
    method: Method | None = None,
    repeats: int = 10,
    seed: int = 0,
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Iterator[Point]:
    """One point for each total number of `shots`, in ascending order, from `repeats` simulated experiments.

    A point depends on the seed and its own shots alone, so an `executor` may compute the points anywhere. `jobs` is
    the number of threads for each. The device is used to draw shots and to score the fits; the estimator never sees it.
    """
    method, totals = method or usual_method(model.structure), sorted({float(total) for total in shots})
    model.require_device()
    check_repeats(repeats)
    for total in {*totals[:1], *totals[-1:]}:
        make_plan(model.structure, shots=total, method=method)  # Refuse an impossible sweep before any of it is run.
    work = partial(_point, model, with_plans(method).quick(), repeats, seed, jobs)
    if executor is None:
        yield from (work(total, progress) for total in totals)
    else:
        yield from on_executor(executor, partial(_to_send, work), totals, progress)


def _to_send(work: Callable[[float, Progress], Point], total: float, progress: Progress) -> Point:
    """The point without its fit's workings, which are too large to travel."""
    point = work(total, progress)
    return replace(point, fit=replace(point.fit, workings=None))


def _point(
    model: Model,
    method: Method,
    repeats: int,
    seed: int,
    jobs: int | None,
    total: float,
    progress: Progress | None,
) -> Point:
    structure, device = model.structure, model.require_device()
    truth = np.array([device.value(quantity) for quantity in structure.quantities])
    groups: dict[str | Quantity, list[int]] = defaultdict(list)
    for index, quantity in enumerate(structure.quantities):
        groups[quantity.group].append(index)
        if isinstance(quantity.a, Term):
            groups[quantity].append(index)

    def mean_squares(errors: Floats) -> Floats:
        known = [errors[members][np.isfinite(errors[members])] for members in groups.values()]
        return np.array([(found**2).mean() if len(found) else np.nan for found in known])

    def squared_errors(fit: Fit) -> Floats:
        return mean_squares(np.array([estimate.value for estimate in fit.estimates], float) - truth)

    plan = make_plan(structure, shots=total, method=method)
    chances = find_chances(model, plan, method.recorded(structure, plan), jobs=jobs, progress=progress)
    expected = chances.expected(plan)
    estimate = method.prepare(structure, expected, jobs=jobs, progress=progress)
    rng = np.random.default_rng([seed, int(total)])
    fits = (estimate(chances.sample(plan, rng)) for _ in track(range(repeats), "Fitting", progress))
    first = next(fits)
    squares = np.array([squared_errors(first), *map(squared_errors, fits)])
    low, high = np.quantile(np.sqrt(squares), [1 / 6, 5 / 6], axis=0)
    reached = method.bounds(structure, plan, device)
    bounds = [reached.get(quantity, np.nan) for quantity in structure.quantities]
    bias, bound = np.sqrt([squared_errors(estimate(expected)), mean_squares(np.array(bounds))])
    table = np.array([np.sqrt(squares.mean(axis=0)), low, high, bias, bound])
    errors = {group: GroupError(*row) for group, row in zip(groups, table.T.tolist(), strict=True)}
    named = {key: error for key, error in errors.items() if isinstance(key, Quantity)}
    return Point(total, {key: error for key, error in errors.items() if isinstance(key, str)}, first, named)
