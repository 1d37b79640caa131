import csv
import io
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from dashboard.screens.workbench.budget import needs_table
from dashboard.screens.workbench.charts import FAMILIES, errors_chart
from dashboard.screens.workbench.forecast import Budget, Target, costs
from dashboard.screens.workbench.runs import Settings
from dashboard.shell.runner import Answer
from dashboard.widgets.ladder.arithmetic import arithmetic
from dashboard.widgets.ladder.charts import signal_chart, traces_chart, trade_chart
from dashboard.widgets.ladder.state import Ladder, Polynomial, choices
from dashboard.widgets.noise import modes_table
from dashboard.widgets.plots.live import numbers_csv
from nmcore.labels import measured, power_of_ten
from nmcore.methods import Paper
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset
from nmcore.model.quantity import Quantity
from nmcore.studies.converge import GroupError, Point, converge

PAIR = preset("pair")
Z0, Z1 = Pauli.parse("Z0"), Pauli.parse("Z1")
K = Quantity("kernel", Z0, Z0)


@pytest.fixture(scope="module")
def fit():
    return next(converge(PAIR, shots=[1e12], repeats=1)).fit


@pytest.fixture
def ladder(loop, fit):
    made = Ladder(loop.session)
    made.param.update(fit=fit, quantity=K)
    loop.until(lambda: made.trials and choices(fit)[1][-1] in made.trials.by_window)
    return made


def test_the_ladder_arrives_at_the_fits_own_number(ladder, fit):
    outcome = ladder.trials.outcome
    (step,) = outcome.derivation.steps
    assert step.weight * (step.derivative - step.offset) == pytest.approx(fit[K].value)
    assert f"= {measured(fit[K].value, fit[K].error)}" in arithmetic(outcome, 0, None, None)
    assert "truth" not in arithmetic(outcome, 0, None, None)
    assert "2.0 errors away" in arithmetic(outcome, 0, fit[K].value + 2 * fit[K].error, None)
    traces = np.reshape([y for _, _, y in sorted(traces_chart(step).numbers)], step.traces.shape)
    signal = [row[2] for row in signal_chart(step).numbers if row[0].startswith("signal")]
    names = [f"{prep} → {measure}" for _, prep, measure in step.probe.terms]
    assert step.probe.coefficients[np.argsort(names)] @ traces == pytest.approx(signal)


def test_the_numbers_shown_add_up_for_a_quantity_with_two_signals(loop, ladder):
    ladder.quantity = Quantity("kernel", Z0, Z1, 1)
    loop.until(lambda: ladder.trials)
    for index in (0, 1):
        shown = " ".join(re.findall("<b>(.*?)</b>", arithmetic(ladder.trials.outcome, index, None, None)))
        numbers = re.findall(r"[−+]? ?[\d.]+", shown.replace("− (−", "+ "))
        derivative, _, offset, weight, rest, value, error = (
            float(n.replace("−", "-").replace(" ", "")) for n in numbers
        )
        assert (derivative + offset) * weight + rest == pytest.approx(value, abs=error / 5)


def test_a_higher_degree_trades_bias_for_noise(loop, ladder, fit):
    degrees, windows = choices(fit)
    ladder.polynomial = Polynomial(degrees[0], windows[-1])
    assert not ladder.trials
    loop.until(lambda: ladder.trials and ladder.trials.by_window)
    climb = ladder.trials
    assert climb.outcome.estimate.verdict != "good"
    numbers = trade_chart(climb.by_degree, degrees, [], None).numbers
    noise, bias, total = ([y for name, _, y in numbers if name == part] for part in ("noise", "bias", "total"))
    assert noise == sorted(noise)
    assert bias[0] > 100 * bias[-1]
    assert min(total) < min(total[0], total[-1]) / 2


def test_too_few_points_give_a_message_and_no_number(loop, ladder, fit):
    degrees, windows = choices(fit)
    ladder.polynomial = Polynomial(degrees[-1], windows[0])
    loop.until(lambda: ladder.trials)
    assert ladder.trials.outcome is None
    assert "Widen the window" in ladder.trials.problem


def test_every_notch_of_one_slider_gives_a_fit(loop, ladder, fit):
    degrees, windows = choices(fit)
    for polynomial in (*(Polynomial(window=w) for w in windows[:3]), *(Polynomial(degree=d) for d in degrees[-2:])):
        ladder.polynomial = polynomial
        loop.until(lambda: ladder.trials)
        assert ladder.trials.outcome.estimate.value is not None, polynomial


def test_one_slider_leaves_the_rest_of_the_papers_recipe_alone(loop):
    paper = next(converge(PAIR, shots=[1e10], repeats=1, method=Paper())).fit
    ladder = Ladder(loop.session)
    for polynomial in (Polynomial(degree=3), Polynomial(window=0.2)):
        ladder.param.update(fit=paper, quantity=K, polynomial=polynomial)
        loop.until(lambda: ladder.trials)
        assert ladder.trials.outcome.estimate.value == pytest.approx(paper[K].value)


def test_the_lattice_picks_the_ladders_quantity_and_a_stale_run_has_no_point(loop, open_store):
    store = open_store(PAIR)
    store.configure(Settings(shots=(1e8,), repeats=1))
    store.pick((Z1, Z0))
    store.explain()
    loop.until(lambda: store.point == 0)
    assert (store.screen, store.ladder.quantity) == ("Inspect", Quantity("kernel", Z0, Z1))
    store.configure(replace(store.settings, seed=1))
    assert store.point is None


def test_an_unsupported_mode_is_marked(fit):
    modes = [replace(fit.modes[0], supported=supported) for supported in (True, False)]
    assert modes_table(modes, None).count("unsupported") == 1


def test_compare_pins_the_series_and_draws_the_bound_of_the_likelihood(loop, open_store):
    store = open_store(PAIR)
    store.configure(Settings(shots=(1e6,), repeats=1))
    store.compare()
    loop.until(lambda: store.pinned and not store.running)
    runs = {run.settings.method: run.points for run in (store.pinned, store.run)}
    chart = errors_chart(FAMILIES[0], [(points, method, "") for method, points in runs.items()])
    drawn = {row[0]: row[2] for row in chart.numbers}
    assert drawn["λ likelihood: Cramér–Rao bound"] < drawn["λ series"]
    assert "λ series: Cramér–Rao bound" not in drawn


def test_the_budget_follows_the_model_and_the_target(loop):
    answer = Answer(loop.session)
    loop.until(lambda: answer.of(costs, PAIR.structure, "series") and answer.value[1])
    need = answer.value[1].needs(0.02, 0.9)["kernel0"]
    table = needs_table(answer.value[1], Target(2, 90, 1e3))
    assert 0 < table.index(power_of_ten(need.realistic)) < table.rindex(power_of_ten(need.guaranteed))
    assert answer.of(costs, preset("conflict").structure, "series") is None


@pytest.mark.parametrize(("key", "text"), [("precision", "0"), ("confidence", "0.95 %"), ("rate", "0")])
def test_an_impossible_target_is_refused(loop, key, text):
    budget = Budget(loop.session)
    budget.enter(key, text)
    assert "out of range" in budget.mistyped[key].problem and budget.target == Target()
    budget.enter(key, "90")
    assert getattr(budget.target, key) == 90 and not budget.mistyped


def test_csv_holds_the_numbers_and_not_where_they_are_drawn():
    chart = errors_chart(FAMILIES[0], [([Point(1e4, {"lambda": GroupError(0, 0, 0.5, math.nan)}, None)], "paper", "")])
    chart.numbers.append(('=SUM(1,"2")', -1, -2))
    text = numbers_csv(chart)
    assert list(csv.reader(io.StringIO(text)))[1:] == [
        ["λ paper", "10000.0", "0.0", "0.0", "0.5"],
        ["λ paper: bias floor", "10000.0", "", "", ""],
        ['\'=SUM(1,"2")', "-1.0", "-2.0", "", ""],
    ]
