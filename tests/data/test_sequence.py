"""Pulses, in sequences and in the tables that carry them."""

import pickle

import numpy as np
import pytest

from nmcore import InputError, Series, fit, preset
from nmcore.data.agreement import disagreements
from nmcore.data.digest import digest
from nmcore.data.sequence import Sequence
from nmcore.io.model_file import format_model, parse_model
from nmcore.io.tables import format_table, parse_table

PLAN = """circuit,duration,prep_basis,prep_bits,gates,pulses,meas_basis,shots
0,2.0,XY,01,CI,,XZ,100
1,2.0,XY,01,CI,cpmg1:XI periodic2:Y,XZ,100
"""
COUNTS = """duration,prep_basis,prep_bits,gates,pulses,meas_basis,outcome,count
2.0,XY,01,CI,,XZ,00,900
2.0,XY,01,CI,cpmg1:XI periodic2:Y,XZ,11,100
"""
TRACES = """duration,gates,pulses,prep,measure,value,shots
2.0,C0,,X0,Y1,0.5,9000
2.0,C0,cpmg1:XI periodic2:Y,X0,Y1,-0.5,1000
"""


def written(table):
    return "".join(format_table(table))


@pytest.mark.parametrize(
    ("text", "layers"),
    [
        ("", []),
        ("cpmg2:X", [(0.25, "XX"), (0.75, "XX")]),
        ("XY4:xz", [(0.125, "XZ"), (0.375, "YZ"), (0.625, "XZ"), (0.875, "YZ")]),
        ("periodic2:IX cpmg1:CI", [(0.5, "IX"), (0.5, "CI"), (1, "IX")]),
        ("uhrig3:Y", [(pytest.approx(0.1464466), "YY"), (0.5, "YY"), (pytest.approx(0.8535534), "YY")]),
        ("0,9:ZI 1/3:X 0:Y 0.5:II 1e-05:C", [(0, "YY"), (1e-5, "CC"), (1 / 3, "XX"), (0.9, "ZI")]),
    ],
)
def test_layers_are_in_order_of_time(text, layers):
    sequence = Sequence.parse(text, 2)
    assert list(sequence.layers) == layers
    same = [Sequence.parse(str(sequence), 2), Sequence.of(sequence.layers), pickle.loads(pickle.dumps(sequence))]
    assert set(same) == {sequence}


@pytest.mark.parametrize(
    "text", ["X", "0.5:", "0.5:XXX", "0.5:XH", "0.5:X0", "1.5:X", "-0.1:X", "1/0:X", "nan:X", "cpmg0:X", "cpmg99999:X"]
)
def test_bad_pulses_are_refused_with_their_place(text):
    with pytest.raises(InputError, match="line 3, pulses"):
        parse_table(PLAN.replace("cpmg1:XI", text), 2)


def test_the_gates_act_first_at_the_midpoint():
    whole = ((0.5, "CI"), (0.5, "XI"), (0.5, "YY"), (1, "YY"))
    assert (
        parse_table(PLAN, 2).sequence(1).layers
        == parse_table(TRACES, 2).circuits(2).timeline_of(1).pulses.layers
        == whole
    )


@pytest.mark.parametrize("text", [PLAN, COUNTS, TRACES])
def test_pulses_survive_writing_adding_and_picking(text):
    table, (header, plain, pulsed) = parse_table(text, 2), text.splitlines()
    assert written(table) == text
    first, second = table[np.array([True, False])], table[np.array([False, True])]
    assert written(first + second) == text
    without = f"{header.replace('pulses,', '')}\n{plain.replace(',,', ',')}\n"
    assert written(first) == without
    assert written(second) == f"{header}\n{pulsed}\n"
    assert written(parse_table(f"{header}\n{plain.replace(',,', ',16,')}\n", 2)) == without


@pytest.mark.parametrize("text", [COUNTS, TRACES])
def test_pulses_tell_circuits_apart_and_their_spelling_does_not(text):
    data = parse_table(text, 2)
    assert digest(parse_table(text.replace("cpmg1:XI", "1/2:xi"), 2)) == digest(data)
    assert digest(parse_table(text.replace("cpmg1:XI", "cpmg2:XI"), 2)) != digest(data)
    runs = [data[np.array([True, False])], data[np.array([False, True])]]
    assert not disagreements(["plain", "pulsed"], runs)
    runs[1] = parse_table(written(runs[1]).replace("cpmg1:XI periodic2:Y", ""), 2)
    assert "disagree" in disagreements(["plain", "other"], runs)[0]


def test_marginals_take_their_pulses_from_the_plan():
    plan = parse_table(PLAN, 2)
    assert list(parse_table("circuit,sites,outcome,count\n1,0,1,100", 2, plan=plan).plan.pulses) == [plan.pulses[1]]


@pytest.mark.parametrize("text", [COUNTS, TRACES])
def test_the_series_refuses_pulses(text):
    with pytest.raises(InputError, match="one midpoint gate only"):
        fit(preset("pair").structure, parse_table(text, 2), method=Series())


HARDWARE = "[lattice]\nsites = [[0, 0]]\n[hardware]\n"


@pytest.mark.parametrize("line", ["max_pulses = 1", "pulse_duration = 0", 'prep_basis = "zx"', 'prep_bits = "01"'])
def test_a_given_limit_is_told_from_an_absent_one(line):
    model = parse_model(HARDWARE + line)
    assert parse_model(format_model(model)) == model


@pytest.mark.parametrize("line", ["max_pulses = -1", "pulse_duration = -1", 'meas_basis = ""', 'prep_bits = "Z"'])
def test_bad_limits(line):
    with pytest.raises(InputError, match=f"line 4, hardware.{line.split()[0]}"):
        parse_model(HARDWARE + line)
