"""Files as they arrive, sorted by what they hold, and read into data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from nmcore.data.dataset import Dataset
from nmcore.data.plan import Plan
from nmcore.errors import InputError, at
from nmcore.estimate.fit import Fit
from nmcore.io.datasets import Run, combine, holds_plan, parse_run, read_plan
from nmcore.io.follow import Follower
from nmcore.io.saved_fit import parse_result
from nmcore.io.text import decode, read_bytes

Kind = Literal["model", "result", "plan", "data"]

_MODEL = re.compile(r"^\s*(\[(lattice|learn)\]|lattice\.sites\s*=)", re.MULTILINE)
_RESULT = re.compile(r'\s*\{.*"(nmlearn|verdict)"\s*:', re.DOTALL)


@dataclass(frozen=True)
class File:
    name: str
    content: bytes = field(repr=False)
    _parsed: dict[object, Run] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def at(cls, path: str) -> "File":
        with at(path):
            return cls(Path(path).name, read_bytes(path))

    @property
    def kind(self) -> Kind:
        """Whatever is not recognised counts as data, whose readers say best what is wrong with it."""
        try:
            start = decode(self.content[: 2**15], partial=True)
        except InputError:
            start = ""
        if self.name.lower().endswith(".toml") or _MODEL.search(start):
            return "model"
        return "result" if _RESULT.match(start) else "plan" if holds_plan(self.content) else "data"

    def result(self) -> Fit:
        with at(self.name):
            return parse_result(decode(self.content))


@dataclass(frozen=True)
class Batch:
    """Data that is fitted together: `files`, or else what is at the `followed` paths of the command line."""

    files: tuple[File, ...] = ()
    plan: File | None = None
    bit_order: str | None = None
    followed: tuple[Path, ...] = ()

    @property
    def takes_bit_order(self) -> bool:
        """JSON and `.npz` do, and both need a plan."""
        foreign = (".json" in file.name.lower() or file.content.startswith((b"PK", b"{", b"[")) for file in self.files)
        return any(foreign) or bool(self.followed and self.plan)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A batch, read for `n_sites` qubits. `problems` are those of followed files that are passed over for now."""

    batch: Batch = Batch()
    n_sites: int = 0
    runs: tuple[Run, ...] = ()
    dataset: Dataset | None = None
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Opening:
    """What the command line hands to every tab."""

    batch: Batch
    results: tuple[File, ...] = ()


def by_kind(files: Iterable[File]) -> dict[Kind, list[File]]:
    found: dict[Kind, list[File]] = {"model": [], "result": [], "plan": [], "data": []}
    for file in files:
        found[file.kind].append(file)
    for kind, alike in found.items():
        if kind in ("model", "plan") and len(alike) > 1:
            raise InputError(f"this is a second {kind}, after {alike[0].name}. Give one at a time.", alike[1].name)
    return found


def read(batch: Batch, n_sites: int) -> Loaded:
    """The batch's files. Each remembers its last reading, so that a large one is parsed once."""
    plan, key = _plan(batch, n_sites), (n_sites, batch.plan, batch.bit_order)
    runs = []
    for file in batch.files:
        run = file._parsed.get(key) or parse_run(file.name, file.content, n_sites, plan, batch.bit_order)
        file._parsed.clear()
        file._parsed[key] = run
        runs.append(run)
    return _added(Loaded(batch, n_sites), runs, plan)


def _added(loaded: Loaded, runs: Iterable[Run], plan: Plan | None) -> Loaded:
    """Files of one name are numbered, since runs are known by their names."""
    seen: Counter[str] = Counter()
    named = []
    for run in runs:
        seen[run.name] += 1
        named.append(replace(run, name=f"{run.name} ({seen[run.name]})") if seen[run.name] > 1 else run)
    return replace(loaded, runs=tuple(named), dataset=combine(named, plan, loaded.batch.bit_order) if named else None)


def polls(batch: Batch, n_sites: int) -> Iterator[Loaded]:
    """The followed data at each look, oldest file first. It is the same object for as long as nothing changes."""
    plan = _plan(batch, n_sites)
    followers = [Follower(path, n_sites, plan=plan, bit_order=batch.bit_order) for path in batch.followed]
    loaded, clash = Loaded(batch, n_sites), ""
    while True:
        try:
            grown = [follower.poll() is not None for follower in followers]
            found = {path: run for follower in followers for path, run in follower.runs.items()}
            if any(grown) or (loaded.runs and not found):
                loaded, clash = _added(loaded, (found[path] for path in sorted(found, key=_age)), plan), ""
        except InputError as error:
            clash = str(error)
        problems = (clash, *(problem for follower in followers for problem in follower.problems.values()))
        if (problems := tuple(filter(None, problems))) != loaded.problems:
            loaded = replace(loaded, problems=problems)
        yield loaded


def _age(path: Path) -> tuple[float, Path]:
    try:
        return path.stat().st_mtime, path
    except OSError:
        return 0.0, path


def _plan(batch: Batch, n_sites: int) -> Plan | None:
    return read_plan((batch.plan.name, batch.plan.content), n_sites) if batch.plan else None


def opening(paths: Sequence[str], n_sites: int, *, plan: str | None, bit_order: str | None, follow: bool) -> Opening:
    """Read what the command line names, and refuse now what the page could not use."""
    followed = [path for path in paths if follow and not (Path(path).is_file() and File.at(path).kind != "data")]
    for path in followed:
        if not Path(path).resolve().parent.is_dir():
            raise InputError("there is nothing to follow, since its folder does not exist. Check the name.", path)
    found = by_kind(File.at(path) for path in paths if path not in followed)
    if found["model"]:
        raise InputError("this is a second model. Name one model, and then the data.", found["model"][0].name)
    if plan and found["plan"]:
        raise InputError("this is a second plan. Give only the one that was run.", found["plan"][0].name)
    plan_file = File.at(plan) if plan else next(iter(found["plan"]), None)
    batch = Batch(tuple(found["data"]), plan_file, bit_order, tuple(map(Path, followed)))
    read(batch, n_sites)
    for file in found["result"]:
        file.result()
    return Opening(batch, tuple(found["result"]))


def example_files() -> list[File]:
    """The worked example: a model, one day's counts, and the saved result of the day before."""
    return [File(path.name, path.read_bytes()) for path in Path(__file__).with_name("example").iterdir()]
