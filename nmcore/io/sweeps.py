"""Sweep tables: the T1, Ramsey and echo curves of a laboratory's routine, with one row for each delay."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts
from nmcore.data.plan import MAX_SHOTS
from nmcore.data.sweep import CAL0, CAL1, DELAY, EXPERIMENT
from nmcore.data.sweeping import SMALLEST_ERROR, Points, in_unit, sweep_counts, sweep_points
from nmcore.errors import InputError, at
from nmcore.io.sheet import BLANKS, Header, Sheet, header_lines
from nmcore.io.sweep_names import bare, experiment_in, file_name, time_column
from nmcore.model.lattice import check_size
from nmcore.model.structure import NANOSECONDS
from nmcore.remedies import Remedy

UNIT = "us"  # in which sweeps are held until a model names another
MAX_POINTS = 100_000
MAX_SWEEPS = 1000
MAX_CELLS = 10**8  # points times qubits

_NAMES = {"p1": "value", "experiment": "experiment", "qubit": "qubit", "shots": "shots"}
_NAMES |= {"p1error": "error", "p1err": "error"}
_KNOWN = ("duration", *dict.fromkeys(_NAMES.values()))
_ROLES = {"cal0": CAL0, "cal1": CAL1}
_EXPERIMENTS = "t1, ramsey, echo, or a train such as cpmg16"
_SIGNAL_RANGE = -1, 2
_CLOCK = 1e9  # ns. Times that reach a second are more likely a clock's than delays.


def _header(text: str) -> Header | None:
    """The first line that names p1 and anything else, or a delay with its unit."""

    def is_telling(name: str) -> bool:
        return bare(name) == "p1" or bool((time := time_column(name)) and time.is_known and time.unit)

    return next((line for line in header_lines(text) if len(line[3]) > 1 and any(map(is_telling, line[3]))), None)


def is_sweep(text: str) -> bool:
    """Whether a text that has the header of no other table has that of a sweep."""
    return _header(text) is not None


def parse_sweeps(
    text: str,
    n_sites: int | None = None,
    *,
    name: str = "",
    experiment: str | None = None,
    tell: Callable[[str], object] = str,
) -> Counts:
    """Rows that name no experiment are of `experiment`, or else of the one in the file's `name`.

    Without `n_sites` the lattice ends at the last qubit that is swept.
    """
    sheet, unit = _sheet(text)
    if len(sheet) > MAX_POINTS:
        raise InputError(f"a table of sweeps may have {MAX_POINTS:,} rows. Average the repetitions of each delay.")
    qubit = _qubits(sheet)
    n_sites = n_sites or int(qubit.max()) + 1
    sheet.refuse(qubit >= n_sites, "qubit", f"{{}} is not a site of the model, which has 0 to {n_sites - 1}. Renumber.")
    if len(sheet) * n_sites > MAX_CELLS:
        raise InputError(f"these are too many rows for a lattice of {n_sites:,} qubits. Fit fewer qubits at once.")
    kinds = _kinds(sheet, name, experiment)
    role = np.array([_ROLES.get(kind, DELAY) for kind in kinds])
    columns, sweeps = _columns(sheet, role), []
    _check_delay(sheet[role == DELAY], columns[0][role == DELAY])
    for (kind, site), rows in _grouped(sheet, kinds, qubit):
        with at(f"the {kind} sweep from {sheet.place(rows[0], '')}"):
            delay, p1, error, shots = (column[rows] for column in columns)
            points = Points(kind, site, unit, role[rows], delay, p1, error, _filled(shots), file_name(name))
            _check_one_sweep(sheet[rows[points.role == DELAY]], delay[points.role == DELAY])
            _check_errors(sheet[rows], points)
            sweeps.append(sweep_counts(points, n_sites))
    for remark in sheet.remarks(_KNOWN):
        tell(remark)
    counts = Counts.total(sweeps)
    return in_unit(counts, UNIT) if unit else counts


def swept_sites(text: str) -> int:
    """The size of a lattice that ends at the last qubit that is swept."""
    return int(_qubits(_sheet(text)[0]).max()) + 1


def _qubits(sheet: Sheet) -> Ints:
    qubits = sheet.whole_numbers("qubit", 1e9, blank=None if "qubit" in sheet else 0).astype(int)
    check_size(int(qubits.max()) + 1)
    return qubits


def _sheet(text: str) -> tuple[Sheet, str | None]:
    """The table under the names that `_KNOWN` lists, and the unit of its delays."""
    if (header := _header(text)) is None:
        raise InputError("no header was found. A sweep needs a line that names its columns, such as delay_us,p1.")
    line, _, _, names = header
    times = {name: time for name in names if (time := time_column(name)) and time.is_known}
    if not times:
        raise InputError('no column holds the delays. Name it with its unit, such as "delay_us".', f"line {line}")
    delay = min(times, key=lambda name: (not times[name].is_plain, times[name].unit in (None, "s")))
    if times[delay].may_be_half:
        raise InputError(
            f'"{delay}" may be the whole evolution or half of it. Give the whole, under the header '
            f'"delay_{times[delay].unit or "us"}".',
            f"line {line}",
        )
    if "p1" not in map(bare, names):
        raise InputError('the column "p1" is missing. Give that name to the chance of reading 1.', f"line {line}")

    def meaning(name: str) -> str:
        return "duration" if name.strip() == delay.strip() else _NAMES.get(bare(name), f"#{name}")

    sheet = Sheet.below(text, header, _KNOWN, meaning)
    sheet.require("duration", "value")
    return replace(sheet, titles={meaning(name): name.strip("# ") for name in names}), times[delay].unit


def _other_columns(sheet: Sheet) -> Iterator[tuple[str, "pd.Series[str]"]]:
    """The header and the cells of each column that is not read, and that varies."""
    for name, (column, cells) in zip(sheet.header, sheet.frame.items(), strict=False):
        if column not in _KNOWN and cells[cells != ""].nunique() > 1:
            yield name.strip("# "), cells


def _check_delay(sheet: Sheet, delays: Floats) -> None:
    """Refuse a table in which another column may be the delay, and the one that was read a clock or a setting."""

    def is_slow(name: str, values: Floats) -> bool:
        return bool(values.max(initial=0) * NANOSECONDS[getattr(time_column(name), "unit", None) or "s"] >= _CLOCK)

    own = sheet.titles["duration"]
    time = time_column(own)
    is_plain = bool(time and time.is_plain) and len(set(delays)) > 1
    may_be_clock = is_slow(own, delays) and bool((time and time.unit) or not is_plain)
    for name, cells in _other_columns(sheet):
        values, other = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(), time_column(name)
        if np.isnan(values).all():
            continue
        if other and not is_slow(name, values):
            is_rival = other.is_plain or may_be_clock or not is_plain
        else:
            is_rival = may_be_clock and not is_plain and (np.diff(values) != 1).any()  # but not the rows' numbers
        if is_rival:
            raise InputError(f'"{own}" and "{name}" may both be the delay. Keep one, or call the right one "delay".')


def _check_one_sweep(sheet: Sheet, delays: Floats) -> None:
    """Refuse rows in which another column tells several sweeps apart: its values each go through the delays."""
    for name, cells in _other_columns(sheet):
        spans = pd.Series(delays).groupby(cells.to_numpy()).agg(["min", "max", "nunique"])
        is_stacked = len(set(delays)) < len(delays) or (cells != cells.shift()).sum() == len(spans)
        if is_stacked and spans["nunique"].median() > 2 and spans["min"].median() < spans["max"].min():
            raise InputError(
                f'the column "{name}" tells {len(spans)} sweeps apart, which cannot be fitted as one. '
                'Give those of one value at a time. If it names qubits, call it "qubit".'
            )


def _kinds(sheet: Sheet, name: str, experiment: str | None) -> list[str]:
    """Each row's experiment or calibration point."""

    def known(word: str) -> str:
        if kind := word if EXPERIMENT.fullmatch(word) else experiment_in(word):
            return kind
        raise InputError(f'"{word[:60]}" is not an experiment. Write {_EXPERIMENTS}; or, in a table, cal0 or cal1.')

    def unnamed() -> str:
        if experiment is not None:
            return known(str(experiment))
        if kind := experiment_in(file_name(name)):
            return kind
        raise InputError(
            f'nothing says clearly which experiment this is. Add a column "experiment" with {_EXPERIMENTS}, or put '
            "one such word in the file's name.",
            remedies=(Remedy("experiment"),),
        )

    def read(cell: str) -> str:
        return unnamed() if cell.lower() in BLANKS else bare(cell) if bare(cell) in _ROLES else known(cell)

    if "experiment" not in sheet:
        return [unnamed()] * len(sheet)
    kinds, places = sheet.convert("experiment", read)
    return [kinds[place] for place in places.tolist()]


def _columns(sheet: Sheet, role: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """The delays, p1, its errors and the shots. A calibration point needs no delay."""
    delay = np.zeros(len(sheet))
    delay[role == DELAY] = sheet[role == DELAY].numbers("duration") + 0.0
    sheet.refuse((delay < 0) | (delay > 1e30), "duration", "{} is not a delay. Give 0 or more.")
    p1, (low, high) = sheet.numbers("value"), _SIGNAL_RANGE
    sheet.refuse(
        (p1 < low) | (p1 > high), "value", "{} is far from a chance. Scale the signal to run from about 0 to about 1."
    )
    shots = sheet.whole_numbers("shots", MAX_SHOTS, blank=np.inf)
    sheet.refuse(shots == 0, "shots", "a point cannot come from 0 shots. Remove the row.")
    return delay, p1, sheet.numbers("error", blank=np.nan), np.where(np.isinf(shots), np.nan, shots)


def _filled(shots: Floats) -> Floats:
    """A number of shots that is written once, or left out at the calibration points, holds for the whole sweep."""
    given = np.unique(shots[~np.isnan(shots)])
    return np.full(len(shots), given[0]) if len(given) == 1 else shots


def _check_errors(sheet: Sheet, points: Points) -> None:
    swept = points.role == DELAY
    if not np.isnan(points.shots).all():
        sheet.refuse(np.isnan(points.shots), "shots", "other rows give their shots, and this one none. Give them.")
    if points.is_counted or np.isnan(points.error[swept]).all():
        return
    sheet.refuse(np.isnan(points.error) & swept, "error", "other rows give their error, and this one none. Give it.")
    sheet.refuse(
        (points.error < SMALLEST_ERROR) | (points.error > 1),
        "error",
        f'{{}} is not an error from {SMALLEST_ERROR:g} to 1. If it comes from counting shots, give "shots" instead.',
    )


def _grouped(sheet: Sheet, kinds: list[str], qubits: Ints) -> Iterator[tuple[tuple[str, int], Ints]]:
    """((experiment, qubit), rows) of each sweep. One that follows calibration points is a new sweep."""
    sweeps: list[tuple[tuple[str, int], list[int]]] = []
    running: dict[tuple[str, int], list[int]] = {}
    latest: dict[int, tuple[tuple[str, int], list[int]]] = {}
    for row, key in enumerate(zip(kinds, qubits.tolist(), strict=True)):
        if key[0] not in _ROLES:
            if key not in running:
                sweeps.append((key, running.setdefault(key, [])))
            latest[key[1]] = key, running[key]
        elif key[1] in latest:
            running.pop(latest[key[1]][0], None)
        else:
            raise InputError(
                "a calibration point belongs to the sweep above it, and this one has none. Move it below its sweep.",
                sheet.place(row, "experiment"),
            )
        latest[key[1]][1].append(row)
    if len(sweeps) > MAX_SWEEPS:
        raise InputError(f"a table may hold {MAX_SWEEPS:,} sweeps. Split it, or put calibration points at their ends.")
    return ((key, np.array(rows)) for key, rows in sweeps)


def format_sweeps(counts: Counts) -> Iterator[str]:
    """The sweeps as CSV, in pieces."""
    sweeps = list(sweep_points(counts))
    if not counts.is_sweeps or len({points.unit for points in sweeps}) > 1:
        raise InputError("one table cannot hold sweeps beside other counts, or delays in two units. Write them apart.")
    yield f"experiment,qubit,{'_'.join(filter(None, ['delay', sweeps[0].unit]))},p1,p1_error,shots\n"
    for points in sweeps:
        for row in np.argsort(points.role != DELAY, kind="stable"):
            kind = points.experiment if points.role[row] == DELAY else f"cal{points.role[row]}"
            numbers = (column[row] for column in (points.delay, points.p1, points.error, points.shots))
            yield f"{kind},{points.qubit},{','.join('' if np.isnan(x) else f'{x:.12g}' for x in numbers)}\n"
