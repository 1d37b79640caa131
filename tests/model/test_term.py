import pickle
from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore.io.lab_table import format_csv
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.pauli import unordered

PAIR = """
time_unit = "us"
[lattice]
sites = [[0, 0], [1, 0]]
bonds = [[0, 1]]
[terms]
"Ω" = { X0 = 0.5, X1 = 0.5 }
Delta = { n0 = -1, n1 = -1 }
V = { "n0 n1" = 1 }
[learn]
hamiltonian = ["Ω", "Delta", "V", "Y0"]
covariances = [["Delta", "Delta"]]
known = { Y0 = 0.1 }
guess = { "Ω" = 2, Delta = 1, V = 3 }
[device]
hamiltonian = { "Ω" = 2.1, Delta = 0.8, V = 2.7, Y0 = 0.1 }
[[device.fluctuations]]
weights = { Delta = 0.6 }
"""
MATRICES = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Z": np.diag([1, -1]), "n": np.diag([0, 1])}


def test_a_term_is_its_matrix_up_to_a_constant():
    term = nm.Term("T", {"n0 n1": 1.5, "X0 n1": -0.4, "n1": 2, "Z0": 0.375})
    written = (("nn", 1.5), ("Xn", -0.4), ("In", 2), ("ZI", 0.375))
    wanted = sum(weight * np.kron(MATRICES[a], MATRICES[b]) for (a, b), weight in written)
    found = sum(w * np.kron(MATRICES[p.letter(0)], MATRICES[p.letter(1)]) for p, w in term.strings.items())
    assert np.allclose(found, wanted - np.trace(wanted) / 4 * np.eye(4))
    assert nm.Pauli.parse("Z0") not in term.strings  # it cancels
    assert (term.sites, len(term), str(term)) == ((0, 1), 2, "T")


def test_a_term_is_a_value_that_sorts_among_strings():
    v, z = nm.Term("V", {"n0 n1": 1, "n1 n2": 2}), nm.Pauli.parse("Z5")
    assert v == nm.Term("V", {"n2*n1": 2, "n1 n0": 1}) == pickle.loads(pickle.dumps(v))
    assert v not in (z, nm.Term("V", {"n0 n1": 1}), nm.Term("U", v.weights))
    assert unordered((v, z)) == unordered((z, v)) == (z, v)
    assert v.relabel({1: 0, 2: 1}) == nm.Term("V", {"n0 n1": 2})


def test_a_model_file_keeps_its_names():
    model = parse_model(PAIR)
    assert list(model.named) == ["Ω", "Delta", "V"]
    assert parse_model(format_model(model)) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nV = {", "\nZ1 = {", "reads as a string"),
        ("\nV = {", "\nn1 = {", "reads as a string"),
        ("\nV = {", '\n"=V" = {', "cannot be a name"),
        ('"n0 n1" = 1', '"n0 n2" = 1', r"line 9, terms.V: .* names qubit 2"),
        ('"n0 n1" = 1', '"n0 n1" = 0', "does nothing"),
        ('"n0 n1" = 1', '"n0 n1" = 1, "n1 n0" = 1', "second spelling"),
        ('"V", "Y0"]', '"U", "Y0"]', "neither a string nor a name"),
        ('"V", "Y0"]', '"n0 n1", "Y0"]', r"only \[terms\] may hold"),
        ("covariances =", "kernels =", "single strings"),
    ],
)
def test_a_faulty_name_is_explained(old, new, message):
    with pytest.raises(nm.InputError, match=message):
        parse_model(PAIR.replace(old, new, 1))


def test_two_terms_may_not_share_a_name():
    structure = parse_model(PAIR).structure
    with pytest.raises(nm.InputError, match="two different terms"):
        replace(structure, hamiltonian=(*structure.hamiltonian, nm.Term("V", {"Z0": 1})))


def test_the_series_and_the_regions_say_why_not():
    structure = parse_model(PAIR).structure
    for refused in (nm.find_regions, lambda found: nm.make_plan(found, method=nm.Series())):
        with pytest.raises(nm.InputError, match="cannot tie them together"):
            refused(structure)


def test_a_result_uses_the_names_and_opens_again(tmp_path):
    model = parse_model(PAIR)
    counts = nm.run_plan(model, nm.make_plan(model.structure, shots=10**5, method=nm.Likelihood(times=4)))
    fit = nm.fit(model.structure, counts, method=nm.Likelihood(diagnose=False))
    assert [str(one.quantity) for one in fit.estimates] == ["λ[Ω]", "λ[Delta]", "λ[V]", "Σ[Delta, Delta]"]
    assert all(abs(one.value - model.device.value(one.quantity)) < 4 * one.error for one in fit.estimates)
    row = next(line for line in format_csv(fit).splitlines() if "λ[V]" in line).split(",")
    assert (row[4], row[8]) == ("rad/µs", "MHz")
    assert float(row[6]) == pytest.approx(float(row[2]) / 2 / np.pi)
    nm.write_result(fit, model, tmp_path / "fit.json")
    assert nm.read_result(tmp_path / "fit.json").estimates == fit.estimates
