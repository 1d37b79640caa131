"""`explain` finds what is there and nothing else, and says when it cannot tell or cannot explain."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore as nm
from benchmarks.explain import counts_of, score
from dashboard.cli import main
from nmcore.estimate.likelihood.explain import NOTHING_FITS
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.minimise import minimise
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
from nmcore.model.rydberg import job_structure
from nmcore.progress import Workers
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from tests.estimate.likelihood.experiments import pulls, rms, small
from tests.laboratory import Laboratory
from tests.laboratory_devices import circuits, jump, unknown_device, z

PARITY = nm.Parameters(
    {z(0): 0.156},
    jumps=(jump("relaxation", 0, 0.005), jump("dephasing", 0, 0.004)),
    readout=Readout(0.014, 0.023),
    telegraphs=(Telegraph({z(0): 0.047}),),
)


def ramsey(longest, shots=1000):
    return circuits([(t, "X", "0", "", basis) for t in np.linspace(0, longest, 40) for basis in "XYZ"], shots)


def test_random_idle_devices_are_found_from_the_data_alone():
    scores = []
    for seed in (0, 1, 3, 6, 9):
        counts = counts_of(model := unknown_device(seed), seed)
        found = nm.explain(counts, time_unit="us")
        scores.append(score(model, counts, found.structure, found.fit))
    assert sum(bool(one.missed or one.false) for one in scores) <= 1
    assert 0.6 < rms(np.concatenate([one.pulls for one in scores])) < 1.5


@pytest.mark.parametrize(
    "seed", [12, 92, 17], ids=["a telegraph beside Σ", "a line without a peak", "Σ between two strong telegraphs"]
)
def test_a_spectrum_is_told_from_its_pieces(seed):
    counts = counts_of(model := unknown_device(seed), seed)
    found = nm.explain(counts, time_unit="us").structure
    assert set(found.spectra) == set(model.structure.spectra)
    assert set(found.covariances) == set(model.structure.covariances)


def test_the_command_finds_two_valued_noise_and_saves_the_model(tmp_path):
    nm.write_table(Laboratory(PARITY).run(ramsey(150)), data := tmp_path / "ramsey.csv")
    shown = CliRunner().invoke(main, ["explain", str(data), "--time-unit", "us", "-o", str(tmp_path / "grown.toml")])
    assert shown.exit_code == 0 and "two-valued noise" in shown.stderr and shown.stdout.startswith("Verdict: good")
    assert nm.read_model(tmp_path / "grown.toml").structure.telegraphs == ((z(0),),)

    result = json.loads(CliRunner().invoke(main, ["explain", str(data), "--json"]).stdout)
    assert [step["kind"] for step in result["steps"][:2]] == ["start", "telegraph"] and result["steps"][1][
        "gain"
    ] > 1000

    quick = CliRunner().invoke(main, ["fit", str(tmp_path / "grown.toml"), str(data), "--quick"])
    assert "Verdict: good" in quick.stdout and "diagnoses were skipped" in quick.stdout
    refused = CliRunner().invoke(
        main, ["explain", str(data), "--model", str(tmp_path / "grown.toml"), "--time-unit", "s"]
    )
    assert refused.exit_code == 2 and "counts time in us" in refused.stderr


def test_of_two_that_fit_equally_the_simpler_is_kept_and_the_named_circuit_decides():
    steps = []
    found = nm.explain(counts := Laboratory(PARITY).run(ramsey(8)), time_unit="us", on_step=steps.append)
    assert tuple(steps) == found.steps
    assert (found.structure.covariances, found.structure.telegraphs) == (((z(0), z(0)),), ())
    (rival,) = (rival for rival in found.rivals if "two-valued" in rival.other)
    assert rival.text in found.fit.notes
    variance = found.fit[Quantity("covariance", z(0), z(0))]
    assert abs(variance.value - 0.047**2) < 3 * variance.error

    words = rival.circuit.split()
    pulses = {"no": "", "an": "0.5:X"}.get(words[13], f"cpmg{words[13]}:X")
    more = Laboratory(PARITY).run(circuits([(float(words[10]), words[4], "0", pulses, words[8])], 10 * rival.shots))
    assert not any("two-valued" in rival.other for rival in nm.explain(counts + more, time_unit="us").rivals)


def test_a_drive_is_found_in_data_that_starts_and_ends_in_z():
    device = replace(PARITY, hamiltonian={nm.Pauli.parse("X0"): 2.0}, telegraphs=())
    counts = Laboratory(device).run(circuits([(t, "Z", "0", "", "Z") for t in np.linspace(0.1, 6, 40)], 500))
    found = nm.explain(counts)
    assert abs(found.fit[Quantity("lambda", nm.Pauli.parse("X0"))].value) == pytest.approx(2, abs=0.01)


def test_when_nothing_fits_it_says_so():
    counts = Laboratory(PARITY).run(plan := ramsey(60))
    jumbled = replace(plan, duration=np.random.default_rng(0).permutation(plan.duration))
    found = nm.explain(nm.Counts(jumbled, counts.views))
    assert found.fit.verdict == "bad" and NOTHING_FITS in found.fit.reasons


def test_a_mode_that_was_left_out_is_found_with_its_kernel():
    x, mode = nm.Pauli.parse("X0"), small().device.modes[0]
    structure = nm.Structure(chain(1), (z(0), x), ((z(0), z(0)),), modes=((z(0),),))
    model = nm.Model(structure, nm.Parameters({z(0): 0.7, x: 0.4}, (mode,)))
    found = nm.explain(nm.run_plan(model, nm.make_plan(structure)), replace(structure, modes=(), kernels=()))
    assert found.structure == structure and found.fit.verdict == "good"
    assert abs(pulls(model, found.fit)).max() < 3.5


def driven(n_sites, durations, waveforms, shots):
    z = np.full((len(durations), n_sites), 3, np.uint8)
    drives, each = list(map(nm.Drives.of, waveforms)), np.full(len(z), shots)
    return nm.Plan(np.arange(len(z)), np.array(durations), z, 0 * z, 0 * z, z, each, drives=drives)


def test_the_bars_allow_for_a_term_that_was_dropped_but_may_be_there():
    structure, _ = job_structure([np.array([[0, 0], [8.5, 0]])], {"Omega", "Delta"})
    gains = dict(zip(map(structure.named.get, ("Omega", "Delta", "Offset", "V")), (1.04, 1, 0.9, 0.9), strict=True))
    model, ends = nm.Model(structure, nm.Parameters(gains, readout=Readout(0.01, 0.05))), np.linspace(0.14, 1.5, 48)
    ramps = [{"Omega": [(0, 0), (0.06, 6), (t - 0.06, 6), (t, 0)], "Delta": [(0.06, -2), (t - 0.06, 6)]} for t in ends]
    found = [nm.explain(nm.run_plan(model, driven(2, ends, ramps, 30), seed=seed), structure) for seed in range(3)]
    without = [one.fit["V"] for one in found if structure.named["Offset"] not in one.structure.hamiltonian]
    assert without and all(abs(v.value - 0.9) < 2 * v.error and v.error > 2 * v.statistical_error for v in without)


def test_a_few_waveforms_at_one_duration_are_doubted_and_keep_the_gain_near_its_guess():
    omega = nm.Control("Omega", {"X0": 0.5})
    structure = nm.Structure(chain(1), [omega], controls=[omega], guess={omega: 1})
    model = nm.Model(structure, nm.Parameters({omega: 1.03}))

    def counts(number):
        """A gain that is larger by 0.6 adds whole turns to each of these."""
        waveforms = [{"Omega": [(0, 2 * np.pi / 0.6 * k)]} for k in range(1, number + 1)]
        return nm.run_plan(model, driven(1, [1.0] * number, waveforms, 300))

    assert "single duration" in " ".join(nm.fit(structure, counts(5)).reasons)
    assert "single duration" not in " ".join(nm.fit(structure, counts(12)).reasons)
    best = minimise(Problem.of(structure, counts(5), Workers(1)), np.array([1.63])).best
    assert best.theta[0] == pytest.approx(1.03, abs=0.01)
