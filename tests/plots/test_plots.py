"""Each plot is held to its numbers through its CSV, and is rendered."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from bokeh.io import curdoc
from bokeh.themes import Theme

import nmcore
from nmcore import plots
from nmcore.estimate.fit import Curve, Estimate, Misfit, ModeEstimate, Spectrum
from nmcore.estimate.predictions import Ranking, Train
from nmcore.estimate.spectrum import curves_of_modes
from nmcore.model.quantity import Quantity
from nmcore.studies.converge import GroupError, Point

Z0, Z1 = nmcore.Pauli.parse("Z0"), nmcore.Pauli.parse("Z1")
FIELD = Quantity("lambda", Z1)
TIMES = np.linspace(0, 1, 5)
CURVE = Curve("X1 → Y1", TIMES, TIMES + 0.2, np.full(5, 0.1), TIMES, TIMES < 0.9, TIMES, TIMES, TIMES / 10)
FIT = nmcore.Fit(
    "likelihood",
    "us",
    (
        Estimate(FIELD, 0.4, 0.03),
        Estimate(Quantity("covariance", Z0, Z0), 0.5, 0.1),
        Estimate(Quantity("covariance", Z0, Z1), -0.2, 0.01),
        Estimate(Quantity("covariance", Z1, Z1), None, None, "doubtful"),
        Estimate(Quantity("dephasing", qubit=0), 0.02, 0.001),
    ),
    "good",
    (),
    1.0,
    modes=(ModeEstimate(nmcore.Mode(0.7, 0.9, {Z0: 0.8}), 0.01, 0.02, {Z0: 0.01}),),
    misfit=Misfit({0: 1.0}, {0.5: 1.0, 1.0: 9.0}, 0.01),
)


def numbers(plot):
    """The header, and for each series its columns (x, y, low, high)."""
    assert plots.figures(plot)
    header, *rows = csv.reader(io.StringIO(plots.csv(plot)))
    names = dict.fromkeys(row[0] for row in rows)
    return header, {n: np.array([[float(c or "nan") for c in row[1:]] for row in rows if row[0] == n]).T for n in names}


def test_a_curve_tells_used_unused_and_left_out_points_apart():
    plot = plots.curve(CURVE, "us", of=FIELD, left_out=[0.25])
    header, series = numbers(plot)
    assert header == ["series", "duration (µs)", "signal", "low", "high"]
    assert series["data"] == pytest.approx(np.array([0, 0.5, 0.75]) + np.array([[0], [0.2], [0.1], [0.3]]))
    assert (series["left out"][0], series["not used"][0]) == ([0.25], [1])
    assert series["residual / σ"][1] == pytest.approx([2] * 3)
    assert series["fit"][3] == pytest.approx(1.1 * TIMES)
    assert plots.name(plot) == "signal-lambda-Z1-X1-to-Y1"
    key = plots.figures(plot)[0].legend[0]
    assert [item.label.value for item in key.items] == ["fit", "data", "not used", "left out"]


def test_data_without_a_fit_has_no_residuals():
    bare = replace(CURVE, fitted=TIMES * np.nan, used=TIMES < 0, grid=TIMES[:0], line=TIMES[:0], band=TIMES[:0])
    assert list(numbers(plots.curve(bare, None))[1]) == ["not used"]


def test_one_wild_residual_does_not_flatten_the_rest_and_is_still_in_the_numbers():
    times = np.arange(50.0)
    values = np.where(times == 0, 1000, 10 * np.sin(times))
    plot = plots.curve(Curve("", times, values, times * 0 + 1, times * 0, times >= 0, times, times, times), None)
    assert 10 < plots.figures(plot)[1].y_range.end < 30
    assert numbers(plot)[1]["residual / σ"][1] == pytest.approx(values)


def test_kernel_spectrum_and_misfit():
    (curve,) = curves_of_modes(FIT)
    kernel, spectrum = (draw(curve, "us") for draw in (plots.kernel, plots.spectrum))
    t, real, *_ = numbers(kernel)[1]["Re"]
    assert real == pytest.approx(0.64 * np.exp(-0.45 * t) * np.cos(0.7 * t))
    omega, values, *_ = numbers(spectrum)[1]["modes"]
    assert omega[values.argmax()] == pytest.approx(0.7, abs=0.02)
    misfit = plots.misfit(FIT.misfit, "us")
    assert numbers(misfit)[1]["misfit"][:2].tolist() == [[0.5, 1], [1, 9]]
    names = [plots.name(plot) for plot in (kernel, spectrum, misfit)]
    assert names == ["memory-kernel-K-Z0-Z0", "spectrum-of-K-Z0-Z0", "misfit-by-duration"]


def test_sigma_leaves_an_unknown_empty_and_shows_no_sign_that_is_open():
    assert plots.figures(plots.sigma(FIT))
    assert plots.csv(plots.sigma(FIT)).splitlines()[1:] == ["Z0,Z0,0.5", "Z0,Z1,-0.2", "Z1,Z0,-0.2", "Z1,Z1,"]
    unsigned = plots.sigma(replace(FIT, estimates=(replace(FIT.estimates[2], sign_known=False),)))
    assert plots.csv(unsigned).splitlines()[1:] == ["Z0,Z1,0.2", "Z1,Z0,0.2"]
    assert plots.name(unsigned) == "covariance-sigma-signs-open"


def test_runs_are_plotted_in_one_unit():
    in_ns = replace(FIT, time_unit="ns", estimates=(Estimate(FIELD, 5e-4, 1e-5),))
    fits = [("a", replace(FIT, time_unit=None)), ("b", in_ns), ("c", FIT)]
    header, series = numbers(plots.runs(fits, FIELD))
    assert header[2] == "rad/µs" and series["good"][:3] == pytest.approx(np.array([[2, 3], [0.5, 0.4], [0.49, 0.37]]))
    header, series = numbers(plots.runs(fits[1:], "1/T2[0]", lab=True))
    assert header[2] == "µs" and series["good"][1] == pytest.approx([50])
    assert plots.runs(fits, Quantity("covariance", Z1, Z1)) is None


def test_shots_and_convergence():
    assert numbers(plots.shots([(1e3, FIT), (1e4, FIT)], FIELD))[1]["error"][1] == pytest.approx([0.03] * 2)
    errors = {"covariance": GroupError(*[np.nan] * 4), "dephasing": GroupError(0, 0, 0, 0)}
    sweep = [Point(s, errors | {"lambda": GroupError(s**-0.5, 0.5 * s**-0.5, 1, 0)}, FIT) for s in (1e2, 1e4)]
    (label, series), *others = numbers(plots.convergence(sweep))[1].items()
    assert (label, others) == ("λ (rad/µs)", []) and series[1] == pytest.approx([0.1, 0.01])


def test_a_long_key_stands_beside_its_plot():
    errors = {quantity.group: GroupError(1, 1, 1, 0) for quantity in nmcore.preset("transmons").structure.quantities}
    estimates = tuple(Estimate(quantity, 0.0, 1.0) for quantity in nmcore.preset("transmons").structure.quantities)
    (figure,) = plots.figures(plots.convergence([Point(1e4, errors, replace(FIT, estimates=estimates))]))
    (key,) = figure.right
    assert key.orientation == "vertical" and len(key.items) > len(errors)
    assert [tick for tick in figure.xaxis[0].ticker.ticks if figure.x_range.start < tick < figure.x_range.end] == [1e4]


def test_drawing_leaves_the_theme_of_the_current_document_alone():
    curdoc().theme = theme = Theme(json={})
    plots.figures(plots.misfit(FIT.misfit, None))
    assert curdoc().theme is theme


def test_a_learned_spectrum_is_log_log_and_its_band_stays_above_zero():
    omega = np.geomspace(0.01, 1, 5)
    found = Spectrum(Z0, omega, 1e-3 / omega, np.full(5, 2e-3))
    plot = plots.learned_spectrum(found, "us")
    header, series = numbers(plot)
    ((x, y, low, high),) = series.values()
    assert header[1:3] == ["ω (rad/µs)", "S(ω) (rad²/µs)"]
    assert x * y == pytest.approx([1e-3] * 5) and high - y == pytest.approx([2e-3] * 5)
    assert low[0] == pytest.approx(0.098) and low.min() > 0
    (figure,) = plots.figures(plot)
    assert {type(scale).__name__ for scale in (figure.x_scale, figure.y_scale)} == {"LogScale"}
    assert plots.learned_spectrum(Spectrum(Z0, *np.zeros((3, 0))), "us") is None


def test_trains_are_drawn_by_kind_and_each_atom_in_its_own_strip():
    kept = {"cpmg4 staggered, swapped": 0.8, "cpmg4 staggered": 0.7, "cpmg4": 0.5, "echo": 0.4, "no pulses": 0.1}
    trains = (Train(*row, 0.01, ()) for row in zip(kept, [""] * 5, (4, 4, 4, 1, 0), kept.values(), strict=True))
    series = numbers(plots.trains(Ranking(50, tuple(trains), "good", ()), "us"))[1]
    assert {name: columns[:2].tolist() for name, columns in series.items()} == {
        "cpmg": [[1, 4], [0.4, 0.5]],
        "staggered": [[4], [0.8]],
    }
    atoms = numbers(plots.excitations({0: CURVE, 1: CURVE}, "us"))[1]
    assert atoms["data"][1] == pytest.approx([*CURVE.values, *(1 + CURVE.values)])
    assert atoms["fit"][1] == pytest.approx([*TIMES, np.nan, *(1 + TIMES), np.nan], nan_ok=True)
