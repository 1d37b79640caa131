"""A plan as OpenQASM 3 programs, in the gates `rz`, `sx` and `x`."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from glob import glob
from itertools import compress
from math import floor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmcore.arrays import Floats
from nmcore.data.circuits import letter_codes, words_of
from nmcore.data.plan import Plan
from nmcore.data.sequence import Gates, Sequence
from nmcore.errors import InputError, at
from nmcore.grouping import grouped
from nmcore.io.braket import braket_programs
from nmcore.io.text import StrPath, write_folder
from nmcore.model.structure import SETTING_LETTERS, Hardware, Structure
from nmcore.progress import Progress, track

# Each is right up to a phase, and up to a turn about Z where the qubit is in, or is read in, the Z basis.
_PREPARE = {"X": ("sx", "rz(pi/2)"), "Y": ("sx", "rz(pi)"), "Z": ()}
_GATE = {"I": (), "X": ("x",), "Y": ("rz(pi)", "x"), "Z": ("rz(pi)",), "C": ("rz(pi/2)", "sx", "rz(pi)")}
_MEASURE = {"X": ("rz(pi/2)", "sx"), "Y": ("sx",), "Z": ()}
# The gates that play a pulse. Z is only a change of frame, and takes no time.
_PULSED = "XYC"

# The statements of the lab's own evolution for a time, or None if the qubits idle.
Evolve = Callable[[float], str] | None


def export_plan(
    structure: Structure,
    plan: Plan,
    folder: StrPath,
    *,
    evolution: StrPath | None = None,
    progress: Progress | None = None,
) -> None:
    """Write each circuit of a `plan` as the OpenQASM 3 program `<circuit>.qasm` in `folder`, or on any failure none.

    If the model has controls, each is the Braket analog program `<circuit>.json` instead.
    `structure` gives the unit of time, the physical qubits and the limits of the machine. `evolution` is a file that
    defines the lab's own gate, `gate evolution(t) a, b { … }`. Without one the qubits idle. `progress` is called with
    (label, done, total).

    >>> from pathlib import Path
    >>> model = nm.preset("transmons", sites=1)
    >>> nm.export_plan(model, nm.make_plan(model)[:3], "circuits")
    >>> sorted(path.name for path in Path("circuits").iterdir())
    ['0.qasm', '1.qasm', '2.qasm']
    """
    if structure.controls and not evolution:
        _check_limits(plan, structure)
        suffix = ".json"
        texts = braket_programs(structure, plan)
    else:
        suffix = ".qasm"
        texts = programs(structure, plan, evolution=evolution)
    names = [f"{circuit}{suffix}" for circuit in plan.circuit.tolist()]
    if stale := {name for name in glob(f"*{suffix}", root_dir=folder) if name[:-5].isdecimal()} - set(names):
        raise InputError(
            f"the folder holds {min(stale)}, which is not in this plan and would be run with it. Use an empty folder.",
            str(folder),
        )
    write_folder(folder, zip(track(names, "Writing circuits", progress), texts, strict=True))


def programs(structure: Structure, plan: Plan, *, evolution: StrPath | None = None) -> Iterator[str]:
    """The program of each row. A plan that breaks the limits of the hardware is refused at once."""
    if plan.has_drives:
        raise InputError("gates and delays cannot play a waveform, and this plan has drives. Export it for Braket.")
    _check_limits(plan, structure)
    physical = structure.hardware.qubits
    n_sites = structure.n_sites
    qubits = [f"${qubit}" for qubit in physical] if physical else [f"q[{site}]" for site in range(n_sites)]
    declarations = [f"qubit[{n_sites}] q;"] * (not physical) + [f"bit[{n_sites}] c;"]
    evolve = None
    if evolution is not None:
        from nmcore.io.evolution import read_evolution  # Its parser takes a tenth of a second to load.

        gate = read_evolution(evolution, n_sites)
        declarations[:0] = gate.definitions
        evolve = lru_cache(64)(partial(gate.statements, qubits=qubits))
    elif structure.time_unit is None:
        raise InputError(
            'an idle is a delay, and a delay needs a unit. Add time_unit = "us" (or s, ms, ns) at the top of the '
            "model, or give your own gate with --evolution.",
            "time_unit",
        )

    def program(row: int, prepared: str, measured: str) -> str:
        """That of one row, whose qubits are `prepared` and `measured` in these bases."""
        pulses = plan.sequence(row)
        duration = float(plan.duration[row])
        if structure.hardware.pulse_duration and duration and not evolve:
            with at(f"hardware.pulse_duration, circuit {plan.circuit[row]}"):
                played = _qubit_by_qubit(structure, pulses, duration, qubits)
        else:
            played = list(_layer_by_layer(structure, pulses, duration, qubits, evolve))
        return "\n".join(
            [
                'OPENQASM 3.0;\ninclude "stdgates.inc";',
                f"// Circuit {plan.circuit[row]}: run {plan.shots[row]} shots. Bit c[i] is site i.",
                *declarations,
                *(f"x {qubit};" for qubit in compress(qubits, plan.prep_bits[row])),
                *_statements(qubits, map(_PREPARE.get, prepared)),
                *played,
                *_statements(qubits, map(_MEASURE.get, measured)),
                *(f"c[{site}] = measure {qubit};" for site, qubit in enumerate(qubits)),
                "",
            ]
        )

    return map(program, range(len(plan)), words_of(plan.prep_basis), words_of(plan.meas_basis))


def _check_limits(plan: Plan, structure: Structure) -> None:
    """Refuse the first circuit that the machine cannot run."""
    plan.check_fits(structure.n_sites)
    for key, rows, fault in _faults(plan, structure.hardware):
        if np.any(rows):
            row = np.argmax(rows)
            raise InputError(
                f"circuit {plan.circuit[row]}, of duration {plan.duration[row]:g}, {fault}. "
                "Make the plan again from this model.",
                f"hardware.{key}",
            )


def _faults(plan: Plan, hardware: Hardware) -> Iterator[tuple[str, ArrayLike, str]]:
    """For each limit: its key, the rows that break it, and how they do."""

    def off_grid(times: Floats) -> bool:
        steps = times / hardware.time_step if hardware.time_step else np.zeros(1)
        return bool((abs(steps - np.round(steps)) > 1e-6 + 1e-12 * steps).any())

    kinds = list(map(plan.sequence, plan.layers.first))
    of = plan.layers.of
    # A circuit without pulses has two halves, even if no gate stands between them.
    cuts = [np.array([1, *(fraction for fraction, _ in pulses.layers or [(0.5, "")])]) for pulses in kinds]
    off = [off_grid(cuts[kind] * duration) for kind, duration in zip(of, plan.duration, strict=True)]
    yield "time_step", off, "has halves or pulses that are off the time grid"
    yield "min_duration", plan.duration < hardware.min_duration * (1 - 1e-9), "is too short"
    yield "max_duration", plan.duration > (hardware.max_duration or np.inf) * (1 + 1e-9), "is too long"
    yield "max_shots", plan.shots > (hardware.max_shots or np.inf), "has too many shots"
    for name, limits in hardware.controls.items():
        waveforms = (np.reshape(drives.waveforms.get(name, (0, 0)), (-1, 2)) for drives in plan.drives)
        is_off = [not limits.allow(points) or off_grid(points[:, 0]) for points in waveforms]
        yield f"controls.{name}", is_off, "has a waveform beyond the control's range, slope or time grid"
    local = np.array([len(set(pulses.by_qubit)) > 1 for pulses in kinds], bool)[of]
    for key in SETTING_LETTERS:
        table = getattr(plan, key)
        local |= (table != table[:, :1]).any(axis=1)
        is_foreign: Any = np.isin(table, letter_codes([*hardware.allowed(key)], 1), invert=True)
        yield key, is_foreign.any(axis=1), f"has a {key} other than {hardware.allowed(key)}"
    yield "control", local & (hardware.control == "global"), "treats the qubits differently"
    most = np.array([max(map(len, pulses.by_qubit), default=0) for pulses in kinds], int)[of]
    yield "midpoint_gates", (most > 0) & (not hardware.midpoint_gates), "has gates at its midpoint or pulses"
    if hardware.max_pulses is not None:
        yield "max_pulses", most > hardware.max_pulses, f"has more than {hardware.max_pulses} gates on a qubit"


def _statements(qubits: list[str], gates: Iterable[Any]) -> list[str]:
    """The lines that play each qubit's own list of `gates`."""
    return [f"{gate} {qubit};" for qubit, own in zip(qubits, gates, strict=False) for gate in own]


def _delay(time: float, unit: str | None) -> str:
    return f"delay[{np.format_float_positional(time, precision=15, fractional=False, trim='0')}{unit}]"


def _layer_by_layer(
    structure: Structure, pulses: Sequence, duration: float, qubits: list[str], evolve: Evolve
) -> Iterator[str]:
    """The gates take no time, or an unknown one. Barriers around each stretch of evolution keep the qubits in step."""
    barrier, step, last = f"barrier {', '.join(qubits)};", structure.hardware.time_step, 0.0
    for fraction, letters in (*(pulses.layers or [(0.5, "")]), (1.0, "")):
        time = (fraction - last) * duration
        last = fraction
        time = round(time / step) * step if step else time
        yield barrier
        if evolve and (time or not duration):
            yield evolve(time)
        elif time:
            yield from (f"{_delay(time, structure.time_unit)} {qubit};" for qubit in qubits)
        yield barrier
        yield from _statements(qubits, map(_GATE.get, letters))


def _qubit_by_qubit(structure: Structure, pulses: Sequence, duration: float, qubits: list[str]) -> list[str]:
    """The length of each qubit's pulse is known, so each can keep its own time between one barrier and the next."""
    barrier = f"barrier {', '.join(qubits)};"
    lengths = np.broadcast_to(structure.hardware.pulse_lengths, len(qubits)).tolist()
    timeline = cache(lambda gates, length: list(_timeline(structure, gates, duration, length)))
    timelines = map(timeline, pulses.by_qubit or [()] * len(qubits), lengths)
    return [barrier, *_statements(qubits, timelines), barrier]


def _timeline(structure: Structure, gates: Gates, duration: float, length: float) -> Iterator[str]:
    """One qubit's delays and its pulses of that `length`, which together last `duration`.

    The pulses of one time are centred on it, as nearly as the grid and the two ends allow. Each delay is counted from
    where the last really ended, so that rounding never builds up.
    """
    step = structure.hardware.time_step
    now = 0.0
    slack = 1e-12 * duration
    for fraction, letters in grouped((*gates, (1.0, "I"))).items():
        busy = length * sum(letter in _PULSED for letter in letters)
        wait = max(min(fraction * duration - busy / 2, duration - busy), 0) - now
        wait = floor(wait / step + 0.5 + 1e-6) * step if step else wait
        if wait < -slack or busy > duration + slack:
            raise InputError(
                f"pulses of length {length:g} overlap near {fraction:g} of the duration {duration:g}. "
                "Use fewer pulses or a longer duration."
            )
        if wait > slack:
            yield _delay(wait, structure.time_unit)
        yield from (gate for letter in letters for gate in _GATE[letter])
        now += wait + busy
