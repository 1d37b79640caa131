import itertools
import json
import socket
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import nmcore as nm
from nmcore.data.digest import digest
from nmcore.io.datasets import read_data
from nmcore.io.qasm import programs
from nmcore.io.tables import PLAN, parse_table
from tests.test_manual import ROOT, blocks

runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer.primitives")
AerBackend = pytest.importorskip("qiskit_aer.backends.aerbackend").AerBackend
relaxation = pytest.importorskip("qiskit_aer.noise.passes.relaxation_noise_pass")

FEW = nm.Likelihood(times=2)
LAB = ROOT / "assets" / "lab"


@pytest.fixture(scope="module")
def manila():
    return fakes.FakeManilaV2()


@pytest.fixture(scope="module")
def sherbrooke():
    return fakes.FakeSherbrooke()


def steps(circuit):
    return [
        (step.name, [*map(float, step.params)], [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)])
        for step in circuit.data
    ]


def test_the_manuals_lines_recover_a_backends_lifetimes(monkeypatch, tmp_path):
    """With the runtime's own Sampler. Its seed would give every circuit the same draws, so each run gets its own."""

    def seeded(simulator, circuits, *others, **options):
        # Aer copies its noise model for each circuit, so the errors that no circuit meets are taken out.
        used = {(qubit,) for qubit in names["model"].structure.hardware.qubits}
        for errors in simulator.options.noise_model._local_quantum_errors.values():
            for qubits in errors.keys() - used:
                del errors[qubits]
        return run(simulator, circuits, *others, **options | {"seed_simulator": next(seeds)})

    run, seeds = AerBackend.run, itertools.count(0, 10**6)
    monkeypatch.setattr(AerBackend, "run", seeded)
    # Aer would build the same channel anew for each of thousands of delays.
    monkeypatch.setattr(relaxation, "thermal_relaxation_error", cache(relaxation.thermal_relaxation_error))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("the network was used"))
    monkeypatch.chdir(tmp_path)
    names = {"backend": (manila := fakes.FakeManilaV2())}
    for block in blocks("docs/lab.md", "python"):
        exec(block, names)
    assert digest(read_data("result.json", 2, plan="plan.csv").data) == digest(names["counts"])
    result, qubits = names["result"], names["model"].structure.hardware.qubits
    assert len(names["plan"]) <= 200
    assert result.verdict != "bad", result.reasons
    found = {(row.name, *row.qubits): row for row in result.lab}
    for site, truth in enumerate(manila.qubit_properties(list(qubits))):
        for name, seconds in (("T1", truth.t1), ("T2echo", truth.t2)):
            row = found[name, site]
            assert abs(row.value - 1e6 * seconds) < 4 * row.error < 0.3 * row.value
        # A preparation error would move the rates down and up by 10% of 1/T1, but their sum not at all.
        assert found["T1", site].error < 0.03 * found["T1", site].value


def test_circuits_keep_to_the_qubits_gates_and_grid_of_a_large_backend(sherbrooke):
    whole = nm.read_backend(sherbrooke).structure
    assert set(whole.lattice.bonds) == {tuple(sorted(edge)) for edge in sherbrooke.coupling_map}
    chosen = nm.read_backend(sherbrooke, [42, 41, 53]).structure
    assert chosen.lattice.bonds == ((0, 1), (1, 2))
    example = nm.read_model(LAB / "model.toml").structure
    for structure, plan in ((chosen, nm.make_plan(chosen)), (example, nm.read_table(LAB / "plan.csv", 2))):
        assert len(set(plan.shots.tolist())) == 1
        for circuit, duration in zip(nm.to_qiskit(structure, plan, backend=sherbrooke), plan.duration, strict=True):
            listed = steps(circuit)
            assert {name for name, _, _ in listed} <= {"barrier", *sherbrooke.target.operation_names}
            assert [on for name, _, on in listed if name == "measure"] == [
                [qubit, site] for site, qubit in enumerate(structure.hardware.qubits)
            ]
            assert all(params[0] % 16 == 0 for name, params, _ in listed if name == "delay")
            first, last = (index for index, step in enumerate(listed) if step[0] == "barrier") if duration else (0, 0)
            own = [(name, params) for name, params, on in listed[first:last] if on == [41]]
            samples = sum(params[0] if name == "delay" else 256 * (name == "x") for name, params in own)
            assert samples * sherbrooke.dt * 1e6 == pytest.approx(duration)
    off = replace(chosen, hardware=replace(chosen.hardware, time_step=0.004))
    with pytest.raises(nm.InputError, match=r"hardware\.time_step: .* 0\.003555"):
        nm.to_qiskit(off, nm.make_plan(off), backend=sherbrooke)


@pytest.mark.parametrize("physical", [True, False])
def test_circuits_are_what_qiskit_reads_from_the_export(manila, physical):
    structure = nm.read_backend(manila, [3, 1]).structure
    structure = structure if physical else replace(structure, hardware=type(structure.hardware)(max_pulses=4))
    plan = nm.make_plan(structure, method=FEW)
    plan = plan[plan.layers.first[:6]]
    for circuit, text in zip(nm.to_qiskit(structure, plan), programs(structure, plan), strict=True):
        assert steps(circuit) == steps(qiskit.qasm3.loads(text))


def test_an_evolution_is_translated_without_moving_a_qubit(sherbrooke, tmp_path):
    (gate := tmp_path / "gate.qasm").write_text("gate evolution(t) a, b { cx a, b; rz(0.2*t) b; cx a, b; ry(t) a; }")
    structure = nm.read_backend(sherbrooke, [41, 42]).structure
    plan = nm.make_plan(structure, method=FEW)
    plan = plan[np.flatnonzero((plan.duration > 0) & ~plan.pulses.astype(bool))[:2]]
    for circuit in nm.to_qiskit(structure, plan, backend=sherbrooke, evolution=gate):
        listed = [(name, on) for name, _, on in steps(circuit) if name != "barrier"]
        assert [on for name, on in listed if name == "measure"] == [[41, 0], [42, 1]]
        assert "ecr" in dict(listed)
        assert all(sherbrooke.target.instruction_supported(name, tuple(on)) for name, on in listed if name != "measure")
    apart = replace(structure, hardware=replace(structure.hardware, qubits=(41, 44)))
    with pytest.raises(nm.InputError, match="without moving"):
        nm.to_qiskit(apart, plan, backend=sherbrooke, evolution=gate)


ECR = "gate ecr a, b { s a; sx b; cx a, b; x a; }"


@pytest.mark.parametrize("on", ["a, b", "b, a"])
def test_an_ecr_runs_in_either_direction(sherbrooke, on, tmp_path):
    from qiskit.quantum_info import Operator

    def unitary(circuit):
        small = qiskit.QuantumCircuit(2)
        for step, (name, _, qubits) in zip(circuit.data, steps(circuit), strict=True):
            if name not in ("barrier", "measure"):
                small.append(step.operation, [qubit - 41 for qubit in qubits])
        return Operator(small)

    (gate := tmp_path / "gate.qasm").write_text(f"{ECR} gate evolution(t) a, b {{ ecr {on}; rz(sqrt(2)*t) b; }}")
    structure = nm.read_backend(sherbrooke, [41, 42]).structure
    plan = nm.make_plan(structure, method=FEW)
    plan = plan[np.flatnonzero((plan.duration > 0) & ~plan.pulses.astype(bool))[:1]]
    (native,) = nm.to_qiskit(structure, plan, backend=sherbrooke, evolution=gate)
    (written,) = nm.to_qiskit(structure, plan, evolution=gate)
    assert unitary(native).equiv(unitary(written))
    pairs = {tuple(qubits) for name, _, qubits in steps(native) if name == "ecr"}
    assert pairs and pairs <= set(sherbrooke.target["ecr"])


def test_what_qiskit_cannot_read_of_an_evolution_is_named(manila, tmp_path):
    (gate := tmp_path / "gate.qasm").write_text("gate g(t) a { rz(sqrt(t)) a; } gate evolution(t) a { inv @ g(t) a; }")
    structure = nm.read_backend(manila, [0]).structure
    with pytest.raises(nm.InputError, match=r"^evolution: .*modifier"):
        nm.to_qiskit(structure, nm.make_plan(structure, method=FEW)[:1], evolution=gate)


def test_each_qubit_is_timed_by_its_own_pulse():
    """Qubit 115 of this chip takes 16 samples for an X, and the others 8."""
    torino = fakes.FakeTorino()
    structure = nm.read_backend(torino, [114, 115]).structure
    assert structure.hardware.pulse_duration == pytest.approx((0.032, 0.064))
    longest_for_all = replace(structure, hardware=replace(structure.hardware, pulse_duration=0.064))
    plan = parse_table(f"{','.join(PLAN)},pulses\n0,51.2,ZZ,00,II,ZZ,100,cpmg64:X", 2)
    for model, backend in ((structure, None), (structure, torino), (longest_for_all, torino)):
        (circuit,) = nm.to_qiskit(model, plan, backend=backend)
        for qubit, pulse in ((114, 0.032), (115, 0.064)):
            delays = sum(params[0] for name, params, on in steps(circuit) if (name, on) == ("delay", [qubit]))
            assert delays * (0.004 if backend else 1) + 64 * pulse == pytest.approx(51.2)


@pytest.mark.parametrize("limit", [100, 200, 201])
def test_jobs_keep_to_the_limit_and_their_counts_add_up_to_the_plan(limit):
    structure = nm.preset("transmons", sites=1).structure
    plan = replace(nm.make_plan(structure, method=FEW)[:5], shots=np.array([67, 7, 67, 0, 67]))
    parts = list(nm.split_into_jobs(plan, max_executions=limit))
    assert all(len(set(part.shots)) == 1 and 0 < part.shots.sum() <= limit for part in parts)
    assert len(parts) == {100: 4, 200: 3, 201: 2}[limit]
    sampler = aer.SamplerV2()
    jobs = [sampler.run(nm.to_qiskit(structure, part), shots=int(part.shots[0])) for part in parts]
    assert nm.from_qiskit(jobs, plan).plan.shots.tolist() == [67, 7, 67, 67]


def test_every_form_of_a_result_gives_the_same_counts(tmp_path):
    structure = nm.preset("transmons", sites=11).structure
    plan = nm.make_plan(structure, method=FEW)
    plan = plan[np.flatnonzero((plan.meas_basis == 3).all(axis=1) & (plan.duration == 0))[:4]]
    circuits, sampler = nm.to_qiskit(structure, plan), aer.SamplerV2()
    job = sampler.run(circuits, shots=7)
    result, expected = job.result(), nm.from_qiskit(job, plan)
    (view,) = expected.views
    assert (view.outcome == plan.prep_bits[view.row]).all()
    assert expected.plan.shots.tolist() == [7] * 4

    dictionaries = [pub.data.c.get_counts() for pub in result]
    saved = json.dumps(result, cls=runtime.RuntimeEncoder)
    (path := tmp_path / "result.json").write_text(saved)
    forms = [
        result,
        [sampler.run(circuits[2:], shots=7), sampler.run(circuits[1::-1], shots=7).result()],
        dictionaries,
        [pub.data.c.get_int_counts() for pub in result],
        dict(zip(plan.circuit.tolist(), dictionaries, strict=True)),
        pytest.importorskip("qiskit_aer").AerSimulator().run(circuits, shots=7).result(),
        json.loads(saved),
        json.loads(json.dumps(list(result), cls=runtime.RuntimeEncoder)),
    ]
    found = [*(nm.from_qiskit(form, plan) for form in forms), read_data(path, 11, plan=plan).data]
    assert {digest(counts) for counts in found} == {digest(expected)}

    for form, other, message in (
        (result, replace(plan, duration=plan.duration + 1), "not the one in this plan"),
        (dictionaries[:3], plan, "3 circuits are listed"),
        ("result.json", plan, "json.load"),
        (plan, result, "Give a Plan"),
        (json.loads(saved.replace('"eJ', '"eK')), plan, "not a whole result"),
        (sampler.run([circuits[0].measure_all(inplace=False)], shots=1), plan, "one register of 11 bits"),
    ):
        with pytest.raises(nm.InputError, match=message):
            nm.from_qiskit(form, other)


def test_wrong_backends_and_qubits_are_refused(manila):
    for backend, qubits in (("ibm_torino", None), (manila, [0, 5]), (manila, [1, 1]), (manila, [])):
        with pytest.raises(nm.InputError, match=r"^(backend|qubits): "):
            nm.read_backend(backend, qubits)
