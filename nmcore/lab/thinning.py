"""Convergence without a truth: the same fit on fewer and fewer of the measured shots."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import Fit
from nmcore.lab.quantities import with_lab
from nmcore.lab.sweeps import suited
from nmcore.methods import Method, fit
from nmcore.model.structure import Structure
from nmcore.progress import Progress, Workers

MAX_HALVINGS = 6
FEWEST_SHOTS = 4  # of a typical circuit


def halved(data: Data, rng: np.random.Generator) -> Data:
    """Each shot is kept with probability ½. Views of the same shots are thinned each on its own.

    An averaged signal gains as much noise again as it has, which is what half of the averages would leave.
    """

    def half(counts: np.ndarray) -> np.ndarray:
        return rng.binomial(np.rint(counts).astype(np.int64), 0.5).astype(float)

    if not isinstance(data, Counts):
        data = data[~np.isnan(data.value)]
        ups = np.rint(data.shots * (1 + np.clip(data.value, -1, 1)) / 2)
        up = half(ups)
        down = half(np.maximum(data.shots - ups, 0))
        return replace(data, value=(up - down) / np.maximum(up + down, 1), shots=up + down)[up + down > 0]
    views = [replace(view, count=half(view.count)) for view in data.views]
    shots = data.is_averaged * data.plan.shots / 2
    sweeps = data.sweeps
    if sweeps is not None:
        sweeps = sweeps.copy()
        sweeps["signal"] += rng.normal(size=len(sweeps)) * sweeps["error"]
        sweeps["error"] *= np.sqrt(2)
    for view in views:
        shots = np.maximum(shots, np.bincount(view.row, view.count, len(shots)))
    plan = replace(data.plan, shots=np.ceil(shots).astype(np.int64))
    return Counts(plan, tuple(view[view.count > 0] for view in views), sweeps)[shots > 0]


def shots_of(data: Data) -> Floats:
    return np.asarray(data.plan.shots if isinstance(data, Counts) else data.shots, float)


def by_shots(
    structure: Structure, data: Data, method: Method, whole: Fit, progress: Progress | None = None
) -> Iterator[tuple[float, Fit]]:
    """(shots used, fit), from the `whole` fit of `data` down. Each takes its shots from those of the one before.

    No error includes the suspects, which more shots need not shrink, so a `whole` fit that has any is made again.
    """
    method = method.quick()
    (structure, data) = suited(structure, data)
    rng = np.random.default_rng(0)
    workers = Workers(None, progress)
    if not (shots_of(data) < 2.0**62).all():
        raise InputError("These traces are exact values, so there are no shots to leave out.")
    if np.median(shots_of(data)) < 2 * FEWEST_SHOTS:
        raise InputError(f"Most circuits have under {2 * FEWEST_SHOTS} shots, too few to leave half of them out.")

    def quickly(part: Data) -> Fit:
        return replace(with_lab(fit(structure, part, method, workers), structure, part, workers), workings=None)

    is_widened = any(estimate.systematics for estimate in whole.estimates)
    yield float(shots_of(data).sum()), quickly(data) if is_widened else whole
    for _ in range(MAX_HALVINGS):
        if np.median(shots_of(data)) < 2 * FEWEST_SHOTS:
            return
        data = halved(data, rng)
        with suppress(AccuracyError):
            yield float(shots_of(data).sum()), quickly(data)
