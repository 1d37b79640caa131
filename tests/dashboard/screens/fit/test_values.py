"""The Fit screen's pictures, rows and subsamples, as functions of values."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore
from dashboard.report import waveforms
from dashboard.screens.fit import chip
from dashboard.screens.fit.controls import duration_names
from dashboard.screens.fit.noise_view import shown_noise
from dashboard.screens.fit.parameters import cells
from dashboard.screens.fit.results import Result
from nmcore.data.traces import Trace
from nmcore.estimate.fit import Estimate, Misfit, Spectrum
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


def labels(name, lens, lab=False):
    return {sites: spot.label for sites, spot in chip.shading(FIT, lab_rows(FIT)[name], lens, lab).spots.items()}


def test_the_lattice_writes_no_digit_or_sign_that_the_data_lacks():
    assert labels("λ[Z0]", "Value") == {(0,): "? ±3.14", (1,): "0.43", (2,): "unknown"}
    assert labels("λ[Z0 Z1]", "Value") == {(0, 1): "≈ 0"}
    assert labels("relaxation[0]", "Error") == {(0,): "0.001", (1,): "✗ 0.005"}
    assert labels("relaxation[0]", "Value", lab=True) == {(0,): "50", (1,): "✗ > 100"}
    assert labels("λ[Z0]", "Misfit") == {(0,): "1", (1,): "7.5"}


def test_a_click_stays_in_the_family_where_it_can():
    rate, field = lab_rows(FIT)["relaxation[0]"], lab_rows(FIT)["λ[Z0]"]
    assert chip.clicked(FIT, rate, (1,)).name == "relaxation[1]"
    assert chip.clicked(FIT, rate, (2,)).name == "λ[Z2]"
    assert chip.clicked(FIT, field, (0, 1)).name == "λ[Z0 Z1]"


def test_with_the_noise_tab_open_a_click_shows_that_qubits_noise_and_leaves_the_map(open_fit):
    spectra = tuple(Spectrum(z, *np.ones((3, 2))) for z in (Z0, Z1))
    store = open_fit()
    store.result, store.plot_tab = Result("run", replace(FIT, spectra=spectra), {}), "Noise"
    store.pick("λ[Z0 Z1]")
    for sites, noise in (((1,), "Spectrum of Z1"), ((0, 1), "Σ"), ((2,), None), ((0,), "Spectrum of Z0")):
        store.click(sites)
        assert (store.plot_tab, store.picked.name, shown_noise(store)) == ("Noise", "λ[Z0 Z1]", noise)


def test_rows_name_their_factor():
    rows = list(lab_rows(FIT).values())
    assert cells(rows[0], lab=True) == ("|λ[Z0]|/2π", "0.50000", "0.00016", "MHz", "? doubtful")
    assert cells(rows[0], lab=False) == ("|λ[Z0]|", "3.1416", "0.0010", "rad/µs", "? doubtful")
    assert cells(rows[2], lab=True)[1] == "unknown"
    assert cells(rows[5], lab=True)[:4] == ("T1[0]", "50.0", "2.5", "µs")
    assert cells(rows[6], lab=True)[:3] == ("T1[1]", "100", "or longer")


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


def test_each_kind_has_the_unit_of_its_source_and_a_rate_beside_excitation_is_no_lifetime():
    numbers = {"relaxation": 0.02, "excitation": 0.004, "dephasing": 0.008, "time_offset": 0.04}
    estimates = [Estimate(Quantity(kind), value, 0.001) for kind, value in numbers.items()]
    estimates += [Estimate(Quantity(kind, Z0), np.pi, 0.01) for kind in ("telegraph", "telegraph_rate")]
    rows = lab_rows(replace(FIT, estimates=tuple(estimates))).values()
    found = {title: (float(value), unit) for title, value, _, unit, _ in (cells(row, lab=True) for row in rows)}
    assert found == {
        "relaxation[0]": (0.02, "1/µs"),
        "excitation[0]": (0.004, "1/µs"),
        "Tφ[0]": (125, "µs"),
        "time offset": (0.04, "µs"),
        "telegraph 0 weight[Z0]/2π": (0.5, "MHz"),
        "telegraph 0 rate[Z0]": (3.142, "1/µs"),
        "T2[0] (Markovian part only)": (50, "µs"),
    }


def test_a_waveform_is_drawn_from_0_to_the_longest_duration_with_its_jumps():
    drives = nmcore.Drives.parse("Omega(0:0 1:10 2:10 2:4 4:0) Delta(-3)")
    assert {name: drives.corners(name, 3) for name in drives.waveforms} == {
        "Delta": [(0, -3), (3, -3)],
        "Omega": [(0, 0), (1, 10), (2, 10), (2, 4), (3, pytest.approx(2))],
    }
    assert "0.3333,0.0000 0.6667,0.0000 0.6667,0.6000" in waveforms.picture(drives, 3)
    assert waveforms.picture(nmcore.Drives(), 3).strip() == ""
