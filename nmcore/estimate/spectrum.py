"""K(τ) and the noise spectrum of a fit's modes, with what the data supports told apart from extrapolation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.fit import Fit, ModeEstimate
from nmcore.model.pauli import Pauli
from nmcore.sources.mode import Mode

_DRAWS = 200


@dataclass(frozen=True, eq=False)
class ModeCurves:
    """Complex K_ab at `times` ≥ 0, within `band`. Beyond the lag `supported` it rests on the mode ansatz alone.

    `spectrum` is Re ∫ K_ab(τ) e^{iωτ} dτ at `frequencies`, within `spectrum_band`. `resolved` is the same blurred to
    what lags up to `supported` can resolve, so all that is sharper in `spectrum` is extrapolation.
    """

    times: Floats
    kernel: Floats
    band: Floats
    supported: float
    frequencies: Floats
    spectrum: Floats
    spectrum_band: Floats
    resolved: Floats


def kernel_curve(fit: Fit, a: Pauli, b: Pauli) -> ModeCurves | None:
    """None if no mode of the fit couples to both strings. The bands treat the modes' errors as independent."""
    found = [estimate for estimate in fit.modes if a in estimate.mode.couplings and b in estimate.mode.couplings]
    if not found:
        return None
    modes = [estimate.mode for estimate in found]
    longest = max(fit.misfit.by_duration, default=math.inf) if fit.misfit else math.inf
    rate = max(abs(mode.exponent) for mode in modes) or 1 / min(longest, 1e300)
    times = np.linspace(0, min(6 / max(min(mode.decay for mode in modes), 1e-300), 20 / rate), 301)
    frequencies = np.linspace(-4 * rate, 4 * rate, 401)

    def kernel(these: list[Mode], lags: Floats = times) -> Floats:
        return np.sum([mode.kernel(a, b, lags) for mode in these], axis=0)

    def spectrum(these: list[Mode]) -> Floats:
        return np.sum([_lines(mode, a, b, frequencies) for mode in these], axis=0)

    rng = np.random.default_rng(0)
    draws = [[_drawn(estimate, rng) for estimate in found] for _ in range(_DRAWS)]

    def band(of: Callable[[list[Mode]], Floats]) -> Floats:
        return np.quantile(abs(np.array([of(draw) for draw in draws]) - of(modes)), 0.68, axis=0)

    supported = min(longest, times[-1])
    if fit.method != "likelihood":
        # The series learns derivatives at 0, which speak for K only as long as their Taylor polynomial follows it.
        orders = range(1 + max(e.quantity.order for e in fit.estimates))
        taylor = sum(mode.kernel(a, b, order=m) * times**m / math.factorial(m) for mode in modes for m in orders)
        strays = abs(taylor - kernel(modes)) > 0.05 * abs(kernel(modes)).max()
        supported = min(supported, times[strays.argmax()] if strays.any() else supported)
    if not all(estimate.supported for estimate in found):
        supported = 0.0
    # A triangular taper keeps a spectrum positive.
    lags = np.linspace(0, supported, 201)
    both = kernel(modes, lags) + np.sum([mode.kernel(b, a, lags) for mode in modes], axis=0)
    resolved = np.trapezoid(both * np.linspace(1, 0, 201) * np.exp(1j * np.outer(frequencies, lags)), lags).real
    return ModeCurves(
        times, kernel(modes), band(kernel), float(supported), frequencies, spectrum(modes), band(spectrum), resolved
    )


def _lines(mode: Mode, a: Pauli, b: Pauli, frequencies: Floats) -> Floats:
    """A mode absorbs at +ω and, if it is warm, emits at −ω."""
    strength = (mode.couplings[a].conjugate() * mode.couplings[b]).real
    width = max(mode.decay, frequencies[1] - frequencies[0])
    absorbed, emitted = (width / ((frequencies - sign * mode.frequency) ** 2 + width**2 / 4) for sign in (1, -1))
    return strength * ((mode.occupation + 1) * absorbed + mode.occupation * emitted)


def _drawn(estimate: ModeEstimate, rng: np.random.Generator) -> Mode:
    mode = estimate.mode

    def near(value: float, error: float) -> float:
        return value + rng.normal() * (error if math.isfinite(error) else 0)

    couplings = {pauli: v + near(0, estimate.coupling_errors[pauli]) for pauli, v in mode.couplings.items()}
    frequency, decay = near(mode.frequency, estimate.frequency_error), abs(near(mode.decay, estimate.decay_error))
    return Mode(frequency, decay, couplings, mode.occupation)
