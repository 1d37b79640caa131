"""The four tables: circuit plans, counts, marginals and traces."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nmcore.arrays import Codes, Floats
from nmcore.data.counts import Counts, View
from nmcore.data.drives import Drives
from nmcore.data.plan import MAX_SHOTS, Plan, classes
from nmcore.data.rows import total
from nmcore.data.sequence import Pulses, Sequence
from nmcore.data.signals import Data
from nmcore.data.traces import Trace, Traces
from nmcore.errors import InputError, at
from nmcore.io.sheet import BLANKS, Sheet, column_name, find_header
from nmcore.io.sweeps import format_sweeps, is_sweep, parse_sweeps
from nmcore.io.text import StrPath, read_text, write_text
from nmcore.model.lattice import check_size
from nmcore.model.pauli import LETTERS, Gates, Pauli, Sites
from nmcore.remedies import Remedy

# The letters that each of these columns may hold, and the code of the first.
_SETTING = {"prep_basis": ("XYZ", 1), "prep_bits": ("01", 0), "gates": (LETTERS, 0), "meas_basis": ("XYZ", 1)}
PLAN = ("circuit", "duration", *_SETTING, "shots")
COUNTS = ("duration", *_SETTING, "outcome", "count")
MARGINALS = ("circuit", "sites", "outcome", "count")
TRACES = ("duration", "gates", "prep", "measure", "value", "shots")
COLUMNS = frozenset((*PLAN, *COUNTS, *MARGINALS, *TRACES, "pulses", "drives"))
MAX_TABLE_LAYERS = 2_000_000  # of the different sequences in one table, or points of its different waveforms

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


def is_plan(start: str) -> bool:
    """Whether the text that starts so is a circuit plan."""
    names = set(map(column_name, header[3] if (header := find_header(start, COLUMNS)) else ()))
    return names >= set(PLAN) and not names & {"outcome", "count"}


def _sites_in(sheet: Sheet) -> int:
    """The number of qubits that a table is for, or 0 if it does not say."""
    if "prep_basis" in sheet:
        sheet.require("prep_basis")
        n_sites = len(sheet.distinct("prep_basis")[0][0])
    else:
        cells = (
            cell for column in ("gates", "prep", "measure") if column in sheet for cell in sheet.distinct(column)[0]
        )
        n_sites = 1 + max((int(site) for cell in cells for site in re.findall(r"[0-9]{1,9}", cell)), default=-1)
    check_size(n_sites)
    return n_sites


def has_header(text: str, columns: Mapping[str, str] | None) -> bool:
    """Whether a text has the header of any table, or names all the variables in `columns`."""
    is_named = bool(columns and all(name in text[: 2**15] for name in columns.values()))
    return is_named or bool(find_header(text, COLUMNS)) or is_sweep(text)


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
    columns: Mapping[str, str] | None = None,
) -> Table:
    """A `growing` table is still being written, so its unfinished line and its last circuit are left out.

    `tell` is called with each remark on the reading, such as which columns were ignored. A sweep that does not
    name its experiment is one of `experiment`, or else of the one in the file's `name`. With `n_sites` 0,
    the table says how many there are.
    """
    text = text[: text.rfind("\n") + 1] if growing else text
    if not find_header(text, COLUMNS):
        if re.search(r"^(\[lattice\]|lattice *= *\{|lattice\.sites)", text, re.MULTILINE):
            raise InputError("this is a model. Give a table here, whose header names its columns.")
        return parse_sweeps(text, n_sites, name=name, experiment=experiment, columns=columns, tell=tell)
    sheet = Sheet.parse(text, COLUMNS)
    n_sites = n_sites or _sites_in(sheet)
    if growing and len(sheet) and "outcome" in sheet:
        # Some outcomes of a circuit without the others would be a biased sample.
        names = ("circuit", "duration", *_SETTING, *_played(sheet))
        circuit = sheet.spellings(*(column for column in names if column in sheet)).of
        earlier = np.flatnonzero(circuit != circuit[-1])
        sheet = sheet[np.arange(earlier.max(initial=-1) + 1)]
    table: Table
    used: tuple[str, ...]
    if "prep" in sheet or "measure" in sheet:
        table, used = _traces(sheet, n_sites), TRACES + _played(sheet)
    elif "sites" in sheet and "prep_basis" not in sheet:
        table, used = _marginals(sheet, n_sites, plan), MARGINALS
    elif "outcome" in sheet or "count" in sheet:
        table, used = _counts(sheet, n_sites), COUNTS + _played(sheet)
    else:
        table, used = _plan(sheet, n_sites), PLAN + _played(sheet)
    for remark in sheet.remarks(used):
        tell(remark)
    return table


def as_data(table: Table) -> Data:
    """The table, if it holds results."""
    if isinstance(table, Plan):
        raise InputError("this is a plan, without outcomes. Run it first, on a machine or with `nmlearn simulate`.")
    if isinstance(table, Traces) and np.isnan(table.value).all():
        raise InputError("this is a trace plan, without values. Fill it first, with `nmlearn trace` or `simulate`.")
    return table


def add_up(parts: list[Data]) -> Data:
    if len(set(map(type, parts))) > 1:
        raise InputError("counts and traces cannot be fitted together. Give files of one kind.")
    return total(parts)


def _durations(sheet: Sheet) -> Floats:
    durations = sheet.numbers("duration") + 0.0  # −0 is 0
    sheet.refuse((durations < 0) | np.isinf(durations), "duration", "{} is not a duration. Give 0 or more.")
    return durations


def _settings(sheet: Sheet, n_sites: int) -> Any:
    """The codes (rows, qubits) of each of the four columns that have a letter for each qubit."""
    return {column: sheet.dense(column, letters, n_sites, first) for column, (letters, first) in _SETTING.items()}


def _played(sheet: Sheet) -> tuple[str, ...]:
    """Which of the columns `pulses` and `drives` there are. Without any colon, `pulses` is a lab's own column."""
    return ("pulses",) * sheet.mentions("pulses", ":") + ("drives",) * ("drives" in sheet)


def _timelines(sheet: Sheet, n_sites: int) -> dict[str, Pulses]:
    """Those columns, read."""

    def read(cell: str) -> Sequence | Drives:
        text = "" if cell.lower() in (*BLANKS, "i") else cell
        played = Sequence.parse(text, n_sites) if column == "pulses" else Drives.parse(text)
        sizes[column] += len(played.layers) if isinstance(played, Sequence) else text.count(":")
        if sizes[column] > MAX_TABLE_LAYERS:
            what = (
                "sequences have more than {:,} layers" if column == "pulses" else "waveforms have more than {:,} points"
            )
            raise InputError(f"the table's {what.format(MAX_TABLE_LAYERS)} in all. Split it.")
        return played

    columns, sizes = {}, defaultdict[str, int](int)
    for column in _played(sheet):
        distinct, places = sheet.convert(column, read)
        columns[column] = np.array(distinct, object)[places]
    return columns


def _plan(sheet: Sheet, n_sites: int) -> Plan:
    sheet.require(*PLAN)
    circuit = sheet.whole_numbers("circuit", 1e15).astype(np.int64)
    sheet.refuse(pd.Index(circuit).duplicated(), "circuit", "circuit {} is listed twice. Give each row its own number.")
    shots = sheet.whole_numbers("shots", MAX_SHOTS).astype(np.int64)
    return Plan(circuit, _durations(sheet), shots=shots, **_timelines(sheet, n_sites), **_settings(sheet, n_sites))


def _counts(sheet: Sheet, n_sites: int) -> Counts:
    sheet.require(*COUNTS)
    durations, count = _durations(sheet), sheet.whole_numbers("count", MAX_SHOTS)
    # Rows outnumber circuits by far, so the long strings are decoded for one row of each spelling.
    spelling, first = sheet.spellings("duration", *_SETTING, *_played(sheet))
    settings, played = _settings(sheet[first], n_sites), _timelines(sheet, n_sites)
    spelled = Plan(first, durations[first], shots=first, **{key: own[first] for key, own in played.items()}, **settings)
    circuits = classes(*settings.values(), durations[first, None].astype(">f8").view(np.uint8), spelled.played_bytes)
    row = circuits.of[spelling]
    shots = np.minimum(np.bincount(row, count), MAX_SHOTS).astype(np.int64)
    # Circuits are numbered in the order of the file, which is taken as the order in which they ran.
    first_line = np.unique(row, return_index=True)[1]
    plan = replace(spelled[circuits.first], circuit=np.argsort(np.argsort(first_line)), shots=shots)
    return Counts(plan, (View(tuple(range(n_sites)), row, sheet.dense("outcome", "01?", n_sites), count),))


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
    spellings, spelling = sheet.convert("sites", read_sites)
    outcome = sheet.dense("outcome", "01?", np.array(list(map(len, spellings)))[spelling])
    count = sheet.whole_numbers("count", MAX_SHOTS)
    # "0 1" and "1 0" are one view, whose outcomes are in the ascending order of its sites.
    parts = defaultdict(list)
    for place, lines in pd.Series(spelling).groupby(spelling).indices.items():
        sites = spellings[place]
        parts[tuple(sorted(sites))].append((lines, outcome[lines, -len(sites) :][:, np.argsort(sites)]))
    views, totals, shots = [], np.zeros(len(sheet)), np.full(len(plan), -1.0)
    for sites, pieces in sorted(parts.items()):
        lines, outcomes = map(np.concatenate, zip(*pieces, strict=True))
        views.append(View(sites, row[lines], outcomes, count[lines]))
        totals[lines] = np.bincount(row[lines], count[lines])[row[lines]]
    np.maximum.at(shots, row, totals)
    if (is_short := totals < shots[row] * (1 - 1e-15)).any():
        line = is_short.argmax()
        raise InputError(
            f"circuit {plan.circuit[row[line]]} has {totals[line]:.0f} shots on these sites and {shots[row[line]]:.0f} "
            "on others. A circuit's rows in one file are views of the same shots, so their totals must agree. "
            "Restore the missing rows, or put separate runs in separate files.",
            sheet.place(line, "count"),
        )
    return Counts(replace(plan, shots=shots.clip(0).astype(np.int64)), tuple(views))[shots >= 0]


def read_traces_to_fill(path: StrPath, n_sites: int) -> tuple[Sheet, Traces]:
    """A table, and the traces that it names, whatever its `value` and `shots` hold."""
    with at(str(path)):
        sheet = Sheet.parse(read_text(path), (*TRACES, "pulses", "drives"))
        for remark in sheet.remarks(TRACES + _played(sheet)):
            teller(path)(remark)
        return sheet, _named_traces(sheet, n_sites)


def _named_traces(sheet: Sheet, n_sites: int) -> Traces:
    """The trace and the duration of each row, with no values yet."""
    sheet.require("duration", "gates", "prep", "measure")
    durations, (spelling, first) = _durations(sheet), sheet.spellings("gates", "prep", "measure")

    def column(name: str, kind: type[Pauli] | type[Gates]) -> list:
        def read(cell: str) -> Pauli | Gates:
            word = kind.parse(cell or "I" if kind is Gates else cell)
            word.check_fits(n_sites)
            return word

        words, places = sheet[first].convert(name, read)
        return [words[place] for place in places]

    spelled = list(map(Trace, column("gates", Gates), column("prep", Pauli), column("measure", Pauli)))
    traces = tuple(spelled[place] for place in spelling.tolist())
    return Traces(
        traces, durations, np.full(len(sheet), np.nan), np.full(len(sheet), np.inf), **_timelines(sheet, n_sites)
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
    elif isinstance(table, Counts) and table.sweeps is not None:
        yield from format_sweeps(table)
    elif isinstance(table, Plan):
        yield _header(PLAN, table)
        yield from map("{},{},{}\n".format, table.circuit, _circuits(table), table.shots)
    else:
        yield _header(COUNTS if table.is_full else MARGINALS, table)
        names = _circuits(table.plan) if table.is_full else table.plan.circuit.tolist()
        for view in table.views:
            view = view[view.count > 0]
            line = "{}," + ("" if table.is_full else " ".join(map(str, view.sites)) + ",") + "{},{:.0f}\n"
            circuits = (names[row] for row in view.row.tolist())
            yield "".join(map(line.format, circuits, _strings(view.outcome, "01?"), view.count.tolist()))


def _header(columns: tuple[str, ...], table: Table) -> str:
    played = ",pulses" * table.has_pulses + ",drives" * table.has_drives
    return ",".join(columns).replace("gates", "gates" + played) + "\n"


def _pulse_cells(table: Plan | Traces) -> Iterable[str]:
    """What follows each row's gates: its pulses and its drives, each after a comma, or left out if no row has any."""
    line, texts = ",{0}" * table.has_pulses + ",{1}" * table.has_drives, {own: str(own) for own in set(table.drives)}
    return map(line.format, table.pulses, map(texts.get, table.drives))


def _circuits(plan: Plan) -> list[str]:
    """The cells of each circuit from `duration` to `meas_basis`, joined by commas."""
    *before, measured = (_strings(getattr(plan, name), "01" if name == "prep_bits" else LETTERS) for name in _SETTING)
    return list(map("{},{},{},{}{},{}".format, plan.duration.tolist(), *before, _pulse_cells(plan), measured))


def _strings(codes: Codes, alphabet: str) -> list[str]:
    """A string of letters for each row of `codes` (rows, qubits)."""
    return np.array(list(alphabet))[np.ascontiguousarray(codes)].view(f"U{codes.shape[1]}").ravel().tolist()
