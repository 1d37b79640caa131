"""The durations of a series plan."""

from collections.abc import Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.estimate.methods import PAPER_WINDOW, Paper, Series
from nmcore.estimate.series.polynomial import sample_times
from nmcore.model.pauli import Pair
from nmcore.model.structure import Structure
from nmcore.planning.hardware import runnable


def scale_of(structure: Structure) -> float:
    """The rough size of the largest coupling."""
    if structure.rough_scale is None and structure.time_unit is not None:
        raise InputError(
            f"with a time unit, a plan must know how fast the device is. Set it to the largest coupling, roughly, "
            f"in radians per {structure.time_unit}, or give a longest duration (--max-duration).",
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


def series_durations(structure: Structure, method: Series) -> Floats:
    """Ascending, and led by 0 where readout errors are to be measured."""
    if isinstance(method, Paper):
        longest = method.max_duration or PAPER_WINDOW / scale_of(structure)
        durations = sample_times(method.times or 10, longest, method.spacing, longest / 100)
    else:
        # A longer window needs a higher degree and gains nothing. Well-connected qubits change faster.
        partners = connectivity(structure, structure.noise_pairs)
        window = 0.4 if partners <= 2 else 0.3 if partners <= 6 else 0.15
        count = method.times or max(15, 9 + 2 * structure.highest_power)
        durations = sample_times(count, method.max_duration or window / scale_of(structure), method.spacing)
    return np.unique(runnable(np.append([0.0] * structure.readout, durations), structure.hardware))
