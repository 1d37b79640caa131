"""From the files that a lab brings to one set of data."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from nmcore.data.agreement import disagreements
from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.plan import Plan, plan_of
from nmcore.data.signals import Data
from nmcore.data.sweep import each_sweep
from nmcore.data.sweeping import sweep_counts, sweep_points
from nmcore.data.traces import Traces
from nmcore.errors import InputError, at
from nmcore.io.arrays import SUFFIXES, Arrays, arrays_of, is_binary, read_binary, unless_damaged
from nmcore.io.braket import AtomJob, JobFile, holds_job, joined_job, parse_job_file
from nmcore.io.folders import data_files
from nmcore.io.layouts import by_group, by_qubit, sweep_table, title_of
from nmcore.io.sheet import header_lines
from nmcore.io.shots import are_shots, counts_of, parse_count_json, shot_entries
from nmcore.io.sweep_names import Columns, experiment_in
from nmcore.io.tables import LOG, add_up, has_header, is_plan, parse_table, table_text, teller
from nmcore.io.text import MAX_BYTES, StrPath, check_bytes, decode, read_bytes

# A path, or a file's name and content.
Source = StrPath | tuple[str, bytes]

_JSON_START = re.compile(r"""\s*(\{\s*["'}]|\[\s*([{\[\]]|null|$))""")
_NO_COUNTS = Counts(plan_of(0, np.zeros((0, 1)), 0, 0, 0), ())


@dataclass(frozen=True, eq=False)
class Run:
    """The data of one file. `foreign` is whether it is in another tool's format, and so was read in a bit order.

    A file of an atom array's `job` has no data of its own, since its programs and results may be in several files.
    """

    name: str
    data: Data
    foreign: bool
    remarks: Sequence[str] = ()
    job: JobFile | None = None


def read_data(
    sources: Source | list[Source],
    n_sites: int = 0,
    *,
    plan: Plan | Source | None = None,
    bit_order: str | None = None,
    experiment: str | None = None,
    columns: Columns = None,
    time_unit: str | None = None,
) -> Dataset:
    """Read files of data in any format, check that they agree, and add them up.

    Args:
        sources: Files, as paths or as pairs (name, bytes), and folders. The plan may be among them. A file in a folder
            that cannot be read is passed over, and the result says why.
        n_sites: That of the model. Without a model it is 0, and the files say. Then a folder's repeats of one sweep
            are kept apart.
        bit_order: For JSON and per-shot arrays: "qiskit" if qubit 0 is the rightmost bit, "left" if it is the leftmost.
        experiment: That of sweeps that name none.
        time_unit: Whether one is given decides if a folder's sweeps can do without their own.
    """
    listed = sources if isinstance(sources, list) else [sources]
    paths = [source for source in listed if not isinstance(source, tuple)]
    folders = list(filter(os.path.isdir, paths))
    named = [_opened(source) for source in listed if source not in folders]
    plans = [file for file in named if holds_plan(file[1])]
    # A plan is refused below, as any other file without outcomes, if it is not the one plan of some data.
    if plans and len(plans) < len(listed):
        if plan is not None or len(plans) > 1:
            raise InputError("this is a second plan. Give only the one that was run.", plans[-1][0])
        named.remove(plan := plans[0])
    if not isinstance(plan, Plan | None):
        plan = read_plan(plan, n_sites)
    read = partial(parse_run, n_sites=n_sites, plan=plan, bit_order=bit_order, columns=columns)
    runs = []
    passed_over = []
    for name, content in named:
        folder = Path(name).absolute().parent.name if name in map(str, paths) else ""
        runs.append(read(name, content, experiment=experiment, folder=folder))
    for path in (path for folder in folders for path in data_files(folder, plan is not None)):
        try:
            if not holds_plan((file := _opened(path))[1]):
                run = read(*file, fallback=experiment, folder=path.absolute().parent.name)
                runs.append(run if n_sites or time_unit else require_unit(run))
        except InputError as error:
            passed_over.append(error)
    if passed_over and not runs:
        raise passed_over[0]
    dataset = combine(runs, plan, bit_order, apart=bool(folders) and not n_sites)
    return replace(dataset, notes=(*map("Passed over {}".format, passed_over), *dataset.notes))


def require_unit(run: Run) -> Run:
    """The run, unless its delays have no unit. They would keep all other files of a folder from being fitted."""
    if any(sweep.unit is None for sweep, _ in each_sweep(run.data.sweeps)):
        raise InputError(
            'the delays have no unit. Put it in the header, as in "delay_us", or give a time unit.', run.name
        )
    return run


def _opened(source: Source) -> tuple[str, bytes]:
    if isinstance(source, tuple):
        return source
    with at(str(source)):
        return str(source), read_bytes(source)


def holds_plan(content: object) -> bool:
    """Whether a file is a plan of circuits, as its start shows."""
    with suppress(InputError):
        return isinstance(content, bytes) and is_plan(decode(content[: 2**15], partial=True))
    return False


def read_plan(source: Source, n_sites: int) -> Plan:
    name, content = _opened(source)
    with at(name):
        table = parse_table(decode(content), n_sites, tell=teller(name))
        if not isinstance(table, Plan):
            raise InputError(
                "this table is not a plan of circuits. Give the one that was run, and not a plan of traces."
            )
    return table


def parse_run(
    name: str,
    content: bytes | Arrays,
    n_sites: int,
    plan: Plan | None,
    bit_order: str | None,
    *,
    growing: bool = False,
    experiment: str | None = None,
    columns: Columns = None,
    folder: str = "",
    fallback: str | None = None,
) -> Run:
    """The data in a file of any format, which its content tells. The first arguments are those of `read_data`.

    Of a `growing` table, only the part that is surely complete is read. A sweep that has no column for its experiment
    is of `experiment`, or else of the one named by the file's attributes or sheet, by its `name`, or by its `folder`,
    which is by default that in its name. Failing all these it is of `fallback`.
    """
    path, remarks, columns = PureWindowsPath(name), list[str](), columns or {}

    def table(text: str, part: str = "", title: str = "", columns: Columns = columns) -> Data:
        """That of the whole file, or of a `part`: a sheet or a group."""
        kind = experiment or experiment_in(part, title, path.name, folder or path.parent.name) or fallback
        with at(part and f'in "{part}"'):
            held = parse_table(
                text,
                n_sites,
                plan=plan,
                growing=growing,
                tell=remarks.append,
                name=f"{name}/{part}",
                experiment=kind,
                columns=columns,
            )
            if isinstance(held, Plan):
                raise InputError(
                    "this is a plan, without outcomes. Run it first, on a machine or with `nmlearn simulate`."
                )
            if isinstance(held, Traces) and np.isnan(held.value).all():
                raise InputError(
                    "this is a trace plan, without values. Fill it first, with `nmlearn trace` or `simulate`."
                )
        return held

    with at(name):
        if plan is not None:
            plan.check_fits(n_sites := n_sites or plan.n_sites)
        match _unpacked(name, content, growing):
            case Arrays() as arrays if not columns and are_shots(arrays, plan):
                return Run(name, counts_of(shot_entries(arrays), plan, bit_order), True)
            case str(text) if holds_job(text):
                return Run(name, _NO_COUNTS, False, job=parse_job_file(text, n_sites))
            case str(text) if _JSON_START.match(text) or name.lower().endswith((".json", ".json.gz")):
                return Run(name, parse_count_json(text, plan, bit_order), True)
            case str(text):
                parts = [table(text)]
            case Arrays() as arrays:
                with unless_damaged("its arrays do not fit together as those of a sweep. Save the sweep as a table."):
                    tables = [(group, *sweep_table(own, columns)) for group, own in by_group(arrays, columns).items()]
                parts = [table(text, group, title_of(arrays), named) for group, text, named in tables]
                remarks.clear()  # Such files hold much besides the sweep.
            case dict(sheets):
                titles = [title for title in sheets if has_header(sheets[title], columns)] or list(sheets)[:1]
                parts = [table(sheets.pop(title), title) for title in titles]
                remarks += [f'ignored the sheet "{title}", which has no header of a table.' for title in sheets]
        return Run(name, add_up(_on_one_lattice(parts, apart=not n_sites)), False, remarks)


def _unpacked(name: str, content: bytes | Arrays, growing: bool = False) -> str | Arrays | dict[str, str]:
    """A file's text, its arrays, or the text of each of its sheets."""
    if isinstance(content, Arrays):
        return content
    check_bytes(len(content), MAX_BYTES)
    if is_binary(content):
        return read_binary(content)
    if kind := SUFFIXES.get(Path(name).suffix.lower()):
        raise InputError(
            f"its name says {kind}, but the file is {'of another kind' if content else 'empty'}. "
            "Save it again, or give it the extension of what it is."
        )
    return decode(content, partial=growing)


def variables_in(name: str, content: bytes) -> list[str]:
    """The names that `columns` may give: a file's variables or its columns. There are none if it cannot be opened."""
    with suppress(InputError), unless_damaged(""):
        if isinstance(held := _unpacked(name, content), Arrays):
            return list(next(iter(by_qubit(held).values())))
        text = held if isinstance(held, str) else next(iter(held.values()))
        return [cell.strip("# ") for cell in max((line.cells for line in header_lines(text)), key=len) if cell]
    return []


def _on_one_lattice(parts: list[Data], apart: bool) -> list[Data]:
    """The data of each file, with all sweeps of one qubit on one site.

    If they are kept `apart`, sweeps that repeat an experiment in several files get the scan "run", and a site each. The
    last run has the last of each experiment.
    """
    swept = {place: part for place, part in enumerate(parts) if isinstance(part, Counts) and part.is_sweeps}
    if len(parts) < 2 or not swept:
        return parts
    files, sweeps = zip(*((place, one) for place, part in swept.items() for one in sweep_points(part)), strict=True)
    total = sweep_counts(sweeps)
    if apart:
        table = pd.DataFrame(vars(sweep) for sweep, _ in each_sweep(total.sweeps)).assign(file=files)
        # Spin locks at several strengths are parts of one spectrum.
        back = table.groupby(["label", "experiment"]).file.rank("dense", ascending=False)
        back[table.experiment == "spinlock"] = 1
        most = back.groupby(table.label).transform("max")
        scans = ((f"run={last - earlier + 1:g}",) * (last > 1) for earlier, last in zip(back, most, strict=True))
        total = sweep_counts(
            [one.described(scan=one.sweep.scan + scan, labels=()) for one, scan in zip(sweeps, scans, strict=True)]
        )
    file_of = np.repeat(files, [len(one.role) for one in sweeps])
    n_sites = max(part.plan.n_sites for part in (*parts, total) if isinstance(part, Counts))
    return [total[file_of == place].widened(n_sites) if place in swept else part for place, part in enumerate(parts)]


def combine(runs: Sequence[Run], plan: Plan | None, bit_order: str | None, *, apart: bool = False) -> Dataset:
    """The sum of the runs, with what speaks against adding them. With `apart`, repeats of a sweep are not pooled."""
    if not runs:
        raise InputError("there is no data. Give at least one file of counts, traces or sweeps.")
    names = tuple(run.name for run in runs)
    if jobs := [(run.name, run.job) for run in runs if run.job]:
        if others := [run.name for run in runs if not run.job]:
            raise InputError(
                "this is not part of an atom array's job, as the other files are. Fit it apart.", others[0]
            )
        structure, counts, remarks = joined_job(jobs)
        return Dataset(counts, names, notes=remarks, structure=structure)
    parts = _on_one_lattice([run.data for run in runs], apart)
    total = add_up(parts)
    foreign = [run.foreign for run in runs]
    said = {remark: run.name for run in reversed(runs) for remark in run.remarks}  # once, for the first of its files
    notes = [f"{name}: {remark}" for remark, name in said.items()]
    if bit_order == "qiskit" and not all(foreign):
        notes.append("The bit order applies to JSON and .npz only. In a table, qubit 0 is always the leftmost bit.")
    if any(foreign) and plan is not None:
        if (np.diff(plan.circuit) < 0).any():
            notes.append("The plan's rows are not in the order of their numbers. Unnamed entries follow the rows.")
        if _is_symmetric(plan):
            notes.append(
                "Each circuit is its own mirror image, so a wrong bit order may fit just as well. Be sure of it."
            )
    doubts = tuple(disagreements(names, parts))
    # A T1 curve and an echo are parts of one run, and fits of each alone could not be compared.
    held = {frozenset((sweep.experiment, sweep.qubit) for sweep, _ in each_sweep(part.sweeps)) for part in parts}
    are_repeats = len(held) == 1
    return Dataset(total, names, doubts, tuple(notes), bit_order if any(foreign) else None, tuple(parts) * are_repeats)


def read_sweeps(*tables: Any, experiment: str | None = None, columns: Columns = None) -> Counts:
    """Read a laboratory's sweeps, such as T1, Ramsey, echo and Rabi curves, and add them up.

    Args:
        tables: Files in any format, folders of them, DataFrames, mappings from the names of columns to arrays, or
            `xarray.Dataset`s. A file in a folder that cannot be read is named on standard error, and passed over.
        experiment: That of the rows that name none. Otherwise the file's attributes, name or folder give it.
        columns: The variable that each column is, as in {"delay": "x0"}, or with its unit {"delay_ns": "x0"}.

    >>> nm.read_sweeps({"delay_us": [1, 20, 60], "p1": [0.95, 0.66, 0.31], "shots": 500}, experiment="t1")
    <Sweeps with 3 points: t1 of qubit 0>
    """

    def source(place: int, table: Any) -> Any:
        if isinstance(table, str | os.PathLike):
            return table
        with at(name := f"table {place}"):
            return name, arrays_of(table) if hasattr(table, "data_vars") else table_text(table).encode()

    listed = (one for table in tables for one in (table if isinstance(table, list | tuple) else [table]))
    dataset = read_data([source(*pair) for pair in enumerate(listed, 1)], experiment=experiment, columns=columns)
    if not (isinstance(dataset.data, Counts) and dataset.data.is_sweeps):
        raise InputError("not all of these are sweeps. Read counts and traces with read_table.")
    for remark in dataset.notes:
        LOG.warning("Note: %s", remark)
    return dataset.data


def read_job(*files: Any) -> AtomJob:
    """Read what a Rydberg atom array ran, and build the model to fit it with.

    Args:
        files: Bloqade's saved batches, Braket's results, or folders of them. A result that lacks its program, as a
            local simulator's does, needs that too. Such programs and results are paired in the order of their names.

    >>> from braket.analog_hamiltonian_simulator.rydberg.rydberg_simulator import Program, RydbergAtomSimulator
    >>> from pathlib import Path
    >>> model = nm.preset("rydberg", sites=2)
    >>> nm.export_plan(model, nm.make_plan(model)[:1], "tasks")
    >>> result = RydbergAtomSimulator().run(Program.parse_file("tasks/0.json"), shots=50)
    >>> _ = Path("result.json").write_text(result.json())
    >>> nm.read_job("tasks/0.json", "result.json").counts
    <Counts of 1 circuits on 2 qubits, 50 shots>
    """
    dataset = read_data(list(files))
    if dataset.structure is None or not isinstance(dataset.data, Counts):
        raise InputError("these files are no job of an atom array. Read tables with read_table.")
    return AtomJob(dataset.structure, dataset.data, dataset.notes)


def _is_symmetric(plan: Plan) -> bool:
    """Whether a plan for several qubits stays the same if their order is reversed."""
    tables = np.array([plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis])
    are_pulses_even = all(pulses.by_qubit == pulses.by_qubit[::-1] for pulses in set(plan.pulses))
    return plan.n_sites > 1 and are_pulses_even and np.array_equal(tables, tables[..., ::-1])
