"""A fit together with what it was made from."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dashboard.screens.fit.inputs import Loaded
from nmcore.data.dataset import Dataset
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import VERDICTS, Fit
from nmcore.io.datasets import combine
from nmcore.io.lab_table import Row, lab_rows
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import Fitter
from nmcore.lab.history import Entry, History
from nmcore.lab.signals import Signals
from nmcore.lab.thinning import shots_of
from nmcore.labels import count
from nmcore.model.parameters import Model
from nmcore.progress import Progress


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    loaded: Loaded
    choices: Choices

    @cached_property
    def dataset(self) -> Dataset:
        """The files that are fitted, with nothing left out yet."""
        loaded = self.loaded
        if self.choices.newest or loaded.dataset is None:
            return combine(loaded.runs[-1:], None, loaded.batch.bit_order)
        return loaded.dataset


@dataclass(frozen=True, eq=False)
class Result:
    """A saved result has no `request`, and a fit that `failed` has no numbers."""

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


def analyse(request: Request, fitter: Fitter, progress: Progress) -> Iterator[Result | History]:
    """The result, and then the history of all the files that are there."""
    dataset, choices, loaded = request.dataset, request.choices, request.loaded
    name = dataset.files[0] if len(dataset.files) == 1 else f"{len(dataset.files)} files"
    origin = choices.origin(request.model, dataset)
    try:
        yield Result(name, fitter.fit(dataset, progress), origin, request, extent=_extent(choices.used(dataset.data)))
    except (InputError, AccuracyError) as error:
        yield Result(name, fitter.failure(error), origin, request, failed=True)
    apart = fitter.apart([(run.name, run.data) for run in loaded.every], loaded.batch.bit_order, progress)
    entries = [Entry(name, fit, origin | {"data": {"sha256": key}}) for name, key, fit in apart]
    history = History.of(loaded.saved, entries, loaded.every)
    _ = history.comparison  # It is worked out here, and not on the event loop.
    yield history


def _extent(data: Data) -> str:
    shots = shots_of(data).sum()
    size = count(int(shots), "shot") if shots < math.inf else "exact values"
    return f"{size} at {count(len(np.unique(data.duration)), 'duration')}"


def most_telling(fit: Fit) -> Row | None:
    """What to look at first: the worst verdict that has a value, on the site that fits worst."""
    misfit = fit.misfit.by_site if fit.misfit and fit.verdict != "good" else {}

    def concern(row: Row) -> tuple[float, ...]:
        worst_site = min((misfit.get(site, 0) for site in row.sites), default=0)
        return row.own.value is not None, VERDICTS.index(row.verdict), worst_site

    return max(lab_rows(fit).values(), key=concern, default=None)
