"""Sweeps beside a model: their unit, lattice and controls, and what a fit of them must say."""

import math
from collections.abc import Iterator
from dataclasses import replace

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import POWER_RABI, Sweep, each_sweep
from nmcore.data.sweeping import placed
from nmcore.errors import InputError
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Fit
from nmcore.grouping import grouped
from nmcore.labels import listing
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import length_of
from nmcore.model.structure import Structure
from nmcore.model.term import Control

_ERRORS = {
    "shots": "counted shots",
    "given": "the errors that it gives",
    "scatter": "errors from the scatter of neighbouring points",
}
_SIGNALS = {"p1": (), "raw": ("a raw signal",), "magnitude": ("the magnitude of a raw signal",)}
# Turns of a fringe within T2*. It first crosses ½ after a quarter of a turn, and until then a cosine looks like the
# Gaussian decay of static noise.
_FEWEST_TURNS = 0.35

NO_FRINGE = (
    "The Ramsey curve shows no clear fringe, so a small detuning cannot be told from slow noise. "
    "Detune it by a few turns within T2*."
)
NO_T1 = "Without a T1 sweep, relaxation cannot be told from dephasing, so 1/Tφ may include 1/(2 T1)."
ON_PURPOSE = "The Ramsey fringe includes any detuning that was added on purpose, and so do λ and the detuning."
ONE_SIDED = "The qubit may lie on either side of the Ramsey's frame. The side nearer its nominal frequency is quoted."
EITHER_SIDE = (
    "The fringe is over twice the detuning that was added, so the qubit may lie on either side of that. "
    "Measure at a second detuning."
)
UNKNOWN_FRAME = (
    "The Rabi frequency is corrected for the detuning that the Ramsey fringe shows, which is wrong if that was added "
    'on purpose. Give the Ramsey a column "detuning_MHz", with 0 if none was added.'
)
OWN_SCALE = "Each averaged signal has its own offset and scale, which hide errors of readout and preparation."
OFF_RESONANCE = "No sweep shows the qubit's frequency, so Rabi is that of the oscillation, √(Ω² + Δ²)."


def sweeps_of(data: Data) -> list[Sweep]:
    """The sweeps that the data holds, in order of appearance."""
    return [sweep for sweep, _ in each_sweep(data.sweeps)]


def suited(structure: Structure, data: Data) -> tuple[Structure, Data]:
    """Sweeps on the structure's lattice and in its unit of time, and the structure with the controls that they play.

    A structure without a unit takes theirs. Rates and readout errors are learned only for the qubits that were swept.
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
    structure = replace(structure, time_unit=unit)
    sweeps = sweeps_of(data := placed(data, structure))
    data.check_fits(structure.n_sites)
    swept = tuple(sorted({sweep.qubit for sweep in sweeps})) if data.is_sweeps else None
    # A chevron, or a Ramsey in a detuned frame, tells on which side of its nominal frequency the qubit lies.
    sided = {_z(one): -one.frequencies[0] / 2 for one in sweeps if one.has_detuning and one.frequencies}
    guess = {term: value for term, value in sided.items() if term in structure.hamiltonian} | dict(structure.guess)
    return _with_controls(replace(structure, sites=structure.sites or swept, guess=guess), sweeps), data


def _z(sweep: Sweep) -> Pauli:
    return Pauli.of({sweep.qubit: "Z"})


def drive_of(sweep: Sweep) -> Control:
    """The control that a driven sweep plays."""
    return Control(f"{sweep.drive}_{sweep.qubit}", {f"X{sweep.qubit}": 0.5})


def _with_controls(structure: Structure, sweeps: list[Sweep]) -> Structure:
    """The gain of a drive is learned where a Rabi sweep shows it."""
    driven = [sweep for sweep in sweeps if sweep.strength]
    frames = (Control(f"Detuning_{one.qubit}", {f"Z{one.qubit}": 0.5}) for one in driven if one.frequencies)
    gains = (drive_of(sweep) for sweep in driven if sweep.is_rabi and drive_of(sweep) not in structure.known)
    hamiltonian = tuple(dict.fromkeys((*structure.hamiltonian, *gains)))
    return replace(structure, hamiltonian=hamiltonian, controls=(*structure.controls, *map(drive_of, driven), *frames))


def usual_structure(bare: Structure, sweeps: list[Sweep]) -> Structure:
    """What these sweeps of one qubit can show, as a start for `explain`."""
    experiments = {sweep.experiment for sweep in sweeps}
    rates = {"relaxation": "t1" in experiments, "dephasing": experiments - {"t1", POWER_RABI}}
    return replace(
        bare,
        sites=(sweeps[0].qubit,),
        hamiltonian=(_z(sweeps[0]),) * any(sweep.frequencies for sweep in sweeps),
        markovian=tuple(filter(rates.get, rates)),
        spectra=(_z(sweeps[0]),) * any(sweep.strength and not sweep.is_rabi for sweep in sweeps),
        readout=not all(sweep.is_averaged for sweep in sweeps),
        # The edges of a real pulse shift a Rabi fringe.
        time_offset="learn" if "rabi" in experiments else None,
    )


def with_sweep_notes(fit: Fit, structure: Structure, data: Data) -> Fit:
    """The fit with the labels of its sites, notes on what its sweeps were read as, and what they cannot tell."""
    if not (sweeps := sweeps_of(data)):
        return fit
    findings = [Finding("good", note) for note in reading_notes(sweeps)]
    if all(sweep.is_averaged for sweep in sweeps) and (structure.readout or structure.preparation):
        findings.append(Finding("good", OWN_SCALE))
    for qubit in {sweep.qubit for sweep in sweeps if data.is_sweeps}:
        own = [sweep for sweep in sweeps if sweep.qubit == qubit]
        for text, is_doubt, touched in _limits(fit, structure, own):
            findings.append(Finding("doubtful" if is_doubt else "good", text, frozenset({qubit}), frozenset(touched)))
    labels = tuple(label or str(site) for site, label in enumerate(sweeps[0].labels))
    return replace(fit, labels=() if "".join(labels).isdecimal() else labels).judged(*findings)


def _limits(fit: Fit, structure: Structure, sweeps: list[Sweep]) -> Iterator[tuple[str, object, list[str]]]:
    """What the sweeps of one qubit cannot tell: a sentence, whether it is a doubt, and the numbers that it touches."""
    lab = {one.name: one for one in fit.lab if one.qubits == (sweeps[0].qubit,) and one.value}
    ramseys, rabis = ([sweep for sweep in sweeps if sweep.experiment == kind] for kind in ("ramsey", "rabi"))
    frequency = ["detuning", "lower detuning", "upper detuning", "lambda"]
    # In MHz: the qubit's detuning, and those of the Ramseys' frames.
    own = getattr(lab.get("detuning"), "value", 0)
    frames = {sweep.advance / math.tau / length_of(fit.time_unit) for sweep in ramseys}
    fringe = max((abs(own - frame) for frame in frames), default=0)
    has_chevron = any(len(sweep.frequencies) == 1 and sweep.has_detuning for sweep in rabis)
    is_listed = "relaxation" in structure.markovian
    has_t1 = any(sweep.experiment == "t1" for sweep in sweeps)
    # A Rabi curve shows relaxation as well.
    if "dephasing" in structure.markovian and not (has_t1 or (is_listed and rabis)):
        yield NO_T1, is_listed, ["relaxation", "dephasing"]
    # A raw signal that turns too little to show its phase does not show its middle either, and T2* rests on both.
    is_assumed = all(sweep.phase is None and sweep.signal != "p1" for sweep in ramseys)
    if "T2*" in lab and (is_assumed or fringe * (lab["T2*"].value or 0) < _FEWEST_TURNS) and not has_chevron:
        yield NO_FRINGE, True, ["T2*", *frequency, "covariance", "telegraph"]
    if len(frames) == 1 and any(frames) and not has_chevron:
        is_open = abs(own) > abs(max(frames))
        yield EITHER_SIDE if is_open else ONE_SIDED, is_open, frequency
    if not all(sweep.has_detuning for sweep in ramseys):
        rabi = lab.get("Rabi")
        matters = rabi and not has_chevron and own**2 / 2 > (rabi.value or 0) * (rabi.error or 0)
        yield UNKNOWN_FRAME if matters else ON_PURPOSE, matters, ["Rabi"]
    if rabis and not rabis[0].frequencies:
        yield OFF_RESONANCE, False, []


def reading_notes(sweeps: list[Sweep]) -> Iterator[str]:
    """What each file was read as."""
    for source, own in grouped((sweep.source, sweep) for sweep in sweeps).items():
        *first, last = {way: None for one in own for way in (*_SIGNALS[one.signal], _ERRORS[one.errors], *one.remarks)}
        named = listing(list(dict.fromkeys(map(str, own))), 4)
        yield f"{source} was read as {named}, with {', '.join(first)}{' and ' * bool(first)}{last}."
