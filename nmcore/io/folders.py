"""Which files of a laboratory's folder may hold data."""

import os
import re
from pathlib import Path, PurePath

from natsort import natsorted

from nmcore.errors import InputError
from nmcore.io.arrays import SUFFIXES
from nmcore.io.text import StrPath

MAX_ENTRIES = 20_000  # files and folders of any kind, in a folder and all below it

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".gz", ".json", *SUFFIXES}
# Hidden files, Excel's lock files, and Quantify's folders of processed copies.
_LEFT_ALONE = re.compile(r"\.[^.]|~\$|analysis_\w+$")
# What Qibocal and Quantify keep beside the data. Qiskit's counts may have such a name too, but they need a plan.
_SIDE_FILE = re.compile(r"(data|results|meta|history|parameters|snapshot|quantities_of_interest)\.json(\.gz)?")


def is_data_file(name: str, has_plan: bool) -> bool:
    """Whether a file with this path within a folder is worth reading."""
    path = PurePath(name.lower())
    is_aside = any(map(_LEFT_ALONE.match, path.parts)) or (_SIDE_FILE.fullmatch(path.name) and not has_plan)
    return path.suffix in _SUFFIXES and not is_aside


def data_files(folder: StrPath, has_plan: bool) -> list[Path]:
    """Those in a folder and its subfolders, by name, with run9 before run10. A link, which could lead out, is none."""
    paths: list[Path] = []
    seen = 0
    for parent, folders, names in os.walk(folder):
        if (seen := seen + len(folders) + len(names)) > MAX_ENTRIES:
            raise InputError(f"the folder holds over {MAX_ENTRIES:,} files. Name one of its subfolders.", str(folder))
        folders[:] = [name for name in folders if not _LEFT_ALONE.match(name)]
        # Braket's results have a name that Qibocal uses too, but lie alone in their task's folder.
        paths += [Path(parent, name) for name in names if is_data_file(name, has_plan or names == ["results.json"])]
    return natsorted(path for path in paths if os.path.isfile(path) and not os.path.islink(path))
