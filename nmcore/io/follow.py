"""Data that is still being written."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nmcore.data.dataset import Dataset
from nmcore.data.digest import digest
from nmcore.data.plan import Plan
from nmcore.errors import InputError, at
from nmcore.io.datasets import Run, combine, holds_plan, parse_run
from nmcore.io.text import StrPath, decode, read_bytes

_SUFFIXES = (".csv", ".tsv", ".gz", ".json", ".npz")


class _Stamp(NamedTuple):
    """The state of a file. While it stays the same, the file is not read again."""

    size: int
    changed: int
    has_rested: bool


class Follower:
    """Follows a file, or the data files directly in a folder. Call `poll` from a timer, or iterate.

    A table's last circuit counts once the table ends in a whole line and has rested for `settle` seconds. A file that
    cannot be read keeps its last good data, and `problems` says why, by file. `runs` holds each file's own data.
    """

    def __init__(
        self,
        path: StrPath,
        n_sites: int,
        *,
        plan: Plan | None = None,
        bit_order: str | None = None,
        settle: float = 1.0,
    ) -> None:
        self.path, self.n_sites, self.plan, self.bit_order, self.settle = Path(path), n_sites, plan, bit_order, settle
        self.runs: dict[Path, Run] = {}
        self.problems: dict[Path, str] = {}
        self._stamps: dict[Path, _Stamp] = {}
        self._digests: dict[Path, str] = {}

    def __iter__(self) -> Iterator[Dataset]:
        """The data each time that it has changed, without end."""
        while True:
            if (dataset := self.poll()) is not None:
                yield dataset
            time.sleep(max(self.settle / 2, 0.05))

    def poll(self) -> Dataset | None:
        """All the data so far, or None if it is as at the last call. Counts beside traces raise an InputError."""
        before, stamps = dict(self._digests), dict(self._files())
        for path in {*self._stamps, *self.problems} - stamps.keys():
            for record in (self.runs, self.problems, self._digests, self._stamps):
                record.pop(path, None)
        for path, stamp in stamps.items():
            if stamp != self._stamps.get(path):
                try:
                    self._read(path, stamp)
                    self.problems.pop(path, None)
                except InputError as error:
                    self.problems[path] = str(error)
        if self._digests == before or not self.runs:
            return None
        return combine([self.runs[path] for path in sorted(self.runs)], self.plan, self.bit_order)

    def _files(self) -> Iterator[tuple[Path, _Stamp]]:
        paths = [self.path]
        if self.path.is_dir():
            # A link could lead out of the folder that was named.
            paths = [p for p in self.path.glob("[!.]*") if p.suffix.lower() in _SUFFIXES and not p.is_symlink()]
        for path in paths:
            try:
                status = path.stat()
            except OSError:
                continue
            # A file server's clock may run ahead of ours.
            yield path, _Stamp(status.st_size, status.st_mtime_ns, abs(time.time() - status.st_mtime) >= self.settle)

    def _read(self, path: Path, stamp: _Stamp) -> None:
        with at(path.name):
            content = read_bytes(path)
            # Only now, so that a file that another program has locked is tried again at the next poll.
            self._stamps[path] = stamp
            if holds_plan(content):
                return
            whole = stamp.has_rested and (content.startswith(b"PK") or decode(content, partial=True).endswith("\n"))
        self.runs[path] = run = parse_run(
            path.name, content, self.n_sites, self.plan, self.bit_order, growing=not whole
        )
        self._digests[path] = digest(run.data)
