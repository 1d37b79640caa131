"""The points of one sweep, and what must be read off them before a fit: scale, start, phase and errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nmcore.arrays import Floats, Ints
from nmcore.data.outline import (
    FEWEST_TO_SCATTER,
    SMALLEST_ERROR,
    Outline,
    outline_of,
    projected,
    scatter_errors,
    smooth_curves,
    trailing_calibration,
)
from nmcore.data.sweep import CAL0, CAL1, DELAY, POWER_RABI, Sweep
from nmcore.errors import InputError
from nmcore.model.quantity import length_of

_FEWEST_ON_A_RABI_CURVE = 4  # points, which is what an outline takes


@dataclass(frozen=True, eq=False)
class Points:
    """A `sweep` with one entry for each point in every column. What is not given is NaN.

    Attributes:
        role: DELAY, CAL0 or CAL1.
        signal: p1, unless the sweep is raw. It is then in any unit, and complex if there are two channels.
        detuning: That of the drive, in radians per unit of the delays.
    """

    sweep: Sweep
    role: Ints
    delay: Floats
    signal: NDArray[Any]
    error: Floats
    shots: Floats
    amplitude: Floats
    detuning: Floats

    def described(self, *remarks: str, **changes: Any) -> "Points":
        """With changes to its `Sweep`, and further remarks that tell the user of them."""
        return replace(self, sweep=replace(self.sweep, remarks=(*self.sweep.remarks, *remarks), **changes))

    def in_unit(self, unit: str | None) -> "Points":
        """With its delays and rates in that unit of time. One that names no unit is taken to be in it already."""
        # A power Rabi has no time in it.
        if unit in (None, (sweep := self.sweep).unit) or sweep.experiment == POWER_RABI:
            return self
        ratio = length_of(sweep.unit, unit)
        # Rounding makes 160 ns the very number 0.16 µs, so that equal delays stay equal.
        delay = np.array([float(f"{delay:.14g}") for delay in self.delay * ratio])
        rates = {name: getattr(sweep, name) / ratio for name in ("strength", "pole", "advance")}
        points = replace(self, delay=delay, detuning=self.detuning / ratio)
        return points.described(unit=unit, frequencies=tuple(np.divide(sweep.frequencies, ratio)), **rates)

    @property
    def is_counted(self) -> bool:
        """Whether p1 is a share of the shots. If it cannot be, it was corrected or scaled, and is a signal."""
        ones = self.signal * self.shots
        slack = 0.05
        if np.isnan(self.error).all() and ((ones > 0) & (ones < self.shots)).all():
            # A share may have been rounded, and a few points have no scatter to go by.
            digits = next((n for n in range(7) if np.allclose(self.signal.round(n), self.signal, 0, 1e-12)), 7)
            slack += self.shots * 0.5 / 10**digits + (len(ones) < FEWEST_TO_SCATTER)
        return bool((abs(ones - np.rint(ones).clip(0, self.shots)) < slack).all())

    @property
    def axis(self) -> Floats:
        """What is swept: the delay, or in a power Rabi the size of the amplitude."""
        return abs(self.amplitude) if self.sweep.experiment == POWER_RABI else self.delay

    @cached_property
    def curves(self) -> list[tuple[Ints, Outline]]:
        """The rows and the outline of each curve, the largest first. A chevron has one for each detuning."""
        swept = np.flatnonzero(self.role == DELAY)
        drive = self.detuning + 1j * self.amplitude * (self.sweep.experiment != POWER_RABI)
        groups = pd.Series(swept).groupby(pd.factorize(drive[swept])[0])
        if self.sweep.is_rabi and groups.size().min() < _FEWEST_ON_A_RABI_CURVE:
            raise InputError("each amplitude and detuning needs several durations, or the amplitude is swept alone.")
        rows = [group.to_numpy() for _, group in groups]
        curves = [(own, outline_of(self.sweep.experiment, self.axis[own], self.signal[own])) for own in rows]
        return sorted(curves, key=lambda curve: curve[1].variance - self.signal[curve[0]].var())

    @cached_property
    def smooth(self) -> list[tuple[Ints, Floats]]:
        """The rows of each curve, and its `smooth_curves`."""
        kind = self.sweep.experiment
        axis = self.axis
        return [(rows, smooth_curves(kind, axis[rows], self.signal[rows], outline)) for rows, outline in self.curves]

    @cached_property
    def level(self) -> Floats:
        """The signal without its noise, roughly."""
        level = self.signal.copy()
        for rows, smooth in self.smooth:
            level[rows] = smooth @ (self.signal[rows] @ smooth)
        return level


def interpreted(points: Points) -> Points:
    """The points as p1 with errors or shots, and with all that their `Sweep` says of the curve."""
    points = _with_calibration(points)
    points = _with_sound_errors(points) if points.sweep.signal == "p1" else _scaled(points)
    experiment = points.sweep.experiment
    rows, outline = points.curves[0]
    # A curve that hardly moves shows its start by its level alone. A fringe may have turned before the first delay.
    curve = outline.at(np.sort(points.axis[rows]))
    moves = np.ptp(curve) > max(0.1, 2 * outline.variance**0.5) or points.sweep.signal != "p1"
    starts_high = bool(outline.amplitude.real > 0 if moves else curve[0] > 0.5)
    is_inverted = starts_high if points.sweep.is_rabi else experiment == "t1" and not starts_high and curve[-1] > 0.5

    shown = _drive(points) if points.sweep.is_rabi else _fringe(points, outline)
    has_fringe = outline.amplitude.imag or outline.turns(points.axis.max()) > 1 or points.sweep.is_rabi
    if points.sweep.signal == "magnitude" and not has_fringe:
        raise InputError(
            "the magnitude alone is not linear in P(1), and its bend imitates another decay. Give the phase too. "
            'If the two states differ only in their magnitude, say so with --column "signal=magnitude".'
        )
    if experiment == POWER_RABI and points.axis[rows].min() > points.axis.max() / 2:
        raise InputError("so narrow a range does not show by how many turns the qubit goes. Start near amplitude 0.")
    # The contrast of a lone Rabi curve is no measure of the readout, since a detuning lowers it too.
    if (points.sweep.is_rabi and not shown["frequencies"]) or "phase" in shown or not points.is_counted:
        points = _as_signal(points)
    points = points.described(pole=outline.pole, starts_high=starts_high ^ is_inverted, **shown)
    if is_inverted:
        points = replace(points, signal=1 - points.signal).described("p1 taken for the chance of 0", inverted=True)
    if "phase" not in shown:
        return points
    remark = "a free phase at zero delay" if experiment == "ramsey" else "a phase that advances with the delay"
    return points.described(remark, starts_high=False)


def _with_calibration(points: Points) -> Points:
    """With the last points as calibration points, if none is named so and they clearly are."""
    if (points.role != DELAY).any() or np.ptp(points.detuning) or np.ptp(points.amplitude):
        return points
    if not (ending := trailing_calibration(points.sweep.experiment, points.delay, projected(points.signal))):
        return points
    role = np.append(points.role[: -len(ending)], ending)
    return replace(points, role=role).described(f"the last {len(ending)} points taken for calibration points")


def _scaled(points: Points) -> Points:
    """A raw signal as one channel that runs about from 0 to 1. The fit finds its exact offset and scale."""
    real = replace(points, signal=projected(points.signal))
    if np.iscomplexobj(points.signal):
        real = replace(points, signal=projected(points.signal, real.level))
    outline = real.curves[0][1]
    scale = np.copysign(max(abs(outline.amplitude), real.signal.std()) or 1, outline.amplitude.real)
    p1 = (real.signal - outline.offset) / scale
    if points.sweep.experiment != "t1":
        # Only calibration points can tell which end is 1. Without them the curve starts at 0.
        p1 = 0.5 + p1 * (0.5 if p1[points.role == CAL1].sum() > p1[points.role == CAL0].sum() else -0.5)
    return replace(points, signal=p1)


def _with_sound_errors(points: Points) -> Points:
    """An error that is 0 where p1 is 0 or 1 came from √(p1 (1 − p1) / shots), or from clipping.

    If the other errors reveal the shots, the points are counts. Otherwise those points get the usual error.
    """
    is_zero = points.error < SMALLEST_ERROR
    shots = points.signal * (1 - points.signal)
    if points.is_counted or not is_zero.any():
        return points
    if is_zero.all():
        return replace(points, error=points.error * np.nan)
    errors = points.error[~is_zero]
    counted = replace(points, shots=np.full(len(shots), np.rint(np.median(shots[~is_zero] / errors**2))))
    return counted if counted.is_counted else replace(points, error=np.where(is_zero, np.median(errors), points.error))


def _fringe(points: Points, outline: Outline) -> dict[str, Any]:
    """The attributes of a `Sweep` that describe its fringe, if it has one.

    The phase of a Ramsey fringe is free wherever the curve can fix it: a small one would go unseen, and move the
    frequency. The fringe turns at the detuning that was added less the qubit's own, with an unknown sign.
    """
    omega = outline.pole.imag
    phase = float(np.angle(-outline.amplitude))
    added = points.detuning[0]
    if points.sweep.experiment != "ramsey":
        return {"phase": phase, "advance": omega} if outline.amplitude.imag else {}
    shown = {"frequencies": (added - omega, added + omega)}
    return shown | {"phase": phase, "advance": added} if outline.amplitude.imag or added else shown


def _drive(points: Points) -> dict[str, Any]:
    """Roughly the Rabi frequency Ω at amplitude 1, and from a chevron the qubit's frequency w.

    A curve at amplitude a and detuning δ turns at ω, where ω² = a²Ω² + (δ − w)². Only the larger curves are used.
    """
    largest = points.level[points.curves[0][0]].std()
    strong = [
        (rows[0], outline.pole.imag) for rows, outline in points.curves if points.level[rows].std() >= largest / 2
    ]
    rows, omega = map(np.array, zip(*strong, strict=True))
    amplitude = np.ones(1) if points.sweep.experiment == POWER_RABI else points.amplitude[rows]
    detuning = points.detuning[rows]
    own = detuning[0]
    if np.ptp(detuning):
        design = np.column_stack([-2 * detuning, np.ones(len(rows)), amplitude**2])
        own = np.linalg.lstsq(design, omega**2 - detuning**2)[0][0]
    least = 0.1 / points.axis.max()
    strength = np.median(np.sqrt(np.maximum(omega**2 - (detuning - own) ** 2, least**2)) / abs(amplitude).clip(1e-30))
    return {"strength": strength, "frequencies": (own,) * bool(np.ptp(points.detuning[points.role == DELAY]))}


def _as_signal(points: Points) -> Points:
    """With a Gaussian error at each point: from its shots, as given, or from the scatter of its curve."""
    swept = points.role == DELAY
    error = points.error.copy()
    kind = "given"
    level = points.level.clip(0, 1)
    shot_noise = np.sqrt((level * (1 - level) + 1 / points.shots) / points.shots)
    if points.is_counted:
        error = shot_noise
        kind = "shots"
    elif np.isnan(error[swept]).any():
        kind = "scatter"
        is_raw = points.sweep.signal != "p1"
        for rows, smooth in points.smooth:
            error[rows] = scatter_errors(points.axis[rows], points.signal[rows], smooth, is_raw=is_raw)
        if len(points.curves) > 1:
            error[swept] = np.sqrt(np.mean(error[swept] ** 2))
        error[swept] = np.fmax(error, shot_noise)[swept]
    error[np.isnan(error)] = np.median(error[swept])
    shots = points.shots if kind == "shots" else np.maximum(np.rint(0.25 / error**2), 1)
    return replace(points, error=error, shots=shots).described(errors=kind, is_averaged=True)
