"""A plan as OpenQASM 3 programs, in the gates `rz`, `sx` and `x`."""

from collections import defaultdict
from collections.abc import Iterator
from glob import glob
from math import floor

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.plan import Plan
from nmcore.data.sequence import Layer
from nmcore.errors import InputError, at
from nmcore.io.evolution import Evolution, read_evolution
from nmcore.io.text import StrPath, write_folder
from nmcore.model.pauli import LETTERS
from nmcore.model.structure import SETTING_LETTERS, Hardware, Structure
from nmcore.progress import Progress, track

# Each is right up to a phase, and up to a turn about Z where the qubit is in, or is read in, the Z basis.
_PREPARE = {"X": ("sx", "rz(pi/2)"), "Y": ("sx", "rz(pi)"), "Z": ()}
_GATE = {"I": (), "X": ("x",), "Y": ("rz(pi)", "x"), "Z": ("rz(pi)",), "C": ("rz(pi/2)", "sx", "rz(pi)")}
_MEASURE = {"X": ("rz(pi/2)", "sx"), "Y": ("sx",), "Z": ()}
# The gates that play a pulse. Z is only a change of frame, and takes no time.
_PULSED = "XYC"


def export_plan(
    structure: Structure,
    plan: Plan,
    folder: StrPath,
    *,
    evolution: StrPath | None = None,
    progress: Progress | None = None,
) -> None:
    """Write `<circuit>.qasm` into the folder for each row, or on any failure for none.

    `evolution` is a file with the lab's own gate definition. Without one the qubits idle.
    """
    texts = programs(structure, plan, evolution=evolution)
    names = [f"{circuit}.qasm" for circuit in plan.circuit.tolist()]
    if stale := {name for name in glob("*.qasm", root_dir=folder) if name[:-5].isdecimal()} - set(names):
        raise InputError(
            f"the folder holds {min(stale)}, which is not in this plan and would be run with it. Use an empty folder.",
            str(folder),
        )
    write_folder(
        folder, names, (text for _, text in zip(track(names, "Writing circuits", progress), texts, strict=True))
    )


def programs(structure: Structure, plan: Plan, *, evolution: StrPath | None = None) -> Iterator[str]:
    """The program of each row. A plan that breaks the limits of the hardware is refused at once."""
    plan.check_fits(structure.n_sites)
    gate = None if evolution is None else read_evolution(evolution, structure.n_sites)
    if gate is None and structure.time_unit is None:
        raise InputError(
            'an idle is a delay, and a delay needs a unit. Add time_unit = "us" (or s, ms, ns) at the top of the '
            "model, or give your own gate with --evolution.",
            "time_unit",
        )
    for key, rows, fault in _faults(plan, structure.hardware):
        if rows.any():
            row = rows.argmax()
            raise InputError(
                f"circuit {plan.circuit[row]}, of duration {plan.duration[row]:g}, {fault}. "
                "Make the plan again from this model.",
                f"hardware.{key}",
            )
    return ("".join(f"{line}\n" for line in _program(structure, plan, row, gate)) for row in range(len(plan)))


def _faults(plan: Plan, hardware: Hardware) -> Iterator[tuple[str, Mask, str]]:
    """For each limit: its key, the rows that break it, and how they do."""

    def off_grid(times: Floats) -> bool:
        steps = times / hardware.time_step if hardware.time_step else np.zeros(1)
        return bool((abs(steps - np.round(steps)) > 1e-6 + 1e-12 * steps).any())

    kinds, of = [plan.sequence(row).layers for row in plan.layers.first], plan.layers.of
    # A circuit without pulses has two halves, even if no gate stands between them.
    cuts = [np.array([1, *(fraction for fraction, _ in layers or [(0.5, "")])]) for layers in kinds]
    off = [off_grid(cuts[kind] * duration) for kind, duration in zip(of, plan.duration, strict=True)]
    yield "time_step", np.array(off), "has halves or pulses that are off the time grid"
    yield "min_duration", plan.duration < hardware.min_duration * (1 - 1e-9), "is too short"
    local = np.array([any(letters.strip(letters[0]) for _, letters in layers) for layers in kinds], bool)[of]
    for key in SETTING_LETTERS:
        table, alphabet = getattr(plan, key), "01" if key == "prep_bits" else LETTERS
        local |= (table != table[:, :1]).any(axis=1)
        allowed = np.isin(table, [alphabet.index(letter) for letter in hardware.allowed(key)])
        yield key, np.logical_not(allowed.all(axis=1)), f"has a {key} other than {hardware.allowed(key)}"
    yield "control", local & (hardware.control == "global"), "treats the qubits differently"
    most = np.array([max(map(len, _by_qubit(layers)), default=0) for layers in kinds], int)[of]
    yield "midpoint_gates", (most > 0) & (not hardware.midpoint_gates), "has gates at its midpoint or pulses"
    if hardware.max_pulses is not None:
        yield "max_pulses", most > hardware.max_pulses, f"has more than {hardware.max_pulses} gates on a qubit"


def _by_qubit(layers: tuple[Layer, ...]) -> set[tuple[Layer, ...]]:
    """The different lists of (fraction, letter) that single qubits get."""
    return {_own_gates(layers, letters) for letters in set(zip(*(letters for _, letters in layers), strict=True))}


def _own_gates(layers: tuple[Layer, ...], letters: tuple[str, ...]) -> tuple[Layer, ...]:
    return tuple((fraction, letter) for (fraction, _), letter in zip(layers, letters, strict=True) if letter != "I")


def _program(structure: Structure, plan: Plan, row: int, evolution: Evolution | None) -> Iterator[str]:
    n_sites, hardware = structure.n_sites, structure.hardware
    qubits = [f"${qubit}" for qubit in hardware.qubits] if hardware.qubits else [f"q[{q}]" for q in range(n_sites)]
    layers, duration = plan.sequence(row).layers or ((0.5, "I" * n_sites),), float(plan.duration[row])

    yield from ("OPENQASM 3.0;", 'include "stdgates.inc";')
    yield f"// Circuit {plan.circuit[row]}: run {plan.shots[row]} shots. Bit c[i] is site i."
    yield from [evolution.definitions] if evolution and evolution.definitions else []
    yield from [] if hardware.qubits else [f"qubit[{n_sites}] q;"]
    yield f"bit[{n_sites}] c;"
    yield from (f"x {qubit};" for qubit, bit in zip(qubits, plan.prep_bits[row], strict=True) if bit)
    yield from _gates(_PREPARE, "".join(LETTERS[code] for code in plan.prep_basis[row].tolist()), qubits)
    if hardware.pulse_duration and duration and not evolution:
        with at(f"hardware.pulse_duration, circuit {plan.circuit[row]}"):
            yield from _qubit_by_qubit(structure, layers, duration, qubits)
    else:
        yield from _layer_by_layer(structure, layers, duration, qubits, evolution)
    yield from _gates(_MEASURE, "".join(LETTERS[code] for code in plan.meas_basis[row].tolist()), qubits)
    yield from (f"c[{site}] = measure {qubit};" for site, qubit in enumerate(qubits))


def _gates(spelling: dict[str, tuple[str, ...]], letters: str, qubits: list[str]) -> list[str]:
    return [f"{gate} {qubit};" for qubit, letter in zip(qubits, letters, strict=True) for gate in spelling[letter]]


def _time(value: float) -> str:
    return np.format_float_positional(value, precision=15, fractional=False, trim="0")


def _layer_by_layer(
    structure: Structure, layers: tuple[Layer, ...], duration: float, qubits: list[str], evolution: Evolution | None
) -> Iterator[str]:
    """The gates take no time, or an unknown one. Barriers around each stretch of evolution keep the qubits in step."""
    barrier, step, last = f"barrier {', '.join(qubits)};", structure.hardware.time_step, 0.0
    for fraction, letters in (*layers, (1.0, "I" * len(qubits))):
        time, last = (fraction - last) * duration, fraction
        time = round(time / step) * step if step else time
        yield barrier
        if evolution and (time or not duration):
            yield evolution.statements(_time(time), qubits)
        elif time:
            yield from (f"delay[{_time(time)}{structure.time_unit}] {qubit};" for qubit in qubits)
        yield barrier
        yield from _gates(_GATE, letters, qubits)


def _qubit_by_qubit(structure: Structure, layers: tuple[Layer, ...], duration: float, qubits: list[str]) -> list[str]:
    """The length of a pulse is known, so each qubit can keep its own time between one barrier and the next."""
    barrier = f"barrier {', '.join(qubits)};"
    columns = list(zip(*(letters for _, letters in layers), strict=True))
    timed = {letters: list(_timeline(structure, _own_gates(layers, letters), duration)) for letters in set(columns)}
    lines = (f"{gate} {qubit};" for qubit, letters in zip(qubits, columns, strict=True) for gate in timed[letters])
    return [barrier, *lines, barrier]


def _timeline(structure: Structure, gates: tuple[Layer, ...], duration: float) -> Iterator[str]:
    """One qubit's delays and gates, which together last `duration`.

    The pulses of one time are centred on it, as nearly as the grid and the two ends allow. Each delay is counted from
    where the last really ended, so that rounding never builds up.
    """
    length, step = structure.hardware.pulse_duration or 0, structure.hardware.time_step
    together: dict[float, str] = defaultdict(str)
    for fraction, letter in (*gates, (1.0, "I")):
        together[fraction] += letter
    now, slack = 0.0, 1e-12 * duration
    for fraction, letters in together.items():
        busy = length * sum(letter in _PULSED for letter in letters)
        wait = max(min(fraction * duration - busy / 2, duration - busy), 0) - now
        wait = floor(wait / step + 0.5 + 1e-6) * step if step else wait
        if wait < -slack or busy > duration + slack:
            raise InputError(
                f"pulses of length {length:g} overlap near {fraction:g} of the duration {duration:g}. "
                "Use fewer pulses or a longer duration."
            )
        if wait > slack:
            yield f"delay[{_time(wait)}{structure.time_unit}]"
        yield from (gate for letter in letters for gate in _GATE[letter])
        now += wait + busy
