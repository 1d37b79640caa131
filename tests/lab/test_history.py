"""Histories and drift, on made-up fits whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore
from nmcore.estimate.compare import compare, drift
from nmcore.estimate.fit import Estimate
from nmcore.lab.history import History, NamedFit, in_order
from nmcore.model.quantity import Quantity

FIELDS = [Quantity("lambda", nmcore.Pauli.of({site: "Z"})) for site in range(14)]
NAMES = [f"run{n}" for n in range(1, 8)]


def fit_of(values, verdict="good"):
    estimates = tuple(Estimate(field, value, 1.0) for field, value in zip(FIELDS, values, strict=False))
    return nmcore.Fit("likelihood", "us", estimates, verdict, (), 1.0)


def noisy_runs(rng, means):
    """The first field has these means, and the others stay at 0."""
    return [fit_of(rng.normal(size=len(FIELDS)) + mean * (np.arange(len(FIELDS)) == 0)) for mean in means]


def test_small_steps_add_up_to_a_drift_and_chance_seldom_does():
    rng = np.random.default_rng(0)
    drifting = [compare(*noisy_runs(rng, 1.4 * np.arange(7))) for _ in range(200)]
    assert np.mean([FIELDS[0] in [change.quantity for change in found.moved] for found in drifting]) > 0.98
    steady = [compare(*noisy_runs(rng, np.zeros(7))) for _ in range(400)]
    assert 0 < np.mean([bool(found.moved) for found in steady]) < 0.07
    assert "average over a drift" in drift([(name, fit_of([1.4 * n])) for n, name in enumerate(NAMES)])[0]


@pytest.mark.parametrize(
    ("means", "span", "sigmas"),
    [
        ([0, 0, 0, 0, 0, 0, 9], "in run7", 9 / (1 + 1 / 6) ** 0.5),
        ([0, 0, 0, 9, 9, 9, 9], "from run4 on", 9 / (1 / 3 + 1 / 4) ** 0.5),
        ([0, 0, -9, 0, 0, 0, 0], "in run3 alone", -9 / (1 + 1 / 6) ** 0.5),
        ([0, 9], "from run1 to run2", 9 / 2**0.5),
    ],
)
def test_a_change_is_placed_where_it_happened(means, span, sigmas):
    (change,) = compare(*(fit_of([mean]) for mean in means)).moved
    assert (change.span(NAMES), change.sigmas) == (span, pytest.approx(sigmas))


def test_files_come_by_date_and_then_by_name_with_numbers_by_size():
    dates = {"run10.csv": 100.0, "run9.csv": 100.01, "Run2.csv": 100.02, "z.csv": 50.0, "a.csv": 200.0}
    for names in (list(dates), list(dates)[::-1]):
        assert in_order(names, dates.get, str) == ["z.csv", "Run2.csv", "run9.csv", "run10.csv", "a.csv"]


def entry(name, value=0.0, **origin):
    return NamedFit(name, fit_of([value]), {"model": "chip", "qubits": (3,), "data": {"sha256": name}} | origin)


@pytest.mark.parametrize(
    ("saved", "remark"),
    [
        (entry("old.json", 50, model="other"), 'another chip than a.csv: its model is "other", not "chip"'),
        (entry("old.json", 50, qubits=(4,)), "measured on other qubits"),
        (NamedFit("old.json", fit_of([50, 0]), {}), "another number of sites"),
        (entry("old.json", data={"sha256": "a.csv"}), "the very same shots as a.csv"),
    ],
)
def test_a_result_of_another_chip_or_of_the_same_shots_is_named_and_not_compared(saved, remark):
    history = History.of([saved], [entry("a.csv")])
    assert remark in history.remarks[0]
    assert ([one.name for one in history.entries], history.comparison) == (["a.csv"], None)


def test_a_bad_run_hides_no_drift():
    bad = replace(entry("b.csv"), fit=fit_of([-99], "bad"))
    history = History.of([entry("a.json")], [bad, entry("c.csv", 13)])
    assert [one.name for one in history.entries] == ["a.json", "b.csv", "c.csv"]
    assert history.comparison.moved[0].sigmas == pytest.approx(13 / 2**0.5)
