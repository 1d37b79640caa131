"""Keeping a fit: as JSON that opens again, as a table, and as a model."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from nmcore import Fit, InputError, Mode, Model, Pauli, Structure, read_model
from nmcore.estimate.compare import compare
from nmcore.estimate.fit import Estimate, KernelCurve, Memory, Misfit, ModeEstimate
from nmcore.io.lab_table import format_csv
from nmcore.io.result_file import write_result
from nmcore.io.results import fit_document, to_json
from nmcore.io.saved_fit import parse_result, read_result
from nmcore.model.changes import Proposal
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
from nmcore.remedies import Remedy

Z0, Z1 = Pauli.parse("Z0"), Pauli.parse("Z1")
ESTIMATES = (
    Estimate(Quantity("relaxation"), 0.02, 0.002),
    Estimate(Quantity("dephasing"), 0.03, 0.002),
    Estimate(Quantity("relaxation", qubit=1), 0.001, 0.002),
    Estimate(Quantity("lambda", Z0), math.pi, 0.01, sign_known=False),
    Estimate(Quantity("lambda", Z1), None, None, "doubtful", "Not measured."),
    Estimate(Quantity("kernel", Z0, Z1, 1, "im"), -0.4, 0.1),
    Estimate(Quantity("covariance", Z0, Z0), 1.0, 0.5),
    Estimate(Quantity("covariance", Z1, Z1), 1.0, 0.5),
    Estimate(Quantity("covariance", Z0, Z1), 2.0, 0.5),
)
COVARIANCE = np.diag([(estimate.error or 0) ** 2 for estimate in ESTIMATES])
COVARIANCE[0, 1] = COVARIANCE[1, 0] = -1e-6
FIT = Fit(
    "series",
    "us",
    ESTIMATES,
    "doubtful",
    ("λ[Z1]: Not measured.",),
    1.1,
    sparse.csr_array(COVARIANCE),
    modes=(ModeEstimate(Mode(0.7, 0.9, {Z0: 1.0, Z1: 0.3 - 0.4j}, 0.1), 0.01, 0.02, {Z0: 0.03, Z1: 0.04}, False),),
    memory=Memory("kernel", {"markovian": 80.0, "static": 12.0, "kernel": 0.0}, "The noise has memory."),
    notes=("The signs are open.",),
    proposals=(Proposal("term", "Add Z0 Z1.", 625.0, Remedy("term", "Z0 Z1"), 0.1, 0.004),),
    misfit=Misfit({0: 1.0, 1: 1.2}, {0.0: 0.9, 0.5: 1.3}, 0.002),
    remedies=(Remedy("max_duration", 15.95), Remedy("term", "Z0 Z1"), Remedy("readout")),
)
MODEL = Model(Structure(chain(2), (Z0, Z1), covariances="all", time_unit="us"), name="=1+1")


def in_unit(fit, unit, microseconds):
    def scaled(estimate):
        factor = microseconds**estimate.quantity.power
        return replace(estimate, value=estimate.value * factor, error=estimate.error * factor)

    estimates = tuple(estimate if estimate.value is None else scaled(estimate) for estimate in fit.estimates)
    return replace(fit, time_unit=unit, estimates=estimates, covariance=fit.covariance * microseconds**2, modes=())


@pytest.mark.parametrize("name", ["result.json", "result.JSON.gz"])
def test_a_result_opens_again_with_every_field(name, tmp_path):
    write_result(FIT, MODEL, tmp_path / name)
    again = read_result(tmp_path / name)
    assert np.array_equal(again.covariance.toarray(), COVARIANCE)
    assert vars(replace(again, covariance=None)) == vars(replace(FIT, covariance=None))


def test_kernels_open_again():
    curve = KernelCurve(Z0, Z1, *np.arange(24.0).reshape(8, 3), 2.0)
    (again,) = parse_result(to_json(fit_document(replace(FIT, kernels=(curve,))))).kernels
    np.testing.assert_equal(vars(again), vars(curve))


@pytest.mark.parametrize(
    "proposals", [[], [{"kind": "term", "text": "", "gain": 625, "remedy": vars(FIT.remedies[1])}]]
)
def test_stored_suggestions_open_as_proposals(proposals):
    stored = {"suggestions": [{"term": "Z0 Z1", "value": 0.1, "error": 0.004}], "proposals": proposals}
    (proposal,) = parse_result(to_json(fit_document(FIT) | stored)).proposals
    assert (proposal.value, proposal.error, proposal.gain) == pytest.approx((0.1, 0.004, 625))
    assert Pauli.parse("Z0 Z1") in proposal.apply(MODEL.structure).hamiltonian


def test_the_nearest_valid_sigma_stands_beside_the_raw_one():
    sigma = json.loads(to_json(fit_document(FIT)))["sigma"]
    assert sigma["raw"] == [[1, 2], [2, 1]]
    assert np.allclose(sigma["nearest"], 1.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "format: .*Update"),
        ('"parameters"', '"regions"', "not the result of a fit"),
        ('"value": 0.02', '"value": "many"', r"parameters\[0\].value"),
        ('"qubit": 1', '"qubit": 0', "listed twice"),
        ('"a": "Z0",', "", r'parameters\[3\]: the key "a" is missing'),
        ('"rows": [0', '"rows": [99', "parameter_covariance"),
    ],
)
def test_damaged_results_are_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_result(to_json(fit_document(FIT)).replace(old, new))


@pytest.mark.parametrize(("unit", "microseconds"), [("us", 1), ("s", 1e6), ("ms", 1e3), ("ns", 1e-3)])
def test_lab_units_do_not_depend_on_the_time_unit(unit, microseconds):
    table = csv.DictReader(io.StringIO(format_csv(in_unit(FIT, unit, microseconds))))
    numbers = lambda row: [float(row[key]) if row[key] else None for key in ("lab_value", "lab_error")]  # noqa: E731
    lab = {row["parameter"]: (row["lab_quantity"], *numbers(row), row["lab_unit"]) for row in table}
    assert lab["λ[Z0]"] == pytest.approx(("λ/2π", 0.5, 0.01 / math.tau, "MHz"))
    assert lab["Im K(1)[Z0, Z1]"] == pytest.approx(("K/(2π)²", -0.4 / math.tau**2, 0.1 / math.tau**2, "MHz²/µs"))
    assert lab["relaxation[0]"] == pytest.approx(("T1", 50, 5, "µs"))
    assert lab["relaxation[1]"] == pytest.approx(("T1 at least", 200, None, "µs"))
    assert lab["1/T2[0]"] == pytest.approx(("T2", 25, 0.002 * 25**2, "µs"))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@a", "\t=1", "a;=1"])
def test_no_cell_starts_a_formula(name):
    text = format_csv(FIT, name).removeprefix("\ufeff")
    rows = {row["parameter"]: row for row in csv.DictReader(io.StringIO(text))}
    assert rows["λ[Z1]"]["model"].split(";")[-1] == "'" + name.strip().split(";")[-1]
    assert (rows["λ[Z1]"]["value"], rows["Im K(1)[Z0, Z1]"]["value"]) == ("", "-0.4")
    assert rows["γ[mode 0]"]["error"] == "0.02"


def test_the_learned_model_is_a_model_file_that_states_its_gaps(tmp_path):
    write_result(FIT, MODEL, tmp_path / "learned.toml")
    learned = read_model(tmp_path / "learned.toml")
    assert (learned.structure, learned.device.hamiltonian) == (MODEL.structure, {Z0: math.pi})
    assert learned.device.value(Quantity("relaxation")) == pytest.approx(0.02)
    assert "left out: λ[Z1]\n# Of unknown sign: λ[Z0]" in (tmp_path / "learned.toml").read_text(encoding="utf-8")


def test_compare_finds_what_moved_across_time_units():
    changes = {0: {"value": 0.04}, 1: {"value": 0.034}, 3: {"value": -math.pi}, 5: {"value": None}}
    changes[8] = {"quantity": Quantity("covariance", Z1, Z0)}
    later = replace(FIT, estimates=tuple(replace(e, **changes.get(k, {})) for k, e in enumerate(ESTIMATES)))
    found = compare(FIT, in_unit(later, "ns", 1e-3))
    (moved,) = found.moved
    assert (moved.quantity, moved.after) == (Quantity("relaxation"), pytest.approx(0.04))
    assert [change.sigmas for change in found.changes] == pytest.approx([50**0.5, 2**0.5, 0, 0, 0, 0, 0], abs=1e-9)
    assert set(found.unmatched) == {ESTIMATES[5].quantity}
    with pytest.raises(InputError, match="no time unit"):
        compare(FIT, replace(FIT, time_unit=None))
