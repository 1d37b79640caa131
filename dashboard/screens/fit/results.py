"""A fit together with what it was made from."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dashboard.screens.fit.inputs import Loaded, summed
from dashboard.shell.worker import Job
from nmcore.data.dataset import Dataset
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import VERDICTS, Fit
from nmcore.io.lab_table import Row, lab_rows
from nmcore.io.results import explanation_document
from nmcore.lab.choices import Choices
from nmcore.lab.explaining import explain_dataset
from nmcore.lab.fitting import Fitter
from nmcore.lab.history import History, NamedFit
from nmcore.lab.signals import Signals
from nmcore.lab.sweeps import sweeps_of
from nmcore.lab.thinning import by_shots, shots_of
from nmcore.labels import count
from nmcore.model.parameters import Model
from nmcore.progress import Progress


@dataclass(frozen=True, eq=False)
class Request:
    """Tabs with equal requests share one fit. The `fitter` of the last fit only saves time, and is not compared."""

    model: Model
    loaded: Loaded
    choices: Choices
    fitter: Fitter | None = None

    def __eq__(self, other: Any) -> bool:
        return (self.model, self.choices, self.loaded.key) == (other.model, other.choices, other.loaded.key)

    @cached_property
    def dataset(self) -> Dataset:
        """The files that are fitted, with nothing left out yet."""
        loaded = self.loaded
        if self.choices.newest or loaded.dataset is None:
            return summed(loaded.runs[-1:], None, loaded.batch.bit_order)
        return loaded.dataset


@dataclass(frozen=True, eq=False)
class Result:
    """A fit that `failed` has no numbers. A saved result has no `request`; nor has one on its way from a worker."""

    name: str
    fit: Fit
    origin: Mapping[str, Any]
    request: Request | None = None
    failed: bool = False
    extent: str = ""  # how much data went in

    @cached_property
    def signals(self) -> Signals | None:
        if (request := self.request) is None:
            return None
        return Signals(request.model.structure, request.dataset.data, request.choices, self.fit)

    def model_among(self, present: Model) -> Model | None:
        """The model that was fitted. For a saved result that is the `present` one, if it has the same parameters."""
        if self.request:
            return self.request.model
        alike = set(self.fit.places) == set(present.structure.quantities)
        return present if alike and self.fit.time_unit == present.structure.time_unit else None


def analyse(request: Request, progress: Job) -> Iterator[Result | History | Fitter]:
    """The result, the history of all the files that are there, and the fitter for the next request."""
    fitter = request.fitter
    settings = (request.model.structure, replace(request.choices, newest=False))
    if fitter is None or (fitter.structure, fitter.choices) != settings:
        fitter = Fitter(*settings)
    try:
        result = _result(request, fitter.fit(request.dataset, progress))
    except (InputError, AccuracyError) as error:
        result = _result(request, fitter.failure(error), failed=True)
    yield result
    yield _history(result, request.loaded, fitter, progress)
    yield fitter


def explain(start: Request, progress: Job) -> Iterator[tuple[Model, Result] | History]:
    """The model that grows from that of the request with its result, and the history. Each `Step` is emitted first."""
    explained = explain_dataset(start.model.structure, start.choices, start.dataset, None, progress, progress.emit)
    model = replace(start.model, structure=explained.structure)
    result = _result(replace(start, model=model), explained.fit)
    yield model, replace(result, origin={**result.origin, **explanation_document(explained)})
    fitter = Fitter(explained.structure, replace(start.choices, newest=False))
    yield _history(result, start.loaded, fitter, progress)


def fewer_shots(request: Request, fit: Fit, progress: Job) -> Iterator[tuple[float, Fit]]:
    choices = request.choices
    return by_shots(request.model.structure, choices.used(request.dataset.data), choices.method, fit, progress)


def report(fit: Fit, signals: Signals | None, origin: Mapping[str, Any], _: Job) -> Iterator[str]:
    from dashboard.report.page import format_report  # HoloViews takes seconds to load.

    yield format_report(replace(fit, workings=signals), origin)


def _result(request: Request, fit: Fit, *, failed: bool = False) -> Result:
    dataset = request.dataset
    choices = request.choices
    name = dataset.files[0] if len(dataset.files) == 1 else f"{len(dataset.files)} files"
    extent = "" if failed else _extent(choices.used(dataset.data))
    return Result(name, fit, choices.origin(request.model, dataset), None, failed, extent)


def _history(result: Result, loaded: Loaded, fitter: Fitter, progress: Progress) -> History:
    """Sweeps of different experiments are parts of one run, and none of them is fitted alone."""
    dataset = loaded.dataset
    runs = [run for run in loaded.every if dataset and dataset.runs and _swept(run.data) == _swept(dataset.data)]
    if len(runs) < 2:
        entries = [NamedFit(result.name, result.fit, result.origin)]
    else:
        apart = fitter.apart([(run.name, run.data) for run in runs], loaded.batch.bit_order, progress)
        entries = [NamedFit(name, fit, {**result.origin, "data": {"sha256": key}}) for name, key, fit in apart]
    history = History.of(loaded.saved, entries, runs)
    _ = history.comparison  # It is worked out here, and not on the event loop.
    return history


def _swept(data: Data) -> set[str]:
    return set(map(str, sweeps_of(data)))


def _extent(data: Data) -> str:
    if sweeps := sweeps_of(data):
        return f"{count(len(sweeps), 'sweep')}, {count(len(data.duration), 'point')}"
    shots = shots_of(data).sum()
    size = count(int(shots), "shot") if shots < math.inf else "exact values"
    return f"{size} at {count(len(np.unique(data.duration)), 'duration')}"


def most_telling(fit: Fit) -> Row | None:
    """What to look at first: the worst verdict that has signals and a value, on the site that fits worst."""
    misfit = fit.misfit.by_site if fit.misfit and fit.verdict != "good" else {}

    def concern(row: Row) -> tuple[float, ...]:
        worst_site = min((misfit.get(site, 0) for site in row.sites), default=0)
        measured = row.own.value is not None and not row.own.bound
        return row.shown_by is not None, measured, VERDICTS.index(row.verdict), worst_site

    return max(lab_rows(fit).values(), key=concern, default=None)
