"""What the checks of a series fit mean for its numbers: findings in plain words, and the terms to propose."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.estimate.findings import Finding
from nmcore.estimate.series.checks import SignalScatter
from nmcore.estimate.series.layout import SeriesLayout
from nmcore.labels import listing, measured
from nmcore.model.changes import Proposal
from nmcore.remedies import BY_LIKELIHOOD, Remedy
from nmcore.tomography.probes import first_slope

_FEWEST_SHOTS = 30  # for each trace and duration. With fewer, the measured variance is itself too uncertain.
_FEWEST_DURATIONS = 6
_GROSS = 6  # χ² per degree of freedom, beyond which no widening of the errors is believed

NO_CIRCUITS = Finding(
    "bad",
    "The data lacks traces that the series needs, here or for a lower order that this rests on. "
    "Measure a whole plan made for the series; from order 1 on that takes midpoint gates.",
    remedies=BY_LIKELIHOOD,
)
NO_CALIBRATION = Finding("bad", "Readout errors need counts at duration 0, measured in the basis that was prepared.")
CONFOUNDED = Finding(
    "bad",
    "A static Σ and Re K(0) on the same pair cannot be told apart at order 0. Keep the pair in one of the two lists.",
)
UNCORRECTED = Finding("doubtful", "The readout error could not be measured, so it is not corrected for.")
NEGATIVE = Finding("doubtful", "It is negative beyond its error, which no device can be. The model may lack something.")
BIASED = Finding(
    "doubtful",
    "The truncation bias of the fixed polynomial outweighs the noise, so more shots will not help.",
    remedies=BY_LIKELIHOOD,
)
_NOT_SMOOTH = "The traces vary too fast or too erratically for a polynomial. Use shorter durations, or a robust fit."
_GROSS_MISFIT = (
    "The traces lie far from any smooth curve with the right start. "
    "Look for outliers (try a robust fit), drift, or decay or readout error that the model does not list."
)
_INCONSISTENT = (
    "Traces with and without the midpoint gate disagree. The model may lack something, the gate may be faulty, "
    "or the device may have drifted."
)
_MUCH_JUNK = "Over a third of one trace looks like outliers, too much to tell them surely from its curve."
_MISFIT = "The traces scatter more than their shot noise allows, and the errors are widened to match."
_FEW_SHOTS = f"There are under {_FEWEST_SHOTS} shots for each trace and duration, too few to trust the error."
_UNCHECKED = "There are too few durations to check the polynomial against the data."


def signal_faults(
    layout: SeriesLayout, scatter: SignalScatter, is_contradicted: Mask, shots: Floats, junk: Floats, *, robust: bool
) -> Iterator[tuple[Finding, Mask]]:
    """Each fault that signals can have, the gravest first, and which signals have it.

    The arrays say for each signal whether it contradicts the model, its typical shots for one trace and duration, and
    the largest share of outliers in one of its traces.
    """
    retry = () if robust else (Remedy("robust"),)
    yield Finding("bad", _NOT_SMOOTH, remedies=retry + BY_LIKELIHOOD), ~scatter.is_smooth
    yield Finding("bad", _GROSS_MISFIT, remedies=retry), scatter.widening > _GROSS
    sites = {site for rung in compress(layout.rungs, is_contradicted) if rung.region.gates for site in rung.probe.sites}
    is_near = [rung.orders[0] > 1 and not sites.isdisjoint(rung.probe.sites) for rung in layout.rungs]
    yield Finding("bad", _INCONSISTENT), np.array(is_near)
    yield Finding("doubtful", _MUCH_JUNK), junk > 1 / 3
    yield Finding("doubtful", _MISFIT), scatter.widening > 1
    yield Finding("doubtful", _FEW_SHOTS), shots < _FEWEST_SHOTS
    n_durations = np.array([len(gauge.durations) for gauge in layout.gauges])
    yield Finding("doubtful", _UNCHECKED), (n_durations < _FEWEST_DURATIONS) | (scatter.dof == 0) & np.isfinite(shots)


def what_is_lacking(
    layout: SeriesLayout, gaps: Floats, errors: Floats, is_contradicted: Mask
) -> tuple[list[Finding], tuple[Proposal, ...]]:
    """The finding that the model lacks something, if it does, and what to add, the surest first.

    The arrays say how far each signal lies from the model at 0, with its error, and whether that is beyond chance.
    """
    wanted: dict[str, Proposal] = {}
    sites: set[int] = set()
    for row in sorted(np.flatnonzero(is_contradicted).tolist(), key=lambda row: -abs(gaps[row]) / errors[row]):
        rung = layout.rungs[row]
        gain = float(gaps[row] / errors[row]) ** 2
        region = rung.region
        if region.kind == "lambda":
            slope = first_slope(region) * layout.unit
            value = float(gaps[row] / slope)
            error = float(errors[row] / abs(slope))
            text = f"Add the term {region.a} (λ = {measured(value, error)}) to learn.hamiltonian."
            wanted[str(region.a)] = Proposal("term", text, gain, Remedy("term", str(region.a)), value, error)
        elif region.kind == "covariance":
            text = f"Add noise on {region.a}: to learn.covariances if it is static, or else to learn.kernels."
            wanted[f"noise on {region.a}"] = Proposal(
                "covariance", text, gain, Remedy("covariance", f"{region.a}, {region.a}")
            )
        elif region.kind == "markovian":
            rate = "dephasing" if "equator" in rung.name else "relaxation"
            wanted.setdefault(rate, Proposal("rate", f"Add {rate} to learn.markovian.", gain, Remedy("rate", rate)))
        else:
            continue
        sites.update(region.sites)
    # A term also bends the signal that would show noise on it, and relaxation also shrinks the equator.
    explained = {f"noise on {name}" for name in wanted} | {"dephasing" * ("relaxation" in wanted)}
    wanted = {name: proposal for name, proposal in wanted.items() if name not in explained}
    for _ in range(layout.structure.highest_power - 1):  # Each derivative carries the effect one bond further.
        sites = sites.union(*(layout.structure.partners[site] for site in sites))
    text = f"The data shows {listing(list(wanted))}, which the model lacks. Add that, and fit again."
    remedies: Any = tuple(proposal.remedy for proposal in wanted.values())
    return [Finding("bad", text, frozenset(sites), remedies=remedies)] * bool(wanted), tuple(wanted.values())
