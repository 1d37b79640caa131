"""From dynamics to the generator: which legs each kind of noise gets."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.hierarchy.generator import PREPARATION, PULSE, Builder, Generator
from nmcore.model.dynamics import CONSTANTS, Correlation, Dynamics, Field, Operator, Weight

_DRIFT = 3.0  # from one derivative's leg to the next. It cancels on closing, and keeps their amplitudes alike.

_GENERATORS: WeakKeyDictionary[Dynamics, Generator] = WeakKeyDictionary()


def generator_at(dynamics: Dynamics, values: Floats) -> Generator:
    """G at `values`. A fit asks at many, so its moves are made once, unless correlations balance their legs by them."""
    if dynamics.correlations or dynamics not in _GENERATORS:
        _GENERATORS[dynamics] = assemble(dynamics, values, is_driven=True)
    return _GENERATORS[dynamics].at(values)


def assemble(dynamics: Dynamics, values: Floats = CONSTANTS, *, is_driven: bool = False) -> Generator:
    """G at `values`. It is linear in them, so a pattern that is grown here serves other values too."""
    builder = Builder(dynamics.n_sites, values, is_driven)
    for pauli, weight in dynamics.hamiltonian:
        builder.commutator(pauli, weight)
    for bath in dynamics.baths:
        builder.mode(bath)
    fields, correlations = _cheaper(dynamics.fields)
    _add_correlations(builder, [*dynamics.correlations, *correlations], values)
    for dissipator in dynamics.dissipators:
        builder.jump(*dissipator)
    for field in fields:
        builder.fluctuation(*field)
    for switch in dynamics.switches:
        builder.telegraph(*switch)
    for site, share in dynamics.pulse_error.items():
        builder.losses[PULSE, site] = share
    for site, chance in dynamics.preparation.items():
        builder.losses[PREPARATION, site] = chance.times(2)
    return builder.build(dynamics.unit)


def _cheaper(fields: Sequence[Field]) -> tuple[list[Field], list[Correlation]]:
    """Constant static noise takes a leg for each field or for each term, whichever opens fewer kinds on a site."""
    static = [one for one in fields if not (one.decay or one.frequency or any(w.slot for w in one.weights.values()))]
    fields_on = {(site, index) for index, field in enumerate(static) for p in field.weights for site in p.sites}
    terms = list(dict.fromkeys(pauli for field in static for pauli in field.weights))
    if len(fields_on) <= sum(map(len, terms)):
        return list(fields), []
    factors = np.array([[field.weights.get(pauli, Weight(0)).factor for pauli in terms] for field in static])
    sigma = np.triu(factors.T @ factors)
    pairs = zip(*np.nonzero(sigma), strict=True)
    others = [field for field in fields if field not in static]
    return others, [Correlation(terms[i].strings, terms[j].strings, Weight(sigma[i, j])) for i, j in pairs]


def _add_correlations(builder: Builder, correlations: Sequence[Correlation], values: Floats) -> None:
    """Leg (c, decay, k) carries the k-th derivative of the pairings that the operator c opens."""

    def name(operator: Operator, decay: float) -> Hashable:
        return tuple(operator.items()), decay

    # A leg opens and closes at about the same rate, so that its amplitude tells how much it matters.
    spreads: dict[Hashable, float] = defaultdict(lambda: 1e-6)
    for one in correlations:
        for end in () if one.order else (name(one.a, one.decay), name(one.b, one.decay)):
            spreads[end] = max(spreads[end], abs(one.weight.at(values)) ** 0.5)
    legs: dict[tuple[Hashable, int], int] = {}

    def leg(c: Operator, decay: float, k: int) -> int:
        if (key := (name(c, decay), k)) not in legs:
            legs[key] = new = builder.new_leg()
            builder.drift(new, new, Weight(-decay / 2))
            if k:
                builder.drift(leg(c, decay, k - 1), new, Weight(_DRIFT))
            for pauli, share in () if k else c.items():
                builder.commutator(pauli, Weight(share * spreads[key[0]]), leg_in=new)
        return legs[key]

    for a, b, weight, order, part, decay in correlations:
        close = builder.commutator if part == "re" else builder.anticommutator
        mirrored = [(b, a, 1 if part == "re" else -1)] if not order and a != b else []
        for c, d, sign in [(a, b, 1), *mirrored]:
            for pauli, share in d.items():
                close(pauli, weight.times(sign * share / spreads[name(c, decay)] / _DRIFT**order), leg(c, decay, order))
