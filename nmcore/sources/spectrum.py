"""A learned spectrum: Lorentzians at fixed rates with weights ≥ 0, a static part and a white one.

That holds any 1/f^α with 0 < α < 2. Single weights mean little, so none is a quantity: a fit reports S(ω).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nmcore.model.dynamics import Correlation, Dissipator, Dynamics, Weight
from nmcore.model.pauli import Pauli
from nmcore.sources.source import Frame, Source, Unknown

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters

_PER_DECADE = 2


@dataclass(frozen=True)
class Lorentzian:
    """The variance of the noise on `a` whose correlation is e^{−decay |τ| / 2}, in the fit's own unit of time.

    With an infinite decay it is the white part: the height of S(ω).
    """

    a: Pauli
    decay: float


def decays(frame: Frame) -> list[float]:
    """Even in the logarithm, from slower than the longest duration to about the fastest pulsing."""
    low, high = 1 / frame.longest, max(2 * np.pi / frame.finest, 10 / frame.longest)
    return np.geomspace(low, high, 1 + round(_PER_DECADE * np.log10(high / low))).tolist()


def has_dephasing(frame: Frame, pauli: Pauli) -> bool:
    """Whether a listed rate is the white part of this string's spectrum."""
    return "dephasing" in frame.structure.markovian and pauli == Pauli.of({pauli.sites[0]: "Z"})


class Spectra(Source):
    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        static = set(frame.structure.covariance_pairs)
        for pauli in frame.structure.spectra:
            for decay in [0.0] * ((pauli, pauli) not in static) + decays(frame):
                size = 1 + decay * frame.longest / 4  # Fast noise averages itself out.
                prior = frame.priors.get(key := Lorentzian(pauli, decay), np.inf)
                yield Unknown(key, pauli.sites, 2, floor=0.03, low=0, prior=prior, scale=size, nominal_noise=0.1)
            if not has_dephasing(frame, pauli):
                yield Unknown(Lorentzian(pauli, np.inf), pauli.sites, 1, floor=0.03, low=0, high=20)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        for key, weight in weights.items():
            if key.decay == np.inf:
                dynamics.dissipators.append(Dissipator(key.a.strings, weight))
            else:
                dynamics.correlations.append(Correlation(key.a.strings, key.a.strings, weight, decay=key.decay))

    def at_device(self, frame: Frame, device: "Parameters") -> dict[Lorentzian, float]:
        """Each fluctuation without a peak goes to the nearest rate."""
        found, rates = defaultdict[Lorentzian, float](float), np.array(decays(frame))
        for pauli in frame.structure.spectra:
            found[Lorentzian(pauli, 0.0)] = device.covariance(pauli, pauli)
            for noise in (noise for noise in device.coloured if pauli in noise.weights and not noise.frequency):
                decay = noise.decay * frame.unit
                nearest = float(rates[abs(np.log(rates / decay)).argmin()])
                found[Lorentzian(pauli, nearest)] += noise.weights[pauli] ** 2 * min(1, nearest / decay)
        return found
