"""On laboratory data each imperfection is either named or inside the error bars."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import nmcore as nm
from nmcore.estimate.compare import compare
from nmcore.io.results import fit_document, to_json
from nmcore.io.saved_fit import parse_result
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from tests.estimate.likelihood.experiments import QUICK
from tests.laboratory import Laboratory
from tests.laboratory_devices import IMPERFECTIONS, circuits, experiment, jump, transmons, worst_good_pull, z

FIELD, VARIANCE = Quantity("lambda", z(0)), Quantity("covariance", z(0), z(0))
QUBIT = transmons(np.random.default_rng(1), 1)
PLAIN = nm.Structure(chain(1), (z(0),), markovian=("dephasing",), readout=True, time_unit="us")
FRINGE = nm.Parameters({z(0): 0.7854}, jumps=(jump("dephasing", 0, 0.05),), readout=Readout(0.02, 0.04))


def ramsey(durations, shots, bases="XY"):
    return circuits([(duration, "X", "0", "", basis) for duration in durations for basis in bases], shots)


@cache
def plan_with_trains():
    return nm.make_plan(replace(QUBIT.structure, spectra=(z(0),)), shots=1e6)


def wanted(result):
    return [proposal for proposal in result.proposals if proposal.kind != "drop"]


def test_a_good_row_is_right_whatever_the_laboratory_adds():
    for seed, name in enumerate(2 * IMPERFECTIONS):
        plan = "sweeps" if seed < len(IMPERFECTIONS) else "default"
        model, laboratory, counts = experiment(3 * seed + (seed % 4 == 1), imperfections=[name], plan=plan, shots=5e4)
        assert worst_good_pull(nm.fit(model.structure, counts), laboratory) < 4, name


def test_a_perfect_laboratory_is_good_and_the_default_plan_pins_the_suspects():
    fits = [nm.fit(model.structure, counts) for model, _, counts in (experiment(s, plan="default") for s in range(5))]
    assert sum(result.verdict == "good" for result in fits) >= 4
    assert np.median([e.error / e.statistical_error for r in fits for e in r.estimates if e.quantity.power]) < 1.5


def test_a_time_offset_too_small_to_show_is_inside_the_bar():
    """Late durations alone hardly tell it from λ."""
    device = replace(FRINGE, time_offset=0.08)
    counts = nm.run_plan(nm.Model(PLAIN, device), ramsey(np.linspace(7, 8, 20), 2000))
    field = nm.fit(replace(PLAIN, markovian=()), counts)[FIELD]
    assert field.verdict == "good" and field.systematics[0][0] == "time_offset"
    assert 4 * field.statistical_error < abs(field.value - 0.7854) < 2 * field.error

    held = nm.fit(replace(PLAIN, markovian=(), time_offset=0.08), counts)[FIELD]
    assert "time_offset" not in dict(held.systematics)
    assert nm.fit(replace(PLAIN, markovian=(), time_unit=None), counts)[FIELD].systematics[0][0] == "time_offset"
    quick = nm.fit(replace(PLAIN, markovian=()), counts, method=QUICK)[FIELD]
    assert quick.error == quick.statistical_error == pytest.approx(field.statistical_error)


SOURCES = {
    "time_offset": {"time_offset": 0.1},
    "preparation": {"preparation": 0.03},
    "pulse_error": {"pulse_error": 0.002},
    "rate": {"jumps": (*QUBIT.device.jumps, jump("excitation", 0, 0.002))},
    "telegraph": {"fluctuations": (), "telegraphs": (Telegraph({z(0): 0.05}),)},
    "spectrum": {
        "fluctuations": (*QUBIT.device.fluctuations, *(Fluctuation({z(0): 0.015}, g) for g in (0.02, 0.2, 2)))
    },
    "line": {"fluctuations": (*QUBIT.device.fluctuations, Fluctuation({z(0): 0.02}, 0.05, 0.5))},
    "covariance": {},
    "readout": {},
}


@pytest.mark.parametrize("kind", SOURCES)
def test_what_is_significant_is_proposed_and_one_step_mends_it(kind):
    lacking = {"covariance": {"covariances": ()}, "readout": {"readout": False}}.get(kind, {})
    structure, device = replace(QUBIT.structure, **lacking), replace(QUBIT.device, **SOURCES[kind])
    counts = nm.run_plan(nm.Model(structure, device), plan_with_trains())
    result = nm.fit(structure, counts)
    assert result.verdict != "good" and not any(estimate.verdict == "good" for estimate in result.estimates)
    proposal = parse_result(to_json(fit_document(result))).proposals[0]
    assert proposal == result.proposals[0] and proposal.kind == kind and proposal.remedy in result.remedies
    mended = nm.fit(proposal.apply(structure), counts)
    assert not wanted(mended) and mended.chi2 < 1.25
    assert proposal.gain > 15


def test_a_term_is_found_where_its_score_is_zero():
    """In one quadrature the signal is even in λ."""
    device = nm.Parameters({z(0): 0.04}, jumps=(jump("dephasing", 0, 0.03),), readout=Readout(0.01, 0.03))
    counts = Laboratory(device).run(ramsey(np.arange(40), 1000, "X"))
    (term,) = (one for one in nm.fit(replace(PLAIN, hamiltonian=()), counts).proposals if one.kind == "term")
    assert term.remedy.value == "Z0" and abs(abs(term.value) - 0.04) < 4 * term.error < 0.01


def test_a_drift_is_seen_along_the_order_of_a_file(tmp_path):
    plan = ramsey(np.random.default_rng(0).permutation(np.linspace(0.5, 20, 40)), 1000)
    nm.write_table(Laboratory(FRINGE, drift=0.02).run(plan), tmp_path / "counts.csv")
    result = nm.fit(PLAIN, nm.read_table(tmp_path / "counts.csv", 1))
    assert result.verdict != "good" and result.proposals[0].kind == "drift"
    assert result.proposals[0].apply(PLAIN) == PLAIN
    assert float(result.proposals[0].text.split("drifts by ")[1].split()[0]) == pytest.approx(0.02, abs=0.005)


def test_two_valued_noise_that_passes_for_gaussian_is_inside_the_bar():
    device = replace(FRINGE, hamiltonian={z(0): 0.3}, telegraphs=(Telegraph({z(0): 0.12}),))
    counts = Laboratory(device).run(ramsey(np.linspace(0, 4, 9), 10_000))
    variance = nm.fit(replace(PLAIN, covariances="all"), counts)[VARIANCE]
    assert variance.systematics[0][0] == "two_valued"
    assert abs(variance.value - 0.0144) < 3 * variance.error


def test_a_result_says_what_its_errors_and_readout_contain():
    model, plan = nm.Model(PLAIN, replace(FRINGE, preparation=0.02)), ramsey(np.linspace(0, 10, 30), 20_000)
    first, second = (nm.fit(PLAIN, nm.run_plan(model, plan, seed=seed)) for seed in (0, 1))
    assert any("readout errors of qubit 0 contain any preparation error" in reason for reason in first.notes)
    misread = first[Quantity("one_given_zero")]
    assert 4 * misread.statistical_error < misread.value - 0.02 < 2 * misread.error

    saved = json.loads(text := to_json(fit_document(first)))["parameters"][0]
    assert saved["error"] == pytest.approx(np.linalg.norm([saved["statistical_error"], *saved["systematics"].values()]))
    assert parse_result(text).estimates == first.estimates
    change = next(change for change in compare(first, second).changes if change.quantity == FIELD)
    assert change.error == pytest.approx(np.hypot(first[FIELD].statistical_error, second[FIELD].statistical_error))


def test_what_is_not_needed_may_be_dropped_and_no_memory_has_a_bound():
    structure = replace(PLAIN, covariances="all")
    result = nm.fit(structure, nm.run_plan(nm.Model(PLAIN, FRINGE), ramsey(np.linspace(0, 30, 40), 2000)))
    (proposal,) = result.proposals
    assert (result.verdict, result.remedies, proposal.kind, proposal.apply(structure)) == ("good", (), "drop", PLAIN)
    bound = float(result.memory.summary.split("variance below ")[1].split()[0])
    assert result.memory.summary.startswith("The data shows no memory")
    assert bound == pytest.approx(result[VARIANCE].value + 1.645 * result[VARIANCE].statistical_error, rel=0.06)


def test_no_memory_is_not_claimed_under_a_misfit():
    device = replace(FRINGE, telegraphs=(Telegraph({z(0): 0.3}),))
    counts = nm.run_plan(nm.Model(PLAIN, device), ramsey(np.linspace(0, 30, 40), 2000))
    result = nm.fit(replace(PLAIN, covariances="all"), counts)
    assert result.verdict == "bad" and result.memory.summary.startswith("No kind of noise describes")


def test_where_the_curvature_misleads_the_bar_follows_the_profile():
    """In one quadrature only λ² shows, and under half a turn it is hard to tell from a decay."""
    model, plan = nm.Model(PLAIN, replace(FRINGE, hamiltonian={z(0): 0.15})), ramsey(np.linspace(0, 3, 10), 100, "X")
    fields = [nm.fit(PLAIN, nm.run_plan(model, plan, seed=seed), method=QUICK)[FIELD] for seed in range(20)]
    assert max(abs(abs(field.value) - 0.15) / field.error for field in fields if field.verdict == "good") < 3


def test_the_sentence_on_memory_does_not_contradict_a_telegraph():
    device = replace(FRINGE, telegraphs=(Telegraph({z(0): 0.3}),))
    counts = nm.run_plan(nm.Model(PLAIN, device), ramsey(np.linspace(0, 30, 40), 2000))
    result = nm.fit(replace(PLAIN, covariances="all", telegraphs=((z(0),),)), counts)
    assert result.memory.summary.startswith("Beside two-valued noise (a telegraph) on Z0, the data shows no further")
