"""Memory kernels, as their derivatives at 0. Those that no mode covers are unknowns themselves."""

from collections.abc import Iterable, Iterator
from typing import Annotated

import numpy as np

import nmcore.palette as palette
from nmcore.errors import InputError
from nmcore.model.dynamics import Correlation, Dynamics
from nmcore.model.pauli import Pair, unordered
from nmcore.model.quantity import MAX_ORDER, Kind, Quantity
from nmcore.model.schema import Key, Spelling
from nmcore.sources.source import (
    Frame,
    Look,
    Parameters,
    Source,
    Strings,
    Structure,
    Unknown,
    Weights,
    check_distinct,
    check_unnamed,
)


class Kernels(Source):
    """A search never adds or drops a kernel by itself, so it has no entries. A mode brings its kernels along."""

    learn_keys = (Key("kernels", Annotated[tuple[Pair, ...], Spelling(check=check_unnamed)]), Key("order", int, 1))
    reports = (Kind("kernel", "{part} K({q.order})[{q.a}, {q.b}]", 2, ("a", "b", "order", "part"), radians=2),)
    n_strings = 2
    look = Look("kernel K", palette.VERMILION, "diamond")

    def check(self, structure: Structure) -> None:
        check_distinct(map(unordered, structure.kernels), self)
        if not 0 <= (order := structure.order) <= MAX_ORDER:
            # For the same precision the series needs at least 10^4 times the shots with each order.
            cost = f", which would take over 10^{4 * (order - 1)} times the shots of order 1" * (order > 0)
            raise InputError(f"the order is {order}{cost}. Choose one from 0 to {MAX_ORDER}.", "learn.order")

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return _derivatives(structure.kernels, structure.order)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        reported = frame.structure.order
        for key in _derivatives(frame.structure.free_kernels, reported + frame.spare_orders):
            order = key.order
            is_own = key.a == key.b
            # The kernel is taken to change by no more than a few radians in unit time.
            prior = frame.kernel_size * (2.0 if order > reported else 2.5) ** order if order else np.inf
            start = 0.1 * (is_own and not order)
            size = 2.0**order
            faint = 0.3 if is_own else 0.05
            yield Unknown(key, key.sites, key.power, start, 0.05, prior=prior, scale=size, nominal_noise=faint / size)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        for key, weight in weights.items():
            dynamics.correlations.append(Correlation(key.a.strings, key.b.strings, weight, key.order, key.part))

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return quantity.part_of(complex(device.kernel(quantity.a, quantity.b, order=quantity.order)))

    def drawn(self, structure: Structure) -> Iterable[Strings]:
        return (*zip(structure.modes_on), *structure.kernels)


def _derivatives(pairs: Iterable[Pair], highest: int) -> Iterator[Quantity]:
    """K_ba(0) is left out, being K_ab(0)*, and so is Im K_aa(0) = 0."""
    for order in range(highest + 1):
        for a, b in pairs:
            for c, d in [(a, b), (b, a)] if order and a != b else [(a, b)]:
                yield Quantity("kernel", c, d, order, "re")
                if order or a != b:
                    yield Quantity("kernel", c, d, order, "im")
