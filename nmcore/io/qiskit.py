"""Qiskit's objects in memory: a model from a backend, circuits from a plan, and counts from a result.

Qiskit is optional, so it is imported only inside the one function that builds circuits. Nothing here uses a network.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.errors import InputError
from nmcore.io.qasm import programs
from nmcore.io.shots import Pub, counts_of_dictionaries, counts_of_pubs, fingerprint, saved_pubs
from nmcore.io.text import StrPath
from nmcore.model.lattice import laid_out
from nmcore.model.parameters import Model
from nmcore.model.presets import idle_chip
from nmcore.model.structure import Hardware, Structure

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_backend(backend: Any, qubits: Iterable[int] | None = None) -> Model:
    """A model of a Qiskit backend's idling `qubits`, by default all of them, with no device.

    The lattice, the physical qubits, the time grid and the length of a pulse are the backend's. What is to be learned
    is as in the preset `transmons`, less its telegraphs. The backend's calibrated T1 and T2 are not read.
    """
    target = _target(backend)
    chosen = list(range(target.num_qubits) if qubits is None else qubits)
    if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(range(target.num_qubits)):
        raise InputError(f"found {chosen}. List some of 0 to {target.num_qubits - 1}, each once.", "qubits")
    site = {int(qubit): index for index, qubit in enumerate(chosen)}
    coupled = (places for places in target.qargs or () if len(places) == 2 and set(places) <= site.keys())
    lattice = laid_out(len(site), sorted({(min(site[a], site[b]), max(site[a], site[b])) for a, b in coupled}))
    pulses = (target["x"].get((qubit,)) for qubit in site if "x" in target)
    length = max((pulse.duration or 0 for pulse in pulses if pulse is not None), default=0)
    step = _grid(target) * target.dt * 1e6 if target.dt else None
    hardware = Hardware(tuple(site), step, pulse_duration=length * 1e6 or None)
    return Model(replace(idle_chip(lattice), hardware=hardware), None, str(getattr(backend, "name", "")))


def _target(backend: Any) -> Any:
    if not hasattr(getattr(backend, "target", None), "acquire_alignment"):
        raise InputError(f"a {type(backend).__name__} is not a Qiskit backend. Give one that has a target.", "backend")
    return backend.target


def _grid(target: Any) -> int:
    """The samples that every delay must be a multiple of."""
    return math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)


def to_qiskit(structure: Structure, plan: Plan, *, backend: Any = None, evolution: StrPath | None = None) -> list[Any]:
    """A `QuantumCircuit` for each row, on the model's physical qubits: the programs of `export_plan`.

    With a `backend` they are in its gates and on its time grid, ready for a Sampler. Do not transpile them, as that
    may move them to other qubits. Each one's metadata names its row, which `from_qiskit` reads back.
    """
    try:
        import qiskit
    except ImportError:
        raise InputError('Qiskit is not installed. Install it with: pip install "nmlearn[qiskit]"') from None
    target = None if backend is None else _target(backend)
    width = max(structure.hardware.qubits or [structure.n_sites - 1]) + 1
    if target is not None and width > target.num_qubits:
        problem = f"the backend has no qubit {width - 1}. Use qubits 0 to {target.num_qubits - 1}."
        raise InputError(problem, "hardware.qubits")
    texts = programs(structure, plan, evolution=evolution)
    circuits = list(map(qiskit.qasm3.loads, texts) if evolution else _idle_circuits(texts, structure, width, target))
    if target is not None:
        circuits = _in_gates_of(target, circuits)
    for row, circuit in enumerate(circuits):
        number = int(plan.circuit[row])
        circuit.name = f"circuit-{number}"
        circuit.metadata = {"circuit": number, "shots": int(plan.shots[row]), "nmlearn": fingerprint(plan, row)}
    return circuits


def _idle_circuits(texts: Iterable[str], structure: Structure, width: int, target: Any) -> Iterator[Any]:
    """Programs without an evolution have few kinds of statement, and Qiskit's reader would take hours over a chip's."""
    from qiskit.circuit import (
        Barrier,
        CircuitInstruction,
        ClassicalRegister,
        Delay,
        Measure,
        QuantumCircuit,
        QuantumRegister,
        library,
    )

    qubits, bits, unit = QuantumRegister(width, "q"), ClassicalRegister(structure.n_sites, "c"), structure.time_unit
    gates = {"x": library.XGate(), "sx": library.SXGate()}
    gates |= {"rz(pi)": library.RZGate(math.pi), "rz(pi/2)": library.RZGate(math.pi / 2)}

    def delay(length: float) -> Any:
        if target is None or not target.dt:
            return Delay(length, unit)
        step = _grid(target) * target.dt / _SECONDS[str(unit)]
        if abs(length / step - round(length / step)) > 1e-3:
            raise InputError(
                f"a delay of {length:g} {unit} is off the backend's grid. Set it to {step!r}, as read_backend does, "
                "and make the plan again.",
                "hardware.time_step",
            )
        return Delay(round(length / step) * _grid(target), "dt")

    @cache
    def instruction(statement: str) -> Any:
        name, _, operands = statement.partition(" ")
        on = [qubits[int(operand.strip("=measur q$[];"))] for operand in operands.split(",")]
        if name.startswith("c["):
            return CircuitInstruction(Measure(), on, [bits[int(name[2:-1])]])
        if name.startswith("delay["):
            return CircuitInstruction(delay(float(name[6:].removesuffix(f"{unit}]"))), on)
        return CircuitInstruction(Barrier(len(on)) if name == "barrier" else gates[name], on)

    for text in texts:
        circuit = QuantumCircuit(qubits, bits)
        for statement in text.partition("] c;\n")[2].splitlines():
            circuit._append(instruction(statement))  # Qiskit documents this as its fast way, underscore and all.
        yield circuit


def _in_gates_of(target: Any, circuits: list[Any]) -> list[Any]:
    """Gates that the machine lacks are translated, and no qubit moves."""
    from qiskit import transpile
    from qiskit.transpiler import TranspilerError

    names = {name for circuit in circuits for name in circuit.count_ops()}
    if names <= {"barrier", "delay", "measure", *({"rz", "sx", "x"} & set(target.operation_names))}:
        return circuits
    try:
        layout = list(range(circuits[0].num_qubits))
        return transpile(circuits, target=target, initial_layout=layout, routing_method="none", optimization_level=0)
    except TranspilerError as error:
        raise InputError(
            f"the backend cannot run these circuits without moving qubits ({error.message}). "
            "Let the evolution join only qubits that the backend couples.",
            "backend",
        ) from None


def from_qiskit(result: Any, plan: Plan) -> Counts:
    """The counts of a plan's circuits, read in Qiskit's order of bits.

    `result` is a Sampler's result or job, or a list of them, or the JSON that `RuntimeEncoder` made of one, as loaded.
    It may also be what `get_counts()` gives: a list in the order of the plan's rows, or a mapping by circuit number.
    """
    entries = saved_pubs(result) or list(_entries(result))
    if not any(isinstance(entry, Pub) for entry in entries):
        return counts_of_dictionaries(result if isinstance(result, Mapping) else entries, plan, "qiskit")
    if not all(isinstance(entry, Pub) for entry in entries):
        raise InputError("this mixes a Sampler's results with dictionaries. Read each kind alone, and add the counts.")
    return counts_of_pubs(entries, plan, "qiskit")


def _entries(result: Any) -> Iterator[Any]:
    """A `Pub` or a count dictionary for each circuit."""
    if result is None or isinstance(result, Mapping):
        yield result
    elif callable(getattr(result, "result", None)):
        yield from _entries(result.result())
    elif hasattr(result, "join_data"):
        registers = [(np.asarray(bits.array), bits.num_bits) for bits in result.data.values() if hasattr(bits, "array")]
        yield Pub(registers, result.metadata.get("circuit_metadata") or {})
    elif hasattr(result, "get_counts"):
        yield from _entries(result.get_counts())
    elif isinstance(result, Iterable) and not isinstance(result, str | bytes):
        yield from (entry for part in result for entry in _entries(part))
    else:
        raise InputError(
            f"a {type(result).__name__} holds no counts. Give a Sampler's result, or the dictionaries of get_counts(). "
            "For a file, give what json.load reads from it.",
            "result",
        )
