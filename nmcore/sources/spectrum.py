"""A learned spectrum: Lorentzians at fixed rates with weights ≥ 0, a static part and a white one.

That holds any 1/f^α with 0 < α < 2. Single weights mean little, so none is a quantity: a fit reports S(ω).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import nmcore.palette as palette
from nmcore.model.dynamics import Correlation, Dissipator, Dynamics
from nmcore.model.pauli import Pauli
from nmcore.model.schema import Key
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.source import DeviceTable, Entry, Frame, Look, Parameters, Source, Strings, Unknown, Weights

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
    low = 1 / frame.longest
    high = max(2 * np.pi / frame.finest, 10 / frame.longest)
    return np.geomspace(low, high, 1 + round(_PER_DECADE * np.log10(high / low))).tolist()


def has_dephasing(frame: Frame, pauli: Pauli) -> bool:
    """Whether a listed rate is the white part of this string's spectrum."""
    return "dephasing" in frame.structure.markovian and pauli == Pauli.of({pauli.sites[0]: "Z"})


class Spectra(Source):
    learn_keys = (Key("spectra", Strings),)
    kind, noun, n_strings = "spectrum", "a spectrum of noise on {}", 1
    # Most of its weights rest at 0, and the others act alike, so together they gain what two free numbers do.
    n_unknowns, is_linear, is_noise = 2, False, True
    look = Look("spectrum", palette.PURPLE, "round")
    table = DeviceTable(
        "Coloured noise",
        "fluctuations",
        {"Weights w": "weights", "γ": "decay", "ω": "frequency"},
        "Each row is Gaussian noise on λ, of size w, whose memory decays at γ/2 and turns at ω.",
        "Z0: 0.2",
    )

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        static = set(frame.structure.covariance_pairs)
        for a in frame.structure.spectra:
            white = Unknown(Lorentzian(a, np.inf), a.sites, 1, floor=0.03, low=0, entry=self.entry(a), string=a)
            for decay in [0.0] * ((a, a) not in static) + decays(frame):
                size = 1 + decay * frame.longest / 4  # Fast noise averages itself out.
                prior = frame.priors.get(key := Lorentzian(a, decay), np.inf)
                yield white._replace(key=key, power=2, prior=prior, scale=size, nominal_noise=0.1)
            if not has_dephasing(frame, a):
                yield white._replace(high=20)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        for key, weight in weights.items():
            if key.decay == np.inf:
                dynamics.dissipators.append(Dissipator(key.a.strings, weight))
            else:
                dynamics.correlations.append(Correlation(key.a.strings, key.a.strings, weight, decay=key.decay))

    def at_device(self, frame: Frame, device: Parameters) -> dict[Lorentzian, float]:
        """Each fluctuation without a peak goes to the nearest rate."""
        variances = defaultdict[Lorentzian, float](float)
        rates = np.array(decays(frame))
        for a in frame.structure.spectra:
            variances[Lorentzian(a, 0.0)] = device.covariance(a, a)
            for noise in device.fluctuations:
                if a in noise.weights and (decay := noise.decay * frame.unit) and not noise.frequency:
                    nearest = float(rates[abs(np.log(rates / decay)).argmin()])
                    variances[Lorentzian(a, nearest)] += noise.weights[a] ** 2 * min(1, nearest / decay)
        return variances

    def usual(self, strings: Strings, scale: float) -> Fluctuation:
        return Fluctuation(dict.fromkeys(strings, 0.2 * scale), 0.5 * scale)

    def entries_for(self, row: Fluctuation) -> list[Entry]:
        return [self.entry(a) for a in row.weights if not row.is_static]
