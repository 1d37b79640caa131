"""Error against shots: plan, simulate and fit, again and again."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from nmcore.estimate.fit import Fit
from nmcore.methods import Method, make_plan, usual_method
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
from nmcore.model.term import Term
from nmcore.progress import Progress, Workers, on_executor, track
from nmcore.simulate.circuits import find_chances
from nmcore.studies.study import check_repeats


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
    """The true error of a `method` on a `model`'s device, at each total number of `shots` in ascending order.

    Each point comes from `repeats` simulated experiments, and depends on the `seed` and its own shots alone, so an
    `executor` may compute the points anywhere. `jobs` is the number of threads for each, and `progress` is called with
    (label, done, total). The device is used to draw shots and to score the fits; the estimator never sees it.

    >>> few, many = nm.converge(nm.preset("pair"), shots=[1e6, 1e10], method="series", repeats=3)
    >>> many.errors["lambda"].rms < few.errors["lambda"].rms / 10
    True
    """
    method = method or usual_method(model.structure)
    totals = sorted({float(total) for total in shots})
    model.require_device()
    check_repeats(repeats)
    # Repeating a circuit for the machine's sake changes no error.
    hardware = replace(model.structure.hardware, max_shots=None)
    model = replace(model, structure=replace(model.structure, hardware=hardware))
    for total in {*totals[:1], *totals[-1:]}:
        make_plan(model.structure, shots=total, method=method)  # Refuse an impossible sweep before any of it is run.
    work = partial(_point, model, method.quick(), repeats, seed, jobs)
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
    """Plan for `total` shots, and compare the fits of `repeats` samples of them with the device."""
    structure, device, workers = model.structure, model.require_device(), Workers(jobs, progress)
    quantities = structure.quantities
    plan = make_plan(structure, shots=total, method=method)
    chances = find_chances(model, plan, method.recorded(structure, plan), workers)
    expected = chances.expected(plan)
    estimate = method.prepare(structure, expected, workers)
    rng = np.random.default_rng([seed, int(total)])
    fits = (estimate(chances.sample(plan, rng)) for _ in track(range(repeats), "Fitting", progress))
    first = next(fits)
    values = [[one.value for one in fit.estimates] for fit in chain([first], fits, map(estimate, [expected]))]
    deviations = np.array(values, float) - list(map(device.value, quantities))
    bounds = np.array(list(map(method.bounds(structure, plan, device).get, quantities)), float)
    # A column for each quantity. The rows are the repeats, the fit without shot noise, and the bound.
    squares = pd.DataFrame([*deviations, bounds]).replace(np.inf, np.nan) ** 2

    def error(members: Iterable[bool]) -> GroupError:
        *repeated, bias, bound = np.sqrt(squares.loc[:, list(members)].mean(axis=1))
        low, high = np.quantile(repeated, [1 / 6, 5 / 6]).tolist()
        return GroupError(math.hypot(*repeated) / repeats**0.5, low, high, bias, bound)

    groups = np.array([one.group for one in quantities])
    errors = {group: error(groups == group) for group in dict.fromkeys(groups.tolist())}
    named = {one: error(other == one for other in quantities) for one in quantities if isinstance(one.a, Term)}
    return Point(total, errors, first, named)
