"""Where a line is: the likelihood has a minimum at many frequencies, so they are scanned before one is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.surface import Surface
from nmcore.model.pauli import Pauli
from nmcore.progress import Workers
from nmcore.sources.line import TrialLine

_STEP = 1.25  # from one frequency to the next
_QUALITY = 3.0  # frequency / decay of the trial lines: wide enough to overlap, narrow enough to show as peaks
_FAINT = 1e-3  # a trial weight, in units of 1 / longest. The signals are linear in its square.


class Peak(NamedTuple):
    """The best line on a string, in the fit's unit, and about what it would gain in χ²: the most of `trials`."""

    weight: float
    frequency: float
    decay: float
    gain: float
    trials: int


def scan(minimum: Minimum, strings: Sequence[Pauli], workers: Workers) -> Mapping[Pauli, Peak]:
    """A score test at each frequency, with the unknowns on the string's own qubits projected out."""
    ansatz, faint = minimum.ansatz, _FAINT / minimum.ansatz.longest
    lowest, highest = 2 * np.pi / ansatz.longest, max(np.pi / ansatz.finest, 20 / ansatz.longest)
    frequencies = np.geomspace(lowest, highest, round(np.log(highest / lowest) / np.log(_STEP))).tolist()
    trials = {a: [TrialLine(a, omega, omega / _QUALITY) for omega in frequencies] for a in strings}
    wide = replace(ansatz, extras=(*ansatz.extras, *(key for keys in trials.values() for key in keys)))
    theta = wide.adopt(ansatz, minimum.theta)
    theta[[wide.place[key] for keys in trials.values() for key in keys]] = faint
    sites = {site for a in strings for site in a.sites}
    near = [index for index, block in enumerate(minimum.point.blocks) if not sites.isdisjoint(block.sites)]
    surface = Surface(wide, [minimum.point.blocks[index] for index in near], workers)
    point = surface.glance(theta, "Scanning for lines", [minimum.point.parts[index].chances for index in near])
    peaks = {}
    for a, keys in trials.items():
        new = np.array([wide.place[key] for key in keys])
        old = np.array([wide.place[ansatz.unknowns[place].key] for place in ansatz.places_on(a.sites)], int)
        # One that rests on its bound cannot give way to a line.
        old = old[theta[old] > wide.table["low"][old]]
        cross = point.fisher[new][:, old].toarray()
        lever = cross @ inverse(point.curvature[old][:, old])
        score = np.maximum(point.score[new] - lever @ point.score[old], 0)
        own = point.fisher.diagonal()[new]
        information = np.maximum(own - (lever * cross).sum(axis=1), 1e-6 * own + 1e-300)
        best = int(np.argmax(score**2 / information))
        # A weight that the data does not ask for is put at its own error, from where a fit can still move it.
        square = 2 * faint * max(score[best] / information[best], information[best] ** -0.5)
        gain = score[best] ** 2 / information[best]
        peaks[a] = Peak(min(square**0.5, highest), keys[best].frequency, keys[best].decay, float(gain), len(keys))
    return peaks
