"""A fit of laboratory data, judged together with the way in which the data was read."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.readings import Reading, recall
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.compare import drift
from nmcore.estimate.fit import Fit, Verdict, worst
from nmcore.estimate.methods import Method, fit
from nmcore.model.structure import Structure
from nmcore.progress import Progress
from nmcore.remedies import Remedy

# Readings whose recall differs by less than this are told apart only by fitting them.
_CLEAR = 0.2
_BRIEF = 0.06  # of the longest duration
_MOST_APART = 5  # files that are also fitted alone, spread from the first to the last


def fit_dataset(
    structure: Structure,
    dataset: Dataset,
    *,
    method: Method | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """`fit`, with two more checks: that the files agree, and that no mirrored or inverted reading fits instead."""
    data = dataset.data
    found = fit(structure, data, method=method, jobs=jobs, progress=progress)
    if isinstance(data, Counts):
        for reading in _suspects(data, found.verdict):
            try:
                other = fit(structure, reading.of(data), method=method, jobs=jobs, progress=progress)
            except AccuracyError:
                continue
            closer = other.chi2 is not None and other.chi2 <= 1.01 * (found.chi2 or math.inf)
            if other.verdict == "good" or (other.verdict == "doubtful" and closer):
                found = _lowered(found, "bad", _misread(reading, other, dataset.bit_order))
                # What the misread data seemed to call for is beside the point.
                opposite = Remedy("bit_order", "left" if dataset.bit_order == "qiskit" else "qiskit")
                found = replace(found, remedies=(opposite,) if reading.mirrored and dataset.bit_order else ())
                break
    doubts = dataset.doubts
    if len(dataset.runs) > 1 and not doubts and found.verdict != "bad":
        # A drift of many errors in one parameter can hide in the χ² of thousands of circuits.
        apart = []
        for index in np.unique(np.linspace(0, len(dataset.runs) - 1, _MOST_APART).astype(int)):
            with suppress(InputError, AccuracyError):
                alone = fit(structure, dataset.runs[index], method=method, jobs=jobs, progress=progress)
                apart.append((dataset.files[index], alone))
        doubts = drift(apart)
    for doubt in doubts:
        found = _lowered(found, "doubtful", doubt)
    return found


def _suspects(counts: Counts, verdict: Verdict) -> list[Reading]:
    """The readings that are worth a fit, the likeliest first.

    A misreading can fit well, with the wrong signs or qubits. So even a good fit is suspect if circuits that are too
    short for anything to happen clearly speak for another reading.
    """
    within = counts.duration.max() * (1 if verdict == "bad" else _BRIEF)
    mirrors = (False, True) if any(len(view.sites) > 1 for view in counts.views) else (False,)
    readings = [Reading(mirrored, inverted) for inverted in (False, True) for mirrored in mirrors]
    score = {reading: recall(reading.of(counts), within) for reading in readings}
    least = max(max(score.values()) - _CLEAR, score[Reading()] + (-_CLEAR if verdict == "bad" else _CLEAR))
    return sorted((reading for reading in readings[1:] if score[reading] >= least), key=lambda reading: -score[reading])


def _misread(reading: Reading, other: Fit, bit_order: str | None) -> str:
    faults, remedies = [], []
    if reading.mirrored:
        faults.append("mirrored (the qubits in reverse order)")
        remedies.append(
            "Try the other bit order."
            if bit_order
            else "In a table, qubit 0 is the leftmost bit; Qiskit puts it rightmost."
        )
    if reading.inverted:
        faults.append("inverted (0 and 1 swapped)")
        remedies.append("Bit 0 must be the +1 eigenvalue.")
    chi2 = "" if other.chi2 is None else f", with χ² = {other.chi2:.3g} per degree of freedom"
    return f"The outcomes seem {' and '.join(faults)}: read that way, they fit{chi2}. {' '.join(remedies)}"


def _lowered(found: Fit, verdict: Verdict, reason: str) -> Fit:
    """The fault is in the data, so it touches every estimate."""
    estimates = tuple(
        estimate
        if worst([estimate.verdict, verdict]) == estimate.verdict
        else replace(estimate, verdict=verdict, reason=reason)
        for estimate in found.estimates
    )
    return replace(
        found, estimates=estimates, verdict=worst([found.verdict, verdict]), reasons=(reason, *found.reasons)
    )
