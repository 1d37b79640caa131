"""Learned spectra: the priors of their weights, and S(ω) with its band."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from nmcore.arrays import Floats
from nmcore.estimate.fit import Spectrum
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import among
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import SPECTRUM_ERROR, SPECTRUM_PRIOR
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.line import LINE, lorentzian
from nmcore.sources.spectrum import Lorentzian, has_dephasing

_PER_DECADE = 8  # points of a reported spectrum


def _lorentzians(ansatz: Ansatz) -> dict[Pauli, dict[float, int]]:
    """For each string with a learned spectrum, the place in θ of each Lorentzian's weight, by ascending decay."""
    places: dict[Pauli, dict[float, int]] = defaultdict(dict)
    for place, unknown in enumerate(ansatz.unknowns):
        if isinstance(unknown.key, Lorentzian):
            places[unknown.key.a][unknown.key.decay] = place
    return places


def with_priors(point: FitPoint) -> Ansatz:
    """The point's ansatz, with a prior on each weight as wide as the five weights around it suggest.

    Neighbouring Lorentzians act almost alike, and cannot be negative. Without a prior, the band would count the
    variation in which they cancel each other, and be several times too wide.
    """
    priors: dict[Lorentzian, float] = {}
    visible = (point.fisher.diagonal() + 1e-300) ** -0.5
    for pauli, by_decay in _lorentzians(point.ansatz).items():
        decays = [decay for decay in by_decay if decay < np.inf]
        places = [by_decay[decay] for decay in decays]
        typical = np.maximum(uniform_filter1d(point.theta[places], 5), visible[places])
        priors |= {Lorentzian(pauli, d): SPECTRUM_PRIOR * w for d, w in zip(decays, typical.tolist(), strict=True) if d}
    return replace(point.ansatz, priors=priors)


def spectra(point: FitPoint, covariance: sparse.csr_array) -> Iterator[Spectrum]:
    """S(ω) of each listed string, in the data's unit.

    A knee that lies between two of the rates is sharper than weights ≥ 0 can make it. The data then holds some at
    0, and the band grows to reach the curve that it would give without that bound.
    """
    ansatz, theta, unbounded = point.ansatz, point.theta, point.covariance @ point.score
    lowest, highest, unit = np.pi / ansatz.longest, max(np.pi / ansatz.finest, 10 / ansatz.longest), ansatz.unit
    omega = np.geomspace(lowest, highest, round(_PER_DECADE * np.log10(highest / lowest)))
    for pauli, by_decay in _lorentzians(ansatz).items():
        slopes = {at: np.ones(len(omega)) if d == np.inf else lorentzian(omega, d) for d, at in by_decay.items()}
        if has_dephasing(ansatz, pauli):
            slopes[ansatz.place[Quantity("dephasing", qubit=pauli.sites[0])]] = np.full(len(omega), 0.5)
        value = theta[list(slopes)] @ np.array(list(slopes.values()))
        for index in (index for index, string in enumerate(ansatz.structure.lines) if string == pauli):
            places = [ansatz.place[Quantity(kind, pauli, index=index)] for kind in LINE]
            line = _line(omega, theta[places])
            value += line
            slopes |= {
                at: (_line(omega, theta[places] + 1e-7 * np.eye(3)[i]) - line) / 1e-7 for i, at in enumerate(places)
            }
        table = np.array(list(slopes.values()))
        error = np.sqrt((among(covariance, list(slopes)) @ table * table).sum(axis=0))
        error = np.maximum(error, abs(unbounded[list(slopes)] @ table))
        supported = np.flatnonzero(error < SPECTRUM_ERROR * value)
        shown = slice(supported.min(initial=len(omega)), supported.max(initial=-1) + 1)
        parts = (
            Fluctuation({pauli: float(theta[at] ** 0.5 / unit)}, decay / unit)
            for decay, at in by_decay.items()
            if theta[at] > 0 and decay < np.inf
        )
        white = float(theta[by_decay[np.inf]] / unit) if np.inf in by_decay else 0.0
        yield Spectrum(pauli, omega[shown] / unit, value[shown] / unit, error[shown] / unit, tuple(parts), white)


def _line(omega: Floats, numbers: Floats) -> Floats:
    """S(ω) of a line with these numbers: its weight, frequency and decay."""
    weight, frequency, decay = numbers
    return weight**2 * lorentzian(omega, decay, frequency)
