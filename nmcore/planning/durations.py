"""What a structure says about how fast its device is, and how durations are spread."""

from collections.abc import Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.model.pauli import Pair
from nmcore.model.structure import Structure


def scale_of(structure: Structure, otherwise: float | None = None) -> float:
    """The rough size of the largest coupling. If the model does not say, it is `otherwise`, or 1 without a unit."""
    if (scale := structure.rough_scale or (otherwise if structure.time_unit else 1.0)) is None:
        raise InputError(
            f"with a time unit, a plan must know how fast the device is. Set it to the largest coupling, roughly, "
            f"in radians per {structure.time_unit}, or give a longest duration.",
            "learn.scale",
        )
    return scale


def uneven_steps(count: int, wobble: float) -> Floats:
    """Points from 0 to 1, each moved by up to `wobble` of an even step, so that they have no common period."""
    steps = np.linspace(0, 1, count)
    steps[1:-1] += wobble / count * np.sin(2.4 * np.arange(1, count - 1))
    return steps


def connectivity(structure: Structure, pairs: Sequence[Pair]) -> int:
    """The most qubits that one qubit shares a term or one of `pairs` with."""
    joined = (a.sites + b.sites for a, b in pairs)
    partners: list[set[int]] = [set() for _ in range(structure.n_sites)]
    for sites in (*(sites for term in structure.terms for sites in term.places), *joined):
        for site in sites:
            partners[site].update(sites)
    return max(map(len, partners)) - 1
