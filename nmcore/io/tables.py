"""The four tables: circuit plans, counts, marginals and traces."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from os import PathLike

import numpy as np
import pandas as pd

from nmcore.arrays import Floats
from nmcore.data.circuits import BITS, words_of
from nmcore.data.counts import Counts, View, merged
from nmcore.data.digest import circuit_bytes
from nmcore.data.drives import Drives
from nmcore.data.plan import MAX_SHOTS, Plan, classes, plan_of
from nmcore.data.rows import total
from nmcore.data.sequence import Pulses, Sequence
from nmcore.data.signals import Data
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError, at
from nmcore.io.sheet import BLANKS, Header, Sheet, column_name, header_lines
from nmcore.io.sweep_names import Columns
from nmcore.io.sweeps import format_sweeps, is_sweep, parse_sweeps
from nmcore.io.text import StrPath, read_text, write_text
from nmcore.model.lattice import check_size
from nmcore.model.pauli import LETTERS, Gates, Pauli, Sites
from nmcore.remedies import Remedy

# The letters that each of these columns may hold.
_SETTING = {"prep_basis": "XYZ", "prep_bits": "01", "gates": LETTERS, "meas_basis": "XYZ"}
PLAN = ("circuit", "duration", *_SETTING, "shots")
COUNTS = ("duration", *_SETTING, "outcome", "count")
MARGINALS = ("circuit", "sites", "outcome", "count")
TRACES = ("duration", "gates", "prep", "measure", "value", "shots")
COLUMNS = frozenset((*PLAN, *COUNTS, *MARGINALS, *TRACES, "pulses", "drives"))
MAX_TABLE_LAYERS = 2_000_000  # of the different sequences in one table, with the points of its different waveforms

LOG = logging.getLogger("nmcore")

Table = Plan | Counts | Traces


def read_table(path: StrPath | pd.DataFrame | dict, n_sites: int, *, plan: Plan | None = None) -> Table:
    """Read a CSV table for `n_sites` qubits: a plan, counts, marginals, traces or sweeps, as its header tells.

    `path` is a file, a DataFrame or a dict of columns. Marginals need the `plan` whose circuits they name.

    >>> circuit = {"duration": 0.5, "prep_basis": "XZ", "prep_bits": "00", "gates": "II", "meas_basis": "YZ"}
    >>> nm.read_table(circuit | {"outcome": ["00", "10"], "count": [480, 520]}, 2).plan.shots
    array([1000])
    """
    with at(name := str(path) if isinstance(path, str | PathLike) else "table"):
        return parse_table(table_text(path), n_sites, plan=plan, tell=teller(name), name=name)


def table_text(table: object) -> str:
    """The text of a file, or columns in memory as the text that their file would have."""
    if isinstance(table, str | PathLike):
        return read_text(table)
    remedy = 'Give a file, a DataFrame, or columns such as {"delay_us": [...], "p1": [...]}.'
    if not isinstance(table, pd.DataFrame | Mapping):
        raise InputError(f"found a {type(table).__name__}. {remedy}")
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        raise InputError(f"the columns must be flat, and of one length. {remedy}") from None
    return frame.to_csv(index=frame.index.name is not None, lineterminator="\n")


def write_table(table: Table, path: StrPath) -> None:
    """Write a `table` of a plan, counts, marginals, traces or sweeps as CSV, gzipped if `path` ends in `.gz`.

    >>> plan = nm.make_plan(nm.preset("pair"))
    >>> nm.write_table(plan, "plan.csv.gz")
    >>> len(nm.read_table("plan.csv.gz", 2)) == len(plan)
    True
    """
    write_text(path, format_table(table))


def _find_header(text: str) -> Header | None:
    """The first line that names three of the `COLUMNS`."""
    return next(
        (one for one in header_lines(text) if sum(column_name(cell) in COLUMNS for cell in one.cells) >= 3), None
    )


def is_plan(start: str) -> bool:
    """Whether the text that starts so is a circuit plan."""
    names = set(map(column_name, header.cells if (header := _find_header(start)) else ()))
    return names >= set(PLAN) and not names & {"outcome", "count"}


def _sites_in(sheet: Sheet) -> int:
    """The number of qubits that a table is for, or 0 if it does not say."""
    if "prep_basis" in sheet and len(sheet):
        n_sites = len(sheet.distinct("prep_basis")[0][0]) or 1
    else:
        strings = " ".join(cell for column in Trace._fields for cell in sheet.distinct(column)[0])
        n_sites = 1 + max(map(int, re.findall(r"[0-9]{1,9}", strings)), default=-1)
    check_size(n_sites)
    return n_sites


def has_header(text: str, columns: Columns) -> bool:
    """Whether a text has the header of any table, or names all the variables in `columns`."""
    is_named = columns and all(name in text[: 2**15] for name in columns.values())
    return bool(is_named or _find_header(text) or is_sweep(text))


def teller(name: StrPath) -> Callable[[str], None]:
    """Logs remarks on a file, which by default puts them on standard error."""
    return lambda remark: LOG.warning("Note: %s: %s", name, remark)


def parse_table(
    text: str,
    n_sites: int,
    *,
    plan: Plan | None = None,
    growing: bool = False,
    tell: Callable[[str], object] = str,
    name: str = "",
    experiment: str | None = None,
    columns: Columns = None,
) -> Table:
    """A `growing` table is still being written, so its unfinished line and its last circuit are left out.

    `tell` is called with each remark on the reading, such as which columns were ignored. A sweep that does not
    name its experiment is one of `experiment`, or else of the one in the file's `name`. With `n_sites` 0,
    the table says how many there are.
    """
    text = text[: text.rfind("\n") + 1] if growing else text
    if not (header := _find_header(text)):
        if re.search(r"^(\[lattice\]|lattice *= *\{|lattice\.sites)", text, re.MULTILINE):
            raise InputError("this is a model. Give a table here, whose header names its columns.")
        return parse_sweeps(text, n_sites, name=name, experiment=experiment, columns=columns, tell=tell)
    sheet = Sheet.below(text, header, COLUMNS)
    n_sites = n_sites or _sites_in(sheet)
    if growing and len(sheet) and "outcome" in sheet:
        # Some outcomes of a circuit without the others would be a biased sample.
        circuit = sheet.spellings(("circuit", "duration", *_SETTING, *_played(sheet))).of
        sheet = sheet[: np.flatnonzero(circuit != circuit[-1]).max(initial=-1) + 1]
    table: Table
    used: tuple[str, ...]
    if "prep" in sheet or "measure" in sheet:
        table = _traces(sheet, n_sites)
        used = TRACES
    elif "sites" in sheet and "prep_basis" not in sheet:
        table = _marginals(sheet, n_sites, plan)
        used = MARGINALS
    elif "outcome" in sheet or "count" in sheet:
        table = _counts(sheet, n_sites)
        used = COUNTS
    else:
        table = _plan(sheet, n_sites)
        used = PLAN
    for remark in sheet.remarks(used + _played(sheet) * ("gates" in used)):
        tell(remark)
    return table


def add_up(parts: list[Data]) -> Data:
    if len(set(map(type, parts))) > 1:
        raise InputError("counts and traces cannot be fitted together. Give files of one kind.")
    return total(parts)


def _durations(sheet: Sheet) -> Floats:
    durations = sheet.numbers("duration") + 0.0  # −0 is 0
    sheet.refuse((durations < 0) | np.isinf(durations), "duration", "{} is not a duration. Give 0 or more.")
    return durations


def _played(sheet: Sheet) -> tuple[str, ...]:
    """Which of the columns `pulses` and `drives` there are. Without any colon, `pulses` is a lab's own column."""
    return ("pulses",) * sheet.mentions("pulses", ":") + ("drives",) * ("drives" in sheet)


def _timelines(sheet: Sheet, n_sites: int) -> dict[str, Pulses]:
    """Those columns, read: a `Sequence` and `Drives` for each row."""
    size = 0

    def read(column: str, cell: str) -> Sequence | Drives:
        nonlocal size
        text = "" if cell.lower() in (*BLANKS, "i") else cell
        played = Sequence.parse(text, n_sites) if column == "pulses" else Drives.parse(text)
        size += len(played.layers) if isinstance(played, Sequence) else text.count(":")
        if size > MAX_TABLE_LAYERS:
            raise InputError(
                f"the table has over {MAX_TABLE_LAYERS:,} layers of pulses and points of drives. Split it."
            )
        return played

    return {column: sheet.each(column, partial(read, column)) for column in _played(sheet)}


def _circuits(sheet: Sheet, n_sites: int) -> Plan:
    """The circuit of each row, with one shot."""
    settings = (sheet.dense(column, letters, n_sites) for column, letters in _SETTING.items())
    return plan_of(_durations(sheet), *settings, **_timelines(sheet, n_sites))


def _plan(sheet: Sheet, n_sites: int) -> Plan:
    sheet.require(*PLAN)
    circuit = sheet.whole_numbers("circuit", 1e15).astype(int)
    sheet.refuse(pd.Index(circuit).duplicated(), "circuit", "circuit {} is listed twice. Give each row its own number.")
    return replace(
        _circuits(sheet, n_sites), circuit=circuit, shots=sheet.whole_numbers("shots", MAX_SHOTS).astype(int)
    )


def _counts(sheet: Sheet, n_sites: int) -> Counts:
    sheet.require(*COUNTS)
    # Rows outnumber circuits by far, so the long strings are decoded for one row of each spelling.
    spelling, first = sheet.spellings(("duration", *_SETTING, *_played(sheet)))
    spelled = _circuits(sheet[first], n_sites)
    circuits = classes(circuit_bytes(spelled))
    count = sheet.whole_numbers("count", MAX_SHOTS)
    row = circuits.of[spelling]
    shots = np.minimum(np.bincount(row, count), MAX_SHOTS).astype(int)
    # Circuits are numbered in the order of the file, which is taken as the order in which they ran.
    plan = replace(spelled[circuits.first], circuit=circuits.first.argsort().argsort(), shots=shots)
    return Counts(plan, (View(tuple(range(n_sites)), row, sheet.dense("outcome", BITS, n_sites), count),))


def _marginals(sheet: Sheet, n_sites: int, plan: Plan | None) -> Counts:
    sheet.require(*MARGINALS)
    if plan is None:
        raise InputError(
            "these are marginals, which name their circuits by number. Give their plan too.", remedies=(Remedy("plan"),)
        )

    def read_sites(cell: str) -> Sites:
        names = re.sub(r"^(\d+)\.0$", r"\1", cell).split()
        sites = tuple(int(name) for name in names if name.isdecimal() and len(name) < 10 and int(name) < n_sites)
        if not sites or len(set(sites)) < len(names):
            raise InputError(
                f'"{cell[:60]}" should list different qubits from 0 to {n_sites - 1}, like "0 1". Correct it.'
            )
        return sites

    row = pd.Index(plan.circuit).get_indexer(sheet.whole_numbers("circuit", 1e15))
    sheet.refuse(row < 0, "circuit", "the plan has no circuit {}. Give the plan that was run.")
    listed, count, views = sheet.each("sites", read_sites), sheet.whole_numbers("count", MAX_SHOTS), []
    # "0 1" and "1 0" are one view, whose outcomes are in the ascending order of its sites.
    for lines in sheet.frame.groupby("sites").indices.values():
        outcome = sheet[lines].dense("outcome", BITS, len(sites := listed[lines[0]]))
        views.append(View(tuple(sorted(sites)), row[lines], outcome[:, np.argsort(sites)], count[lines]))
    view = sheet.each("sites", lambda cell: str(sorted(read_sites(cell))))
    totals = pd.Series(count).groupby([row, view]).transform("sum").to_numpy()
    shots = np.full(len(plan), -1.0)
    np.maximum.at(shots, row, totals)
    if (is_short := totals < shots[row] * (1 - 1e-15)).any():
        line = is_short.argmax()
        raise InputError(
            f"circuit {plan.circuit[row[line]]} has {totals[line]:.0f} shots on these sites and {shots[row[line]]:.0f} "
            "on others. A circuit's rows in one file are views of the same shots, so their totals must agree. "
            "Restore the missing rows, or put separate runs in separate files.",
            sheet.place(line, "count"),
        )
    return Counts(replace(plan, shots=shots.astype(int)), merged(sorted(views, key=attrgetter("sites"))))[shots >= 0]


def read_traces_to_fill(path: StrPath, n_sites: int) -> tuple[Sheet, Traces]:
    """A table, and the traces that it names, whatever its `value` and `shots` hold."""
    with at(str(path)):
        if not (header := _find_header(text := read_text(path))):
            raise InputError("no header was found. Name the columns in a line such as duration,gates,prep,measure.")
        sheet = Sheet.below(text, header, (*TRACES, "pulses", "drives"))
        for remark in sheet.remarks(TRACES + _played(sheet)):
            teller(path)(remark)
        return sheet, _named_traces(sheet, n_sites)


def _named_traces(sheet: Sheet, n_sites: int) -> Traces:
    """The trace and the duration of each row, with no values yet."""
    sheet.require("duration", *Trace._fields)

    def fitting(word: Pauli | Gates) -> Pauli | Gates:
        word.check_fits(n_sites)
        return word

    durations = _durations(sheet)
    gates = sheet.each("gates", lambda cell: fitting(Gates.parse(cell or "I")))
    strings = (sheet.each(column, lambda cell: fitting(Pauli.parse(cell))) for column in ("prep", "measure"))
    blank = np.ones(len(sheet))
    return Traces(
        tuple(map(Trace, gates, *strings)), durations, blank * np.nan, blank * np.inf, **_timelines(sheet, n_sites)
    )


def _traces(sheet: Sheet, n_sites: int) -> Traces:
    named = _named_traces(sheet, n_sites)
    # Under another name, the shots would go unread and the values would pass for exact.
    if any(re.search("shot|count|sample|repetition", name.lower()) for name in sheet.header):
        sheet.require(*TRACES[:4], "shots")
    value = sheet.numbers("value", blank=np.nan)
    sheet.refuse(abs(value) > 2, "value", "{} is far outside the range of a trace, −1 to 1. Correct it.")
    shots = sheet.whole_numbers("shots", MAX_SHOTS, blank=np.inf)
    if np.isfinite(shots).any():
        unsaid = (sheet.numbers("shots", blank=-1, whole=True) < 0) & ~np.isnan(value)
        sheet.refuse(
            unsaid, "shots", "other rows give their shots, and this one none. Give them, or inf if it is exact."
        )
    sheet.refuse(shots == 0, "shots", "a trace cannot come from 0 shots. Remove the row, or write inf if it is exact.")
    return replace(named, value=value, shots=shots)


def format_table(table: Table) -> Iterator[str]:
    """The table as CSV, in pieces."""
    if isinstance(table, Traces):
        yield _header(TRACES, table)
        columns = (table.trace, _pulse_cells(table), table.duration.tolist(), table.value.tolist(), table.shots)
        for (gates, prep, measure), pulses, duration, value, shots in zip(*columns, strict=True):
            yield f"{duration},{gates}{pulses},{prep},{measure},{'' if np.isnan(value) else value},{shots:.0f}\n"
    elif isinstance(table, Plan):
        yield _header(PLAN, table)
        yield from map("{},{},{}\n".format, table.circuit, _circuit_cells(table), table.shots)
    elif table.sweeps is not None:
        yield format_sweeps(table)
    else:
        yield _header(COUNTS if table.is_full else MARGINALS, table)
        names = _circuit_cells(table.plan) if table.is_full else table.plan.circuit.tolist()
        for view in table.views:
            view = view[view.count > 0]
            line = "{}," + ("" if table.is_full else " ".join(map(str, view.sites)) + ",") + "{},{:.0f}\n"
            circuits = (names[row] for row in view.row.tolist())
            yield "".join(map(line.format, circuits, words_of(view.outcome, BITS), view.count.tolist()))


def _header(columns: tuple[str, ...], table: Table) -> str:
    played = ",pulses" * table.has_pulses + ",drives" * table.has_drives
    return ",".join(columns).replace("gates", "gates" + played) + "\n"


def _pulse_cells(table: Plan | Traces) -> Iterable[str]:
    """What follows each row's gates: its pulses and its drives, each after a comma, or left out if no row has any."""
    line = ",{0}" * table.has_pulses + ",{1}" * table.has_drives
    return map(line.format, table.pulses, map(cache(str), table.drives))


def _circuit_cells(plan: Plan) -> list[str]:
    """The cells of each circuit from `duration` to `meas_basis`, joined by commas."""
    return list(
        map(
            "{},{},{},{}{},{}".format,
            plan.duration.tolist(),
            words_of(plan.prep_basis),
            words_of(plan.prep_bits, BITS),
            words_of(plan.gates),
            _pulse_cells(plan),
            words_of(plan.meas_basis),
        )
    )
