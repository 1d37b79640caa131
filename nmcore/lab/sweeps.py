"""Sweeps beside a model: their unit and lattice, and what a fit of them must say."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import Sweep, each_sweep
from nmcore.data.sweeping import in_unit
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit, LabEstimate
from nmcore.estimate.likelihood.verdict import listing
from nmcore.model.structure import Structure

# The experiment without which a number is assumed rather than measured. Any train shows an echo's decay.
_SHOWN_BY = {"T1": "t1", "T2*": "ramsey", "detuning": "ramsey"}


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

    lab = tuple(filter(is_shown, fit.lab)) if data.is_sweeps else fit.lab
    return replace(fit, lab=lab, reasons=(*fit.reasons, *_notes(sweeps, structure)))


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
