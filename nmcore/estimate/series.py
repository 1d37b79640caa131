"""The paper's estimator: signals, polynomials, derivatives at 0, and the ladder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import CountGauge, Data, Gauge, Signal, find_gauges
from nmcore.errors import AccuracyError
from nmcore.estimate import checks
from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.ladder import Climb, Ladder, build_ladder, derivative_generator, expand, leading_terms, unknowns
from nmcore.estimate.readout import measure_readout
from nmcore.estimate.slopes import Rule, Slopes, find_slopes
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Progress, track
from nmcore.tomography.probes import Rung, rungs
from nmcore.tomography.rounds import find_regions


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a structure's probes are found in data of one layout, and the ladder that they make.

    Only rungs that the data has are listed. `used` (rung, order) tells which coefficients fix unknowns.
    """

    structure: Structure
    rungs: Sequence[Rung]
    gauges: Sequence[Gauge]
    unit: float
    unknowns: Sequence[Quantity]
    start: Ints
    used: Mask
    ladder: Ladder


@dataclass(frozen=True, eq=False)
class Workings:
    """Every step of one series fit. `readout` holds the chances and their errors, where the structure lists them."""

    layout: Layout
    signals: Sequence[Signal]
    readout: tuple[Floats, Floats] | None
    rule: Rule
    slopes: Slopes
    climb: Climb


def lay_out(
    structure: Structure, data: Data, rule: Rule, jobs: int | None = None, progress: Progress | None = None
) -> Layout:
    wanted = [rung for region in find_regions(structure).regions for rung in rungs(region, structure)]
    found = find_gauges([rung.probe for rung in wanted], data)
    pairs = zip(track(wanted, "Finding traces", progress), found, strict=True)
    present = [(rung, gauge) for rung, gauge in pairs if gauge is not None and gauge.durations.any()]
    kept, gauges = [rung for rung, _ in present], [gauge for _, gauge in present]
    unit = max((gauge.durations[-1] for gauge in gauges), default=1.0)
    quantities = unknowns(structure)
    powers = np.array([0, *(quantity.power for quantity in quantities)])
    try:
        expansion = expand(
            derivative_generator(structure, unit), gauges, [r.orders[-1] for r in kept], data, jobs, progress
        )
    except AccuracyError as error:
        raise AccuracyError(f"cannot expand the offsets of order {powers.max()}: {error}. Lower learn.order.") from None
    constant, start = leading_terms(expansion, len(powers), np.array([rung.orders[0] for rung in kept], int))
    # A readout correction is itself uncertain, so the corrected signals do not start exactly where they should.
    free_from = start * (not (structure.readout and isinstance(data, Counts)))
    used = np.zeros((len(kept), powers.max() + 1), bool)
    for row, rung, gauge, first in zip(used, kept, gauges, free_from * (not rule.recipe), strict=True):
        points = np.count_nonzero(gauge.durations)
        row[[m for m in rung.orders if points > (m + 1 if rule.degree is None else rule.degree) - first]] = True
    ladder = build_ladder(expansion, powers, constant, start, used)
    return Layout(structure, kept, gauges, unit, quantities, free_from, used, ladder)


def read_signals(layout: Layout, data: Data) -> tuple[list[Signal], tuple[Floats, Floats] | None]:
    """The signals, corrected for readout error where the structure lists it, and the readout errors."""
    readout = measure_readout(data) if layout.structure.readout and isinstance(data, Counts) else None
    chances = None if readout is None else np.nan_to_num(readout[0])
    return [
        gauge.read(data, chances) if isinstance(gauge, CountGauge) else gauge.read(data)  # type: ignore[arg-type]
        for gauge in layout.gauges
    ], readout


def fit_signals(
    layout: Layout, signals: Sequence[Signal], readout: tuple[Floats, Floats] | None, rule: Rule, name: str
) -> Fit:
    structure, ladder = layout.structure, layout.ladder
    slopes = find_slopes(signals, layout.unit, ladder.constant, layout.start, layout.used.shape[1], rule)
    climb = ladder.climb(slopes.coefficients)
    review = checks.review(layout.rungs, signals, slopes, climb, ladder.wanted & ~layout.used)

    # From the generator's values to the reported quantities, in the data's unit of time.
    quantities = structure.quantities
    slot = {quantity: index for index, quantity in enumerate(layout.unknowns, start=1)}
    rows = [row for row, quantity in enumerate(quantities) if quantity in slot]
    report = sparse.csr_array(
        ([layout.unit ** -quantities[row].power for row in rows], (rows, [slot[quantities[row]] for row in rows])),
        shape=(len(quantities), len(ladder.fixed)),
    )
    values, sensitivity = report @ climb.values, report @ climb.sensitivity
    noise, bias = (sensitivity @ checks.blocks(part) @ sensitivity.T for part in (review.noise, slopes.bias))
    extra = np.zeros(len(quantities))
    if readout is not None:
        # A wrong correction rescales the traces of a qubit.
        slip = np.nan_to_num(np.hypot(*readout[1].T) / (1 - readout[0].sum(axis=1)))
        extra = (values * [np.linalg.norm(slip[list(quantity.sites)]) for quantity in quantities]) ** 2
        for row, quantity in enumerate(quantities):
            if not quantity.power:
                at = quantity.qubit, int(quantity.kind == "zero_given_one")
                values[row], extra[row] = readout[0][at], readout[1][at] ** 2
    covariance = sparse.csr_array(noise + bias + sparse.diags_array(np.nan_to_num(extra)))
    errors = np.sqrt(covariance.diagonal())
    faults = review.faults(sensitivity, errors)
    biased = bias.diagonal() > 4 * noise.diagonal()

    estimates = []
    for row, quantity in enumerate(quantities):
        estimate = Estimate(quantity, float(values[row]), float(errors[row]))
        if not quantity.power:
            missing = readout is None or np.isnan(values[row])
        else:
            missing = quantity in slot and not ladder.fixed[slot[quantity]]
        if missing:
            estimate = checks.unknown(quantity, checks.NO_CIRCUITS if quantity.power else checks.NO_CALIBRATION)
        elif (
            quantity.power == 2
            and quantity.part == "re"
            and unordered((quantity.a, quantity.b)) in structure.confounded
        ):
            estimate = checks.unknown(quantity, checks.CONFOUNDED)
        elif fault := faults[row]:
            estimate = replace(estimate, verdict=fault[0], reason=fault[1])
        elif readout is not None and np.isnan(readout[0][list(quantity.sites)]).any():
            estimate = replace(estimate, verdict="doubtful", reason=checks.UNCORRECTED)
        elif checks.is_unphysical(estimate, len(quantities)):
            estimate = replace(estimate, verdict="doubtful", reason=checks.NEGATIVE)
        elif biased[row] and not rule.is_free:
            estimate = replace(estimate, verdict="doubtful", reason=checks.BIASED)
        estimates.append(estimate)
    verdict, reasons = checks.summarise(estimates, review)
    workings = Workings(layout, signals, readout, rule, slopes, climb)
    return Fit(name, structure.time_unit, tuple(estimates), verdict, reasons, review.chi2, covariance, workings)
