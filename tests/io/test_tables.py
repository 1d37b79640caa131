"""Tables as people save them give the clean table's values, or a message with the line and the cause."""

import gzip
from itertools import product

import numpy as np
import pytest

from nmcore import InputError, read_table, write_table
from nmcore.data.digest import digest
from nmcore.io import sheet, text
from nmcore.io.tables import format_table, parse_table

HEADER = "duration,prep_basis,prep_bits,gates,meas_basis,outcome,count"
ROWS = ["0.2,XZY,010,ICI,YZZ,0?1,12", "0.2,XZY,010,ICI,YZZ,001,1200", "1.125,XXY,000,III,YZX,000,1000"]
CLEAN = "\n".join([HEADER, *ROWS, ""])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
PLAN = "circuit,duration,prep_basis,prep_bits,gates,meas_basis,shots\n7,0.2,XZY,010,ICI,YZZ,5\n3,1,XXX,000,III,ZZZ,9\n"
MARGINALS = "circuit,sites,outcome,count\n7,0 1,01,3\n7,0 1,11,2\n7,2,1,5\n3,1 2,10,9\n"
TRACES = "duration,gates,prep,measure,value,shots\n0.2,C1,X0,Y0 Z1,-0.031,20000\n0.4,I,I,Z2,0.5,inf\n"


def read(content, n_sites=3):
    content = content if isinstance(content, bytes) else content.encode()
    return parse_table(text.decode(content), n_sites, plan=parse_table(PLAN, 3))


def rows(table):
    return sorted("".join(format_table(table)).splitlines()[1:])


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace(";1000", ";1.000"),
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace(",1000", ',"1,000"'),
    "tabs": CLEAN.replace(",", "\t"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": f"Times in µs\n{CLEAN}".encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "title": f"Run 12, fridge B\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "comment": CLEAN.replace("12\n", "12\n# a,b,c,d,e,f,g,h,i,j\n"),
    "a row commented out behind its index": f",{HEADER}\n0,{ROWS[0]}\n#1,{ROWS[1]}\n2,{ROWS[1]}\n3,{ROWS[2]}\n# end",
    "labels that start with #": f"run,{HEADER}\n#1,{ROWS[0]}\n2,{ROWS[1]}\nlast,{ROWS[2]}\n",
    "a note of two lines": f'{HEADER},note\n{ROWS[0]},"warm,\nthen cold"\n{ROWS[1]},\n{ROWS[2]},5" cable\n',
    "notes in Japanese": f"{HEADER},メモ\n{ROWS[0]},再校正\n{ROWS[1]}\n{ROWS[2]}\n".encode("shift_jis"),
    "lower case": CLEAN.lower(),
    "spelled header": CLEAN.upper().replace("_", " "),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": each_line(lambda line: f"note,{line},more,"),
    "rows reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "counts as floats": CLEAN.replace(",1000", ",1e3").replace(",12\n", ",12.0\n"),
    "zeros eaten": CLEAN.replace(",010", ",10").replace(",001", ",1").replace(",000", ",0"),
    "bits as floats": CLEAN.replace(",010", ",10.0"),
    "bits marked as text": CLEAN.replace(",010", ",'010").replace(",001", ',="001"'),
    "files joined": f"{HEADER}\n{ROWS[0]}\n\ufeff{HEADER}\n{ROWS[1]}\n{ROWS[2]}\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_counts_as_people_save_them(form):
    counts = read(SAVED_AS[form])
    assert rows(counts) == sorted(ROWS)
    assert sorted(counts.plan.shots) == [1000, 1212]
    assert digest(counts) == digest(read(CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (HEADER, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN.replace("count\n", "counts\n"), 'Rename "counts"'),
        (CLEAN.replace("gates", "count"), "line 1: .*twice"),
        ("Title\n\n" + CLEAN.replace("1200", "-3"), 'line 5, count: "-3" is not a whole number'),
        (CLEAN.replace("1200", "0.5"), "line 3, count"),
        (CLEAN.replace("1200", "1,200"), "line 3: .*more cells"),
        (CLEAN.replace("1200", "1,2,3,4"), "line 3: .*more cells"),
        (CLEAN.replace(",1200", ""), "line 3, count: the cell is empty"),
        (CLEAN.replace("1.125", "#REF!"), "line 4, duration"),
        (CLEAN.replace("1.125", "-1"), "line 4, duration"),
        (CLEAN.replace("YZX", "YZ"), "line 4, meas_basis: .*3 characters"),
        (CLEAN.replace("YZX", "YZI"), "line 4, meas_basis: .*only X, Y, Z"),
        (CLEAN.replace("0?1", "0é1"), "line 2, outcome"),
        (CLEAN.replace("0?1", "1E+2"), "line 2, outcome: .*spreadsheet"),
        (GERMAN.replace("0,2", "2"), 'line 4, duration: "1,125" may be a fraction or a number of thousands'),
        (GERMAN.replace("1,125", "2.752"), 'line 4, duration: "2.752" may be a fraction'),
        (CLEAN.replace("1.125", '"2,752"'), 'line 4, duration: "2,752" may be a fraction'),
        (f'{HEADER},note\n{ROWS[0]},"\n{ROWS[1]},\n{ROWS[2]},"\n', 'line 2: a stray "'),
        (f'note,{HEADER}\na,{ROWS[0]}\n"b,{ROWS[1]}\n"c,{ROWS[2]}\n', 'line 3: a stray "'),
        (GERMAN.replace("0,2", "0.2", 1), "line 4, duration: .*thousands"),
        (CLEAN + HEADER.replace("prep_basis", "meas_basis").replace("s,meas", "s,prep"), "line 5: .*another order"),
        (MARGINALS.replace("7,2,1,5", "7,2,1,4"), "line 4, count: circuit 7 has 4 shots"),
        (MARGINALS.replace("3,1 2", "4,1 2"), 'line 5, circuit: the plan has no circuit "4"'),
        (MARGINALS.replace("1 2", "1 3"), "line 5, sites"),
        (PLAN.replace("\n3,", "\n7,"), "line 3, circuit: .*twice"),
        (TRACES.replace("shots", "n_shots"), 'Rename "n_shots"'),
        (TRACES.replace(",inf", ""), "line 3, shots"),
        (TRACES.replace("-0.031", "-31"), "line 2, value"),
        (TRACES.replace("Z2", "Z3"), "line 3, measure: .*qubit 3"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_zeros_are_restored_up_to_15_qubits_only():
    def table(n):
        return f"{HEADER}\n1,{'X' * n},0,{'I' * n},{'X' * n},101,5\n"

    assert read(table(15), 15).views[0].outcome.tolist() == [[0] * 12 + [1, 0, 1]]
    with pytest.raises(InputError, match=r"line 2, prep_bits: .*damaged"):
        read(table(16), 16)


def test_marginals_are_views_of_the_same_shots_in_any_order_of_sites():
    counts = read(MARGINALS.replace("7,0 1,01", "7,1 0,10"))
    assert dict(zip(counts.plan.circuit, counts.plan.shots, strict=True)) == {7: 5, 3: 9}
    assert rows(counts) == sorted(MARGINALS.splitlines()[1:])


def test_traces_without_shots_are_exact():
    assert read(TRACES).shots.tolist() == [20000, np.inf]
    assert read("duration,gates,prep,measure,value\n1,,x0,X_0*Z_1,0.5").shots.tolist() == [np.inf]


@pytest.mark.parametrize("content", [CLEAN, PLAN, MARGINALS, TRACES])
@pytest.mark.parametrize("name", ["table.csv", "table.csv.gz"])
def test_tables_round_trip(content, name, tmp_path):
    write_table(read(content), tmp_path / name)
    assert rows(read_table(tmp_path / name, 3, plan=read(PLAN))) == rows(read(content))


def test_the_digest_sees_the_data_and_not_its_layout():
    split = CLEAN.replace("001,1200", "001,700") + "0.2,XZY,010,ICI,YZZ,001,500\n9,XXX,000,III,XXX,000,0\n"
    assert digest(read(split)) == digest(read(CLEAN))
    changed = [
        CLEAN.replace(*change) for change in (("1200", "1201"), ("0?1", "011"), ("1.125", "1.12"), ("YZX", "YZY"))
    ]
    assert len({digest(read(content)) for content in (CLEAN, *changed, TRACES, TRACES.replace("0.5", "0.6"))}) == 7


def test_limits(monkeypatch):
    with pytest.raises(InputError, match="larger than the limit"):
        text.decode(gzip.compress(b"0" * 2**22), limit=2**20)
    monkeypatch.setattr(sheet, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read(CLEAN + f"{ROWS[0]}\n" * 2000)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def chunks():
        yield "new"
        raise KeyboardInterrupt

    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        text.write_text(path, chunks())
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]


def test_a_replaced_file_keeps_its_mode(tmp_path):
    path = tmp_path / "private.csv"
    path.touch()
    path.chmod(0o640)
    mode = path.stat().st_mode
    text.write_text(path, ["new"])
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_growing_file_may_stop_at_any_byte(encoding):
    whole = f"{HEADER},note\n{ROWS[0]},5 µs – Müller\n{ROWS[1]},é\n"
    content = whole.encode(encoding)
    for size in range(len(f"{HEADER},note\n0".encode(encoding)), len(content) + 1):
        lines = text.decode(content[:size], partial=True).rpartition("\n")[0]
        assert lines.startswith(HEADER) and whole.startswith(lines), size


def test_what_is_passed_over_is_told():
    told = []
    parse_table(f"run,{HEADER},pulses,\nfirst,{ROWS[0]},cpmg4,\n#2,{ROWS[1]},,\n", 3, tell=told.append)
    parse_table(CLEAN, 3, tell=told.append)
    assert len(told) == 2
    assert told[0] == 'ignored the columns "run", "pulses".' and told[1].startswith("line 3 counts as data")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_rare_character_is_read_however_late_it_comes(encoding):
    written = CLEAN * 3000 + "# 5 µs"
    assert text.decode(written.encode(encoding)) == written


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_few_rare_characters_come_through_any_encoding(encoding):
    for table, rare in product((CLEAN, MARGINALS, TRACES), "−µ€–\u00a0é×λř測"):
        written = table.replace("0", rare + "0", 1).encode(encoding, "ignore")
        assert text.decode(written) == written.decode(encoding)
