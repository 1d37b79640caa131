"""From the points of a sweep to counts on a plan, and back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts, View, outcomes
from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence
from nmcore.data.sweep import CAL0, CAL1, DELAY, Sweep, each_sweep, sweep_records
from nmcore.errors import InputError
from nmcore.model.pauli import CODE
from nmcore.model.structure import NANOSECONDS

FEWEST_TO_SCATTER = 10  # points. From fewer, the scatter is uncertain by more than a third.
SMALLEST_ERROR = 1e-6
_OUTLINE_POINTS = 400  # the first of a long sweep show how it starts
_PROJECTION_FLOOR = 0.02  # of the variance p (1 − p), for what the readout adds


@dataclass(frozen=True, eq=False)
class Points:
    """A sweep as a laboratory holds it. Each point's `role` is DELAY, CAL0 or CAL1. What is not given is NaN."""

    experiment: str
    qubit: int
    unit: str | None
    role: Ints
    delay: Floats
    p1: Floats
    error: Floats
    shots: Floats
    source: str = ""

    @property
    def is_counted(self) -> bool:
        """Whether p1 is a share of the shots. If it cannot be, it was corrected or scaled, and is a signal."""
        ones = self.p1 * self.shots
        is_whole = np.isnan(self.error).all() or (abs(ones - np.rint(ones)) < 0.05).all()
        return bool(((ones >= 0) & (ones <= self.shots)).all() and is_whole)


def sweep_counts(points: Points, n_sites: int) -> Counts:
    """The other qubits rest in 0, and are not read."""
    swept = points.role == DELAY
    order = np.flatnonzero(swept)[np.argsort(points.delay[swept], kind="stable")]
    outline, starts_high, pole = _outline(points.delay[order], points.p1[order], points.experiment == "ramsey")
    is_inverted = points.experiment == "t1" and not starts_high and outline[-1] > 0.5
    p1 = 1 - points.p1 if is_inverted else points.p1
    records, rows, shots = sweep_records(len(p1)), np.arange(len(p1)), points.shots
    if points.is_counted:
        ones = np.rint(p1 * shots)
        counts = np.column_stack([shots - ones, ones]).ravel()
        views = [View((points.qubit,), rows.repeat(2), np.tile(outcomes(1), (len(rows), 1)), counts)]
        errors = "shots"
    else:
        error, is_given = points.error.copy(), not np.isnan(points.error[swept]).any()
        if not is_given:
            error[order] = _scatter(points.delay[order], points.p1[order], outline, pole, _passes(order, points.delay))
        error[np.isnan(error)] = np.median(error[order])
        records["signal"], records["error"] = p1, error
        views, errors, shots = [], "given" if is_given else "scatter", np.maximum(np.rint(0.25 / error**2), 1)
    records["sweep"] = Sweep(points.experiment, points.qubit, errors, points.unit, bool(is_inverted), points.source)  # type: ignore[arg-type]
    records["role"] = points.role
    return Counts(_plan(points, n_sites, bool(starts_high or is_inverted), p1, shots), tuple(views), records)


def _plan(points: Points, n_sites: int, starts_high: bool, p1: Floats, shots: Floats) -> Plan:
    """A curve that starts at 1 is one of a qubit prepared in −X. The higher calibration point is that of 1."""
    swept, qubit, experiment = points.role == DELAY, points.qubit, points.experiment
    basis = np.full((len(swept), n_sites), CODE["Z"], np.uint8)
    bits, gates, train = np.zeros_like(basis), np.zeros_like(basis), Sequence()
    if experiment != "t1":
        basis[swept, qubit] = CODE["X"]
    if experiment == "echo":
        gates[swept, qubit] = CODE["X"]
    elif experiment not in ("t1", "ramsey"):
        train = Sequence.parse(f"{experiment}:{'X'.rjust(qubit + 1, 'I').ljust(n_sites, 'I')}", n_sites)
    turns = sum(layer[qubit] == "Y" for _, layer in train.layers)
    low, high = (p1[own].mean() if (own := points.role == role).any() else 0.5 for role in (CAL0, CAL1))
    bits[:, qubit] = np.where(swept, (starts_high + turns) % 2, (points.role == CAL1) ^ (high < low))
    pulses = np.where(swept, np.array(train, object), np.array(Sequence(), object))
    durations = np.where(swept, points.delay, 0.0)
    return Plan(np.arange(len(swept)), durations, basis, bits, gates, basis.copy(), shots.astype(np.int64), pulses)


def _outline(delay: Floats, p1: Floats, has_fringe: bool) -> tuple[Floats, bool, complex]:
    """The nearest curve a + b e^{−γt} cos ωt at the ascending delays, whether it starts at 1, and iω − γ.

    A fringe may have turned before the first delay, so the first point alone does not tell.
    """
    early, seen = delay[:_OUTLINE_POINTS], p1[:_OUTLINE_POINTS]
    if len(steps := np.diff(np.unique(early))) < 3:
        return np.full(len(delay), p1.mean()), bool(p1[0] > 0.5), 0j
    fastest = np.pi / np.median(steps) * has_fringe
    frequencies = np.linspace(0, fastest, int(min(4 * fastest * early[-1], 5000)) + 1)
    waves, best = np.cos(np.outer(frequencies, early)), (-1.0, 0.0, 0.0)
    for decay in np.geomspace(0.1, 100, 25) / early[-1]:
        shapes = waves * np.exp(-decay * early)
        shapes -= shapes.mean(axis=1, keepdims=True)
        gains = (shapes @ seen) ** 2 / ((shapes**2).sum(axis=1) + 1e-3)
        best = max(best, (gains.max(), decay, frequencies[gains.argmax()]))
    design = np.column_stack([np.ones(len(delay)), np.exp(-best[1] * delay) * np.cos(best[2] * delay)])
    offset, scale = np.linalg.lstsq(design[: len(early)], seen)[0]
    outline = design @ [offset, scale]
    # A curve that hardly moves shows its start by its level alone.
    moves = np.ptp(outline) > max(0.1, 2 * np.std(seen - outline[: len(early)]))
    return outline, bool(scale > 0 if moves else outline[0] > 0.5), complex(-best[1], best[2])


def _passes(order: Ints, delay: Floats) -> Ints:
    """The places in `order`, which sorts the delays, arranged so that each pass through the delays stays together.

    Passes that differ then show as a misfit. Mixed, they would pass for noise.
    """
    as_listed = np.argsort(order)
    if abs(np.sign(np.diff(delay[order][as_listed])).sum()) > 0.6 * len(order):
        return as_listed
    return np.argsort(np.arange(len(order)) - np.searchsorted(delay[order], delay[order]), kind="stable")


def _scatter(delay: Floats, p1: Floats, outline: Floats, pole: complex, order: Ints) -> Floats:
    """Errors from second differences, in which no smooth misfit shows. A fringe would, so it is taken out first.

    They are the same at all points, unless the data clearly scatters as shots do: most where p1 is ½. The
    differences are taken in the given `order`.
    """
    if len(p1) < FEWEST_TO_SCATTER:
        raise InputError(
            f"{len(p1)} delays are too few to tell their errors from their scatter. "
            f'Add a column "shots" or "p1_error", or measure at least {FEWEST_TO_SCATTER}.'
        )
    # With these, its phase and its envelope may differ from the outline's.
    waves = np.exp(pole * delay)[:, None] * np.vander(delay / (delay[-1] or 1), min(4, len(p1) // 10 + 1))
    smooth = orth(np.column_stack([np.ones(len(p1)), waves.real, waves.imag]))
    left = 1 - (np.diff(smooth[order], 2, axis=0) ** 2).sum() / (6 * (len(p1) - 2))
    squares, level = np.diff((p1 - smooth @ (p1 @ smooth))[order], 2) ** 2 / left, outline.clip(0, 1)
    candidates = []
    for shape, penalty in ((np.ones(len(p1)), 0), (level * (1 - level) + _PROJECTION_FLOOR, 4)):
        expected = np.convolve(shape[order], [1, 4, 1], "valid")
        size = max(float(np.mean(squares / expected)), SMALLEST_ERROR**2)
        candidates.append((np.log(size * expected).sum() + penalty, np.sqrt(size * shape)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def sweep_points(counts: Counts) -> Iterator[Points]:
    """The sweeps as they were given. Errors that came from the scatter are left out again."""
    for sweep, rows in each_sweep(counts.sweeps):
        records, blank = counts.sweeps[rows], np.full(len(rows), np.nan)  # type: ignore[index]
        p1, error, shots = records["signal"], records["error"] if sweep.errors == "given" else blank, blank
        if not sweep.is_averaged:
            zeros, ones = counts.marginal((sweep.qubit,))[:, rows]
            p1, shots = ones / (zeros + ones), zeros + ones
        columns = records["role"], counts.duration[rows], 1 - p1 if sweep.inverted else p1, error, shots
        yield Points(sweep.experiment, sweep.qubit, sweep.unit, *columns)


def in_unit(counts: Counts, unit: str) -> Counts:
    """With the delays of all sweeps in that unit. One that names no unit is taken to be in it already."""
    if counts.sweeps is None or all(sweep.unit == unit for sweep, _ in each_sweep(counts.sweeps)):
        return counts
    durations, sweeps = counts.duration.copy(), counts.sweeps.copy()
    for sweep, rows in each_sweep(counts.sweeps):
        # Rounding makes 160 ns the very number 0.16 µs, so that equal delays stay equal.
        scaled = durations[rows] * NANOSECONDS[sweep.unit or unit] / NANOSECONDS[unit]
        durations[rows], sweeps["sweep"][rows] = [float(f"{delay:.14g}") for delay in scaled], replace(sweep, unit=unit)
    return Counts(replace(counts.plan, duration=durations), counts.views, sweeps)
