"""K(τ) and S(ω) of fitted modes with their bands, and whether they show a quantum bath."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Fit, KernelCurve, ModeEstimate
from nmcore.estimate.likelihood.thresholds import ASYMMETRIC
from nmcore.grouping import grouped
from nmcore.labels import listing
from nmcore.model.pauli import Pair, unordered
from nmcore.sources.mode import SPECTRUM, Mode, ModePart, kernel_slopes, occupation_of

# From (lags, 0) or (frequencies, SPECTRUM) to the variances of the real and the imaginary part: (2, points).
Variances = Callable[[Floats, int], Floats]

_POINTS = 61, 601  # the fewest and most lags


def kernel_curve(
    pair: Pair, modes: Sequence[Mode], variances: Variances, longest: float, supported: float
) -> KernelCurve:
    """K of the modes at the lags up to `longest`, and S(ω) to twice their highest frequency on both sides of 0."""
    rate = max(1 / longest, *(abs(mode.exponent) for mode in modes))
    tau = np.linspace(0, longest, int(np.clip(2 * rate * longest, *_POINTS)))
    peaks = (abs(mode.frequency + max(mode.decay, 1 / longest) * np.linspace(-2, 2, 17)) for mode in modes)
    half = np.unique(np.concatenate([np.linspace(0, 2.5 * rate, 41), *peaks]))
    omega = np.append(-half[:0:-1], half)
    kernel, spectrum = (
        sum(kernel_slopes(mode, 0, *pair, *at)[0] for mode in modes) for at in ((tau, 0), (omega, SPECTRUM))
    )
    re_error, im_error = np.sqrt(variances(tau, 0))
    in_frequency = omega, np.asarray(spectrum).real, np.sqrt(variances(omega, SPECTRUM)[0])
    return KernelCurve(*pair, tau, np.real(kernel), np.imag(kernel), re_error, im_error, *in_frequency, supported)


def curves_of_modes(fit: Fit) -> Iterator[KernelCurve]:
    """The curves of a fit that has only the error of each number of its modes, which are taken as independent.

    They go on until K has died out. The series learns derivatives at 0, which speak for K only as long as their Taylor
    polynomial follows it.
    """
    on_pair = grouped(
        (unordered(pair), one) for one in fit.modes for pair in combinations_with_replacement(one.mode.couplings, 2)
    )
    orders = range(1 + max((estimate.quantity.order for estimate in fit.estimates), default=0))
    for pair, own in on_pair.items():
        modes = [one.mode for one in own]
        longest = 6 / min(max(mode.decay, 0.3 * abs(mode.frequency), 1e-9) for mode in modes)
        supported = max(fit.misfit.by_duration, default=longest) if fit.misfit else longest
        if fit.method != "likelihood":
            lags = np.linspace(0, longest, 301)
            kernel = sum(mode.kernel(*pair, lags) for mode in modes)
            taylor = sum(mode.kernel(*pair, order=m) * lags**m / math.factorial(m) for mode in modes for m in orders)
            supported = lags[abs(taylor - kernel) > 0.05 * np.abs(kernel).max()].min(initial=supported)

        variances = partial(_independent_variances, own, pair)
        yield kernel_curve(pair, modes, variances, longest, float(supported) * all(one.supported for one in own))


def _independent_variances(modes: Sequence[ModeEstimate], pair: Pair, points: Floats, order: int) -> Floats:
    shifts = []
    for one in modes:
        errors: dict[Hashable, float] = {ModePart(0, "re", a): error for a, error in one.coupling_errors.items()}
        errors |= {ModePart(0, "frequency"): one.frequency_error, ModePart(0, "decay"): one.decay_error}
        errors[occupation_of(0, one.mode.couplings)] = one.occupation_error or 0
        slopes = kernel_slopes(one.mode, 0, *pair, points, order)[1]
        shifts += [slope * np.nan_to_num(errors.get(key, 0), posinf=0) for key, slope in slopes.items()]
    return np.square([np.real(shifts), np.imag(shifts)]).sum(axis=1)


def asymmetry(curves: Sequence[KernelCurve]) -> Iterator[Finding]:
    """Notes on whether S(ω) differs from S(−ω) on each string. That is the same as Im K ≠ 0."""

    def is_asymmetric(curve: KernelCurve) -> object:
        odd = curve.spectrum - curve.spectrum[::-1]
        error = curve.spectrum_error + curve.spectrum_error[::-1]
        return any(abs(np.append(odd, curve.im)) > ASYMMETRIC * np.append(error, curve.im_error))

    for is_quantum, strings in grouped((is_asymmetric(one), one.a) for one in curves if one.a == one.b).items():
        text = "no clear difference between S(ω) and S(−ω), so it may be classical noise"
        text = "that S(ω) differs from S(−ω): it comes from a quantum bath" if is_quantum else text
        yield Finding("good", f"For the noise on {listing(strings)}, the data shows {text}.")
