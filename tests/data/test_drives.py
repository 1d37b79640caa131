"""Waveforms: their text, and the column `drives` in every table."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmcore as nm
from nmcore.data.digest import digest
from nmcore.data.drives import MAX_POINTS

CIRCUIT = {"duration": 1.0, "prep_basis": "Z", "prep_bits": "0", "gates": "I", "meas_basis": "Z"}
CELLS = ["Omega(0:0 0.1:3 1:0) Delta(-2)", "", "Omega(2)", "Delta(-2.0)  Omega(0:0 .1:3 1:0)"]
NUMBERS = st.floats(-1e9, 1e9)


def counts(cells=CELLS):
    return nm.read_table(CIRCUIT | {"drives": cells, "outcome": "1", "count": 5}, 1)


def qubit():
    controls = nm.Control("Omega", {"X0": 0.5}), nm.Control("Delta", {"n0": -1})
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["Omega"], controls=controls, time_unit="us")
    return nm.Model(structure, nm.Parameters(dict.fromkeys(controls, 1.0)))


def test_a_waveform_is_lines_with_jumps_and_ends_that_hold():
    drives = nm.Drives.parse("A(1:2 2:4 2:-1 4:0) B(3)")
    assert drives.at("A", [0, 1.5, 2, 3, 9]).tolist() == [2, 3, -1, -0.5, 0]
    assert (drives.at("B", -5.0), drives.at("C", 1.0)) == (3, 0)


@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=5))
def test_the_text_keeps_every_digit(points):
    drives = nm.Drives.of({"Ω": sorted(points)})
    assert nm.Drives.parse(str(drives)) == drives


@pytest.mark.parametrize("text", ["A(0:0, 0.5:-3)", " A ( 0 : 0  0,5 : −3 ) B(0)", "A(-0:0 5e-1:-3.0);"])
def test_ordinary_spellings_read_alike(text):
    assert nm.Drives.parse(text) == nm.Drives.of({"A": [(0, 0), (0.5, -3)]})


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("Omega=3", 'cannot read "Omega=3"'),
        ("Omega(0:0 1:3", "cannot read"),
        ("Omega()", "finite numbers"),
        ("Omega(1 2)", 'cannot read "1" in Omega'),
        ("Omega(0:0 1:nan)", '"1:nan" in Omega'),
        ("Omega(2pi)", '"2pi" in Omega'),
        ("Omega(0:0 2:1 1:0)", "the time 1 follows 2"),
        ("Omega(1) Omega(2)", "two waveforms"),
        (f"Omega({'0:1 ' * (MAX_POINTS + 1)})", "limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_cell_gets_its_line_and_its_cause(cell, cause):
    with pytest.raises(nm.InputError, match=f"(line|row) 3.*drives.*{cause}"):
        counts(["Omega(1)", cell])


def test_circuits_differ_by_their_drives_and_not_by_their_spelling():
    data = counts()
    assert sorted(data.plan.shots) == [5, 5, 10]
    assert digest(data) == digest(counts(CELLS[::-1])) != digest(counts(["Omega(1)", *CELLS[1:]]))


def test_every_table_keeps_its_drives_and_writes_the_column_only_if_it_has_any(tmp_path):
    traces = {"duration": 1.0, "gates": "I", "pulses": "0.3:X", "drives": CELLS, "prep": "Z0", "measure": "Z0"}
    for table in (counts(), counts().plan, nm.read_table(traces | {"value": 0.5, "shots": 9}, 1)):
        nm.write_table(table + table[:1], path := tmp_path / "table.csv")
        again = nm.read_table(path, 1)
        assert set(getattr(again, "plan", again).drives) == set(map(nm.Drives.parse, CELLS))
    nm.write_table(counts([""]), path)
    assert "drives" not in path.read_text()


def test_what_cannot_play_a_waveform_says_why(tmp_path):
    model, data = qubit(), counts()
    with pytest.raises(nm.InputError, match=r"constant Hamiltonian.*drives"):
        nm.fit(model.structure, data, method=nm.Series())
    (gate := tmp_path / "gate.qasm").write_text("gate evolution(t) a { rx(t) a; }")
    with pytest.raises(nm.InputError, match="gates and delays cannot play a waveform"):
        nm.export_plan(model.structure, data.plan, tmp_path, evolution=gate)
    with pytest.raises(nm.InputError, match="start in 0 and are read in Z"):
        nm.export_plan(model.structure, replace(data.plan, prep_bits=1 - data.plan.prep_bits), tmp_path)
    misspelled = replace(data.plan, drives=np.full(3, nm.Drives.parse("omega(1)")))
    with pytest.raises(nm.InputError, match=r'"omega" is not a control.*Delta, Omega'):
        nm.run_plan(model, misspelled)
