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
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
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
