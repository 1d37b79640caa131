"""Sweeps beside a model: their unit and lattice, and what a fit of them must say."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import Sweep, each_sweep
from nmcore.data.sweeping import in_unit
from nmcore.errors import InputError
from nmcore.estimate.fit import Estimate, Fit, LabEstimate
from nmcore.estimate.likelihood.verdict import listing
from nmcore.model.structure import Structure

E = TypeVar("E", Estimate, LabEstimate)

# The experiment without which a number is assumed rather than measured. Any train shows an echo's decay.
_SHOWN_BY = {"T1": "t1", "T2*": "ramsey", "detuning": "ramsey"}
# Turns of a fringe within T2*. It first crosses ½ after a quarter of a turn, and until then a cosine looks like the
# Gaussian decay of static noise.
_FEWEST_TURNS = 0.35

NO_FRINGE = (
    "The Ramsey curve shows no clear fringe, so a small detuning cannot be told from slow noise. "
    "Detune it by a few turns within T2*."
)
NO_T1 = "Without a T1 sweep, relaxation cannot be told from dephasing, and one rate may hold both."


def sweeps_of(data: Data) -> list[Sweep]:
    return [sweep for sweep, _ in each_sweep(data.sweeps)] if isinstance(data, Counts) else []


def suited(structure: Structure, data: Data) -> tuple[Structure, Data]:
    """Sweeps on the structure's lattice and in its unit of time. A structure without a unit takes theirs."""
    if not (sweeps := sweeps_of(data)) or not isinstance(data, Counts):
        return structure, data
    if structure.time_unit is None and not data.is_sweeps:
        raise InputError("sweeps and other counts can be fitted together only in a known unit. Give one.", "time_unit")
    unit = structure.time_unit or sweeps[0].unit
    if unit is None or (structure.time_unit is None and any(sweep.unit is None for sweep in sweeps)):
        raise InputError(
            'the delays have no unit, and no model gives one. Put it in the header, as in "delay_us" or "Delay (ns)".',
            str(next(sweep for sweep in sweeps if sweep.unit is None)),
        )
    structure = structure if structure.time_unit else replace(structure, time_unit=unit)
    return structure, in_unit(data.widened(structure.n_sites), unit)


def with_sweep_notes(fit: Fit, structure: Structure, data: Data) -> Fit:
    """The fit with what was assumed about its sweeps, and without the lab numbers that no sweep shows."""
    if not isinstance(data, Counts) or data.sweeps is None:
        return fit
    sweeps, run = sweeps_of(data), defaultdict(set)
    for sweep in sweeps:
        run[sweep.qubit].add(sweep.experiment)

    def is_shown(number: LabEstimate) -> bool:
        own = run[number.qubits[0]]
        return bool(own - {"t1", "ramsey"}) if number.name == "T2echo" else _SHOWN_BY.get(number.name) in own

    if data.is_sweeps:
        fit = replace(fit, lab=tuple(filter(is_shown, fit.lab)))
        fit = _doubted(fit, NO_T1, {qubit for qubit in run if "t1" not in run[qubit]}, {"relaxation", "dephasing"})
        fit = _doubted(fit, NO_FRINGE, _without_fringe(fit), {"T2*", "detuning", "lambda", "covariance", "telegraph"})
    return replace(fit, reasons=(*fit.reasons, *_notes(sweeps, structure)))


def _without_fringe(fit: Fit) -> set[int]:
    detunings = {number.qubits: abs(number.value or 0) for number in fit.lab if number.name == "detuning"}
    times = ((number.qubits, number.value) for number in fit.lab if number.name == "T2*")
    return {qubits[0] for qubits, time in times if time and detunings.get(qubits, 0) * time < _FEWEST_TURNS}


def _doubted(fit: Fit, reason: str, qubits: set[int], kinds: set[str]) -> Fit:
    """With the numbers of these kinds on these qubits doubtful at best."""

    def lowered(one: E) -> E:
        kind, sites = (
            (one.name, one.qubits) if isinstance(one, LabEstimate) else (one.quantity.kind, one.quantity.sites)
        )
        is_touched = kind in kinds and not qubits.isdisjoint(sites) and one.verdict != "bad"
        return replace(one, verdict="doubtful", reason=reason) if is_touched else one

    estimates, lab = tuple(map(lowered, fit.estimates)), tuple(map(lowered, fit.lab))
    if fit.verdict == "bad" or (estimates, lab) == (fit.estimates, fit.lab):
        return fit
    # The first reason of a good fit says that all is well.
    reasons = reason, *fit.reasons[fit.verdict == "good" :]
    return replace(fit, estimates=estimates, lab=lab, verdict="doubtful", reasons=reasons)


def _notes(sweeps: list[Sweep], structure: Structure) -> Iterator[str]:
    is_one_qubit = len({sweep.qubit for sweep in sweeps}) == 1

    def named(which: list[Sweep]) -> str:
        return listing(list(dict.fromkeys(sweep.experiment if is_one_qubit else str(sweep) for sweep in which)))

    if any(sweep.experiment == "ramsey" for sweep in sweeps):
        yield "The Ramsey fringe includes any detuning that was added on purpose, and so do λ and the detuning."
    if scattered := [sweep for sweep in sweeps if sweep.errors == "scatter"]:
        yield (
            f"Neither shots nor errors were given ({named(scattered)}), so the errors come from the scatter of "
            "neighbouring points. χ² then sees only a misfit that is smooth."
        )
    if inverted := [sweep for sweep in sweeps if sweep.inverted]:
        yield f"A T1 curve rises ({named(inverted)}), so its signal was taken to be the chance of reading 0."
    if all(sweep.is_averaged for sweep in sweeps) and (structure.readout or structure.preparation):
        yield "Each averaged signal has its own offset and scale, which hide errors of readout and preparation."
