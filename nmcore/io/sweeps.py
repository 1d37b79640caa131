"""Tables of sweeps, with one row for each point. Every format of a laboratory is read as such a table."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.plan import MAX_SHOTS
from nmcore.data.points import Points, interpreted
from nmcore.data.sweep import CAL0, CAL1, DELAY, EXPERIMENT, POWER_RABI, Sweep
from nmcore.data.sweeping import sweep_counts, sweep_points
from nmcore.errors import InputError, at
from nmcore.io.sheet import BLANKS, Header, Sheet, header_lines
from nmcore.io.sweep_names import (
    COLUMNS,
    Columns,
    bare,
    experiment_in,
    meaning_of,
    qubit_in,
    time_column,
    time_unit_in,
    unit_in,
)
from nmcore.labels import listing
from nmcore.model.structure import NANOSECONDS
from nmcore.remedies import Remedy

UNIT = "us"  # in which sweeps are held until a model names another
MAX_POINTS = 100_000
MAX_SWEEPS = 1000

_Key = tuple[Any, ...]

_CHANNELS = ("p1", "signal", "i", "q", "magnitude")
_ROLES = {"cal0": CAL0, "cal1": CAL1}
_EXPERIMENTS = "t1, ramsey, echo, rabi, spinlock, or a train such as cpmg16"
# Each setting of the drive: its usual value, and the experiments that have it. Each value is a sweep of its own,
# except in a Rabi.
_SETTINGS = {"amplitude": (1.0, ["spinlock", "rabi", POWER_RABI]), "detuning": (0.0, ["spinlock", "rabi", "ramsey"])}
_MEGAHERTZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_CLOCK = 1e9  # ns. Times that reach a second are more likely a clock's than delays.
_SPACED_NUMBERS = re.compile(r"(?mi)^ *(?:(?:[-+.\de]+|nan) +)+(?:[-+.\de]+|nan)\s*\Z")


def _with_commas(text: str) -> str:
    """A table with spaces between its numbers, as `numpy.savetxt` writes it, gets commas. Any other is unchanged.

    A line with more words than a row has numbers stays whole: it is a title, or its names would shift the columns.
    """
    if not (last := _SPACED_NUMBERS.search(text[-10_000:])):
        return text
    lines = ((line, re.split(r"(?<=[^\s#])\s+(?=[^\s(\[])", line)) for line in text.split("\n"))
    return "\n".join(
        line if "," in line or len(cells) > len(last[0].split()) else ",".join(cells) for line, cells in lines
    )


def _header(text: str) -> Header | None:
    """The first line that names a signal and anything else, a delay with its unit, or any two columns of a sweep."""
    for header in header_lines(text):
        meanings = set(map(meaning_of, header.cells)) - {None}
        times = filter(None, map(time_column, header.cells))
        is_telling = meanings & {"p1", "signal"} or len(meanings) > 1 or any(one.is_known and one.unit for one in times)
        if len(header.cells) > 1 and is_telling:
            return header
    return None


def is_sweep(text: str) -> bool:
    """Whether a text that has the header of no other table has that of a sweep."""
    return _header(_with_commas(text)) is not None


def parse_sweeps(
    text: str,
    n_sites: int = 0,
    *,
    name: str = "",
    experiment: str | None = None,
    columns: Columns = None,
    tell: Callable[[str], object] = str,
) -> Counts:
    """The sweeps of a table, on as many sites as they need. That may not be more than `n_sites`.

    Args:
        name: The file's path. Its name or its folder's gives the experiment and the qubit where no column does.
        experiment: That of the rows that name none.
        columns: The header that stands for each column, as in {"delay": "x0"}, or with a unit {"delay_ns": "x0"}.
        tell: Called with each remark on the reading.
    """
    text = _with_commas(text)
    sweeps = list[Points]()
    worded = (
        line for line in header_lines(text) if len(line.cells) > 1 and re.search(r"[^\W\de]", "".join(line.cells))
    )
    if not (header := _header(text) or next(worded, None)):
        raise InputError(
            "no header was found. A sweep needs a line that names its columns, with commas, such as delay_us,p1."
        )
    titles = _renamed(header.cells, columns or {})
    # A wide table has the columns p1_q0, p1_q1 and so on. It is read once for each qubit.
    owners = {title: qubit for title in titles if (qubit := qubit_in(title)) and meaning_of(title.replace(qubit, ""))}
    for qubit in dict.fromkeys(owners.values()) or [""]:
        own = [title.replace(qubit, "").strip("_ ") if owners.get(title) == qubit else title for title in titles]
        sheet = _sheet(text, header, own)
        sweeps += _sweeps(sheet, PureWindowsPath(name), experiment, qubit)
    scanned = {setting.partition("=")[0] for points in sweeps for setting in points.sweep.scan}
    for remark in sheet.remarks((*COLUMNS, *map(sheet.meaning, [*owners, *scanned]))):
        tell(remark)
    counts = sweep_counts(sweeps)
    if counts.plan.n_sites > (n_sites or math.inf):
        raise InputError(f"these sweeps need {counts.plan.n_sites} sites, and the model has {n_sites}. Add sites.")
    return counts


def _renamed(header: list[str], columns: Mapping[str, str]) -> list[str]:
    """The header with the user's names for its columns. Each keeps its unit, unless the new name has one."""
    titles = [title.strip("# ") for title in header]
    for wanted, given in columns.items():
        matching = [title for title in titles if given in (title, re.sub(r" *[(\[].*", "", title))]
        if not (meaning := meaning_of(wanted)) or not matching:
            problem = f'there is no column "{given}"' if meaning else f'"{wanted}" is none of {", ".join(COLUMNS)}'
            raise InputError(f"{problem}. {_listed(header)}", f"--column {wanted}={given}")
        place = titles.index(matching[0])
        unit = time_unit_in(matching[0]) or unit_in(matching[0])
        titles = [f"other {title}" if meaning_of(title) == meaning else title for title in titles]
        titles[place] = f"{wanted} ({unit})" if unit and bare(wanted) == bare(meaning) else wanted
    return titles


def _listed(header: list[str]) -> str:
    return "The file has " + listing([f'"{title.strip("# "):.60}"' for title in header], 30) + "."


def _sheet(text: str, header: Header, titles: list[str]) -> Sheet:
    """The table under the names in `COLUMNS`. Its `titles` are those of the header, after any renaming."""
    # Of several columns of times, one is the delay, and the others have no meaning.
    times = {title: time for title in titles if (time := time_column(title)) and time.is_known}
    delay = min(times, key=lambda title: (not times[title].is_plain, times[title].unit in (None, "s")), default="")
    if delay and times[delay].may_be_half:
        raise InputError(
            f'"{delay}" may be the whole evolution or half of it. '
            f'Give the whole, under the header "delay_{times[delay].unit or UNIT}".',
            f"line {header.line}",
        )
    meanings = [None if title in times and title != delay else meaning_of(title) for title in titles]
    unknown = iter([*(title for title, meaning in zip(titles, meanings, strict=True) if not meaning), "NAME", "NAME"])
    lacking = ["delay"] * {"delay", "amplitude"}.isdisjoint(meanings) + ["signal"] * set(_CHANNELS).isdisjoint(meanings)
    if lacking:
        flags = " ".join(f'--column "{column}={next(unknown)[:60]}"' for column in lacking)
        raise InputError(
            f"no column is named as the {' or the '.join(lacking)}. {_listed(header.cells)} Say which is which, as in "
            f"{flags}. A signal may also be p1, i and q, or magnitude and phase.",
            f"line {header.line}",
        )
    named = {cell.strip(): meaning for cell, meaning in zip(header.cells, meanings, strict=True) if meaning}
    sheet = Sheet.below(text, header, COLUMNS, lambda cell: named.get(cell.strip(), f"#{cell.strip('# ')}"))
    sheet.require()
    if len(sheet) > MAX_POINTS:
        raise InputError(f"a table of sweeps may have {MAX_POINTS:,} rows. Average the repetitions of each delay.")
    return replace(sheet, titles=dict(zip(sheet.frame.columns, titles, strict=False)))


def _sweeps(sheet: Sheet, path: PureWindowsPath, experiment: str | None, qubit: str) -> Iterator[Points]:
    """Each sweep of the table, interpreted."""
    signal, kind = _signal(sheet)
    if (is_blank := np.isnan(signal)).all():
        raise InputError("no row has a signal. Check that the file was saved whole.")
    remarks = (f"{is_blank.sum()} of its rows left out for lack of a value",) * bool(is_blank.any())
    sheet = sheet[~is_blank]
    qubit = qubit or qubit_in(path.name) or qubit_in(path.parent.name)
    table = _points(sheet, _kinds(sheet, experiment or experiment_in(path.name)))
    table = table.assign(signal=signal[~is_blank], qubit=sheet.each("qubit", _label) if "qubit" in sheet else qubit)
    if kind != "p1":
        table["error"] = table["shots"] = np.nan
    unit = time_unit_in(sheet.titles.get("delay", "delay_us"))
    has_detuning = "detuning" in sheet
    is_calibrated = bool(_megahertz(sheet, "amplitude"))
    if has_detuning and not _megahertz(sheet, "detuning"):
        raise InputError('the detuning needs a unit of frequency. Put it in the header, as in "detuning_MHz".')
    if not unit and (is_calibrated or has_detuning):
        raise InputError('beside frequencies the delays need a unit. Put it in the header, as in "delay_us".')
    radians = 2e-3 * math.pi * NANOSECONDS[unit or UNIT]  # per unit of time, at 1 MHz
    table["detuning"] *= radians
    for (own, name, scan, *_), rows in _grouped(sheet, table).items():
        with at(f"the {own} sweep from {sheet.place(rows[0])}"):
            part = table.iloc[rows]
            if part.shots.nunique() == 1:  # It may be written once, or left out at the calibration points.
                part = part.assign(shots=part.shots.max())
            sweep = Sweep(
                own,
                name,
                scan,
                unit,
                source="/".join(path.parts[-2:]),
                signal=kind,
                has_detuning=has_detuning,
                is_calibrated=is_calibrated,
                strength=radians * (is_calibrated and own == "spinlock"),
                remarks=remarks,
            )
            points = Points(sweep, *(part[column.name].to_numpy() for column in fields(Points)[1:]))
            _check_errors(sheet[rows], points)
            yield interpreted(points).in_unit(unit and UNIT)


def _signal(sheet: Sheet) -> tuple[Any, Any]:
    """The signal of each row, complex if it has two channels and NaN if it is blank, and what `Sweep` calls it."""

    def column(name: str) -> Floats:
        values = sheet.numbers(name, blank=np.nan)
        sheet.refuse(abs(values) > 1e100, name, "{} is not a reading. Empty the cell.")
        return values

    if "p1" in sheet:
        p1 = _shares(sheet, "p1")
        sheet.refuse(
            (p1 < -1) | (p1 > 2),
            "p1",
            '{} is far from a chance. Put % in the header if it is one, or else call the column "signal".',
        )
        return p1, "p1"
    if "i" in sheet and "q" in sheet:
        return column("i") + 1j * column("q"), "raw"
    channel = next(name for name in _CHANNELS if name in sheet)
    if channel != "magnitude":
        return column(channel), "raw"
    size = 10 ** (column(channel) / 20) if unit_in(sheet.titles[channel]).startswith("db") else column(channel)
    if "phase" not in sheet:
        return size, "magnitude"
    phase = column("phase")
    unit = unit_in(sheet.titles["phase"])
    is_in_degrees = unit.startswith("deg") if unit else (abs(phase) > 7).any()
    return size * np.exp(1j * (np.radians(phase) if is_in_degrees else phase)), "raw"


def _shares(sheet: Sheet, column: str) -> Floats:
    """A column of chances, which may be in percent. The unit in the header of p1 is its errors' too. Blanks are NaN."""
    header = sheet.titles.get(column, "") + sheet.titles.get("p1", "")
    if column not in sheet or not (sheet.mentions(column, "%") or unit_in(header) == "%"):
        return sheet.numbers(column, blank=np.nan)
    bare_cells = sheet.frame.assign(**{column: sheet.frame[column].str.rstrip("% \u00a0")})
    return replace(sheet, frame=bare_cells).numbers(column, blank=np.nan) / 100


def _megahertz(sheet: Sheet, column: str) -> float:
    """The size of a column's unit in MHz, or 0 if that is no frequency."""
    return _MEGAHERTZ.get(unit_in(sheet.titles.get(column, "")), 0)


def _label(cell: str) -> str:
    """A cell of the column `qubit`. A spreadsheet may have turned a site 3 into 3.0."""
    if not cell:
        raise InputError("the cell is empty. Fill it.")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)[:60]


def _kinds(sheet: Sheet, experiment: str | None) -> list[str]:
    """Each row's experiment or calibration point. A row that names none is of the `experiment`."""

    def read(cell: str) -> str:
        if bare(cell) in _ROLES:
            return bare(cell)
        if not (word := experiment if cell.lower() in BLANKS else cell):
            raise InputError(
                f'nothing says clearly which experiment this is. Add a column "experiment" with {_EXPERIMENTS}, or '
                "put one such word in the file's name.",
                remedies=(Remedy("experiment"),),
            )
        if kind := word if EXPERIMENT.fullmatch(word) else experiment_in(word):
            return kind
        raise InputError(f'"{word:.60}" is not an experiment. Write {_EXPERIMENTS}; or, in a table, cal0 or cal1.')

    return sheet.each("experiment", read) if "experiment" in sheet else [read("")] * len(sheet)


def _points(sheet: Sheet, kinds: list[str]) -> pd.DataFrame:
    """The numbers of each row but its signal. A calibration point needs no delay, and neither does a power Rabi.

    A setting of the drive is in MHz if it is a frequency, and has its usual value in an experiment without it.
    """
    role = np.array([_ROLES.get(kind, DELAY) for kind in kinds])
    delay = np.zeros(len(sheet))
    delay[role == DELAY] += sheet[role == DELAY].numbers("delay", blank=np.nan)  # −0 becomes 0.
    table = pd.DataFrame({"kind": kinds, "role": role, "delay": delay})
    if "amplitude" in sheet:
        is_rabi = table.kind == "rabi"
        table.loc[is_rabi & (table.delay.isna() | (table.delay[is_rabi].nunique() < 2)), "kind"] = POWER_RABI
    if (is_timed := (role == DELAY) & (table.kind != POWER_RABI)).any():
        sheet.require("delay")
        sheet.refuse(is_timed & ~table.delay.between(0, 1e30), "delay", "{} is not a delay. Give 0 or more.")
        _check_delay(sheet[is_timed.to_numpy()], delay[is_timed])
    table["shots"] = sheet.whole_numbers("shots", MAX_SHOTS, blank=np.inf)
    sheet.refuse(table.shots == 0, "shots", "a point cannot come from 0 shots. Remove the row.")
    for column, (usual, experiments) in _SETTINGS.items():
        values = sheet.numbers(column, blank=usual) * (_megahertz(sheet, column) or 1)
        sheet.refuse(abs(values) > 1e30, column, "{} is out of range. Correct it.")
        table[column] = np.where(table.kind.isin([*experiments, *_ROLES]), values, usual)
    return table.assign(
        delay=table.delay.where(is_timed, 0),
        error=_shares(sheet, "p1_error"),
        shots=table.shots.replace(np.inf, np.nan),
    )


def _check_delay(sheet: Sheet, delays: Floats) -> None:
    """Refuse a table in which another column may be the delay, and the one that was read a clock or a setting."""

    def is_slow(name: str, values: Floats) -> bool:
        return bool(values.max(initial=0) * NANOSECONDS[time_unit_in(name) or "s"] >= _CLOCK)

    own = sheet.titles["delay"]
    is_plain = (time := time_column(own)) and time.is_plain and len(set(delays)) > 1
    may_be_clock = is_slow(own, delays) and (time_unit_in(own) or not is_plain)
    for column, name in sheet.titles.items():
        values = pd.to_numeric(sheet.frame[column].str.replace(",", "."), errors="coerce")
        if column in COLUMNS or values.nunique() < 2 or name.startswith("other "):
            continue
        if (other := time_column(name)) and not is_slow(name, values.to_numpy()):
            is_rival = other.is_plain or may_be_clock or not is_plain
        else:
            is_rival = may_be_clock and not is_plain and (np.diff(values) != 1).any()  # but not the rows' numbers
        if is_rival:
            raise InputError(f'"{own}" and "{name}" may both be the delay. Keep one, or call the right one "delay".')


def _check_errors(sheet: Sheet, points: Points) -> None:
    swept = points.role == DELAY
    if not np.isnan(points.shots).all():
        sheet.refuse(np.isnan(points.shots), "shots", "other rows give their shots, and this one none. Give them.")
    if not np.isnan(points.error[swept]).all() and not points.is_counted:
        sheet.refuse(np.isnan(points.error) & swept, "p1_error", "other rows give their error, and this one none.")
        sheet.refuse((points.error < 0) | (points.error > 1), "p1_error", "{} is not an error from 0 to 1. Correct it.")


def _scans(sheet: Sheet, table: pd.DataFrame) -> list[tuple[str, ...]]:
    """For each row, its value in each column that tells sweeps apart: one whose values each go through the delays."""
    scans: list[tuple[str, ...]] = [()] * len(table)
    is_power = table.kind == POWER_RABI
    table = table.assign(axis=table.amplitude.where(is_power, table.delay), held=table.amplitude * ~is_power)
    for column, title in sheet.titles.items():
        if column in _SETTINGS:
            cells = np.where(table.kind.isin(_SETTINGS[column][1]), "", sheet.each(column, str))
            drive = []
        elif column not in COLUMNS:
            # A column that only repeats the drive's setting, as its frequency does in a chevron, tells nothing apart.
            cells = sheet.each(column, str)
            drive = ["held", "detuning"]
        else:
            continue
        groups = table.assign(cell=cells, scan=scans)[table.role == DELAY].groupby(["kind", "qubit", "scan", *drive])
        if len(set(cells)) > 1 and any(_tells_apart(rows.cell, rows.axis) for _, rows in groups):
            scans = [(*scan, f"{title}={cell:.60}") if cell else scan for scan, cell in zip(scans, cells, strict=True)]
    return scans


def _tells_apart(cells: "pd.Series[str]", axis: "pd.Series[float]") -> bool:
    spans = axis.groupby(cells).agg(["min", "max", "nunique"])
    is_stacked = axis.duplicated().any() or (cells != cells.shift()).sum() == len(spans)
    return (
        len(spans) > 1 and is_stacked and spans["nunique"].median() > 2 and spans["min"].median() < spans["max"].min()
    )


def _grouped(sheet: Sheet, table: pd.DataFrame) -> dict[_Key, list[int]]:
    """The rows of each sweep, by (experiment, qubit, scan, …). One that follows calibration points is a new sweep."""
    sweeps, ended, latest = defaultdict[_Key, list[int]](list), Counter[_Key](), dict[_Key, _Key]()
    for row, (point, scan) in enumerate(zip(table.itertuples(), _scans(sheet, table), strict=True)):
        if point.role == DELAY:
            key = point.kind, point.qubit, scan, "rabi" in point.kind or (point.amplitude, point.detuning)
            latest[point.qubit, scan] = latest[point.qubit, ()] = (*key, ended[key])
        elif (point.qubit, ()) not in latest:
            raise InputError(
                "a calibration point belongs to the sweep above it, and this one has none. Move it below its sweep.",
                sheet.place(row, "experiment"),
            )
        sweeps[own := latest.get((point.qubit, scan)) or latest[point.qubit, ()]].append(row)
        ended[own[:-1]] = own[-1] + (point.role != DELAY)
    if len(sweeps) > MAX_SWEEPS:
        raise InputError(f"a table may hold {MAX_SWEEPS:,} sweeps. Split it, or put calibration points at their ends.")
    return sweeps


def format_sweeps(counts: Counts) -> str:
    """The sweeps as CSV. A raw signal is written as the p1 that it was scaled to."""
    sweeps = [points.in_unit(points.sweep.unit and UNIT) for points in sweep_points(counts)]
    if not counts.is_sweeps or len({points.sweep.unit for points in sweeps}) > 1:
        raise InputError("one table cannot hold sweeps beside other counts, or delays in two units. Write them apart.")
    table = pd.concat(map(_table, sweeps))
    table = table.drop(columns=[name for name in table.columns[6:] if table[name].isna().all()])
    return table.to_csv(index=False, float_format="%.12g", lineterminator="\n")


def _table(points: Points) -> pd.DataFrame:
    sweep = points.sweep
    columns = {
        "experiment": np.array(["cal0", "cal1", sweep.experiment])[points.role],
        "qubit": ", ".join(filter(None, (sweep.name, *sweep.scan))) or 0,
        f"delay_{UNIT}" if sweep.unit else "delay": np.nan if sweep.experiment == POWER_RABI else points.delay,
        "p1": 1 - points.signal if sweep.inverted else points.signal,
        "p1_error": points.error if sweep.errors == "given" else np.nan,
        "shots": points.shots if sweep.errors == "shots" else np.nan,
        "amplitude" + "_MHz" * sweep.is_calibrated: points.amplitude if sweep.strength else np.nan,
        "detuning_MHz": points.detuning / math.tau if sweep.has_detuning else np.nan,
    }
    return pd.DataFrame(columns).iloc[np.argsort(points.role != DELAY, kind="stable")]
