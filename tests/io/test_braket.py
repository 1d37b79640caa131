"""Jobs of an atom array: Bloqade's batches, and Braket's programs and results, from its own simulator."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from braket.analog_hamiltonian_simulator.rydberg.rydberg_simulator import Program, RydbergAtomSimulator
from click.testing import CliRunner

import nmcore as nm
from dashboard.cli import main
from nmcore.data.drives import Drives
from nmcore.estimate.fit import Estimate
from nmcore.io.braket import AtomJob, braket_programs
from nmcore.io.datasets import read_data
from nmcore.io.lab_table import lab_rows
from nmcore.model.quantity import Quantity
from nmcore.model.rydberg import C6
from nmcore.simulate.circuits import find_chances

MODEL = nm.preset("rydberg", sites=2)
RAMP = [0, 0.06, 0.5, 0.56], [0, 15, 15, 0]


def parse_job(files, n_sites=0):
    dataset = read_data([(name, text.encode()) for name, text in files], n_sites)
    return AtomJob(dataset.structure, dataset.data, dataset.notes)


def series(times, values):
    return {"times": [time * 1e-6 for time in times], "values": [value * 1e6 for value in values]}


def program(places, amplitude=RAMP, phase=([0, 0.56], [0, 0]), detuning=([0, 0.56], [0, 0])):
    """As Braket spells it, from µm, µs and rad/µs."""
    fields = {"amplitude": series(*amplitude), "detuning": series(*detuning)}
    fields["phase"] = series(*phase) | {"values": phase[1]}
    return {
        "setup": {"ahs_register": {"sites": (np.array(places) * 1e-6).tolist(), "filling": [1] * len(places)}},
        "hamiltonian": {
            "drivingFields": [{key: {"time_series": one, "pattern": "uniform"} for key, one in fields.items()}],
            "localDetuning": [],
        },
    }


def batch(*tasks):
    """As Bloqade saves it. A task is a `program` and its shots, each a pair of strings of bits."""

    def task(document, shots):
        (fields,) = document["hamiltonian"]["drivingFields"]
        names = {"amplitude": "rabi_frequency_amplitude", "phase": "rabi_frequency_phase", "detuning": "detuning"}
        rydberg = {names[key]: {"global": one["time_series"]} for key, one in fields.items()}
        outputs = [
            {"shot_status": "Completed", "pre_sequence": list(map(int, pre)), "post_sequence": list(map(int, post))}
            for pre, post in shots
        ]
        return {
            "task_ir": {"lattice": document["setup"]["ahs_register"], "effective_hamiltonian": {"rydberg": rydberg}},
            "task_result_ir": {"shot_outputs": outputs},
        }

    listed = [[index, {"bloqade.analog.task.braket.BraketTask": task(*one)}] for index, one in enumerate(tasks)]
    return json.dumps({"bloqade.analog.task.batch.RemoteBatch": {"tasks": listed}})


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)  # The simulator draws from numpy's global generator.


def simulated(text, shots, steps=100):
    """The simulator holds the fields constant within a step, so its error falls only as 1/steps."""
    return RydbergAtomSimulator().run(Program.parse_raw(text), shots=shots, steps=steps).json()


def ideal_chances(job):
    """The outcomes (circuit, string) of the job's circuits, with all gains 1."""
    structure, plan = job.structure, job.counts.plan
    gains = {term: float(str(term) != "Offset") for term in structure.hamiltonian}
    rows = {tuple(range(plan.n_sites)): np.arange(len(plan))}
    exact = find_chances(nm.Model(structure, nm.Parameters(gains)), replace(plan, shots=plan.shots * 0 + 10**8), rows)
    return next(iter(exact.tables.values()))[1]


def test_copies_are_pooled_and_vacancies_left_out(tmp_path):
    pairs = program([[0, 0], [8.5, 0], [0, 24], [8.5, 24]])
    text = batch((pairs, [("1111", "1101"), ("1011", "1000"), ("1111", "0111")]), (pairs, []))
    (tmp_path / "job.json.gz").write_bytes(gzip.compress(text.encode()))
    structure, counts, notes = nm.read_job(tmp_path / "job.json.gz")
    assert counts.marginal((0, 1)).T.tolist() == [[2, 0, 2, 1]]
    assert counts.plan.drives[0] == Drives.parse("Omega(0:0 0.06:15 0.5:15 0.56:0)")
    assert list(map(str, structure.hamiltonian)) == ["Omega", "Offset", "V"]
    assert structure.named["V"].weights == {"n0 n1": pytest.approx(C6 / 8.5**6, rel=1e-5)}
    assert any("1 of 6 shots" in note for note in notes)
    assert any("at most 0.028 rad/µs" in note for note in notes)


def test_jobs_of_any_shapes_and_phases_agree_with_brakets_simulator():
    sweep, echo = ([0, 0.2, 0.56], [-9, 12, 4]), ([0, 0.13, 0.3, 0.56], [0.4, 1.9, -0.7, -0.7])
    shapes = [[0, 0], [7, 0], [0, 8]], [[0, 0], [8.4, 0], [0, 9.6]], [[0, 0], [8, 0], [16, 0]]
    texts = [json.dumps(program(shape, detuning=sweep, phase=echo)) for shape in shapes]
    files = [(f"{i}.json", text) for i, text in enumerate(texts)]
    # Steps of 1 ns meet each jump of the phase. They leave an error of 0.006, where 100 steps leave 0.05.
    job = parse_job(files + [(f"result {i}.json", simulated(text, 5000, 561)) for i, text in enumerate(texts)])
    assert [list(map(str, group)) for group in job.structure.shared] == [["Omega", "OmegaY"], ["V", "V2"]]
    assert pytest.approx(ideal_chances(job), abs=0.025) == job.counts.marginal((0, 1, 2)).T / 5000


@pytest.mark.parametrize("distance", [8.5, 15])
def test_the_gain_of_v_has_no_unit_and_is_also_quoted_as_the_nearest_atoms_interaction(distance):
    def row_of(structure):
        estimates = (Estimate(Quantity("lambda", structure.named["V"]), 0.8, 0.01),)
        return lab_rows(nm.Fit("likelihood", "us", estimates, "good", (), 1.0, structure=structure))["λ[V]"]

    row = row_of(parse_job([("job", batch((program([[0, 0], [distance, 0]]), [("11", "10")])))]).structure)
    assert row.own.unit == "" and row.lab.factor == f"×{C6 / distance**6:.4g}/2π"
    assert row.lab.value == pytest.approx(0.8 * C6 / distance**6 / (2 * np.pi), rel=1e-5)
    assert row_of(MODEL.structure).own.unit == "rad/µs"


def test_a_smaller_group_takes_the_first_sites():
    job = parse_job([("job", batch((program([[0, 0], [8, 0], [40, 0]]), [("111", "100")])))])
    assert job.counts.marginal((0,)).T.tolist() == [[1, 0], [0, 1]]
    assert job.counts.marginal((0, 1)).T.tolist() == [[0, 1, 0, 0], [0] * 4]
    assert parse_job([("job", batch((program([[0, 0], [40, 0]]), [("11", "10")])))], 2).counts.plan.n_sites == 2


def test_a_result_that_holds_its_program_needs_no_other(tmp_path):
    document = program([[0, 0]])
    result = json.loads(simulated(json.dumps(document), 20)) | {"additionalMetadata": {"action": document}}
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "results.json").write_text(json.dumps(result))
    assert nm.read_job(tmp_path).counts.plan.total_shots == 20


def rabi_job():
    """Eight copies of one atom whose drive is 5% too strong, as Bloqade saves them."""
    rng, tasks = np.random.default_rng(0), []
    for top in np.arange(0.06, 1.2, 0.07).round(2):
        ends, is_ground = [0, top + 0.06], rng.random((60, 8)) > np.sin(1.05 * 15 * top / 2) ** 2
        document = program([[0, 24 * k] for k in range(8)], ([0, 0.06, top, ends[1]], RAMP[1]), *[(ends, [0, 0])] * 2)
        tasks.append((document, [("1" * 8, row) for row in is_ground]))
    return batch(*tasks)


def test_the_command_explains_a_job_without_a_model(tmp_path):
    (job := tmp_path / "job.json.gz").write_bytes(gzip.compress(rabi_job().encode()))
    result = CliRunner().invoke(main, ["explain", str(job), "-o", str(tmp_path / "fit.json")])
    assert result.exit_code == 0, result.output
    gain = nm.read_result(tmp_path / "fit.json")["Omega"]
    assert abs(gain.value - 1.05) < 4 * gain.error < 0.05
    nm.write_model(nm.Model(replace(nm.read_job(job).structure, time_unit="ns")), tmp_path / "ns.toml")
    assert "counts time in us" in CliRunner().invoke(main, ["fit", str(tmp_path / "ns.toml"), str(job)]).output


def test_a_plan_is_played_on_brakets_simulator_and_fitted(tmp_path):
    plan = nm.make_plan(MODEL, shots=10_000, method=nm.Likelihood(max_duration=1, times=8))
    nm.export_plan(MODEL, plan, tmp_path)
    for circuit, shots in zip(plan.circuit, plan.shots.tolist(), strict=True):
        (tmp_path / f"{circuit}_result.json").write_text(simulated((tmp_path / f"{circuit}.json").read_text(), shots))
    job = nm.read_job(tmp_path)
    assert job.structure.lattice.sites == ((0, 0), (6.8, 0))
    for structure, v in ((job.structure, 1), (MODEL.structure, C6 / 6.8**6)):
        fit = nm.fit(structure, job.counts, method=nm.Likelihood(diagnose=False))
        assert fit.verdict == "good", fit.reasons
        for name, value in {"Omega": 1, "Delta": 1, "Offset": 0, "V": v}.items():
            assert abs(fit[name].value - value) < 4 * fit[name].error < 0.1 * max(value, 5 * (name == "Offset"))


@pytest.mark.parametrize("shots", [None, 1e4, 1e6])
def test_the_presets_plan_keeps_to_aquilas_limits(shots):
    plan = nm.make_plan(MODEL, shots=shots)
    assert plan.shots.max() <= 1000
    assert plan.total_shots == pytest.approx(shots or 1000 * len(plan), rel=0.02)
    for text in braket_programs(MODEL.structure, plan):
        (fields,) = json.loads(text)["hamiltonian"]["drivingFields"]
        for key, least, most, slope in (("amplitude", 0, 15.8e6, 2.5e14), ("detuning", -125e6, 125e6, 2.5e15)):
            times, values = map(np.array, fields[key]["time_series"].values())
            assert times * 1e9 == pytest.approx(np.round(times * 1e9))
            assert values / 400 == pytest.approx(np.round(values / 400))
            assert (times[0], values[0], values[-1]) == (0, 0, 0)
            assert times[-1] <= 4e-6 and np.diff(times).min() > 4.999e-8
            assert least <= values.min() <= values.max() <= most
            assert abs(np.diff(values) / np.diff(times)).max() <= slope


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drives": [Drives.parse("Omega(15)")]}, "hardware.controls.Omega: circuit 0"),
        ({"drives": [Drives.parse("Omega(0:0 0.01:15 0.1:0)")]}, "range, slope"),
        ({"drives": [Drives.parse("Omega(0:0 0.1:20 0.2:0)")]}, "range, slope"),
        ({"shots": [1612]}, "too many shots"),
        ({"duration": [5.0]}, "too long"),
    ],
)
def test_what_aquila_cannot_play_is_not_exported(change, message, tmp_path):
    plan = replace(nm.make_plan(MODEL)[:1], **{key: np.array(value) for key, value in change.items()})
    with pytest.raises(nm.InputError, match=message):
        nm.export_plan(MODEL, plan, tmp_path)


def test_other_controls_are_not_exported(tmp_path):
    structure = nm.Structure(nm.Lattice.of("chain", 1), [nm.Control("Drive", {"X0": 1})], time_unit="us", scale=1)
    with pytest.raises(nm.InputError, match="cannot play a waveform"):
        nm.export_plan(structure, nm.make_plan(structure), tmp_path)


def local_detuning():
    document = program([[0, 0]])
    document["hamiltonian"]["localDetuning"] = [{"magnitude": {"time_series": series(*RAMP), "pattern": [1]}}]
    return json.dumps(document)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(program([[0, 0]])), "1 programs for 0 results"),
        (batch((program([[0, 0]]), [("0", "0")])), "no shot in which"),
        (batch((program([[0, 0]]), [("11", "11")])), "job.json: a shot does not have"),
        (batch((program([[0, 0]]), [("1", "2")])), "a 0 or a 1"),
        (batch((program([[0, 0], [0, 0]]), [("11", "11")])), "same place"),
        (batch((program([[0, 0]]), [])).replace("filling", "full"), "job.json: .* the key 'filling' is missing"),
        (batch((program([[0, 0]]), []))[:-30], "not valid JSON"),
        (local_detuning(), "local detuning"),
    ],
)
def test_a_job_that_cannot_be_read_says_why(text, message):
    with pytest.raises(nm.InputError, match=message):
        parse_job([("job.json", text)])
