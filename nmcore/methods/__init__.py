"""The methods of estimation, and the functions that take one."""

from collections.abc import Callable

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.estimate.fit import Fit
from nmcore.methods.budget import Forecast
from nmcore.methods.likelihood import Likelihood
from nmcore.methods.method import Method
from nmcore.methods.series import Paper, Series, beyond_series
from nmcore.model.structure import Structure
from nmcore.planning.hardware import as_played
from nmcore.progress import Progress, Workers

METHODS: dict[str, Callable[..., Method]] = {"series": Series, "paper": Paper, "likelihood": Likelihood}


def usual_method(structure: Structure) -> Method:
    """For sweeps and traces: the series, which is the paper's and quick, if it can learn the structure."""
    return Likelihood() if structure.named or beyond_series(structure) else Series()


def fit(structure: Structure, data: Data, method: Method, workers: Workers, earlier: Fit | None = None) -> Fit:
    """The method's own fit, without a laboratory's numbers and checks. It may start from an `earlier` one."""
    structure.require_unknowns()
    data.check_fits(structure.n_sites)
    return method.prepare(structure, data, workers, earlier)(data)


def make_plan(
    structure: Structure, *, shots: float | None = None, method: Method | None = None, earlier: Fit | None = None
) -> Plan:
    """The circuits that `method` needs (by default `Likelihood()`), in shuffled order and sharing `shots` in all.

    Without `shots` there are a million, or 100 for each circuit if that is more. Given an `earlier` fit of the same
    structure, a likelihood plan puts its shots where they teach most about a device like that one.

    >>> nm.make_plan(nm.preset("pair"), shots=1e5).total_shots <= 1e5
    True
    """
    structure.require_unknowns()
    return as_played((method or Likelihood()).plan(structure, shots, earlier), structure.hardware)


def make_trace_plan(structure: Structure, *, shots: float | None = None, method: Method | None = None) -> Traces:
    """The traces that `method` needs, with their values empty. Without `shots` they are meant to be exact.

    The default is `Series()`, whose traces suit both, or `Likelihood()` for a structure that only that can learn.

    >>> nm.make_trace_plan(nm.preset("pair")).value[:2]
    array([nan, nan])
    """
    structure.require_unknowns()
    rows, durations = zip(*(method or usual_method(structure)).traces(structure), strict=True)
    size = len(rows)
    shared = np.full(size, np.inf) if shots is None else share_shots(shots, np.ones(size)).astype(float)
    return Traces(rows, np.array(durations), np.full(size, np.nan), shared)


def forecast(
    structure: Structure, method: Method, *, jobs: int | None = None, progress: Progress | None = None
) -> Forecast:
    """The errors to expect at any number of shots. For the likelihood they are the Cramér–Rao bound of its plan.

    The guarantee is always that of the paper's protocol.

    The plan is that of the `method` for the `structure`.
    `jobs` is a number of threads, and `progress` is called with (label, done, total).

    >>> "lambda" in nm.forecast(nm.preset("transmons", sites=1), "likelihood").needs(0.1, 0.95)
    True
    """
    structure.require_unknowns()
    return method.forecast(structure, Workers(jobs, progress))
