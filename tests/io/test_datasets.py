"""Other tools' formats, and several files together."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore import InputError
from nmcore.io.datasets import read_data
from nmcore.io.tables import COUNTS, PLAN, format_table

PLAN_FILE = ("plan.csv", f"{','.join(PLAN)}\n3,1,XXX,000,III,XXX,3\n10,2,ZZZ,000,III,ZZZ,3\n".encode())
EXPECTED = ["1.0,XXX,000,III,XXX,000,1", "1.0,XXX,000,III,XXX,100,2", "2.0,ZZZ,000,III,ZZZ,011,3"]
SHOTS = np.array([[[1, 0, 0], [0, 0, 0], [1, 0, 0]], [[0, 1, 1]] * 3])


def as_json(document):
    return "counts.json", json.dumps(document).encode()


def as_npz(*arrays, **named):
    file = io.BytesIO()
    np.savez(file, *arrays, **named)
    return "shots.npz", file.getvalue()


def rows(dataset):
    return sorted("".join(format_table(dataset.data)).splitlines()[1:])


@pytest.mark.parametrize(
    ("file", "bit_order"),
    [
        (as_json([{"001": 2, "000": 1}, {"110": 3}]), "qiskit"),
        (as_json([{"100": 2, "000": 1}, {"011": 3.0}]), "left"),
        (as_json([{"0 01": 2, "0 00": 1}, {"1 10": 3}]), "qiskit"),
        (as_json({"10": {"0x6": 3}, "3": {"0x1": 2, "0x0": 1}}), "qiskit"),
        (as_json({"10.qasm": {"0x3": 3}, "circuit_3": {"0b100": 2, "0x0": 1}}), "left"),
        (as_npz(SHOTS), "left"),
        (as_npz(*SHOTS[:, :, ::-1].astype(bool)), "qiskit"),
        (as_npz(**{"10": SHOTS[1], "3": SHOTS[0]}), "left"),
    ],
)
def test_each_spelling_gives_the_same_counts(file, bit_order):
    assert rows(read_data([file, PLAN_FILE], 3, bit_order=bit_order)) == EXPECTED
    with pytest.raises(InputError, match="Choose the bit order"):
        read_data(file, 3, plan=PLAN_FILE)
    with pytest.raises(InputError, match="Give the plan too"):
        read_data(file, 3, bit_order=bit_order)


@pytest.mark.parametrize(
    "file", [as_json([None, {"1?0": 1}]), as_json({"10": {"1?0": 1}}), as_npz(circuit_10=[[1, np.nan, 0]])]
)
def test_circuits_may_be_missing_and_qubits_unread(file):
    assert rows(read_data([file, PLAN_FILE], 3, bit_order="qiskit")) == ["2.0,ZZZ,000,III,ZZZ,0?1,1"]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (as_json([{"001": 2}]), "1 circuits are listed and the plan has 2"),
        (as_json({"0": {"001": 2}}), '"0" is not the number of a circuit'),
        (as_json({"3": {"001": 2}, "03": {"001": 2}}), "repeats"),
        (as_json({"3": {"10": 2}}), 'circuit 3: "10" is not an outcome of 3 qubits'),
        (as_json({"3": {"0x8": 2}}), "not an outcome"),
        (as_json({"3": {"000 001": 2}}), "other registers"),
        (as_json({"3": {"001": 0.5}}), "not a probability"),
        (as_json([{}, {}]), "no shots"),
        (("c.json", b'{"3": {"001": 2, "001": 5}}'), "twice"),
        (("c.json", b'[\n{"001": 2,}]'), "line 2: .*not valid JSON"),
        (as_npz(1 - 2 * SHOTS), "holds -1"),
        (as_npz(SHOTS[:, :, :2]), r"shape \(shots, 3\)"),
        (as_npz(np.array([{"a": 1}])), "never loaded"),
        (("cut.npz", as_npz(SHOTS)[1][:-30]), "damaged"),
        (PLAN_FILE, "this is a plan"),
    ],
)
def test_refusals_name_the_file(file, message):
    with pytest.raises(InputError, match=f"{file[0]}.*{message}"):
        read_data([file], 3, plan=PLAN_FILE, bit_order="qiskit")


def test_files_of_different_formats_add_up(tmp_path):
    table = tmp_path / "counts.csv"
    table.write_text(f"{','.join(COUNTS)}\n4,XXX,000,III,XXX,100,7\n")
    dataset = read_data([table, PLAN_FILE, as_npz(SHOTS[:, :, ::-1])], 3, bit_order="qiskit")
    assert rows(dataset) == [*EXPECTED, "4.0,XXX,000,III,XXX,100,7"]
    assert dataset.files == (str(table), "shots.npz")
    assert "always the leftmost" in dataset.notes[0]
    with pytest.raises(InputError, match="counts and traces"):
        read_data([table, ("t.csv", b"duration,gates,prep,measure,value\n1,I,X0,X0,1")], 3)


def sampled(name, chances, seed, shots=200):
    """Three qubits that always agree, so that their tests are far from independent."""
    ones = np.random.default_rng(seed).binomial(shots, chances)
    lines = (f"{t},XXX,000,III,XXX,111,{k}\n{t},XXX,000,III,XXX,000,{shots - k}\n" for t, k in enumerate(ones))
    return name, (",".join(COUNTS) + "\n" + "".join(lines)).encode()


def sampled_traces(name, chances, seed, shots=200):
    values = 1 - 2 * np.random.default_rng(seed).binomial(shots, chances) / shots
    lines = (f"{t},I,X0,X0,{value},{shots}\n" for t, value in enumerate(values))
    return name, ("duration,gates,prep,measure,value,shots\n" + "".join(lines)).encode()


@pytest.mark.parametrize("sample", [sampled, sampled_traces])
def test_files_are_held_against_each_other(sample):
    chances = np.linspace(0, 0.8, 40)
    alike = [sample(f"{seed}.csv", chances, seed, shots=20 + 30 * seed) for seed in range(12)]
    assert read_data(alike, 3).doubts == ()
    (doubt,) = read_data([*alike, sample("drifted.csv", chances + 0.06, 99)], 3).doubts
    assert doubt.startswith("drifted.csv disagrees")
    (doubt,) = read_data([*alike, ("copy.csv", alike[5][1])], 3).doubts
    assert doubt.startswith("5.csv and copy.csv hold the very same data")


def test_added_runs_keep_the_order_in_which_their_circuits_ran():
    counts = nm.run_plan(model := nm.preset("lossy"), nm.make_plan(model)[:3])
    backwards = replace(counts, plan=replace(counts.plan, circuit=np.array([7, 5, 2])))
    assert (backwards + backwards).plan.circuit.tolist() == [7, 5, 2, 10, 9, 8]
