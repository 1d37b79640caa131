"""Data that is still being written."""

import time
from contextlib import suppress
from pathlib import Path

from nmcore.data.digest import digest
from nmcore.data.plan import Plan
from nmcore.errors import InputError, at
from nmcore.io.datasets import Run, holds_plan, parse_run
from nmcore.io.text import StrPath, decode, read_bytes

_SUFFIXES = (".csv", ".tsv", ".gz", ".json", ".npz")


class Follower:
    """Follows a file, or the data files directly in a folder. Call `poll` from a timer.

    A table's last circuit counts once the table ends in a whole line and has rested for `settle` seconds. A file that
    cannot be read keeps its last good data, and `problems` says why, by file. `runs` holds each file's own data.
    """

    def __init__(
        self, path: StrPath, n_sites: int, *, plan: Plan | None = None, bit_order: str | None = None, settle: float = 1
    ) -> None:
        self.path, self.settle, self._reading = Path(path), settle, (n_sites, plan, bit_order)
        self.runs: dict[Path, Run] = {}
        self.problems: dict[Path, str] = {}
        # The size and date of each file when it was last read, and whether it had rested.
        self._states: dict[Path, object] = {}
        self._digests: dict[Path, str] = {}

    def poll(self) -> dict[Path, Run] | None:
        """The `runs`, or None if there are none or their data is as at the last call."""
        before, paths = dict(self._digests), [self.path]
        if self.path.is_dir():
            # A link could lead out of the folder that was named.
            paths = [p for p in self.path.glob("[!.]*") if p.suffix.lower() in _SUFFIXES and not p.is_symlink()]
        for path in {*self._states, *self.problems} - {path for path in paths if path.exists()}:
            for record in (self.runs, self.problems, self._digests, self._states):
                record.pop(path, None)
        for path in paths:
            try:
                with suppress(OSError):  # It may not be there yet, or no longer.
                    self._read_if_changed(path)
            except InputError as error:
                self.problems[path] = str(error)
        return self.runs if self.runs and self._digests != before else None

    def _read_if_changed(self, path: Path) -> None:
        status = path.stat()
        has_rested = abs(time.time() - status.st_mtime) >= self.settle  # A file server's clock may run ahead of ours.
        if self._states.get(path) == (state := (status.st_size, status.st_mtime_ns, has_rested)):
            return
        with at(path.name):
            content = read_bytes(path)
            # Only now, so that a file that another program has locked is tried again at the next poll.
            self._states[path] = state
            is_whole = has_rested and (content.startswith(b"PK") or decode(content, partial=True).endswith("\n"))
        if not holds_plan(content):
            self.runs[path] = parse_run(path.name, content, *self._reading, growing=not is_whole)
            self._digests[path] = digest(self.runs[path].data)
        self.problems.pop(path, None)
