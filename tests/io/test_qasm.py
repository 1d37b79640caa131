"""Exported programs, as Qiskit reads them."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from nmcore import InputError, Structure
from nmcore.io.qasm import export_plan, parse_evolution
from nmcore.io.tables import PLAN, parse_table
from nmcore.model.lattice import chain
from nmcore.model.structure import Hardware

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
MATRICES = {"I": np.eye(2), "X": X, "Y": Y, "Z": Z, "C": np.diag([1, 1j]) @ (X + Z) / 2**0.5}
PAIR = Structure(chain(2), time_unit="us")


def plan_of(*rows, n_sites=2):
    return parse_table("\n".join([",".join(PLAN), *(f"{k},{row},100" for k, row in enumerate(rows))]), n_sites)


@pytest.fixture
def load():
    pytest.importorskip("qiskit_qasm3_import")
    return pytest.importorskip("qiskit.qasm3").load


def test_every_preparation_gate_and_basis_is_the_one_named(load, tmp_path):
    from qiskit.quantum_info import Statevector

    settings = list(product("XYZ", "01", "IXYZC", "XYZ"))
    plan = plan_of(*(",".join(["0.8", *setting]) for setting in settings), n_sites=1)
    evolution = tmp_path / "evolution.inc"
    evolution.write_text("gate evolution(t) a { rx(0.6*t) a; rz(1.4*t) a; }")
    export_plan(Structure(chain(1)), plan, tmp_path, evolution=evolution)
    half = expm(-0.4j * 0.7 * Z) @ expm(-0.4j * 0.3 * X)
    for circuit, (basis, bit, gate, measured) in enumerate(settings):
        channel = reduce(np.matmul, [half, MATRICES[gate], half])
        expected = (-1) ** int(bit) * np.trace(MATRICES[measured] @ channel @ MATRICES[basis] @ channel.conj().T) / 2
        program = load(tmp_path / f"{circuit}.qasm").remove_final_measurements(inplace=False)
        assert Statevector(program).probabilities() @ [1, -1] == pytest.approx(expected.real, abs=1e-12)


@pytest.mark.parametrize(("unit", "duration"), [("s", 1.2e-7), ("ms", 3.3e-5), ("us", 0.125), ("ns", 4e4)])
def test_delays_add_up_on_the_physical_qubits(unit, duration, load, tmp_path):
    structure = replace(PAIR, time_unit=unit, hardware=Hardware(qubits=(5, 2)))
    export_plan(structure, plan_of(f"{duration},XY,01,CI,ZX"), tmp_path)
    program = load(tmp_path / "0.qasm")
    steps = [(step, program.find_bit(step.qubits[0]).index) for step in program.data]
    for qubit in (5, 2):
        delays = [step.operation for step, on in steps if step.name == "delay" and on == qubit]
        assert [(delay.duration, delay.unit) for delay in delays] == [(duration / 2, unit)] * 2
    assert {program.find_bit(step.clbits[0]).index: on for step, on in steps if step.clbits} == {0: 5, 1: 2}
    assert set(program.count_ops()) == {"x", "sx", "rz", "delay", "barrier", "measure"}
    fenced = "".join({"barrier": "|", "delay": "d"}.get(step.name, ".") for step in program.data)
    assert fenced.count("|dd|") == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_unit": None}, "needs a unit"),
        ({"hardware": Hardware(time_step=0.2)}, "time_step: circuit 0"),
        ({"hardware": Hardware(min_duration=1)}, "too short"),
        ({"hardware": Hardware(control="global")}, "differently"),
        ({"hardware": Hardware(midpoint_gates=False)}, "midpoint"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export_plan(replace(PAIR, **change), plan_of("0.6,XY,01,CI,ZX"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_circuits_of_two_plans_never_mix(tmp_path):
    export_plan(PAIR, plan_of("1,XY,01,CI,ZX", "2,XY,01,CI,ZX"), tmp_path)
    with pytest.raises(InputError, match=r"holds 1\.qasm"):
        export_plan(PAIR, plan_of("1,XY,01,CI,ZX"), tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// nothing yet", "no gate is defined"),
        ("OPENQASM 3;\ngate evolution(t) a, b { /* later */ }", "line 2: .*empty"),
        ("gate evolution(t) a { rz(t) a; }", "1 qubit.*2 qubit"),
        ("gate evolution a, b { cx a, b; }", "0 parameter"),
        ("gate evolution(t) a, b {\n rz(t) a; }\nqubit[2] q;", 'line 3: "qubit'),
    ],
)
def test_bad_evolutions(text, message):
    with pytest.raises(InputError, match=message):
        parse_evolution(text, 2)
