"""Qiskit's objects in memory: a model from a backend, circuits from a plan, and counts from a result.

Qiskit is optional, so it is imported only where circuits are built. Nothing here uses a network.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.errors import InputError
from nmcore.io.qasm import programs
from nmcore.io.shots import Pub, counts_of, fingerprint, saved_pubs
from nmcore.io.text import StrPath
from nmcore.model.lattice import laid_out
from nmcore.model.parameters import Model
from nmcore.model.presets import idle_chip
from nmcore.model.quantity import length_of
from nmcore.model.structure import Hardware, Structure

MAX_EXECUTIONS = 10_000_000  # IBM's limit on circuits × shots in one job of a Sampler


def read_backend(backend: Any, qubits: Iterable[int] | None = None) -> Model:
    """A model of a Qiskit `backend`'s idling `qubits`, by default all of them, in µs and with no device.

    The lattice, the physical qubits, the time grid and the length of each qubit's pulse are the backend's. What is to
    be learned is as in the preset `transmons`, less its telegraphs. The backend's calibrated T1 and T2 are not read.

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=0)
    >>> structure = nm.read_backend(backend, qubits=[2, 1]).structure
    >>> structure.hardware.qubits, structure.lattice.bonds
    ((2, 1), ((0, 1),))
    """
    target = _target(backend)
    chosen = list(range(target.num_qubits) if qubits is None else qubits)
    site = {int(qubit): index for index, qubit in enumerate(chosen) if qubit in range(target.num_qubits)}
    if not 0 < len(site) == len(chosen):
        raise InputError(f"found {chosen}. List some of 0 to {target.num_qubits - 1}, each once.", "qubits")
    coupled = (pair for pair in target.qargs or () if len(pair) == 2 and set(pair) <= site.keys())
    bonds: Any = sorted(sorted((site[a], site[b])) for a, b in coupled)
    step = _grid(target) * target.dt * 1e6 if target.dt else None
    hardware = Hardware(tuple(site), step, pulse_duration=_pulse_lengths(target, site, "us"))
    return Model(
        replace(idle_chip(laid_out(len(site), bonds)), hardware=hardware), None, str(getattr(backend, "name", ""))
    )


def _pulse_lengths(target: Any, qubits: Iterable[int], time_unit: str) -> Any:
    """How long the X gate of each qubit takes, or one number if all take the same. None if the backend does not say."""
    pulses = target.get("x", {})
    lengths = tuple(_in_unit(getattr(pulses.get((qubit,)), "duration", 0) or 0, time_unit) for qubit in qubits)
    return lengths if len(set(lengths)) > 1 else lengths[0] or None


def _in_unit(seconds: float, time_unit: str) -> float:
    return seconds * length_of("s", time_unit)


def _target(backend: Any) -> Any:
    if not hasattr(getattr(backend, "target", None), "acquire_alignment"):
        raise InputError(f"a {type(backend).__name__} is not a Qiskit backend. Give one that has a target.", "backend")
    return backend.target


def _grid(target: Any) -> int:
    """The samples that every delay must be a multiple of."""
    return math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)


def to_qiskit(structure: Structure, plan: Plan, *, backend: Any = None, evolution: StrPath | None = None) -> list[Any]:
    """A `QuantumCircuit` for each row of a `plan`, on the `structure`'s physical qubits: those of `export_plan`.

    With a `backend` they are in its gates and on its time grid, and each qubit's delays allow for its own length of
    pulse there. They are then ready for a Sampler. Do not transpile them, as that may move them to other qubits. Each
    one's metadata names its row, which `from_qiskit` reads back. `evolution` is a file, as for `export_plan`.

    >>> model = nm.preset("transmons", sites=2)
    >>> [circuit.name for circuit in nm.to_qiskit(model, nm.make_plan(model)[:2])]
    ['circuit-0', 'circuit-1']
    """
    if not find_spec("qiskit"):
        raise InputError('Qiskit is not installed. Install it with: pip install "nmlearn[qiskit]"')
    target = None if backend is None else _target(backend)
    hardware = structure.hardware
    unit = structure.time_unit
    qubits = hardware.qubits or range(structure.n_sites)
    if target and (last := max(qubits)) >= target.num_qubits:
        raise InputError(
            f"the backend has no qubit {last}. Use qubits 0 to {target.num_qubits - 1}.", "hardware.qubits"
        )
    if target and unit and hardware.pulse_duration and (own := _pulse_lengths(target, qubits, unit)):
        structure = replace(structure, hardware=replace(hardware, pulse_duration=own))
    texts = programs(structure, plan, evolution=evolution)
    circuits = list(
        _driven_circuits(texts, target) if evolution else _idle_circuits(texts, structure, max(qubits) + 1, target)
    )
    if target:
        circuits = _in_gates_of(target, circuits)
    for row, circuit in enumerate(circuits):
        number = int(plan.circuit[row])
        circuit.name = f"circuit-{number}"
        circuit.metadata = {"circuit": number, "shots": int(plan.shots[row]), "nmlearn": fingerprint(plan, row)}
    return circuits


def _driven_circuits(texts: Iterable[str], target: Any) -> Iterator[Any]:
    """Programs with the lab's own evolution, as Qiskit reads them."""
    from qiskit import qasm3
    from qiskit.circuit.library import ECRGate

    for text in texts:
        try:
            circuit = qasm3.loads(text)
        except (qasm3.QASM3ImporterError, TypeError) as error:
            raise InputError(
                f"Qiskit cannot read the evolution ({error}). A gate that is called with a modifier, such as inv @, "
                "may use only + - * / on its parameters. Work the angle out in the call.",
                "evolution",
            ) from None
        # Qiskit can turn an ECR round, to run the way that the machine has it, but not a gate that a program defines.
        for place, step in enumerate(circuit.data):
            if step.name == "ecr" and "ecr" in (target or ()):
                circuit.data[place] = step.replace(operation=ECRGate())
        yield circuit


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
    gates = {
        "x": library.XGate(),
        "sx": library.SXGate(),
        "rz(pi)": library.RZGate(math.pi),
        "rz(pi/2)": library.RZGate(math.pi / 2),
    }

    def delay(length: float) -> Any:
        if not (target and target.dt):
            return Delay(length, unit)
        step = _in_unit(_grid(target) * target.dt, str(unit))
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
        return transpile(
            circuits,
            target=target,
            initial_layout=list(range(circuits[0].num_qubits)),
            routing_method="none",
            optimization_level=0,
        )
    except TranspilerError as error:
        raise InputError(
            f"the backend cannot run these circuits without moving qubits ({error.message}). "
            "Let the evolution join only qubits that the backend couples.",
            "backend",
        ) from None


def split_into_jobs(plan: Plan, *, max_executions: float = MAX_EXECUTIONS) -> Iterator[Plan]:
    """Parts of a `plan` that can each run as one job: all circuits of a part have the same shots, and circuits × shots
    is at most `max_executions`. The default is IBM's limit.

    Where a plan is too large, each job has all of the circuits and a share of their shots, so that a drift from one job
    to the next touches all circuits alike. The parts add up to the plan, and so do their counts.

    >>> plan = nm.make_plan(nm.preset("transmons", sites=2), shots=2.5e7)
    >>> jobs = list(nm.split_into_jobs(plan))
    >>> len(jobs), bool(sum(job.shots.sum() for job in jobs) == plan.shots.sum())
    (3, True)
    """
    for shots in np.unique(plan.shots[plan.shots > 0]).tolist():
        alike = plan[plan.shots == shots]
        if not len(alike) <= max_executions < math.inf:
            raise InputError(f"found {max_executions:g}. Give a number, at least {len(alike):,}.", "max_executions")
        n_jobs = math.ceil(shots / (max_executions // len(alike)))
        for job in range(n_jobs):
            yield replace(alike, shots=np.full(len(alike), (shots + job) // n_jobs))


def from_qiskit(result: Any, plan: Plan) -> Counts:
    """The counts of a plan's circuits, read in Qiskit's order of bits.

    `result` is a Sampler's result or job, or a list of them, or the JSON that `RuntimeEncoder` made of one, as loaded.
    It may also be what `get_counts()` gives: a list in the order of the plan's rows, or a mapping by circuit number.

    >>> model = nm.preset("transmons", sites=2)
    >>> plan = nm.make_plan(model)[:2]
    >>> nm.from_qiskit([{"00": 60, "01": 40}, {"11": 100}], plan)
    <Counts of 2 circuits on 2 qubits, 200 shots>
    """
    entries = saved_pubs(result) or list(_entries(result))
    if len({isinstance(entry, Pub) for entry in entries}) > 1:
        raise InputError("this mixes a Sampler's results with dictionaries. Read each kind alone, and add the counts.")
    return counts_of(entries[0] if len(entries) == 1 else entries, plan, "qiskit")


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
