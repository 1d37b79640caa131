"""Exported programs, as Qiskit reads them."""

import os
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from nmcore import InputError, Structure
from nmcore.io.evolution import parse_evolution
from nmcore.io.qasm import export_plan, programs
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

    # Qiskit reads slowly, so the prepared bit alternates. Each state still meets each gate and each measured basis.
    choices = enumerate(product("XYZ", "IXYZC", "XYZ"))
    settings = [(basis, str(row % 2), gate, measured) for row, (basis, gate, measured) in choices]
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
        ({"hardware": Hardware(max_pulses=0)}, "more than 0 gates"),
        ({"hardware": Hardware(prep_basis="XZ")}, "prep_basis other than XZ"),
        ({"hardware": Hardware(prep_bits="0")}, "prep_bits other than 0"),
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


def nested(depth, calls):
    gates = (f"gate g{k + 1}(t) a, b {{ {f'g{k}(t+t) a, b; ' * calls}}}" for k in range(depth))
    return "gate g0(t) a, b { rz(t) a; }" + "".join(gates)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// nothing yet", "no gate is defined"),
        ("OPENQASM 3;\ngate evolution(t) a, b { /* later */ }", "line 2: .*empty"),
        ("gate evolution(t) a { rz(t) a; }", "1 qubit.*2 qubit"),
        ("gate evolution a, b { cx a, b; }", "0 parameter"),
        ("gate evolution(t) a, b {\n rz(t) a;\n rzz(t) a, b; }", 'line 3: .*"rzz" is neither'),
        ("gate evolution(t) a, b { evolution(t) a, b; }", '"evolution" is neither'),
        ("gate evolution(t) a, b { rz(w*t) a; }", '"w" in'),
        ("gate evolution(t) a, b { rz(t) d; }", '"d" in'),
        ("gate evolution(t) a, b { rz(t) a rz(t) b; }", "semicolon"),
        ("gate evolution(t) a, b { cx a, a; }", "2 different qubit"),
        ("gate evolution(t) a, b { rz a; }", "1 parameter"),
        ("gate h a { x a; }", "already the name"),
        (nested(60, calls=2), "over 1,000,000 gates"),
        (nested(101, calls=1), "100 deep"),
        ("gate evolution(t) a, b {\n rz(t^2) a; }", r'line 2: "t \^ 2" .* \*\*'),
        ("gate evolution(t) a, b { rz(2t) a; }", "line 1, column 30: .*'t'"),
        ("gate evolution(t) a, b { rz(t) a; }\n# note", "line 2, column 1"),
        ("gate evolution(t) a, b { rz(t*sqrt(-2)) a; }", r"sqrt\(-2.0\) .*no finite value"),
        ("gate evolution(t) a, b { rz(9**9**9**9) a; }", "no finite value"),
        ("gate evolution(t) a, b { rz(" + "t+" * 2000 + "t) a; }", "too long"),
        ("gate evolution(t) a, b { measure a; }", "line 1: .*non-unitary"),
        ("gate evolution(t) a, b { delay[1us] a; }", "not a call of a gate"),
        ("gate evolution(t) a, a { rz(t) a; }", "a name twice"),
        ("gate evolution(t) a, b {\n rz(t) a; }\nqubit[2] q;", 'line 3: "qubit'),
    ],
)
def test_bad_evolutions(text, message):
    with pytest.raises(InputError, match=message):
        parse_evolution(text, 2)


@pytest.mark.parametrize(
    ("written", "angle"),
    [
        ("sqrt(2)*t", 0.3 * 2**0.5),
        ("1/2*t", 0.15),
        ("t - 3/2*π", 0.3 - 1.5 * np.pi),
        ("-t**2 + (-2)**2", 3.91),
        ("cos(2*t) + arctan(1)", np.cos(0.6) + np.pi / 4),
    ],
)
def test_an_angle_is_worked_out_in_real_numbers(written, angle, load, tmp_path):
    (tmp_path / "own.inc").write_text(f"gate evolution(t) a {{ rz({written}) a; }}")
    export_plan(Structure(chain(1)), plan_of("0.6,Z,0,I,Z", n_sites=1), tmp_path, evolution=tmp_path / "own.inc")
    turns = [step.params[0] for step in load(tmp_path / "0.qasm").data if step.name == "rz"]
    assert turns == pytest.approx([angle] * 2)


def test_a_definition_that_a_program_keeps_has_real_numbers_too(load, tmp_path):
    from qiskit.quantum_info import Operator

    own = "gate turn(u) a { rz(1/2*u - sqrt(2)) a; } gate evolution(t) a { inv @ turn(sqrt(t)) a; }"
    (tmp_path / "own.inc").write_text(own)
    export_plan(Structure(chain(1)), plan_of("0.5,Z,0,I,Z", n_sites=1), tmp_path, evolution=tmp_path / "own.inc")
    program = load(tmp_path / "0.qasm").remove_final_measurements(inplace=False)
    assert Operator(program).equiv(expm(1j * (0.25 - 2**0.5) * Z))


def test_an_angle_that_fails_at_one_time_names_its_line(tmp_path):
    (tmp_path / "own.inc").write_text("gate evolution(t) a, b {\n rz(1/t) a; }")
    with pytest.raises(InputError, match=r"own\.inc, line 2: \(1\.0 / 0\.0\)"):
        list(programs(PAIR, plan_of("0,XY,01,CI,ZX"), evolution=tmp_path / "own.inc"))


def pulsed(duration, pulses, gates="II"):
    return parse_table(f"{','.join(PLAN)},pulses\n0,{duration},ZZ,00,{gates},ZZ,100,{pulses}", 2)


@pytest.mark.parametrize("length", [None, 0.032, 0.036, 0.035])
@pytest.mark.parametrize(
    ("gates", "pulses"), [("II", "cpmg4:XI periodic4:IX"), ("II", "xy16:X"), ("CI", "0:YI 1/4:ZX 0.5:XY 0.9:IY")]
)
def test_pulses_are_centred_on_their_times_and_delays_lie_on_the_grid(gates, pulses, length, load, tmp_path):
    step, duration = 0.004, 6.4
    plan = pulsed(duration, pulses, gates)
    export_plan(replace(PAIR, hardware=Hardware(time_step=step, pulse_duration=length)), plan, tmp_path)
    program, length = load(tmp_path / "0.qasm"), length or 0
    for qubit in range(2):
        now, centres = 0, []
        for operation in (item.operation for item in program.data if program.qubits[qubit] in item.qubits):
            if operation.name == "delay":
                assert operation.duration / step == pytest.approx(round(operation.duration / step), abs=1e-9)
                now += operation.duration
            elif operation.name in ("x", "sx"):
                centres.append(now + length / 2)
                now += length
        times = [when * duration for when, letters in plan.sequence(0).layers if letters[qubit] in "XYC"]
        if gates[qubit] == "C":
            times[1:3] = duration / 2 - length / 2, duration / 2 + length / 2
        assert centres == pytest.approx(np.clip(times, length / 2, duration - length / 2), abs=0.501 * step)
        assert now == pytest.approx(duration, abs=0.501 * step if length == 0.035 else 1e-9)


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        (Hardware(time_step=0.1), "off the time grid"),
        (Hardware(max_pulses=3), "more than 3 gates"),
        (Hardware(control="global"), "differently"),
        (Hardware(pulse_duration=0.26), "circuit 0: pulses of length 0.26 overlap"),
    ],
)
def test_pulses_that_cannot_run(hardware, message):
    with pytest.raises(InputError, match=message):
        list(programs(replace(PAIR, hardware=hardware), pulsed(1, "cpmg4:XI")))


EVOLUTION = """
gate rzz(x) a, b { cx a, b; rz(x) b; cx a, b; }
gate turn(t, u) b { ry(t/2) b; u2(u, 0.3) b; U(t, u, 1e-1) b; u3(u, t, 2) b; }
gate evolution(w) b, a {
  rzz(0.4*w) a, b; turn(1, -w) a; rx(w) b; h a; y b; s a; rx(1) a; z b; t a; h b; p(w) b; sx b;
  sdg b; h b; tdg b; id a; h b; phase(w) b; h a; u1(-w) a; %s
}
"""


@pytest.mark.parametrize("modified", ["", "inv @ rzz(w) a, b; ctrl @ h b, a;"])
def test_an_evolution_is_unrolled_into_native_gates_and_runs_between_the_pulses(modified, load, tmp_path):
    from qiskit.qasm3 import loads
    from qiskit.quantum_info import Operator

    definitions = EVOLUTION % modified
    (tmp_path / "own.inc").write_text(definitions)
    export_plan(PAIR, pulsed(2, "1/4:XI 1:IY", "IZ"), tmp_path, evolution=tmp_path / "own.inc")
    program = load(tmp_path / "0.qasm").remove_final_measurements(inplace=False)
    calls = "evolution(0.5) q[0], q[1]; x q[0]; evolution(0.5) q[0], q[1]; z q[1]; evolution(1.0) q[0], q[1]; y q[1];"
    assert Operator(program).equiv(Operator(loads(f'include "stdgates.inc"; {definitions} qubit[2] q; {calls}')))
    assert modified or set(program.count_ops()) == {"rz", "sx", "x", "cx", "barrier"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("stage", ["writing", "moving"])
def test_an_interrupted_export_leaves_the_folder_as_it_was(stage, tmp_path, monkeypatch):
    def interrupt(_, done, __):
        if stage == "writing" and done == 2:
            raise KeyboardInterrupt

    def move(source, target):
        if target.name == "1.qasm" and source.parent.suffix == ".part":
            raise KeyboardInterrupt
        os.replace(source, target)
        return target

    export_plan(PAIR, plan_of(*["1,XY,01,CI,ZX"] * 3), tmp_path)
    old = contents(tmp_path)
    monkeypatch.setattr(type(tmp_path), "replace", move)
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt):
            export_plan(PAIR, plan_of(*["2,XY,01,CI,ZX"] * 4), folder, progress=interrupt)
    assert contents(tmp_path) == old


def test_exporting_again_with_a_circuit_open_loses_none(tmp_path, monkeypatch):
    """Windows lets nobody move, replace or delete a file that is open."""

    def refusing(act):
        def unless_open(*paths, **options):
            if tmp_path / "1.qasm" in paths:
                raise PermissionError(13, "Access is denied")
            return act(*paths, **options)

        return unless_open

    export_plan(PAIR, plan_of(*["1,XY,01,CI,ZX"] * 3), tmp_path)
    old = contents(tmp_path)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    with pytest.raises(InputError, match=r"1\.qasm: .*has it open"):
        export_plan(PAIR, plan_of(*["2,XY,01,CI,ZX"] * 3), tmp_path)
    assert contents(tmp_path) == old


def test_circuits_are_drafted_in_a_folder_with_ordinary_permissions(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made, wherever it is moved."""

    def look(*_):
        modes.update(path.stat().st_mode for path in (tmp_path / "out").glob(".*"))

    modes = set()
    (tmp_path / "ordinary").mkdir()
    export_plan(PAIR, plan_of("1,XY,01,CI,ZX"), tmp_path / "out", progress=look)
    assert modes == {(tmp_path / "ordinary").stat().st_mode}
