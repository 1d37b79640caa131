import math
from types import SimpleNamespace

import pytest

from dashboard import theme
from dashboard.screens.workbench.charts import FAMILIES, errors_chart
from dashboard.widgets.plots.live import standing_alone
from nmcore.labels import measured, power_of_ten
from nmcore.model.presets import preset
from nmcore.model.quantity import KINDS
from nmcore.studies.converge import GroupError, Point

LAMBDA, KERNEL, *_ = FAMILIES
NAN = math.nan


def run(*points):
    return [(points, "series", "")]


def point(shots, **groups):
    errors = {group: GroupError(*values) for group, values in groups.items()}
    return SimpleNamespace(shots=shots, errors=errors, named={})


@pytest.mark.parametrize(
    ("values", "drawn"),
    [((0, 0, 0, 0), 2), ((NAN,) * 4, 1), ((0.1, -0.3, 0.4, NAN), 2), ((math.inf, 0, math.inf, 1e-300), 1)],
)
def test_awkward_values_leave_only_what_log_axes_can_draw(values, drawn):
    chart = errors_chart(KERNEL, run(point(1e4, kernel0=values), point(1e6, kernel0=(0.1, 0.05, 0.2, 0.01))))
    layers = chart.layers
    paths = [path for layer in ("lines", "bands") for axis in ("xs", "ys") for path in layers[layer][axis]]
    assert all(0 < x < math.inf for path in (*paths, chart.x_range, chart.y_range) for x in path)
    assert all(chart.y_range[0] < y < chart.y_range[1] for y in layers["points"]["y"])
    assert (len(layers["points"]["y"]), chart.missing) == (drawn, 2 - drawn)


def test_each_named_term_has_a_line_of_its_own():
    quantities = [one for one in preset("rydberg").structure.quantities if one.kind == "lambda"]
    named = {quantity: GroupError(*[10.0**k] * 4) for k, quantity in enumerate(quantities)}
    fit = SimpleNamespace(estimates=[SimpleNamespace(quantity=quantity) for quantity in quantities])
    chart = errors_chart(LAMBDA, run(Point(1e4, {"lambda": GroupError(5, 5, 5, 5)}, fit, named)))
    assert (chart.layers["names"]["text"], chart.layers["points"]["y"]) == (
        ["Ω gain", "Δ gain", "Offset", "V"],
        [1, 10, 100, 1000],
    )


def test_an_empty_plot_has_axes():
    chart = errors_chart(LAMBDA, run(point(1e4, kernel0=(1, 1, 1, 1))))
    assert chart.layers["points"]["x"] == []
    assert 0 < chart.y_range[0] < chart.y_range[1]


def test_the_guide_falls_as_the_root_of_shots_and_the_floor_is_the_bias():
    lines = errors_chart(KERNEL, run(point(1e4, kernel0=(0.5, 0.4, 0.6, 0.02)))).layers["lines"]
    _, floor, guide = zip(lines["xs"], lines["ys"], strict=True)
    assert set(floor[1]) == {0.02}
    assert [y * math.sqrt(x) for x, y in zip(*guide, strict=True)] == pytest.approx([50, 50])


def test_orders_and_pinned_runs_differ_in_more_than_colour():
    points = [point(1e4, kernel0=(1, 1, 1, 1), kernel1=(1, 1, 1, 1))]
    chart = errors_chart(KERNEL, [(points, "", "pinned"), (points, "", "out of date")])
    drawn, names = chart.layers["points"], chart.layers["names"]
    assert len(set(zip(drawn["marker"], drawn["fill"], strict=True))) == 4
    assert drawn["colour"][2:] == [theme.GREY] * 2
    assert names["text"] == ["K⁽⁰⁾", "K⁽¹⁾"] * 2
    assert names["y"][0] < names["y"][1]


def test_points_are_counted_through_all_runs():
    points = [point(shots, kernel1=(1, 1, 1, 1)) for shots in (1e4, 1e6)]
    chart = errors_chart(KERNEL, [(points, "", "pinned"), (points, "", "")])
    assert (chart.layers["points"]["point"], chart.layers["points"]["group"]) == ([0, 1, 2, 3], ["kernel1"] * 4)


def test_a_plot_of_one_point_has_a_few_ticks_at_powers_of_ten():
    chart = errors_chart(KERNEL, run(point(3e6, kernel0=(0.3, 0.3, 0.3, 0.3))))
    for axis in standing_alone(chart).axis:
        assert 2 <= len(axis.ticker.ticks) <= 4 and all(math.log10(tick) % 1 == 0 for tick in axis.ticker.ticks)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(-0.80123, 0.0123, "-0.801 ± 0.012"), (243, 118, "240 ± 120"), (0.5, None, "0.5 ± ?")],
)
def test_a_value_is_given_to_the_digits_of_its_error(value, error, text):
    assert measured(value, error) == text


def test_powers_of_ten():
    assert [power_of_ten(x) for x in (1e12, 2.5e6)] == ["10¹²", "2.5×10⁶"]


def test_every_kind_of_term_and_noise_has_a_plot():
    plotted = {group.rstrip("0123456789") for family in FAMILIES for group in family.symbols}
    assert plotted == {name for name, kind in KINDS.items() if kind.power > 0}
