"""A fit together with what it was made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dashboard.screens.fit.choices import Choices
from dashboard.screens.fit.inputs import Loaded
from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import VERDICTS, Curve, Estimate, Fit
from nmcore.estimate.lab_fit import fit_dataset
from nmcore.estimate.likelihood.workings import Workings
from nmcore.io.datasets import combine
from nmcore.io.results import provenance
from nmcore.labels import count
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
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

    @property
    def used(self) -> Data:
        """What is left of the data within the window."""
        data = self.choices.kept(self.dataset.data)
        return data[data.duration <= (self.choices.max_duration or math.inf) * (1 + 1e-9)]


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


def fitted(request: Request, progress: Progress, doubts: tuple[str, ...] = ()) -> Result:
    """`doubts` are what speaks against the data, beyond its own. The screen fits the single runs itself."""
    dataset, choices = request.dataset, request.choices
    method = choices.estimator()
    kept = replace(dataset, data=choices.kept(dataset.data), doubts=(*dataset.doubts, *doubts), runs=())
    fit = fit_dataset(request.model.structure, kept, method=method, progress=progress)
    origin = provenance(request.model.name, method, dataset)
    origin["settings"] |= choices.record()
    return Result(_name(dataset), fit, request, origin, extent=_extent(request.used))


def failure(request: Request, problem: str) -> Result:
    structure = request.model.structure
    estimates = tuple(Estimate(quantity, None, None, "bad") for quantity in structure.quantities)
    fit = Fit(request.choices.method, structure.time_unit, estimates, "bad", (problem,), None)
    return Result(_name(request.dataset), fit, request, failed=True)


def _name(dataset: Dataset) -> str:
    return dataset.files[0] if len(dataset.files) == 1 else f"{len(dataset.files)} files"


def shots_of(data: Data) -> Floats:
    return np.asarray(data.plan.shots if isinstance(data, Counts) else data.shots, float)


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
