"""Sweep tables: the T1, Ramsey and echo curves of a laboratory's routine, with one row for each delay."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts
from nmcore.data.plan import MAX_SHOTS
from nmcore.data.sweep import CAL0, CAL1, DELAY, EXPERIMENT
from nmcore.data.sweeping import SMALLEST_ERROR, Points, in_unit, sweep_counts, sweep_points
from nmcore.errors import InputError, at
from nmcore.io.sheet import BLANKS, Header, Sheet, header_lines
from nmcore.model.lattice import check_size
from nmcore.remedies import Remedy

UNIT = "us"  # in which sweeps are held until a model names another
MAX_POINTS = 100_000
MAX_SWEEPS = 1000
MAX_CELLS = 10**8  # points times qubits

_DELAY = re.compile(r"(?:total|free|evolution|wait|idle)?(delay|duration|time|tau|τ)s??(?:in)?(s|ms|us|ns)?")
_UNITS = {"micro": "u", "nano": "n", "milli": "m", "seconds": "s", "second": "s", "sec": "s", "μ": "u"}
_NAMES = {"p1": "value", "experiment": "experiment", "qubit": "qubit", "shots": "shots"}
_NAMES |= {"p1error": "error", "p1err": "error"}
_KNOWN = ("duration", *dict.fromkeys(_NAMES.values()))
_OTHER_NAMES = {"t2*": "ramsey", "t2star": "ramsey", "t2ramsey": "ramsey", "hahn": "echo", "hahnecho": "echo"}
_OTHER_NAMES |= {"t2echo": "echo", "t2e": "echo", "spinecho": "echo"}
_ROLES = {"cal0": CAL0, "cal1": CAL1}
_EXPERIMENTS = "t1, ramsey, echo, or a train such as cpmg16"
_SIGNAL_RANGE = -1, 2


def _bare(name: str) -> str:
    """A header without its case, spaces and brackets, and with a unit in its shortest spelling."""
    name = re.sub("|".join(_UNITS), lambda found: _UNITS[found[0]], name.casefold())
    return re.sub(r"[\W_]", "", name)


def _delay_of(name: str) -> re.Match[str] | None:
    """The s of "delays" is a plural, and that of "delay_s" a unit."""
    return _DELAY.fullmatch(_bare(re.sub(r"(?i)(delay|duration|time|tau)s\b", r"\1", name)))


def _header(text: str) -> Header | None:
    """The first line that names p1 and anything else, or a delay with its unit."""
    for line, end, delimiter, names in header_lines(text):
        if len(names) > 1 and any(_bare(name) == "p1" or ((found := _delay_of(name)) and found[2]) for name in names):
            return line, end, delimiter, names
    return None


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
    columns, found = _columns(sheet, role), []
    for (kind, site), rows in _grouped(sheet, kinds, qubit):
        with at(f"the {kind} sweep from {sheet.place(rows[0], '')}"):
            delay, p1, error, shots = (column[rows] for column in columns)
            points = Points(kind, site, unit, role[rows], delay, p1, error, _filled(shots))
            _check_errors(sheet[rows], points)
            found.append(sweep_counts(points, n_sites))
    for remark in sheet.remarks(_KNOWN):
        tell(remark)
    counts = Counts.total(found)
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
    delays = [
        (found[1] in ("tau", "τ"), not found[2], place) for place, found in enumerate(map(_delay_of, names)) if found
    ]
    if not delays:
        raise InputError('no column holds the delays. Name it with its unit, such as "delay_us".', f"line {line}")
    # Beside "delay", a column "time" is more likely a clock's.
    delays = [entry for entry in delays if not entry[0] and "time" not in _bare(names[entry[2]])] or delays
    (is_tau, _, place), *others = sorted(delays)
    unit = _delay_of(names[place])[2]  # type: ignore[index]
    if is_tau:
        raise InputError(
            f'"{names[place]}" may be the whole free evolution or half of it. Give the whole, under the header '
            f'"delay_{unit or "us"}".',
            f"line {line}",
        )
    if others and others[0][:2] == (is_tau, not unit):
        raise InputError(
            f'"{names[place]}" and "{names[others[0][2]]}" may both be the delay. Keep one.', f"line {line}"
        )
    if "p1" not in map(_bare, names):
        raise InputError('the column "p1" is missing. Give that name to the chance of reading 1.', f"line {line}")
    spelled = {"duration": names[place]} | {_NAMES[_bare(name)]: name for name in names if _bare(name) in _NAMES}

    def meaning(name: str) -> str:
        return "duration" if name.strip() == names[place].strip() else _NAMES.get(_bare(name), f"#{name}")

    sheet = Sheet.below(text, header, _KNOWN, meaning)
    sheet.require("duration", "value")
    return replace(sheet, titles={key: name.strip("# ") for key, name in spelled.items()}), unit


def _experiment(word: str) -> str | None:
    word = re.sub(r"[\s_-]", "", word.lower())
    return word if EXPERIMENT.fullmatch(word) else _OTHER_NAMES.get(word)


def _named(file: str) -> set[str]:
    """The experiments in a file's name. Its words may be joined, as in T2_star, cpmg-16 and RamseyQ3."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|\*", PurePath(file.replace("\\", "/")).name)
    runs = (words[start : start + length] for start in range(len(words)) for length in (1, 2, 3))
    joined = ("".join(run) for run in runs if sum(map(str.isdigit, run)) < 2)
    return set(filter(None, map(_experiment, joined)))


def _kinds(sheet: Sheet, name: str, experiment: str | None) -> list[str]:
    """Each row's experiment or calibration point."""

    def known(word: str) -> str:
        if found := _experiment(word):
            return found
        raise InputError(f'"{word[:60]}" is not an experiment. Write {_EXPERIMENTS}; or, in a table, cal0 or cal1.')

    def unnamed() -> str:
        if experiment is not None:
            return known(str(experiment))
        if len(found := _named(name)) == 1:
            return found.pop()
        raise InputError(
            f'nothing says which experiment this is. Add a column "experiment" with {_EXPERIMENTS}, or put one such '
            "word in the file's name.",
            remedies=(Remedy("experiment"),),
        )

    def read(cell: str) -> str:
        return unnamed() if cell.lower() in BLANKS else _bare(cell) if _bare(cell) in _ROLES else known(cell)

    if "experiment" not in sheet:
        return [unnamed()] * len(sheet)
    found, places = sheet.convert("experiment", read)
    return [found[place] for place in places.tolist()]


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
