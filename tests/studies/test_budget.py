import math
from dataclasses import replace

import numpy as np
import pytest

from nmcore import Paper, Series, preset
from nmcore.methods import forecast
from nmcore.methods.budget import wall_time
from tests.models import experiment, misses


@pytest.mark.parametrize("name", ["pair", "ensemble"])
def test_the_realistic_budget_is_about_what_it_takes(name):
    model, counts = experiment(name)
    needs = forecast(model.structure, Series()).needs(0.1, 0.9)
    estimate = Series().prepare(replace(model.structure, modes=()), counts(1e8))
    for group, need in needs.items():
        fits = [estimate(counts(need.realistic, seed)) for seed in range(10)]
        assert 0.02 < np.median(abs(misses(model, fits, group)[0]).max(axis=1)) < 0.2
        assert need.guaranteed > 100 * need.realistic


def test_more_precision_or_confidence_takes_more_shots():
    expected = forecast(preset("pair").structure, Series())
    usual, finer, surer = (expected.needs(*goal)["kernel0"] for goal in ((0.1, 0.9), (0.01, 0.9), (0.1, 0.999)))
    assert finer.realistic > 100 * usual.realistic
    assert usual.realistic < surer.realistic
    assert usual.guaranteed < surer.guaranteed < finer.guaranteed


def test_no_number_of_shots_beats_the_recipes_bias():
    needs = forecast(preset("pair").structure, Paper()).needs(0.05)
    assert math.isfinite(needs["lambda"].realistic)
    assert needs["kernel1"].realistic == needs["kernel1"].guaranteed == math.inf


def test_the_budget_does_not_depend_on_the_unit():
    structure = preset("pair").structure
    fast = replace(structure, scale=1e6, time_unit="s")
    assert forecast(fast, Series()).needs(0.05) == forecast(structure, Series()).needs(0.05)


@pytest.mark.parametrize(("shots", "words"), [(5e3, "5 s"), (9e6, "2.5 h"), (1e12, "32 years"), (math.inf, "never")])
def test_wall_time(shots, words):
    assert wall_time(shots, 1000) == words
