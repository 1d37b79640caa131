"""What a sweep shows before any model is fitted: its rough shape, its calibration points, and its noise.

Everything here rests on the sweep's *outline*, the damped cosine that is nearest to it. No result is quoted from it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import orth
from scipy.optimize import least_squares

from nmcore.arrays import Floats, Ints
from nmcore.data.sweep import CAL0, CAL1, POWER_RABI
from nmcore.errors import InputError

FEWEST_TO_SCATTER = 10  # points. From fewer, the scatter is uncertain by more than a third.
SMALLEST_ERROR = 1e-6
_MOST_DELAYS = 400  # The first of a long sweep show its outline.
_MOST_FREQUENCIES = 5000
_DECAYS = np.geomspace(0.1, 100, 25)  # within the longest delay
_RIDGE = 1e-3  # keeps a curve that is all but flat from getting a huge amplitude
_PROJECTION_FLOOR = 0.02  # of the variance p (1 − p), for what the readout adds
_ENDINGS = ((CAL0, CAL1), (CAL0, CAL0, CAL1, CAL1))  # as Quantify and PycQED append them
_SURE_GAIN = 30  # in χ², which the best of a few hundred frequencies or endings does not reach by chance


class Outline(NamedTuple):
    """offset + Re(amplitude · e^{pole · t}), where pole = iω − γ. The data scatters about it with `variance`."""

    offset: float
    amplitude: complex
    pole: complex
    variance: float

    def at(self, delay: Floats) -> Floats:
        return self.offset + (self.amplitude * np.exp(self.pole * delay)).real

    def turns(self, longest: float) -> float:
        """How often the fringe turns before it has faded to 1/e², or the sweep has ended."""
        return self.pole.imag * longest / max(1, -self.pole.real * longest / 2) / (2 * np.pi)


def nearest_outline(delay: Floats, signal: Floats, *, fringe: bool, phase: bool = False) -> Outline:
    """The outline of least squares. Without a `fringe` ω is 0, and without a free `phase` the amplitude is real."""
    distinct, place = np.unique(delay, return_inverse=True)
    if len(distinct) < 4:
        return Outline(signal.mean(), 0, 0, signal.var())
    means = (np.bincount(place, signal) / np.bincount(place))[:_MOST_DELAYS]
    longest = distinct[: len(means)][-1]
    time = distinct[: len(means)] / longest
    fastest = np.pi / np.median(np.diff(time)) * fringe
    frequencies = np.linspace(0, fastest, int(min(4 * fastest, _MOST_FREQUENCIES)) + 1)

    # For each frequency and decay, how much of the sum of squares the curve z = e^{pole · t} explains.
    waves = np.exp(1j * np.outer(frequencies, time))
    envelopes = np.exp(-np.outer(time, _DECAYS))
    total = waves @ envelopes
    overlap = waves @ (envelopes * (means - means.mean())[:, None])
    norm = (envelopes**2).sum(axis=0) - abs(total) ** 2 / len(time) + 2 * _RIDGE
    square = waves**2 @ envelopes**2 - total**2 / len(time)
    if phase:
        gains = (norm * abs(overlap) ** 2 - (square.conj() * overlap**2).real) / (norm**2 - abs(square) ** 2)
    else:
        gains = overlap.real**2 / (norm + square.real)
    row, column = np.unravel_index(gains.argmax(), gains.shape)

    def solved(rates: Floats) -> tuple[Floats, Floats]:
        """(offset, Re amplitude, Im amplitude) and the residuals, at this decay and frequency."""
        curve = np.exp((1j * rates[1] * fringe - rates[0]) * delay / longest)
        design = np.column_stack([np.ones(len(delay)), curve.real, -curve.imag * phase])
        linear = np.linalg.solve(design.T @ design + np.diag([0, _RIDGE, _RIDGE]), signal @ design)
        return linear, signal - design @ linear

    size = signal.std() or 1
    start = [_DECAYS[column], frequencies[row]]
    bounds = [_DECAYS[0] / 2, 0], [2 * _DECAYS[-1], np.inf]
    decay, frequency = rates = least_squares(lambda x: solved(x)[1] / size, start, bounds=bounds, max_nfev=20).x
    (offset, *amplitude), residuals = solved(rates)
    return Outline(offset, complex(*amplitude), complex(-decay, frequency * fringe) / longest, np.mean(residuals**2))


def outline_of(experiment: str, delay: Floats, signal: Floats) -> Outline:
    """The outline that suits the experiment. Its amplitude is complex only if the fringe may start at any phase.

    A slow cosine also imitates a Gaussian decay, so a phase is believed only if the curve really turns.
    """
    has_fringe = experiment in ("ramsey", "rabi", POWER_RABI)
    plain = nearest_outline(delay, signal, fringe=has_fringe)
    if experiment in ("t1", "spinlock", POWER_RABI) or len(delay) < FEWEST_TO_SCATTER:
        return plain
    turned = nearest_outline(delay, signal, fringe=True, phase=True)
    gain = (len(delay) - 5) * (plain.variance / max(turned.variance, 1e-300) - 1)
    turns = turned.turns(delay.max())
    if has_fringe:
        return turned if turns > 0.5 or (gain > _SURE_GAIN and abs(turned.amplitude.imag) > signal.std()) else plain
    # An echo has a fringe if the phase of its last pulse advances. Noise at one frequency makes it ripple too, but
    # then about a falling curve.
    return turned if gain > max(_SURE_GAIN, len(delay)) and turns > 0.75 else plain


def projected(signal: NDArray[Any], shape: Floats | None = None) -> Floats:
    """The one combination of two channels, held as real and imaginary part, that shows the qubit best.

    Given the curve's `shape`, its direction in the plane is fitted, and the channels are weighed by their noise.
    Without one it is the direction in which the points spread most.
    """
    channels = np.column_stack([signal.real, signal.imag])
    channels -= channels.mean(axis=0)
    if shape is None or not np.ptp(shape):
        return channels @ np.linalg.eigh(channels.T @ channels)[1][:, -1]
    shape = shape - shape.mean()
    direction = shape @ channels / (shape @ shape)
    noise = channels - np.outer(shape, direction)
    # A noise that is the same in both channels is assumed with the weight of a few points.
    covariance = noise.T @ noise + np.eye(2) * 5 * np.mean(noise**2)
    return channels @ np.linalg.lstsq(covariance, direction)[0]


def trailing_calibration(experiment: str, delay: Floats, signal: Floats) -> tuple[int, ...]:
    """The roles of the last points, if they are calibration points that were listed under made-up delays."""
    n_last = len(_ENDINGS[-1])
    if len(delay) < FEWEST_TO_SCATTER + n_last or experiment == POWER_RABI:
        return ()
    outline = outline_of(experiment, delay[:-n_last], signal[:-n_last])
    curve = outline.at(delay[-n_last:])
    size = abs(outline.amplitude)
    levels = [(0, outline.amplitude.real)] if experiment == "t1" else [(-size, size), (size, -size)]

    def misfit(ending: tuple[int, ...], level: tuple[float, float]) -> float:
        expected = np.append(curve[: n_last - len(ending)], outline.offset + np.take(level, np.array(ending, int)))
        return float(((signal[-n_last:] - expected) ** 2).sum())

    as_delays = misfit((), (0, 0))
    least, ending = min((misfit(e, level), e) for e in _ENDINGS for level in levels)
    return ending if least < min(as_delays / 3, as_delays - _SURE_GAIN * outline.variance) else ()


def smooth_curves(experiment: str, delay: Floats, signal: Floats, outline: Outline) -> Floats:
    """An orthonormal basis (points, curves) of the curves whose phase and envelope differ slowly from the outline's.

    A Ramsey curve may hold a second frequency, which must not pass for noise.
    """
    powers = np.vander(delay / (delay.max() or 1), min(4, len(delay) // 10 + 1))
    waves = np.exp(outline.pole * delay)[:, None] * powers
    left = signal - outline.at(delay)
    if experiment == "ramsey" and len(delay) > 2 * FEWEST_TO_SCATTER:
        second = nearest_outline(delay, left, fringe=True, phase=True)
        if len(delay) * (left.var() - second.variance) > _SURE_GAIN * second.variance:
            waves = np.hstack([waves, np.exp(second.pole * delay)[:, None] * powers[:, -2:]])
    return orth(np.column_stack([np.ones(len(delay)), waves.real, waves.imag]))


def scatter_errors(delay: Floats, p1: Floats, smooth: Floats, *, is_raw: bool) -> Floats:
    """Errors from second differences, in which no slow misfit shows. A fringe would, so the `smooth` curves go first.

    They are the same at all points, unless the data clearly scatters as shots do: most where p1 is ½.
    """
    if len(p1) < FEWEST_TO_SCATTER:
        raise InputError(
            f"{len(p1)} delays are too few to tell their errors from their scatter. "
            f'Add a column "shots" or "p1_error", or measure at least {FEWEST_TO_SCATTER}.'
        )
    order = _by_pass(delay)
    level = smooth @ (p1 @ smooth)
    left = 1 - (np.diff(smooth[order], 2, axis=0) ** 2).sum() / (6 * (len(p1) - 2))
    squares = np.diff((p1 - level)[order], 2) ** 2 / left
    candidates = []
    as_shots = (level * (1 - level)).clip(0) + _PROJECTION_FLOOR
    for shape, penalty in ((np.ones(len(p1)), 0), (as_shots, 10 if is_raw else 4)):
        expected = np.convolve(shape[order], [1, 4, 1], "valid")
        size = max(float(np.mean(squares / expected)), SMALLEST_ERROR**2)
        candidates.append((np.log(size * expected).sum() + penalty, np.sqrt(size * shape)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _by_pass(delay: Floats) -> Ints:
    """An order of the points in which each pass through the delays stays together.

    Passes that differ then show as a misfit. Mixed, they would pass for noise.
    """
    if abs(np.sign(np.diff(delay)).sum()) > 0.6 * len(delay):
        return np.arange(len(delay))
    # The n-th point at each delay belongs to pass n.
    return np.lexsort((delay, pd.Series(delay).groupby(delay).cumcount()))
