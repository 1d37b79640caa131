"""Files as they arrive, sorted by what they hold, and read into data."""

import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import attrgetter
from pathlib import Path, PurePath
from typing import Any, Literal, TypeVar

from nmcore.data.dataset import Dataset
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.errors import InputError, at
from nmcore.grouping import grouped
from nmcore.io.coupling_map import parse_coupling_map
from nmcore.io.datasets import Run, combine, holds_plan, parse_run, read_plan, require_unit, variables_in
from nmcore.io.folders import data_files, is_data_file
from nmcore.io.follow import Follower
from nmcore.io.model_file import MAX_MODEL_BYTES
from nmcore.io.saved_fit import parse_origin, parse_result
from nmcore.io.sweep_names import meaning_of
from nmcore.io.text import decode, read_bytes
from nmcore.lab.explaining import lattice_of
from nmcore.lab.fitting import MAX_RUNS
from nmcore.lab.history import NamedFit, date_of, in_order
from nmcore.lab.sweeps import sweeps_of
from nmcore.labels import count, listing, time_name

Named = TypeVar("Named", Run, NamedFit)
Kind = Literal["model", "result", "plan", "data"]

_POLL_S = 0.5
_MODEL = re.compile(r"^\s*(\[(lattice|learn)\]|lattice\.sites\s*=)", re.MULTILINE)
_RESULT = re.compile(r'\s*\{.*"(nmlearn|verdict)"\s*:', re.DOTALL)


@dataclass(frozen=True)
class Told:
    """What the user says of a file of sweeps: its experiment, the unit of its delays, and each column's variable."""

    experiment: str = ""
    unit: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)

    def options(self, file: "File") -> dict[str, Any]:
        """As `parse_run` takes them, where a unit is a part of the column's name."""
        columns = dict(self.columns)
        if self.unit:
            delays = (name for name in file.variables if meaning_of(name) == "delay")
            if not (delay := columns.pop("delay", None) or next(delays, None)):
                raise InputError("with a unit, also choose the column of the delays.", file.name)
            columns[f"delay_{self.unit}"] = delay
        return {"experiment": self.experiment.strip().lower() or None, "columns": columns or None}


@dataclass(frozen=True)
class File:
    """`date` is that of its last change, in seconds. The `name` of one that came in a folder is its path from there.

    Once more data has come, a file keeps the `bit_order` that it was read in, and an earlier run also its `plan`.
    A `simulated` file was made on the page, and is nowhere else until it is saved.
    """

    name: str
    content: bytes = field(repr=False)
    date: float = field(default=0.0, compare=False)
    plan: "File | None" = field(default=None, compare=False)
    bit_order: str | None = field(default=None, compare=False)
    told: Told = field(default=Told(), compare=False)
    simulated: bool = False
    _parsed: dict[object, Run] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def at(cls, path: str) -> "File":
        with at(path):
            return cls(Path(path).name, read_bytes(path), date_of(path))

    @property
    def kind(self) -> Kind:
        """Whatever is not recognised counts as data, whose readers say best what is wrong with it."""
        try:
            start = decode(self.content[: 2**15], partial=True)
        except InputError:
            start = ""
        if self.name.lower().endswith(".toml") or _MODEL.search(start):
            return "model"
        if _RESULT.match(start):
            return "result"
        return "model" if self._is_map() else "plan" if holds_plan(self.content) else "data"

    def _is_map(self) -> bool:
        """Whether it is a chip's coupling map, which is JSON as Qiskit's counts are."""
        with suppress(InputError):
            return bool(parse_coupling_map(decode(self.content, limit=MAX_MODEL_BYTES)))
        return False

    @property
    def is_in_folder(self) -> bool:
        return "/" in self.name

    @cached_property
    def variables(self) -> list[str]:
        return variables_in(self.name, self.content)

    def saved(self) -> NamedFit:
        with at(self.name):
            text = decode(self.content)
            return NamedFit(self.name, parse_result(text), parse_origin(text))

    def run(self, n_sites: int, plan: "File | None", bit_order: str | None) -> Run:
        """The last reading is remembered, so that a large file is parsed once."""
        key = n_sites, plan, (bit_order := self.bit_order or bit_order), repr(self.told)
        run = self._parsed.get(key) or parse_run(
            self.name, self.content, n_sites, _plan(plan, n_sites), bit_order, **self.told.options(self)
        )
        self._parsed.clear()
        self._parsed[key] = run
        return run


@dataclass(frozen=True)
class Batch:
    """Data that is fitted together: `files`, or else what is at the `followed` paths of the command line.

    The `earlier` runs and the `saved` results are only in the history.
    """

    files: tuple[File, ...] = ()
    plan: File | None = None
    bit_order: str | None = None
    followed: tuple[Path, ...] = ()
    earlier: tuple[File, ...] = ()
    saved: tuple[File, ...] = ()

    def with_data(self, new: Sequence[File], present: "Batch", *, adding: bool) -> "Batch":
        """The files that are `present` are added to, or else become earlier runs."""
        kept = [
            replace(file, plan=present.plan, bit_order=file.bit_order or present.bit_order) for file in present.files
        ]
        files = dict.fromkeys((*new, *kept) if adding else new)
        earlier = tuple(file for file in (*present.earlier, *kept) if file not in files)[-MAX_RUNS:]
        return replace(self, files=tuple(files), followed=(), earlier=earlier)

    def without(self, file: File) -> "Batch":
        """If no data is left to fit, the last of the earlier runs takes its place."""
        files, earlier, saved = (
            tuple(one for one in kind if one != file) for kind in (self.files, self.earlier, self.saved)
        )
        plan = None if self.plan == file else self.plan
        if earlier and not files:
            files, earlier, plan = earlier[-1:], earlier[:-1], earlier[-1].plan
        bit_order = self.bit_order
        if files and all(one.bit_order for one in files):
            # The choice on the page passes to the newest files that are left.
            bit_order = files[0].bit_order
            files = tuple(replace(one, bit_order=None) if one.bit_order == bit_order else one for one in files)
        return Batch(files, plan, bit_order, self.followed, earlier, saved)

    def with_told(self, file: File, told: Told) -> "Batch":
        """All files that have the same variables get the unit and the columns. The experiment is the file's own."""

        def each(one: File) -> File:
            if one == file:
                return replace(one, told=told)
            is_alike = PurePath(one.name).suffix == PurePath(file.name).suffix and one.variables == file.variables
            return replace(one, told=replace(told, experiment=one.told.experiment)) if is_alike else one

        return replace(self, files=tuple(map(each, self.files)))

    @property
    def takes_bit_order(self) -> bool:
        """JSON and `.npz` do, and both need a plan."""
        foreign = (".json" in file.name.lower() or file.content.startswith((b"PK", b"{", b"[")) for file in self.files)
        return bool(self.plan and (self.followed or any(foreign)))


@dataclass(frozen=True, eq=False)
class Loaded:
    """A batch, read for `n_sites` qubits. `problems` are those of files that are passed over for now.

    `runs` add up to the `dataset`, and `every` holds the earlier runs too. They and the `saved` are oldest first.
    It is `bare` if it was read for no model. The `key` is equal for the same files, read in the same way.
    `read_as` says in words what each file that could be read holds.
    """

    batch: Batch = Batch()
    n_sites: int = 0
    runs: tuple[Run, ...] = ()
    dataset: Dataset | None = None
    problems: tuple[str, ...] = ()
    every: tuple[Run, ...] = ()
    saved: tuple[NamedFit, ...] = ()
    bare: bool = False
    key: object = None
    read_as: Mapping[File, str] = field(default_factory=dict)

    @cached_property
    def time_unit(self) -> str | None:
        """That which the files themselves give, as sweeps and jobs do."""
        if self.dataset and self.dataset.structure:
            return self.dataset.structure.time_unit
        sweeps = sweeps_of(self.dataset.data) if self.dataset else []
        return sweeps[0].unit if sweeps and all(sweep.unit for sweep in sweeps) else None


def dated(files: Iterable[File]) -> list[File]:
    return in_order(files, attrgetter("date"), attrgetter("name"))


def by_kind(files: Sequence[File], has_plan: bool) -> dict[str, list[File]]:
    """What a folder holds beside its data, such as pictures and settings, is left out."""
    has_plan = has_plan or any(holds_plan(file.content) for file in files)
    kinds = grouped(
        (file.kind, file)
        for file in files
        if file.name.lower().endswith(".toml")
        or not file.is_in_folder
        or is_data_file(file.name.partition("/")[2], has_plan)
    )
    for kind in ("model", "plan"):
        if (alike := kinds[kind])[1:]:
            raise InputError(f"this is a second {kind}, after {alike[0].name}. Give one at a time.", alike[1].name)
    return kinds


def read(batch: Batch, n_sites: int) -> Loaded:
    """The batch's files. An earlier run that does not suit the model is passed over, and so is a file in a folder.

    For 0 sites, which is no model, the files say how many there are.
    """
    bare = not n_sites
    plan = _plan(batch.plan, n_sites)
    parsed = {}
    problems = []
    for file in dated((*batch.earlier, *batch.files)):
        try:
            run = file.run(n_sites, batch.plan if file in batch.files else file.plan, batch.bit_order)
            parsed[file] = require_unit(run) if bare and file.is_in_folder else run
        except InputError as error:
            if file in batch.files and not file.is_in_folder:
                raise
            problems.append(str(error))
    every = _numbered(parsed.values())
    runs = tuple(run for file, run in zip(parsed, every, strict=True) if file in batch.files)
    if batch.files and not runs:
        raise InputError(problems[-1])
    saved = _numbered(file.saved() for file in dated(batch.saved))
    apart = bare and any(file.is_in_folder for file in batch.files)
    dataset = summed(runs, plan, batch.bit_order, apart) if runs else None
    n_sites = n_sites or (len(lattice_of(dataset.data)) if dataset else 0)
    key = batch, n_sites, [(file, file.plan, file.bit_order, file.told) for file in (*parsed, *dated(batch.saved))]
    read_as = {file: _read_as(run.data) for file, run in parsed.items()}
    return Loaded(batch, n_sites, runs, dataset, tuple(problems), every, saved, bare, key, read_as)


def _read_as(data: Data) -> str:
    """Such as "ramsey of qubit q3; raw signal; 60 points; delays to 40 µs"."""
    if not (sweeps := sweeps_of(data)):
        return f"{type(data).__name__.lower()} of {count(len(data.duration), 'row')}"
    names = listing(list(dict.fromkeys(map(str, sweeps))))
    signal = {"p1": "P(1)", "raw": "raw signal"}
    delays = f"delays to {data.duration.max():.3g} {time_name(sweeps[0].unit) or 'in no unit'}"
    return f"{names}; {signal.get(sweeps[0].signal, sweeps[0].signal)}; {count(len(data.duration), 'point')}; {delays}"


def summed(runs: Sequence[Run], plan: Plan | None, bit_order: str | None, apart: bool = False) -> Dataset:
    """The page keeps a bit order for the files that need one, and tables among themselves need no word on it."""
    return combine(runs, plan, bit_order if any(run.foreign for run in runs) else None, apart=apart)


def _numbered(files: Iterable[Named]) -> tuple[Named, ...]:
    """Files of one name are numbered, since people know runs by their names."""
    seen: Counter[str] = Counter()
    named = []
    for file in files:
        seen[file.name] += 1
        named.append(replace(file, name=f"{file.name} ({seen[file.name]})") if seen[file.name] > 1 else file)
    return tuple(named)


def polls(start: Loaded) -> Iterator[Loaded]:
    """The followed data at each look. It is the same object for as long as the files and their order stay."""
    batch = start.batch
    plan = _plan(start.batch.plan, start.n_sites)
    followers = [Follower(path, start.n_sites, plan=plan, bit_order=batch.bit_order) for path in batch.followed]
    loaded, order, clash = start, list[Path](), ""
    while True:
        try:
            grown = [follower.poll() is not None for follower in followers]
            parsed = {path: run for follower in followers for path, run in follower.runs.items()}
            before = order
            order = in_order(parsed, date_of, attrgetter("name"))
            if any(grown) or order != before:
                runs = _numbered(parsed[path] for path in order)
                dataset = summed(runs, plan, batch.bit_order) if runs else None
                loaded = replace(loaded, runs=runs, every=runs, dataset=dataset, key=object())
                clash = ""
        except InputError as error:
            clash = str(error)
        problems = (clash, *(problem for follower in followers for problem in follower.problems.values()))
        if (problems := tuple(filter(None, problems))) != loaded.problems:
            loaded = replace(loaded, problems=problems)
        yield loaded
        time.sleep(_POLL_S)


@lru_cache(maxsize=2)
def _plan(file: File | None, n_sites: int) -> Plan | None:
    return read_plan((file.name, file.content), n_sites) if file else None


def _files_at(path: str) -> list[File]:
    if not (folder := Path(path).resolve()).is_dir():
        return [File.at(path)]
    return [
        replace(File.at(str(one)), name=one.relative_to(folder.parent).as_posix()) for one in data_files(folder, True)
    ]


def opening(paths: Sequence[str], n_sites: int, *, plan: str | None, bit_order: str | None, follow: bool) -> Batch:
    """Read what the command line names, and refuse now what the page could not use."""
    followed = [path for path in paths if follow and not (Path(path).is_file() and File.at(path).kind != "data")]
    for path in followed:
        if not Path(path).resolve().parent.is_dir():
            raise InputError("there is nothing to follow, since its folder does not exist. Check the name.", path)
    kinds = by_kind([file for path in paths if path not in followed for file in _files_at(path)], bool(plan))
    if kinds["model"]:
        raise InputError("this is a second model. Name one model, and then the data.", kinds["model"][0].name)
    if plan and kinds["plan"]:
        raise InputError("this is a second plan. Give only the one that was run.", kinds["plan"][0].name)
    plan_file = File.at(plan) if plan else next(iter(kinds["plan"]), None)
    batch = Batch(tuple(kinds["data"]), plan_file, bit_order, tuple(map(Path, followed)), saved=tuple(kinds["result"]))
    read(batch, n_sites)
    return batch


def example_files() -> list[File]:
    """The worked example: a model, one day's counts, and the saved result of the day before."""
    return [File(path.name, path.read_bytes()) for path in Path(__file__).with_name("example").iterdir()]
