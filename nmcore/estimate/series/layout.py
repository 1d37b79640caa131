"""The part of a series fit that depends on what was measured, and not on the numbers that came out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import Data, Gauge, find_gauges
from nmcore.errors import InputError
from nmcore.estimate.series.ladder import DerivativeLadder, derivative_dynamics, expand, leading_terms
from nmcore.estimate.series.slopes import PolynomialRule
from nmcore.model.structure import Structure
from nmcore.progress import Workers, track
from nmcore.remedies import BY_LIKELIHOOD
from nmcore.tomography.probes import Rung, all_rungs


@dataclass(frozen=True, eq=False)
class SeriesLayout:
    """Where a structure's probes are found in data of one layout, and the ladder that they make.

    Only rungs that the data has are listed. Each signal is `constant` + O(duration^`start`), whatever the parameters.
    `used` (rung, order) tells which Taylor coefficients fix unknowns. The ladder counts time in `unit`.
    With `diagnose` the fit allows for what the structure may lack.
    """

    structure: Structure
    rungs: Sequence[Rung]
    gauges: Sequence[Gauge]
    unit: float
    constant: Floats
    start: Ints
    used: Mask
    ladder: DerivativeLadder
    diagnose: bool


def lay_out(
    structure: Structure, data: Data, rule: PolynomialRule, workers: Workers, *, diagnose: bool
) -> SeriesLayout:
    """Find the structure's probes in the data, and with `diagnose` also those of the terms that it does not list."""
    if data.has_pulses:
        raise InputError(
            "the series takes one midpoint gate only, and this data has pulses. Use the likelihood method.",
            remedies=BY_LIKELIHOOD,
        )
    if data.has_drives:
        raise InputError(
            "the series expands about duration 0 under one constant Hamiltonian, and this data has drives. "
            "Use the likelihood method.",
            remedies=BY_LIKELIHOOD,
        )
    wanted = all_rungs(structure, diagnose=diagnose)
    pairs = zip(
        track(wanted, "Finding traces", workers.progress),
        find_gauges([rung.probe for rung in wanted], data),
        strict=True,
    )
    if not (present := [(rung, gauge) for rung, gauge in pairs if gauge is not None and gauge.durations.any()]):
        raise InputError(
            "the data has none of the traces that the series needs. Measure its plan, or use the likelihood method.",
            remedies=BY_LIKELIHOOD,
        )
    kept, gauges = zip(*present, strict=True)
    unit = float(max(gauge.durations[-1] for gauge in gauges))
    powers = np.array([0, *(quantity.power for quantity in structure.quantities)])
    orders = [rung.orders[-1] for rung in kept]
    expansion = expand(derivative_dynamics(structure, unit), len(powers), gauges, orders, data, workers)
    constant, start = leading_terms(expansion, len(powers), np.array([rung.orders[0] for rung in kept]))
    # A readout correction is itself uncertain, so the corrected signals do not start exactly where they should.
    free_from = start * (not (structure.readout and isinstance(data, Counts)))
    given = np.zeros((len(kept), powers.max() + 1), bool)
    for row, rung, gauge, first in zip(given, kept, gauges, free_from * (not rule.recipe), strict=True):
        points = np.count_nonzero(gauge.durations)
        row[[m for m in rung.orders if points > (m + 1 if rule.degree is None else rule.degree) - first]] = True
    used = given & [[not rung.is_check] for rung in kept]
    ladder = DerivativeLadder(expansion, powers, given, used)
    return SeriesLayout(structure, kept, gauges, unit, constant, free_from, used, ladder, diagnose)
