"""What a structure says about how fast its device is."""

from collections.abc import Sequence

from nmcore.errors import InputError
from nmcore.model.pauli import Pair
from nmcore.model.structure import Structure


def scale_of(structure: Structure) -> float:
    """The rough size of the largest coupling."""
    if structure.rough_scale is None and structure.time_unit is not None:
        raise InputError(
            f"with a time unit, a plan must know how fast the device is. Set it to the largest coupling, roughly, "
            f"in radians per {structure.time_unit}, or give a longest duration.",
            "learn.scale",
        )
    return structure.rough_scale or 1.0


def connectivity(structure: Structure, pairs: Sequence[Pair] | None = None) -> int:
    """The most qubits that one qubit shares a term or one of `pairs` with: by default, the kernels."""
    joined = ((*a.sites, *b.sites) for a, b in (structure.kernels if pairs is None else pairs))
    partners: list[set[int]] = [set() for _ in range(structure.n_sites)]
    for sites in (*(sites for term in structure.terms for sites in term.places), *joined):
        for site in sites:
            partners[site].update(sites)
    return max(map(len, partners)) - 1
