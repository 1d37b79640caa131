"""Sweeps beside a model: their unit and lattice, and what a fit of them must say."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import Sweep, each_sweep
from nmcore.data.sweeping import in_unit
from nmcore.errors import InputError
from nmcore.estimate.findings import Finding, Verdict
from nmcore.estimate.fit import Fit
from nmcore.model.structure import Structure

_ERRORS = {
    "shots": "counted shots",
    "given": "the errors that it gives",
    "scatter": "errors from the scatter of neighbouring points",
}
_MOST_NAMED = 4  # sweeps of one file
# Turns of a fringe within T2*. It first crosses ½ after a quarter of a turn, and until then a cosine looks like the
# Gaussian decay of static noise.
_FEWEST_TURNS = 0.35

NO_FRINGE = (
    "The Ramsey curve shows no clear fringe, so a small detuning cannot be told from slow noise. "
    "Detune it by a few turns within T2*."
)
NO_T1 = "Without a T1 sweep, relaxation cannot be told from dephasing, so 1/Tφ may include 1/(2 T1)."


def sweeps_of(data: Data) -> list[Sweep]:
    """The sweeps that the data holds, in order of appearance."""
    return [sweep for sweep, _ in each_sweep(data.sweeps)] if isinstance(data, Counts) else []


def suited(structure: Structure, data: Data) -> tuple[Structure, Data]:
    """Sweeps on the structure's lattice and in its unit of time. A structure without a unit takes theirs.

    Rates and readout errors are learned only for the qubits that were swept.
    """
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
    swept = tuple(sorted({sweep.qubit for sweep in sweeps})) if data.is_sweeps else structure.sites
    structure = replace(structure, time_unit=unit, sites=structure.sites or swept)
    return structure, in_unit(data.widened(structure.n_sites), unit)


def with_sweep_notes(fit: Fit, structure: Structure, data: Data) -> Fit:
    """The fit with notes on what its sweeps were read as, and with findings on what they cannot tell."""
    if not isinstance(data, Counts) or not (sweeps := sweeps_of(data)):
        return fit
    notes = (Finding("good", note) for note in _notes(sweeps, structure))
    return fit.judged(*notes, *_doubts(fit, structure, sweeps) if data.is_sweeps else ())


def _doubts(fit: Fit, structure: Structure, sweeps: list[Sweep]) -> Iterator[Finding]:
    lab = {(number.name, number.qubits[0]): abs(number.value or 0) for number in fit.lab}
    for qubit in sorted({sweep.qubit for sweep in sweeps}):
        site = frozenset({qubit})
        if not any((sweep.experiment, sweep.qubit) == ("t1", qubit) for sweep in sweeps):
            # A model without relaxation does not claim to tell them apart.
            severity: Verdict = "doubtful" if "relaxation" in structure.markovian else "good"
            yield Finding(severity, NO_T1, site, frozenset({"relaxation", "dephasing"}))
        if (time := lab.get(("T2*", qubit))) and lab.get(("detuning", qubit), 0) * time < _FEWEST_TURNS:
            touched = frozenset({"T2*", "detuning", "lambda", "covariance", "telegraph"})
            yield Finding("doubtful", NO_FRINGE, site, touched)


def _notes(sweeps: list[Sweep], structure: Structure) -> Iterator[str]:
    """What each file was read as, and what holds for all sweeps of its kind."""
    by_file = defaultdict(list)
    for sweep in sweeps:
        by_file[sweep.source].append(sweep)
    for source, own in by_file.items():
        ways = dict.fromkeys(_ERRORS[sweep.errors] for sweep in own)
        if any(sweep.inverted for sweep in own):
            ways["a rising T1 curve taken for the chance of reading 0"] = None
        named = list(dict.fromkeys(map(str, own)))
        more = f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
        yield f"{source} was read as {', '.join(named[:_MOST_NAMED])}{more}, with {' and '.join(ways)}."
    if any(sweep.experiment == "ramsey" for sweep in sweeps):
        yield "The Ramsey fringe includes any detuning that was added on purpose, and so do λ and the detuning."
    if all(sweep.is_averaged for sweep in sweeps) and (structure.readout or structure.preparation):
        yield "Each averaged signal has its own offset and scale, which hide errors of readout and preparation."
