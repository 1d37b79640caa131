"""Each qubit's excitation against time, measured beside fitted: the plot that an atom lab looks at first."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.engines.block import circuit_block
from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Curve, Fit
from nmcore.estimate.likelihood.posterior import Means, Posterior
from nmcore.estimate.likelihood.tiling import marginal
from nmcore.estimate.likelihood.workings import Workings
from nmcore.model.pauli import CODE
from nmcore.progress import Workers

MOST_QUBITS = 64
_FEWEST_DURATIONS = 5
_POINTS = 300
_SHOTS = 100  # for each point of a line, which is as exact as all of these together would need


def excitations(fit: Fit, workers: Workers | None = None) -> dict[int, Curve]:
    """For each qubit, the chance of reading 1, under the setting that is read in Z at the most durations.

    It is empty if there is no such setting, or the fit holds no counts. Only the first `MOST_QUBITS` are given.
    """
    if not isinstance(fit.workings, Workings) or not isinstance(data := fit.workings.data, Counts):
        return {}
    if (rows := _quench(data.plan)) is None:
        return {}
    data = data[rows]
    durations, time = np.unique(data.duration, return_inverse=True)
    curves, blank = {}, np.zeros(0)
    for site in range(min(data.plan.n_sites, MOST_QUBITS)):
        zeros, ones = (np.bincount(time, counts) for counts in marginal(data, (site,)))
        if (read := zeros + ones > 0).any():
            shots, ones = (zeros + ones)[read], ones[read]
            # One extra shot of each kind keeps the error above 0 where all shots agree.
            errors = np.sqrt((ones + 1) * (shots - ones + 1) / shots) / (shots + 2)
            unfitted = np.full(len(shots), np.nan), np.zeros(len(shots), bool), blank, blank, blank
            curves[site] = Curve(f"qubit {site}", durations[read], ones / shots, errors, *unfitted)
    if isinstance(posterior := fit.posterior, Posterior):
        with suppress(AccuracyError):
            return _fitted(curves, posterior, data.plan, workers or Workers())
    return curves


def is_quench(fit: Fit) -> bool:
    """Whether the fit holds counts of driven atoms, and so has `excitations` that are worth a look."""
    if not isinstance(workings := fit.workings, Workings) or not isinstance(workings.data, Counts):
        return False
    plan = workings.data.plan
    are_atoms = bool(workings.structure.named) or (plan.prep_basis == CODE["Z"]).all()
    return bool(are_atoms and not workings.structure.is_idle and _quench(plan) is not None)


def _quench(plan: Plan) -> Mask | None:
    setting = plan.settings.of
    n_durations = np.bincount(np.unique(np.column_stack([setting, plan.duration]), axis=0)[:, 0].astype(int))
    n_durations *= (plan.meas_basis[plan.settings.first] == CODE["Z"]).all(axis=1)
    # Of equals, the first has the fewest qubits prepared in 1.
    best = np.lexsort((plan.prep_bits[plan.settings.first].sum(axis=1), -n_durations))[0]
    return setting == best if n_durations[best] >= _FEWEST_DURATIONS else None


def _fitted(curves: dict[int, Curve], posterior: Posterior, measured: Plan, workers: Workers) -> dict[int, Curve]:
    """All qubits come from one plan, so that those which interact are evolved once."""
    inside = measured.duration[measured.duration <= posterior.window]
    grid = np.union1d(np.linspace(0, inside.max(initial=0), _POINTS), inside)
    rows = np.arange(len(grid))
    plan = replace(measured[0 * rows], circuit=rows, duration=grid, shots=np.full(len(grid), _SHOTS))

    def read(_: int, means: Means) -> tuple[Floats, Floats]:
        return (1 - means.values[1]) / 2, posterior.errors(means.slopes[1], means.columns) / 2

    lines = posterior.means([circuit_block(plan, (site,), rows) for site in curves], read, workers)
    found = {}
    for (site, curve), (line, band) in zip(curves.items(), lines, strict=True):
        used = curve.durations <= posterior.window
        fitted = np.where(used, np.interp(curve.durations, grid, line), np.nan)
        found[site] = replace(curve, fitted=fitted, used=used, grid=grid, line=line, band=band)
    return found
