"""From the files that a lab brings to one set of data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from nmcore.data.agreement import disagreements
from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.sweep import each_sweep
from nmcore.data.sweeping import placed
from nmcore.errors import InputError, at
from nmcore.io.shots import parse_count_json, parse_shot_arrays
from nmcore.io.sweeps import parse_sweeps
from nmcore.io.tables import add_up, as_data, holds_sweeps, is_plan, parse_table, sites_in, table_text, teller
from nmcore.io.text import MAX_BYTES, StrPath, decode, read_bytes, too_large

# A path, or a file's name and content.
Source = StrPath | tuple[str, bytes]

_JSON_START = re.compile(r"""\s*(\{\s*["'}]|\[\s*([{\[\]]|null|$))""")


@dataclass(frozen=True, eq=False)
class Run:
    """The data of one file. `foreign` is whether it is in another tool's format, and so was read in a bit order."""

    name: str
    data: Data
    foreign: bool
    remarks: Sequence[str] = ()


def read_data(
    sources: Source | Sequence[Source],
    n_sites: int,
    *,
    plan: Plan | Source | None = None,
    bit_order: str | None = None,
    experiment: str | None = None,
) -> Dataset:
    """Read tables, Qiskit counts (JSON) and per-shot arrays (`.npz`), check that they agree, and add them up.

    Each source is a path or a pair (name, bytes). The plan may be among them. JSON and `.npz` need a `bit_order`:
    "qiskit" if qubit 0 is the rightmost bit, "left" if it is the leftmost.
    `experiment` is that of sweeps that name none.
    """
    files = [_opened(source) for source in _listed(sources)]
    plans = [file for file in files if holds_plan(file[1])]
    # A plan is refused below, as any other file without outcomes, if it is not the one plan of some data.
    if plan is None and 1 == len(plans) < len(files):
        plan = plans[0]
        files.remove(plan)
    elif plans and len(plans) < len(files):
        raise InputError("this is a second plan. Give only the one that was run.", plans[-1][0])
    if plan is not None and not isinstance(plan, Plan):
        plan = read_plan(plan, n_sites)
    return combine(
        [parse_run(*file, n_sites, plan, bit_order, experiment=experiment) for file in files], plan, bit_order
    )


def count_sites(sources: Sequence[Source]) -> int:
    """The number of qubits, from the first of these files that shows it: a plan, or a table of counts or traces.

    Of sweeps alone, the last qubit that is swept decides.
    """
    swept = []
    for name, content in map(_opened, sources):
        with at(name):
            is_table = not content.startswith(b"PK\x03\x04") and not _JSON_START.match(text := decode(content))
            if is_table and holds_sweeps(text):
                swept.append(parse_sweeps(text, name=name, experiment="t1"))
            elif is_table and (n_sites := sites_in(text)):
                return n_sites
    if swept:
        return placed(Counts.total(swept)).plan.n_sites
    raise InputError("these files do not show how many qubits there are. Give their plan, or a model.")


def _listed(sources: Source | Sequence[Source]) -> Iterable[Source]:
    if isinstance(sources, str) or not isinstance(sources, Sequence):
        return [sources]
    if isinstance(sources, tuple) and len(sources) == 2 and isinstance(sources[1], bytes):
        return [sources]
    return sources


def _opened(source: Source) -> tuple[str, bytes]:
    if isinstance(source, tuple):
        return source
    with at(str(source)):
        return str(source), read_bytes(source)


def holds_plan(content: bytes) -> bool:
    try:
        return is_plan(decode(content[: 2**15], partial=True))
    except InputError:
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
    content: bytes,
    n_sites: int,
    plan: Plan | None,
    bit_order: str | None,
    *,
    growing: bool = False,
    experiment: str | None = None,
) -> Run:
    """Of a `growing` table, only the part that is surely complete is read."""
    with at(name):
        if len(content) > MAX_BYTES:
            raise too_large(MAX_BYTES)
        if plan is not None:
            plan.check_fits(n_sites)
        if content.startswith(b"PK\x03\x04"):
            return Run(name, parse_shot_arrays(content, plan, bit_order), True)
        text = decode(content, partial=growing)
        if _JSON_START.match(text) or name.lower().endswith((".json", ".json.gz")):
            return Run(name, parse_count_json(text, plan, bit_order), True)
        remarks: list[str] = []
        table = parse_table(
            text, n_sites, plan=plan, growing=growing, tell=remarks.append, name=name, experiment=experiment
        )
        return Run(name, as_data(table), False, remarks)


def combine(runs: Sequence[Run], plan: Plan | None, bit_order: str | None) -> Dataset:
    if not runs:
        raise InputError("there is no data. Give at least one file of counts or traces.")
    names, parts = tuple(run.name for run in runs), [run.data for run in runs]
    total, foreign = add_up(parts), any(run.foreign for run in runs)
    said = {remark: run.name for run in reversed(runs) for remark in run.remarks}  # once, for the first of its files
    notes = [f"{name}: {remark}" for remark, name in said.items()]
    if bit_order == "qiskit" and not all(run.foreign for run in runs):
        notes.append("The bit order applies to JSON and .npz only. In a table, qubit 0 is always the leftmost bit.")
    if foreign and plan is not None and (np.diff(plan.circuit) < 0).any():
        notes.append("The plan's rows are not in the order of their numbers. Unnamed entries follow the rows.")
    if foreign and plan is not None and _is_symmetric(plan):
        notes.append("Each circuit is its own mirror image, so a wrong bit order may fit just as well. Be sure of it.")
    total = placed(total) if isinstance(total, Counts) else total
    doubts = tuple(disagreements(names, parts))
    # A T1 curve and an echo are parts of one run, and fits of each alone could not be compared.
    are_repeats = len({_experiments(part) for part in parts}) == 1
    return Dataset(total, names, doubts, tuple(notes), bit_order if foreign else None, tuple(parts) * are_repeats)


def _experiments(data: Data) -> frozenset[tuple[str, int]]:
    sweeps = each_sweep(data.sweeps if isinstance(data, Counts) else None)
    return frozenset((sweep.experiment, sweep.qubit) for sweep, _ in sweeps)


def read_sweeps(*tables: Any, experiment: str | None = None) -> Counts:
    """Read T1, Ramsey, echo and pulse-train sweeps, and add them up.

    Args:
        tables: Files, DataFrames, or mappings from the names of columns to arrays.
        experiment: That of the rows that name none. In its absence a file's name gives it.

    >>> nm.read_sweeps({"delay_us": [1, 20, 60], "p1": [0.95, 0.66, 0.31], "shots": 500}, experiment="t1")
    <Sweeps with 3 points: t1 of qubit 0>
    """
    runs = []
    for place, table in enumerate((one for t in tables for one in (t if isinstance(t, list | tuple) else [t])), 1):
        with at(name := str(table) if isinstance(table, str | PathLike) else f"table {place}"):
            runs.append(
                Run(name, parse_sweeps(table_text(table), name=name, experiment=experiment, tell=teller(name)), False)
            )
    if not runs:
        raise InputError("there is no sweep. Give files, DataFrames, or mappings from names to arrays.")
    return placed(Counts.total([run.data for run in runs if isinstance(run.data, Counts)]))


def _is_symmetric(plan: Plan) -> bool:
    tables = (plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis)
    layers = {letters for pulses in set(plan.pulses) for _, letters in pulses.layers}
    mirrored = all((table == table[:, ::-1]).all() for table in tables)
    return plan.n_sites > 1 and mirrored and all(letters == letters[::-1] for letters in layers)
