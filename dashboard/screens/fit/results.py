"""A fit together with what it was made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dashboard.screens.fit.inputs import Loaded
from nmcore.data.dataset import Dataset
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import VERDICTS, Curve, Estimate, Fit
from nmcore.estimate.likelihood.workings import Workings
from nmcore.io.datasets import combine
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import Fitter
from nmcore.lab.thinning import shots_of
from nmcore.labels import count
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
from nmcore.progress import Progress


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    loaded: Loaded
    fitter: Fitter

    @property
    def choices(self) -> Choices:
        return self.fitter.choices

    @cached_property
    def dataset(self) -> Dataset:
        """The files that are fitted, with nothing left out yet."""
        loaded = self.loaded
        if self.choices.newest or loaded.dataset is None:
            return combine(loaded.runs[-1:], None, loaded.batch.bit_order)
        return loaded.dataset


@dataclass(frozen=True, eq=False)
class Result:
    """`origin` is the fit's provenance. A saved result has no `request`, and a fit that `failed` has no numbers."""

    name: str
    fit: Fit
    request: Request | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)
    failed: bool = False
    extent: str = ""  # how much data went in

    def model_among(self, present: Model) -> Model | None:
        """The model that was fitted. For a saved result that is the `present` one, if it has the same parameters."""
        if self.request:
            return self.request.model
        alike = set(self.fit.places) == set(present.structure.quantities)
        return present if alike and self.fit.time_unit == present.structure.time_unit else None


def fitted(request: Request, progress: Progress) -> Result:
    dataset, choices = request.dataset, request.choices
    fit = request.fitter.fit(dataset, progress)
    origin = choices.origin(request.model, dataset)
    return Result(_name(dataset), fit, request, origin, extent=_extent(choices.used(dataset.data)))


def failure(request: Request, problem: str) -> Result:
    return Result(_name(request.dataset), request.fitter.failure(problem), request, failed=True)


def _name(dataset: Dataset) -> str:
    return dataset.files[0] if len(dataset.files) == 1 else f"{len(dataset.files)} files"


def _extent(data: Data) -> str:
    shots = shots_of(data).sum()
    size = count(int(shots), "shot") if shots < math.inf else "exact values"
    return f"{size} at {count(len(np.unique(data.duration)), 'duration')}"


def curves(result: Result, quantity: Quantity) -> list[Curve]:
    """The fit's own curves, or else the bare data on the quantity's qubits."""
    found = result.fit.workings.curves(quantity) if result.fit.workings else []
    if any(len(curve.durations) for curve in found) or result.request is None:
        return found
    try:
        return Workings(result.request.model.structure, result.request.dataset.data).curves(quantity)
    except (InputError, AccuracyError):
        return []


def most_telling(fit: Fit) -> Quantity | None:
    """What to look at first: the worst verdict that has a value, on the site that fits worst."""
    misfit = fit.misfit.by_site if fit.misfit and fit.verdict != "good" else {}

    def concern(estimate: Estimate) -> tuple[float, ...]:
        worst_site = min(misfit.get(site, 0) for site in estimate.quantity.sites)
        return estimate.value is not None, VERDICTS.index(estimate.verdict), worst_site

    return max(fit.estimates, key=concern).quantity if fit.estimates else None
