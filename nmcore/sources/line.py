"""A line: one peak in the spectrum of the Gaussian noise on a string."""

from collections.abc import Hashable, Iterator

import numpy as np

import nmcore.palette as palette
from nmcore.arrays import Floats
from nmcore.model.dynamics import Dynamics, Field, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Key
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.source import (
    DeviceFields,
    Frame,
    Look,
    Parameters,
    Source,
    Strings,
    Structure,
    TrialPeak,
    Unknown,
    Values,
    Weights,
    spelled_out,
)

LINE = ("line", "line_frequency", "line_decay")


def lorentzian(omega: Floats, decay: Floats | float, frequency: Floats | float = 0.0) -> Floats:
    """S(ω) = ∫ K(τ) e^{iωτ} dτ of a fluctuation of weight 1."""
    half = decay / 2
    return half / (half**2 + (omega - frequency) ** 2) + half / (half**2 + (omega + frequency) ** 2)


class TrialLine(TrialPeak):
    """An extra unknown: the weight of a line whose frequency and decay are held."""


def _members(structure: Structure) -> Iterator[list[Quantity]]:
    return ([Quantity(kind, pauli, index=index) for kind in LINE] for index, pauli in enumerate(structure.lines))


class Lines(Source):
    learn_keys = (Key("lines", Strings),)
    reports = (
        Kind("line", "line {q.index} weight[{q.a}]", 1, ("index", "a"), radians=1),
        Kind("line_frequency", "line {q.index} frequency[{q.a}]", 1, ("index", "a"), radians=1),
        Kind("line_decay", "line {q.index} decay[{q.a}]", 1, ("index", "a")),
    )
    kind, noun, n_strings = "line", "a line in the spectrum of {}", 1
    n_unknowns, is_linear, is_noise, repeats = 3, False, True, True
    look = Look("line", palette.PURPLE, "diamond")
    correlation = staticmethod(lambda frequency, decay: (decay, frequency))

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return (quantity for line in _members(structure) for quantity in line)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        """A line slower than the longest duration is static noise, and not a line."""
        slowest = 1 / frame.longest
        fastest = np.pi / frame.finest
        middle = (slowest * fastest) ** 0.5
        for weight, frequency, decay in _members(frame.structure):
            a = weight.a
            entry = self.entry(weight.a)
            yield Unknown(weight, a.sites, 1, 0.3 * slowest, 0.3, nominal_noise=1, entry=entry, string=a)
            shape = Unknown(None, a.sites, 1, floor=0.3, high=2 * fastest, scale=3, entry=entry, is_amplitude=False)
            yield shape._replace(key=frequency, start=middle, low=slowest, nominal_coupling=1, nominal_noise=0)
            yield shape._replace(key=decay, start=middle / 3, low=0, nominal_coupling=0.3)
        yield from (Unknown(key, key.a.sites, 1, string=key.a) for key in frame.extras_of(TrialLine))

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        lines = [(key, weights[decay], weights[frequency]) for key, frequency, decay in _members(frame.structure)]
        lines += [(key, Weight(key.decay), Weight(key.frequency)) for key in frame.extras_of(TrialLine)]
        dynamics.fields += [Field(spelled_out([(key.a, weights[key])]), *shape) for key, *shape in lines]

    def gauges(self, frame: Frame) -> Iterator[list[Hashable]]:
        return ([weight] for weight, _, _ in _members(frame.structure))

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        fixed = (line for line in _members(structure) if all(quantity in values for quantity in line))
        return {"fluctuations": tuple(Fluctuation({w.a: values[w]}, values[d], values[f]) for w, f, d in fixed)}

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        """From the device's peak of that number if it is on the string, or else from the first that is."""
        peaks = [noise for noise in device.fluctuations if noise.frequency]
        for noise in (*peaks[quantity.index : quantity.index + 1], *peaks):
            if quantity.a in noise.weights:
                return abs((noise.weights[quantity.a], noise.frequency, noise.decay)[LINE.index(quantity.kind)])
        return 0.0
