"""The Fit screen's pictures, rows and subsamples, as functions of values."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore
from dashboard.report.figures import fitted_sigma_figure, residual_figure
from dashboard.screens.fit import chip
from dashboard.screens.fit.controls import duration_names
from dashboard.screens.fit.history import Entry, History
from dashboard.screens.fit.parameters import cells
from dashboard.screens.fit.trends import trend
from nmcore.data.traces import Trace
from nmcore.estimate.fit import Curve, Estimate, Misfit
from nmcore.io.lab_table import lab_rows
from nmcore.lab.choices import Choices
from nmcore.lab.thinning import halved
from nmcore.model.pauli import Gates
from nmcore.model.quantity import Quantity

Z0, Z1, Z2, ZZ = map(nmcore.Pauli.parse, ("Z0", "Z1", "Z2", "Z0 Z1"))
ESTIMATES = (
    Estimate(Quantity("lambda", Z0), -np.pi, 0.001, "doubtful", sign_known=False),
    Estimate(Quantity("lambda", Z1), 0.4321, 0.03),
    Estimate(Quantity("lambda", Z2), None, None, "doubtful"),
    Estimate(Quantity("lambda", ZZ), 0.00923, 0.03),
    Estimate(Quantity("covariance", Z0, Z1), -0.2, 0.01, "doubtful", sign_known=False),
    Estimate(Quantity("relaxation", qubit=0), 0.02, 0.001),
    Estimate(Quantity("relaxation", qubit=1), 0.0, 0.005, "bad"),
)
FIT = nmcore.Fit("likelihood", "us", ESTIMATES, "doubtful", (), 1.0, misfit=Misfit({0: 1.0, 1: 7.5}, {}, 0.0))


def labels(family, lens):
    return {sites: spot.label for sites, spot in chip.shading(FIT, family, lens).spots.items()}


def test_the_lattice_writes_no_digit_or_sign_that_the_data_lacks():
    assert labels("λ[Z]", "Value") == {(0,): "? ±3.14", (1,): "0.43", (2,): "unknown"}
    assert labels("λ[ZZ]", "Value") == {(0, 1): "≈ 0"}
    assert labels("1/T1", "Error") == {(0,): "0.001", (1,): "✗ 0.005"}
    assert labels("λ[Z]", "Misfit") == {(0,): "1", (1,): "7.5"}


def test_a_click_stays_in_the_family_where_it_can():
    rate, field = Quantity("relaxation", qubit=0), Quantity("lambda", Z0)
    assert chip.clicked(FIT, rate, (1,)) == Quantity("relaxation", qubit=1)
    assert chip.clicked(FIT, rate, (2,)) == Quantity("lambda", Z2)
    assert chip.clicked(FIT, field, (0, 1)) == Quantity("lambda", ZZ)


def test_rows_name_their_factor():
    rows = list(lab_rows(FIT).values())
    assert cells(rows[0], lab=True) == ("|λ[Z0]|/2π", "0.50000", "0.00016", "MHz", "doubtful")
    assert cells(rows[0], lab=False) == ("|λ[Z0]|", "3.1416", "0.0010", "rad/µs", "doubtful")
    assert cells(rows[2], lab=True)[1] == "unknown"
    assert cells(rows[5], lab=True)[:4] == ("T1[0]", "50.0", "2.5", "µs")
    assert cells(rows[6], lab=True)[:3] == ("T1[1]", "100", "or longer")


def test_the_heat_map_shows_no_sign_that_is_open():
    figure = fitted_sigma_figure(FIT)
    assert list(figure.renderers[0].data_source.data["value"]) == [0.2, 0.2]
    assert "signs open" in figure.title.text


def test_one_wild_residual_does_not_flatten_the_rest():
    times = np.arange(50.0)
    values = np.where(times == 0, 1000, 10 * np.sin(times))
    figure = residual_figure(Curve("", times, values, times * 0 + 1, times * 0, times >= 0, times, times, times), None)
    assert 10 < figure.y_range.end < 30
    assert list(figure.select_one({"name": "off scale"}).data_source.data["x"]) == [0]


def test_runs_are_plotted_in_one_time_unit():
    quantity = Quantity("lambda", Z1)
    in_ns = replace(FIT, time_unit="ns", estimates=(Estimate(quantity, 5e-4, 1e-5),))
    columns = trend([(1, "a", FIT), (2, "b", in_ns), (3, "c", replace(FIT, time_unit=None))], quantity, "us")
    assert (columns["y"], columns["error"]) == (pytest.approx([0.4321, 0.5]), pytest.approx([0.03, 0.01]))


def test_a_bad_run_is_not_compared_and_a_grown_file_is_a_new_point():
    history = History().with_run(Entry("a", FIT, "1"), among_others=False)
    history = history.with_run(Entry("a", replace(FIT, verdict="bad"), "2"), among_others=False)
    with pytest.raises(nmcore.InputError, match="is bad"):
        history.comparison()
    assert history.with_run(Entry("a", FIT, "2"), among_others=False).comparison().moved == ()
    assert len(history.with_run(Entry("a", FIT, "3"), among_others=True).entries) == 1


def test_traces_are_thinned_as_their_shots_would_be():
    rows = 4000
    traces = nmcore.Traces((Trace(Gates(), Z0, Z1),) * rows, np.ones(rows), np.full(rows, 0.6), np.full(rows, 400.0))
    half = halved(traces, np.random.default_rng(0))
    assert (half.shots.mean(), half.value.mean()) == (pytest.approx(200, rel=0.01), pytest.approx(0.6, abs=0.003))
    assert half.value.var() == pytest.approx((1 - 0.6**2) / 400, rel=0.1)
    assert len(Choices(qubits=frozenset({0})).kept(traces)) == rows
    with pytest.raises(nmcore.InputError, match="all of the data"):
        Choices(qubits=frozenset({1})).kept(traces)


def test_close_durations_keep_names_of_their_own():
    assert list(duration_names([0.1, 1.00001, 1.00002])) == ["0.1", "1.00001", "1.00002"]
