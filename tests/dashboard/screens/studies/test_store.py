import math

import pytest

from dashboard import theme
from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.studies.charts import errors_chart, estimates_chart, pens, sizes_chart
from dashboard.screens.studies.form import default_texts
from dashboard.screens.studies.results import finding
from dashboard.screens.studies.screen import status
from dashboard.screens.studies.store import StudyStore
from nmcore.studies.reproduce import run_study

SLOW = {"repeats": "10000", "times": "100", "sizes": " ".join(map(str, range(10, 40)))}


@pytest.fixture
def store(loop):
    return StudyStore(loop.session)


@pytest.mark.parametrize(("name", "sizes"), [("fermions", range(20, 121, 20)), ("ensemble", range(20, 201, 20))])
def test_the_screen_runs_what_the_library_does(store, loop, name, sizes):
    store.choose(name)
    loop.until(lambda: not store.running)
    assert store.run.by_shots == tuple(run_study(name))
    assert store.run.by_size == tuple(run_study(name, sites=sizes, shots=store.run.by_shots[-1].shots))


def test_low_bias_keeps_the_model_and_the_papers_settings_do_not(store, loop):
    store.enter({"gamma": "0.5"})
    store.use_low_bias()
    loop.until(lambda: not store.running)
    assert store.run.by_shots == tuple(run_study("fermions", gamma=0.5, low_bias=True))
    assert "of the true 0.5" in finding(store)
    store.use_paper()
    loop.until(lambda: not store.running)
    assert "γ tends to 4.34</b>, not 0.9" in finding(store)


def test_the_screen_names_the_settings_and_help_says_what_low_bias_does(store):
    assert "the paper’s settings" in finding(store)
    store.use_low_bias()
    assert "the low-bias settings" in finding(store)
    assert float(store.texts["max_duration"]) > float(default_texts("fermions")["max_duration"])
    assert "longer window" in EXPLANATIONS["Studies"]["Low-bias settings"]
    store.enter({"h": "0.7"})
    assert "your settings" in finding(store)
    store.choose("ensemble")
    store.choose("fermions")
    assert store.texts["h"] == "0.7"


def test_points_arrive_during_a_run_and_an_edit_stops_it(store, loop):
    store.enter(SLOW)
    store.start()
    loop.until(lambda: store.run.by_shots)
    assert store.running and "tends to" in finding(store)
    store.enter({"h": "0.80"})
    assert store.running
    store.enter({"h": "0.7"})
    assert (store.run.state, store.stale) == ("stopped", True)
    assert "tends to" not in finding(store) and "Run again" in status(store)


@pytest.mark.parametrize(
    ("key", "text", "label"),
    [
        ("h", "<b>", "h"),
        ("sites", "", "Sites N"),
        ("sizes", "20 5", "Sizes N to compare"),
        ("shots", "", "Shots S per time and trace"),
        ("degree", "11", "Number of times"),
        ("max_duration", "99", "Last time"),
        ("repeats", "2.5", "Repeats"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_runs(store, key, text, label):
    store.enter({key: text})
    store.start()
    assert store.run is None
    assert f'role="alert">{label}: ' in status(store) and "<b>" not in status(store)


@pytest.mark.parametrize("settings", [{"shots": 1, "repeats": 1}, {"shots": [1, 10], "gamma": 0}, {"shots": 1e15}])
def test_awkward_runs_leave_only_what_the_axes_can_draw(settings):
    points = list(run_study("fermions", **settings))
    shots = [point.shots for point in points]
    for row in pens("fermions", "11"):
        for chart in (
            estimates_chart(row, points, shots),
            errors_chart(row, points, shots),
            sizes_chart(row, points[-1:], [120], settings.get("repeats", 100)),
        ):
            (bottom, top), layers = chart.y_range, chart.layers
            ys = [y for layer in ("lines", "bands") for path in layers[layer]["ys"] for y in path]
            assert all((0 if chart.log_y else -math.inf) < y < math.inf for y in (*ys, bottom, top))
            assert chart.missing or any(bottom < y < top for y in layers["points"]["y"])


def test_the_guide_meets_the_errors_until_they_reach_the_bias():
    points = list(run_study("fermions", shots=[1e4, 1e14], repeats=2000))
    lines = errors_chart(pens("fermions", "off")[0][:1], points, [1e4, 1e14]).layers["lines"]
    errors, floor, guide = lines["ys"]
    assert lines["colour"][2] == theme.GREY
    assert guide[1] * 1e5 == pytest.approx(errors[0], rel=0.08)
    assert floor[1] == pytest.approx(errors[1], rel=0.01)
