"""Sweeps beside a model: their unit and lattice, and what a fit of them must say."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import Sweep, each_sweep
from nmcore.data.sweeping import in_unit
from nmcore.errors import InputError
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Fit
from nmcore.model.structure import Structure

# The numbers that an experiment measures. Without it they would be assumed.
_SHOWS = {"t1": ["T1"], "ramsey": ["T2*", "detuning"]}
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
    """The fit with what its sweeps were read as and what they cannot tell, and without the numbers that none shows."""
    if not isinstance(data, Counts) or not (sweeps := sweeps_of(data)):
        return fit
    findings = [Finding("good", note) for note in _notes(sweeps, structure)]
    if not data.is_sweeps:
        return fit.judged(*findings)
    # Any train shows an echo's decay.
    shown = {(name, sweep.qubit) for sweep in sweeps for name in _SHOWS.get(sweep.experiment, ["T2echo"])}
    lab = {(one.name, one.qubits[0]): one for one in fit.lab if (one.name, one.qubits[0]) in shown}
    without_t1 = frozenset(sweep.qubit for sweep in sweeps if ("T1", sweep.qubit) not in shown)
    without_fringe = frozenset(
        qubit
        for (name, qubit), time in lab.items()
        if name == "T2*" and time.value
        if abs(getattr(lab.get(("detuning", qubit)), "value", 0) or 0) * time.value < _FEWEST_TURNS
    )
    if without_t1:
        findings.append(Finding("doubtful", NO_T1, without_t1, frozenset({"relaxation", "dephasing"})))
    if without_fringe:
        touched = frozenset({"T2*", "detuning", "lambda", "covariance", "telegraph"})
        findings.append(Finding("doubtful", NO_FRINGE, without_fringe, touched))
    return replace(fit, lab=tuple(lab.values())).judged(*findings)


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
