"""A plan as OpenQASM 3 programs, in the gates `rz`, `sx` and `x`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nmcore.data.plan import Plan
from nmcore.errors import InputError, at
from nmcore.io.text import StrPath, read_text, write_text
from nmcore.model.pauli import LETTERS
from nmcore.model.structure import Hardware, Structure
from nmcore.progress import Progress, track

MAX_EVOLUTION_BYTES = 2**20

# Each is right up to a phase, and up to a turn about Z where the qubit is in, or is read in, the Z basis.
_PREPARE = {"X": ("sx", "rz(pi/2)"), "Y": ("sx", "rz(pi)"), "Z": ()}
_GATE = {"I": (), "X": ("x",), "Y": ("rz(pi)", "x"), "Z": ("rz(pi)",), "C": ("rz(pi/2)", "sx", "rz(pi)")}
_MEASURE = {"X": ("rz(pi/2)", "sx"), "Y": ("sx",), "Z": ()}

_COMMENT = re.compile(r"//.*|/\*[\s\S]*?\*/")
_PREAMBLE = re.compile(r"""OPENQASM\s+3(\.\d+)?\s*;|include\s+["']stdgates\.inc["']\s*;""")
_DEFINITION = re.compile(r"gate\s+(\w+)\b\s*(?:\(([^(){}]*)\))?([^(){}]*)\{([^{}]*)\}")
_EXAMPLE = "gate evolution(t) a, b { rz(0.6*t) a; rz(-0.2*t) b; }"


@dataclass(frozen=True)
class Evolution:
    """The lab's own evolution: `definitions` define the gate `name`, of a time and one qubit for each site."""

    name: str
    definitions: str


def read_evolution(path: StrPath, n_sites: int) -> Evolution:
    with at(str(path)):
        return parse_evolution(read_text(path, limit=MAX_EVOLUTION_BYTES), n_sites)


def parse_evolution(text: str, n_sites: int) -> Evolution:
    """The evolution is the gate named `evolution`, or else the last one defined."""

    def blanked(pattern: re.Pattern[str], source: str) -> str:
        return pattern.sub(lambda found: "\n" * found[0].count("\n") or " ", source)

    def line(source: str, position: int) -> str:
        return "line " + str(source.count("\n", 0, position) + 1)

    text = blanked(_PREAMBLE, blanked(_COMMENT, text))
    rest = blanked(_DEFINITION, text)
    if stray := re.search(r"\S.*", rest):
        raise InputError(
            f'"{stray[0][:60]}" is not an OpenQASM 3 gate definition. Give only definitions, such as {_EXAMPLE}',
            line(rest, stray.start()),
        )
    gates = {found[1]: found for found in _DEFINITION.finditer(text)}
    if not gates:
        raise InputError(f"no gate is defined. Define one, such as {_EXAMPLE}")
    for name, gate in gates.items():
        if not gate[4].strip(" \t\n;"):
            problem = f'the gate "{name}" is empty, and a transpiler would drop it without a word. Give it a body.'
            raise InputError(problem, line(text, gate.start()))
        if name in ("q", "c"):
            raise InputError(f'"{name}" is the name of a register. Rename the gate.', line(text, gate.start()))
    gate = gates.get("evolution") or list(gates.values())[-1]
    parameters, qubits = (len(re.findall(r"\w+", part or "")) for part in (gate[2], gate[3]))
    if (parameters, qubits) != (1, n_sites):
        raise InputError(
            f'the gate "{gate[1]}" has {parameters} parameter(s) and {qubits} qubit(s). '
            f"Give it one parameter, the time, and {n_sites} qubit(s), one for each site.",
            line(text, gate.start()),
        )
    return Evolution(gate[1], "\n".join(found[0] for found in _DEFINITION.finditer(text)))


def export_plan(
    structure: Structure,
    plan: Plan,
    folder: StrPath,
    *,
    evolution: StrPath | None = None,
    progress: Progress | None = None,
) -> None:
    """Write `<circuit>.qasm` into the folder for each row.

    `evolution` is a file with the lab's own gate definition. Without one the qubits idle.
    """
    plan.check_fits(structure.n_sites)
    gate = None if evolution is None else read_evolution(evolution, structure.n_sites)
    if gate is None and structure.time_unit is None:
        raise InputError(
            'an idle is a delay, and a delay needs a unit. Add time_unit = "us" (or s, ms, ns) at the top of the '
            "model, or give your own gate with --evolution.",
            "time_unit",
        )
    _check_runnable(plan, structure.hardware)
    target, names = Path(folder), [f"{circuit}.qasm" for circuit in plan.circuit.tolist()]
    try:
        target.mkdir(parents=True, exist_ok=True)
        stale = {path.name for path in target.glob("*.qasm") if path.stem.isdecimal()} - set(names)
    except OSError as error:
        raise InputError(f"cannot make the folder: {error.strerror}. Choose another place.", str(folder)) from None
    if stale:
        raise InputError(
            f"the folder holds {min(stale)}, which is not in this plan and would be run with it. Use an empty folder.",
            str(folder),
        )
    for row, name in enumerate(track(names, "Writing circuits", progress)):
        write_text(target / name, (f"{line}\n" for line in _program(structure, plan, row, gate)))


def _check_runnable(plan: Plan, hardware: Hardware) -> None:
    steps = plan.duration / (2 * hardware.time_step) if hardware.time_step else np.zeros(len(plan))
    tables = (plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis)
    local = np.any([(table != table[:, :1]).any(axis=1) for table in tables], axis=0)
    faults = {
        "time_step": (abs(steps - np.round(steps)) > 1e-6 + 1e-12 * steps, "has halves that are off the time grid"),
        "min_duration": (plan.duration < hardware.min_duration * (1 - 1e-9), "is too short"),
        "control": (local & (hardware.control == "global"), "treats the qubits differently"),
        "midpoint_gates": (plan.gates.any(axis=1) & (not hardware.midpoint_gates), "has gates at its midpoint"),
    }
    for key, (rows, fault) in faults.items():
        if rows.any():
            row = rows.argmax()
            raise InputError(
                f"circuit {plan.circuit[row]}, of duration {plan.duration[row]:g}, {fault}. "
                "Make the plan again from this model.",
                f"hardware.{key}",
            )


def _program(structure: Structure, plan: Plan, row: int, evolution: Evolution | None) -> Iterator[str]:
    n_sites, physical = structure.n_sites, structure.hardware.qubits
    qubits = [f"${qubit}" for qubit in physical] if physical else [f"q[{site}]" for site in range(n_sites)]
    everyone, half = ", ".join(qubits), np.format_float_positional(plan.duration[row] / 2, trim="0")
    if evolution:
        evolve = [f"{evolution.name}({half}) {everyone};"]
    else:
        evolve = [f"delay[{half}{structure.time_unit}] {qubit};" for qubit in qubits if plan.duration[row]]
    fenced = [f"barrier {everyone};", *evolve, f"barrier {everyone};"]

    def layer(spelling: dict[str, tuple[str, ...]], codes: list[int]) -> list[str]:
        return [f"{gate} {q};" for q, code in zip(qubits, codes, strict=True) for gate in spelling[LETTERS[code]]]

    yield from ("OPENQASM 3.0;", 'include "stdgates.inc";')
    yield f"// Circuit {plan.circuit[row]}: run {plan.shots[row]} shots. Bit c[i] is site i."
    yield from [evolution.definitions] if evolution else []
    yield from [] if physical else [f"qubit[{n_sites}] q;"]
    yield f"bit[{n_sites}] c;"
    yield from (f"x {qubit};" for qubit, bit in zip(qubits, plan.prep_bits[row], strict=True) if bit)
    yield from layer(_PREPARE, plan.prep_basis[row].tolist())
    yield from (*fenced, *layer(_GATE, plan.gates[row].tolist()), *fenced)
    yield from layer(_MEASURE, plan.meas_basis[row].tolist())
    yield from (f"c[{site}] = measure {qubit};" for site, qubit in enumerate(qubits))
