"""Two-valued noise, such as charge parity or a switching defect."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import nmcore.palette as palette
from nmcore.errors import InputError
from nmcore.model.dynamics import Dynamics, Switch, Weight
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Checked, Key, NotNegative
from nmcore.sources.source import (
    DeviceFields,
    DeviceTable,
    Frame,
    Look,
    Parameters,
    Source,
    Strings,
    Structure,
    Unknown,
    Values,
    Weights,
    sites_of,
    spelled_out,
)


@dataclass(frozen=True)
class Telegraph(Checked):
    """Two-valued noise. It adds ±Σ weight × string to H, with a sign that starts at random.

    Args:
        weights: The weight of each string or named term that it moves, in rad / time.
        rate: How often the sign flips, in 1 / time.

    >>> nm.Telegraph({"Z1": 0.05}, rate=0.01).rate
    0.01
    """

    weights: Mapping[Pauli, float]
    rate: NotNegative = 0.0


def _members(structure: Structure) -> Iterator[tuple[list[Quantity], Quantity]]:
    """The weights and the rate of each telegraph. The rate is filed under the first string."""
    for index, strings in enumerate(structure.telegraphs):
        weights = [Quantity("telegraph", pauli, index=index) for pauli in strings]
        yield weights, Quantity("telegraph_rate", strings[0], index=index)


class Telegraphs(Source):
    learn_keys = (Key("telegraphs", tuple[Strings, ...]),)
    device_keys = (Key("telegraphs", tuple[Telegraph, ...]),)
    reports = (
        Kind("telegraph", "telegraph {q.index} weight[{q.a}]", 1, ("index", "a"), radians=1),
        Kind("telegraph_rate", "telegraph {q.index} rate[{q.a}]", 1, ("index", "a")),
    )
    kind = "telegraph"
    noun = "two-valued noise (a telegraph) on {}"
    n_unknowns, is_linear, is_noise, repeats = 2, False, True, True
    look = Look("telegraph", palette.MUTED, "square")
    correlation = staticmethod(lambda rate: (4 * rate, 0.0))
    table = DeviceTable(
        "Telegraphs",
        "telegraphs",
        {"Weights w": "weights", "Rate": "rate"},
        "Each row adds ±w to λ, and its sign flips at the rate.",
        "Z0: 0.3",
    )

    def check(self, structure: Structure) -> None:
        for index, terms in enumerate(structure.telegraphs):
            strings = [pauli for term in terms for pauli in term.strings]
            where = f"learn.telegraphs[{index}]"
            if not strings:
                raise InputError('name the strings that it moves, like ["Z0"].', where)
            if len(set(strings)) < len(strings):
                raise InputError("two of its terms have a string in common. Remove one, or join them in one.", where)

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return (quantity for weights, rate in _members(structure) for quantity in (*weights, rate))

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for weights, rate in _members(frame.structure):
            entry = self.entry(*(key.a for key in weights))
            sites = sites_of(entry.strings)
            # The signals are even in the weights, so a start at 0 would never move.
            start = 0.5 / frame.longest**0.5 / (2 + rate.index % 3)
            for key in weights:
                yield Unknown(key, sites, 1, start, 0.3, start_spread=start, nominal_noise=2, entry=entry, string=key.a)
            slow = 0.1 / frame.longest
            fast = 2 / frame.finest
            yield Unknown(rate, sites, 1, slow, 0.05, 0, fast, nominal_noise=0.5, entry=entry, is_amplitude=False)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        for keys, rate in _members(frame.structure):
            dynamics.switches.append(Switch(spelled_out((key.a, weights[key]) for key in keys), weights[rate]))

    def gauges(self, frame: Frame) -> Iterator[list[Hashable]]:
        return (list(weights) for weights, _ in _members(frame.structure))

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        every = (
            Telegraph({key.a: values[key] for key in weights if key in values}, values.get(rate, 0.0))
            for weights, rate in _members(structure)
        )
        return {"telegraphs": tuple(telegraph for telegraph in every if telegraph.weights)}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        dynamics.switches += [Switch(spelled_out(one.weights.items()), Weight(one.rate)) for one in device.telegraphs]

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        """From the device's telegraph of that number if it moves the string, or else from the first that does."""
        for telegraph in (*device.telegraphs[quantity.index : quantity.index + 1], *device.telegraphs):
            if quantity.a in telegraph.weights:
                sign = -1 if next(iter(telegraph.weights.values())) < 0 else 1
                return telegraph.rate if quantity.kind == "telegraph_rate" else sign * telegraph.weights[quantity.a]
        return 0.0

    def usual(self, strings: Strings, scale: float) -> Telegraph:
        return Telegraph(dict.fromkeys(strings, 0.3 * scale), 0.1 * scale)
