"""Data that is still being written."""

import time
from contextlib import suppress
from pathlib import Path

from nmcore.data.digest import digest
from nmcore.data.plan import Plan
from nmcore.errors import InputError, at
from nmcore.io.arrays import is_binary
from nmcore.io.datasets import Run, holds_plan, parse_run
from nmcore.io.folders import data_files
from nmcore.io.text import StrPath, decode, read_bytes


class Follower:
    """Follows a file, or the data files in a folder and its subfolders. Call `poll` from a timer.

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
        before = dict(self._digests)
        has_plan = self._reading[1] is not None
        paths = data_files(self.path, has_plan) if self.path.is_dir() else [self.path]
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
        with at(name := path.name if path == self.path else path.relative_to(self.path).as_posix()):
            content = read_bytes(path)
            # Only now, so that a file that another program has locked is tried again at the next poll.
            self._states[path] = state
            is_whole = has_rested and (is_binary(content) or decode(content, partial=True).endswith("\n"))
        if not holds_plan(content):
            self.runs[path] = parse_run(name, content, *self._reading, growing=not is_whole, folder=path.parent.name)
            self._digests[path] = digest(self.runs[path].data)
        self.problems.pop(path, None)
