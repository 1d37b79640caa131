"""Controls: named terms that a waveform multiplies."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

import nmcore as nm
from nmcore.estimate.fit import Estimate, Spectrum
from nmcore.io.model_file import format_model, parse_model
from nmcore.io.results import fit_document, to_json
from nmcore.io.saved_fit import parse_result
from nmcore.labels import unit_of
from nmcore.model.dynamics import Dynamics
from nmcore.model.relabel import join, keep_sites
from nmcore.sources.hamiltonian import Hamiltonian
from nmcore.sources.source import Frame

MODEL = """\
time_unit = "us"

[lattice]
sites = [[0, 0], [1, 0]]

[terms]
Offset = { n0 = -1, n1 = -1 }

[controls]
Omega = { X0 = 0.5, X1 = 0.5 }
Delta = { n0 = -1, n1 = -1 }
Local = { Y1 = 1 }

[learn]
hamiltonian = ["Omega", "Offset"]
known = { Local = 0.9 }
covariances = [["Omega", "Omega"], ["Omega", "Offset"]]

[hardware]
max_shots = 1000
controls = { Omega = { min = 0, max = 15.8, slope = 250 }, Local = { max = 1 } }

[device]
hamiltonian = { Omega = 1.04, Offset = 0.6 }

[[device.fluctuations]]
weights = { Delta = 0.02, Offset = 0.6 }
"""


@pytest.fixture(scope="module")
def model():
    return parse_model(MODEL)


def test_a_model_with_controls_survives_its_file_and_the_editor(model):
    assert parse_model(format_model(model)) == pickle.loads(pickle.dumps(model)) == model
    assert keep_sites(join(model, model, 3), {0, 1}) == model
    alone = keep_sites(model, {0}).structure
    assert (list(map(str, alone.controls)), list(alone.hardware.controls)) == (["Omega", "Delta"], ["Omega"])


def test_an_engine_gets_each_string_with_its_control_and_gain(model):
    dynamics = model.device.dynamics(2)
    on_one = {(str(p), p.control): weight.factor for p, weight in dynamics.hamiltonian if p.sites == (1,)}
    assert on_one == {("X1", "Omega"): 0.52, ("Z1", ""): 0.3, ("Z1", "Delta"): 0.5, ("Y1", "Local"): 0.9}
    assert {p.control: weight.factor for p, weight in dynamics.fields[0].weights.items()} == {"Delta": 0.01, "": 0.3}


def test_a_held_gain_does_not_depend_on_the_unit_of_time(model):
    structure = nm.Structure(model.structure.lattice, known={"Local": 0.9, "Z0": 2}, controls=model.structure.controls)
    Hamiltonian().present(dynamics := Dynamics(2), Frame(structure, unit=10.0), {})
    held = {p.control: weight.factor for p, weight in dynamics.hamiltonian}
    assert held == {"Local": 0.9, "": 20, "Omega": 0.5, "Delta": 0.5}


def test_a_gain_has_no_unit_also_in_a_saved_result(model):
    estimates = tuple(Estimate(quantity, 1.0, 0.1) for quantity in model.structure.quantities)
    again = parse_result(to_json(fit_document(nm.Fit("likelihood", "us", estimates, "good", (), 1.0))))
    assert again.estimates == estimates
    assert [unit_of(estimate.quantity, "us") for estimate in again.estimates] == ["", "rad/µs", "", "rad/µs"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Delta = { n0", "Offset = { n0", 'two different terms are called "Offset"'),
        ("Y1 = 1", "Y7 = 1", "line 12, controls.Local: .*qubit 7"),
        ("known =", 'shared = [["Omega", "Offset"]]\nknown =', "learn.shared.*no unit"),
        ("known =", 'spectra = ["Omega"]\nknown =', "learn.spectra: .*static"),
        ("known =", 'modes = [["Omega"]]\nknown =', "learn.modes: .*single strings"),
        ("Local = { max", "Locale = { max", 'line 21, hardware.controls: "Locale" is not in'),
        ("min = 0", "min = 16", "hardware.controls.Omega: .*min"),
        ("slope =", "slopes =", 'hardware.controls.Omega.slopes: .*mean "slope"'),
    ],
)
def test_what_cannot_hold_for_a_control_is_refused(old, new, message):
    with pytest.raises(nm.InputError, match=message):
        parse_model(MODEL.replace(old, new))


@pytest.mark.parametrize(("prepared", "is_known"), [("Z", False), ("X", True)])
def test_a_gain_is_positive_and_settles_only_the_signs_that_go_with_its_own(prepared, is_known):
    """From Z, each sign can be reversed alone. From X, only both together."""
    omega = nm.Control("Omega", {"X0": 0.5})
    structure = nm.Structure(nm.Lattice.of("chain", 1), [omega, "Z0"], scale=1)
    rows = list(product(np.linspace(0.2, 3, 10), ("Omega(2)", "Omega(1)")))
    columns = dict(zip(("duration", "drives"), zip(*rows, strict=True), strict=True))
    settings = {"prep_basis": prepared, "prep_bits": "0", "gates": "I", "meas_basis": "Z", "shots": 4000}
    plan = nm.read_table(columns | settings | {"circuit": range(len(rows))}, 1)
    fit = nm.fit(structure, nm.run_plan(nm.Model(structure, nm.Parameters({"Z0": -0.4, omega: 1.03})), plan))
    assert fit["Omega"].sign_known and fit["Omega"].value == pytest.approx(1.03, abs=0.05)
    assert fit["Z0"].sign_known == is_known and (fit["Z0"].value < 0 or not is_known)
    assert not [note for note in fit.notes if "Omega" in note and "sign" in note]


def test_a_result_with_the_spectrum_of_a_named_term_opens_again(model):
    spectra = (Spectrum(model.named["Offset"], *np.ones((3, 2))),)
    again = parse_result(to_json(fit_document(nm.Fit("likelihood", "us", (), "good", (), 1.0, spectra=spectra))))
    assert again.spectra[0].a == model.named["Offset"]


def test_a_gain_that_is_not_1_is_proposed_and_then_learned():
    omega = nm.Control("Omega", {"X0": 0.5})
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["Z0"], controls=[omega], guess={"Z0": 0.3})
    rows = list(product(np.linspace(0.2, 3, 10), ("Omega(2)", "Omega(0:0 0.5:4)"), "XZ"))
    columns = dict(zip(("duration", "drives", "meas_basis"), zip(*rows, strict=True), strict=True))
    settings = {"circuit": range(len(rows)), "prep_basis": "Z", "prep_bits": "0", "gates": "I", "shots": 4000}
    plan = nm.read_table(pd.DataFrame(columns | settings), 1)
    counts = nm.run_plan(nm.Model(structure, nm.Parameters({"Z0": 0.3, omega: 1.03})), plan)
    (proposal, *_) = nm.fit(structure, counts).proposals
    assert proposal.remedy.value == "Omega" and abs(proposal.value - 1.03) < 3 * proposal.error < 0.01
    assert nm.fit(proposal.apply(structure), counts).verdict == "good"
    assert nm.fit(structure, nm.run_plan(nm.Model(structure, nm.Parameters({"Z0": 0.3})), plan)).verdict == "good"
