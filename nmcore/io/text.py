"""Bytes to text and back, for every kind of file."""

import gzip
import io
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path

import chardet

from nmcore.errors import InputError

MAX_BYTES = 2**30
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")

StrPath = str | os.PathLike[str]


def read_bytes(path: StrPath, *, limit: int = MAX_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, limit)
            return file.read(limit + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the file: {error.strerror}. Check its name, and that no other program has locked it."
        ) from None


def read_text(path: StrPath, *, limit: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit=limit), limit=limit)


def decode(content: bytes, *, limit: int = MAX_BYTES, partial: bool = False) -> str:
    """The text of a file, whether or not it is gzipped, with `\\n` for every line ending.

    `partial` content is the start of a file, and may stop anywhere.
    """
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, limit, partial)
    check_bytes(len(content), limit)
    encoding = chardet.detect(content, max_bytes=limit, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None or "\0" in (text := content.decode(encoding, errors="replace")):
        raise InputError(
            "this is not a text file. Save it as plain text (UTF-8). Data may also be HDF5, netCDF, .npz or .xlsx."
        )
    # Files that were joined end to end have byte-order marks in the middle.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _unzipped(content: bytes, limit: int, partial: bool) -> bytes:
    """What a gzip file holds. It stops soon after `limit` bytes, however much more there is."""
    unzipped = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while len(unzipped) <= limit and (chunk := file.read1(2**20)):
                unzipped += chunk
    except (OSError, EOFError, zlib.error) as error:
        if not (partial and isinstance(error, EOFError)):
            raise InputError("the gzip file is damaged or cut short. Copy it again.") from None
    return bytes(unzipped)


def check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise too_large(limit)


def too_large(limit: int) -> InputError:
    return InputError(
        f"the file is larger than the limit of {limit // 2**20:,} MB. Split it, or check that it is the right one."
    )


def _draft_in(folder: Path) -> Path:
    """A hidden name for unfinished work. What `tempfile` makes is for its owner alone, and on Windows stays so."""
    return folder / f".{uuid.uuid4().hex}.part"


def _unwritable(error: OSError, path: StrPath) -> InputError:
    return InputError(
        f"cannot write the file: {error.strerror}. Close any program that has it open, or choose another place.",
        str(path),
    )


def write_text(path: StrPath, chunks: Iterable[str]) -> None:
    """Write the file whole or not at all, gzipped if its name ends in `.gz`."""
    # A pipe or a device cannot be replaced, and a link should go on pointing where it did.
    in_place = os.path.exists(path) and not os.path.isfile(path)
    final = Path(path if in_place else os.path.realpath(path))
    draft = final if in_place else _draft_in(final.parent)
    try:
        with gzip.open(draft, "wb", compresslevel=3) if str(path).endswith(".gz") else open(draft, "wb") as file:
            if os.path.isfile(final):
                shutil.copymode(final, draft)
            file.writelines(chunk.encode(errors="replace") for chunk in chunks)
        if not in_place:
            draft.replace(final)
    except OSError as error:
        raise _unwritable(error, path) from None
    finally:
        if not in_place and os.path.exists(draft):
            draft.unlink()


def write_folder(folder: StrPath, files: Iterable[tuple[str, str]]) -> None:
    """Write the `files`, each a name and a text, or on any failure leave the folder as it was.

    The old files of these names are set aside once all new ones are ready, and are deleted only once all new ones are
    in place. So the folder never holds a mixture, and a file that cannot be moved, as an open one on Windows, costs
    none of the others.
    """
    target = Path(folder)
    is_new = not os.path.exists(folder)
    drafts, name, names, placed = _draft_in(target), "", [], []
    old = drafts / "old"
    try:
        old.mkdir(parents=True)
        try:
            for name, text in files:
                (drafts / name).write_bytes(text.encode())
                names.append(name)
            for name in names:
                if (target / name).is_file():
                    shutil.copymode(target / name, drafts / name)
                    (target / name).replace(old / name)
            for name in names:
                placed.append((drafts / name).replace(target / name))
        except BaseException:
            for file in placed:
                file.unlink()
            for file in list(old.iterdir()):
                file.replace(target / file.name)
            shutil.rmtree(drafts, ignore_errors=True)
            if is_new and not os.listdir(target):
                target.rmdir()
            raise
    except OSError as error:
        raise _unwritable(error, target / name) from None
    shutil.rmtree(drafts, ignore_errors=True)
