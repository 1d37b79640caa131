import json
import math
from dataclasses import replace
from itertools import combinations

import pytest

from nmcore import InputError, preset, read_model, write_model
from nmcore.io.coupling_map import parse_coupling_map
from nmcore.io.model_file import parse_model
from nmcore.model.lattice import heavy_hex
from nmcore.model.presets import PRESETS

MODEL = """\
format = 1
time_unit = "us"

[lattice]
sites = [[0, 0], [1, 0]]  # no bonds = [] yet
bonds = [[0, 1]]

[learn]
hamiltonian = [
  "Z0",
  "X0 X1",
]
kernels = [["Z0", "Z0"]]

[hardware]
qubits = [41, 42]

[device]
hamiltonian = { Z0 = 0.3 }

[[device.modes]]
frequency = 0.7
decay = 0.9
couplings = { Z0 = "0.3+0.4j" }

[[device.modes]]
frequency = 0.1
decay = 0.2
couplings = { Z1 = 1 }
"""


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_round_trips(name, tmp_path):
    model = replace(preset(name, disorder=0.2), name='a "b"\n\\ <i>é')
    write_model(model, tmp_path / "model.toml")
    assert read_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "line 1, format: .*Update"),
        ('"us"', '"min"', "line 2, time_unit: .*s, ms, us, ns"),
        ('"us"', "“us”", "line 2, .*quotation mark"),
        ("[[0, 1]]", "[[0, 2]]", r"line 6, lattice.bonds\[0\]: .*Add sites"),
        ('"X0 X1"', '"X0 X7"', r"line 11, learn.hamiltonian\[1\]: .*qubit 7.*Add sites"),
        ('"X0 X1"', '"XX"', r"line 11, learn.hamiltonian\[1\]: .*dense label"),
        ('"X0 X1"', '"z_0"', r"line 11, learn.hamiltonian\[1\]: .*Remove"),
        ("kernels =", "kernel =", 'line 13, learn.kernel: .*Did you mean "kernels"'),
        ("kernels =", "scale = 1e-320\nkernels =", "line 13, learn.scale: .*outside 1e-18"),
        pytest.param("kernels =", "a" + ".a" * 40_000 + " =", "line 13: .*20 parts", id="long key"),
        pytest.param("kernels =", "a" + """ . 'b'."\\"" """ * 9000 + "=", "line 13: .*20 parts", id="quoted key"),
        ("[41, 42]", "[41]", "line 16, hardware.qubits: .*Give one for each"),
        ("Z0 = 0.3", "Z0 = nan", "line 19, device.hamiltonian.Z0: .*finite"),
        ("decay = 0.2", "decay = -0.2", r"line 28, device.modes\[1\].decay: .*Give 0 or more"),
        ("decay = 0.2\n", "", r'line 26, device.modes\[1\]: the key "decay" is missing'),
        ("Z1 = 1", "Z5 = 1", r"line 29, device.modes\[1\].couplings"),
    ],
)
def test_errors_name_file_line_key_cause_and_remedy(old, new, message, tmp_path):
    (tmp_path / "chip.toml").write_text(MODEL.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=rf"chip\.toml, {message}"):
        read_model(tmp_path / "chip.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_saved_on_windows(encoding, tmp_path):
    (tmp_path / "m.toml").write_bytes(MODEL.replace('"us"', '"µs"').replace("\n", "\r\n").encode(encoding))
    assert read_model(tmp_path / "m.toml") == parse_model(MODEL)


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_coupling_map_keeps_its_bonds_and_is_laid_out_legibly(both_ways):
    chip = heavy_hex(60)
    edges = [*chip.bonds, *(bond[::-1] for bond in chip.bonds if both_ways)]
    assert parse_coupling_map(json.dumps({"coupling_map": edges, "coords": chip.sites})) == chip
    drawn = parse_coupling_map(json.dumps(edges))
    assert drawn.bonds == chip.bonds
    assert max(math.dist(drawn.sites[i], drawn.sites[j]) for i, j in drawn.bonds) < 1.5
    assert min(math.dist(*pair) for pair in combinations(drawn.sites, 2)) > 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[0, 1],\n]", "line 2: .*not valid JSON"),
        ("[]", "empty"),
        ("[[0, 1], [1, 1]]", r"coupling_map\[1\]: .*itself"),
        ("[[0, 1], [-1, 1]]", r"coupling_map\[1\]"),
        ("[[0, 1000000000]]", "limit"),
        ('{"n_qubits": 3, "coupling_map": [[0, 1]], "coords": [[0, 0]]}', "coords: 1 positions"),
    ],
)
def test_bad_coupling_maps(text, message):
    with pytest.raises(InputError, match=message):
        parse_coupling_map(text)
