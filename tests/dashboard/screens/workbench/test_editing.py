import json
from dataclasses import replace
from itertools import combinations_with_replacement

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashboard.screens.workbench.editing import lattice, terms
from dashboard.screens.workbench.editing.files import open_file
from dashboard.screens.workbench.editing.sheets import SHEETS
from nmcore.errors import InputError
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.lattice import chain, grid, ring
from nmcore.model.pauli import Pauli, unordered
from nmcore.model.presets import PRESETS, preset
from nmcore.model.structure import Hardware
from nmcore.sources.readout import Readout

P = Pauli.parse


def assert_device_is_listed(model):
    structure, device = model.structure, model.device
    assert set(device.hamiltonian) == set(structure.terms)
    for groups, listed in (
        ([mode.couplings for mode in device.modes], structure.kernels),
        ([noise.weights for noise in device.fluctuations if noise.is_static], structure.covariance_pairs),
    ):
        pairs = {pair for group in groups for pair in combinations_with_replacement(sorted(group), 2)}
        assert pairs <= set(map(unordered, listed))
    if structure.modes:
        assert sorted(map(sorted, structure.modes)) == sorted(sorted(mode.couplings) for mode in device.modes)


STRINGS = st.sampled_from(["Z0", "Z1", "X1", "Z2", "Z0 Z1", "X0 X1"])


def random_edit(data, model):
    name = data.draw(st.sampled_from([*SHEETS, "site"]))
    if name == "site":
        if model.structure.n_sites > 1 and data.draw(st.booleans()):
            return lattice.remove_site(model, data.draw(st.integers(0, model.structure.n_sites - 1)))
        return lattice.add_site(model, data.draw(st.integers(0, 9)), 5)
    sheet, a, b = SHEETS[name], data.draw(STRINGS), data.draw(STRINGS)
    line = a if name == "Terms" else f"{a}: 0.5, {b}: 0.2" if ":" in sheet.example else f"{a}, {b}"
    action = data.draw(st.sampled_from(["add", "write", "remove"]))
    if action == "add" or not sheet.rows(model):
        return sheet.add(model, line)
    row = data.draw(st.integers(0, len(sheet.rows(model)) - 1))
    return sheet.remove(model, row) if action == "remove" else sheet.write(model, row, 0, line if ":" in line else a)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from(["example", "conflict", "ensemble", "lossy", "chain"]))
def test_no_edits_give_the_device_noise_that_the_structure_lacks(data, name):
    model = preset(name)
    for _ in range(8):
        try:
            model = random_edit(data, model)
        except InputError:
            continue
        assert_device_is_listed(model)
    assert parse_model(format_model(model)) == model


def test_removing_a_site_renumbers_everything():
    model = preset("lossy")
    structure = replace(model.structure, hardware=Hardware(qubits=(7, 9)), known={P("Z1"): -0.7})
    model = replace(model, structure=structure, device=replace(model.device, readout=Readout((0.01, 0.02), 0.04)))
    left = lattice.remove_site(model, 0)
    assert left.structure.lattice.sites == ((1, 0),)
    assert left.structure.hardware.qubits == (9,)
    assert left.structure.kernels == ((P("Z0"), P("Z0")),)
    assert left.structure.known == left.device.hamiltonian == {P("Z0"): -0.7}
    assert [mode.couplings for mode in left.device.modes] == [{P("Z0"): 0.5}]
    assert left.device.jumps == ({P("Z0"): 0.2},)
    assert left.device.readout == Readout((0.02,), 0.04)
    assert lattice.add_site(left, 3, 3).structure.hardware.qubits == (9, 10)


def test_two_sites_cannot_share_a_spot():
    with pytest.raises(InputError, match="site 1 is already there"):
        lattice.move_site(preset("pair"), 0, 1, 0)


@pytest.mark.parametrize(
    ("shape", "string", "expected"), [(grid(9), "Z4", 9), (grid(9), "X0 Y1", 12), (ring(6), "Z0 X1 Z2", 6)]
)
def test_copies_cover_each_like_place_once(shape, string, expected):
    found = [copy for (copy,) in lattice.copies(shape, (P(string),))]
    assert found[0] == P(string)
    assert len({copy.sites for copy in found}) == len(found) == expected


def test_sites_without_a_bond_have_no_like_places():
    with pytest.raises(InputError, match="not joined by bonds"):
        lattice.copies(chain(4), (P("Z0"), P("Z2")))


def test_a_kernel_between_couplings_brings_both_and_goes_without_a_trace():
    a, b = P("Z0"), P("X1")
    apart = terms.add_kernels(lattice.blank(chain(2)), [(a, a), (b, b)])
    joined = terms.add_kernels(lattice.blank(chain(2)), [(a, b)])
    assert set(joined.structure.kernels) == {(a, a), (b, b), (a, b)}
    assert 0 < abs(joined.device.kernel(a, b)) < abs(joined.device.kernel(a, a))
    assert terms.remove_kernel(joined, (a, b)) == apart


def test_unlinking_two_couplings_keeps_a_mode_that_one_of_them_needs():
    model, z0, z1 = preset("pair"), P("Z0"), P("Z1")
    device = terms.remove_kernel(model, (z0, z1)).device
    assert device.kernel(z0, z1) == 0
    assert device.kernel(z0, z0) == model.device.kernel(z0, z0)


@pytest.mark.parametrize("name", PRESETS)
def test_an_invented_device_has_all_that_is_listed_and_no_more(name):
    model = terms.invent_device(replace(preset(name), device=None))
    assert_device_is_listed(model)
    assert all(model.device.kernel(*pair) for pair in model.structure.kernels)
    assert all(model.device.covariance(*pair) for pair in model.structure.covariance_pairs)


def test_a_model_without_a_device_does_not_gain_one_by_an_edit():
    model = terms.add_kernels(replace(preset("pair"), device=None), [(P("X0"), P("X0"))])
    assert model.device is None
    assert model.structure.modes[-1] == (P("X0"),)


def test_cells_set_the_device():
    model = SHEETS["Modes"].write(preset("pair"), 1, 0, "Z1: 0.3+0.4j, X0: 0.1")
    model = SHEETS["Terms"].write(SHEETS["Modes"].write(model, 1, 2, "0.25"), 0, 0, "y0*y1")
    assert SHEETS["Modes"].rows(model)[1] == ("Z1: 0.3+0.4j, X0: 0.1", "-0.5", "0.25", "0")
    assert SHEETS["Terms"].rows(model)[0] == ("Y0 Y1", "-0.2")


@pytest.mark.parametrize(
    ("sheet", "column", "text", "message"),
    [
        ("Terms", 0, "Z7", "names qubit 7"),
        ("Terms", 1, "nan", "finite number"),
        ("Kernels", 1, "I", "identity"),
        ("Modes", 2, "-1", "decay: -1.0 is out of range. Give 0 or more"),
        ("Modes", 0, "Z0 0.5", "Give each string a number"),
    ],
)
def test_bad_cells_are_refused(sheet, column, text, message):
    with pytest.raises(InputError, match=message):
        SHEETS[sheet].write(preset("pair"), 0, column, text)


def test_files_are_told_apart_by_their_content():
    assert open_file("saved", format_model(preset("pair")).encode("utf-16")) == preset("pair")
    assert open_file("saved", b"[lattice]\nsites = [[0, 0]]").structure.n_sites == 1
    assert open_file("chip", json.dumps([[0, 1], [1, 0], [1, 2]]).encode()).structure.lattice.bonds == ((0, 1), (1, 2))
    with pytest.raises(InputError, match=r"broken\.toml, line 2.*not valid TOML"):
        open_file("broken.toml", b"[lattice]\nsites = = 1\n")
