"""Bytes to text and back, for every kind of file."""

import gzip
import io
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import charset_normalizer

from nmcore.errors import InputError

MAX_BYTES = 2**30
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]

StrPath = str | os.PathLike[str]


def read_bytes(path: StrPath, *, limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise too_large(limit)
            return file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}. Check its name.") from None


def read_text(path: StrPath, *, limit: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit=limit), limit=limit)


def decode(content: bytes, *, limit: int = MAX_BYTES, partial: bool = False) -> str:
    """The text of a file, whether or not it is gzipped, in any common encoding, with `\\n` for every line ending.

    `partial` content may stop anywhere, even inside a character, so only its whole lines tell the encoding.
    """
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, limit, partial)
    if len(content) > limit:
        raise too_large(limit)
    whole = content[: _end_of_lines(content)] if partial else content
    found = charset_normalizer.from_bytes(whole, cp_isolation=_ENCODINGS, threshold=100, preemptive_behaviour=False)
    # What reads as UTF-8 is meant so, though the library ranks "âˆ’0.3" above "−0.3". Latin-1 only lacks the €.
    best = max(found, key=lambda match: match.encoding == "utf_8" and b"\0" not in content[:2])
    text = content.decode(best.encoding.replace("latin_1", "cp1252"), errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text (UTF-8), and a spreadsheet as CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined end to end have byte-order marks in the middle.
    return text.replace("\ufeff", "")


def _end_of_lines(content: bytes) -> int:
    end = content.rfind(b"\n") + 1 or len(content)
    return end - end % 2 if b"\0" in content[:4] else end  # A character of UTF-16 has two bytes.


def _unzipped(content: bytes, limit: int, partial: bool) -> bytes:
    found = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while len(found) <= limit and (chunk := file.read1(2**20)):
                found += chunk
    except (OSError, EOFError, zlib.error) as error:
        if not (partial and isinstance(error, EOFError)):
            raise InputError("the gzip file is damaged or cut short. Copy it again.") from None
    return bytes(found)


def too_large(limit: int) -> InputError:
    return InputError(
        f"the file is larger than the limit of {limit // 2**20:,} MB. Split it, or check that it is the right one."
    )


def write_text(path: StrPath, chunks: Iterable[str]) -> None:
    """Write the file whole or not at all, gzipped if its name ends in `.gz`."""
    # A pipe or a device cannot be replaced, and a link should go on pointing where it did.
    in_place = os.path.exists(path) and not os.path.isfile(path)
    final = Path(path if in_place else os.path.realpath(path))
    draft = final if in_place else final.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with gzip.open(draft, "wb", compresslevel=3) if str(path).endswith(".gz") else open(draft, "wb") as file:
            if os.path.isfile(final):
                shutil.copymode(final, draft)
            file.writelines(chunk.encode(errors="replace") for chunk in chunks)
        if not in_place:
            draft.replace(final)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}. Choose another place.", str(path)) from None
    finally:
        if not in_place and os.path.exists(draft):
            draft.unlink()


def write_folder(folder: StrPath, names: Sequence[str], texts: Iterable[str]) -> None:
    """Write all the files or none. Old ones of these names stay until every new one is ready."""
    target, made = Path(folder), not os.path.exists(folder)
    try:
        target.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".part", ".", target) as drafts, ExitStack() as unless_done:
            for name, text in zip(names, texts, strict=True):
                Path(drafts, name).write_bytes(text.encode())
                if (target / name).is_file():
                    shutil.copymode(target / name, Path(drafts, name))
            for name in names:
                unless_done.callback((target / name).unlink, missing_ok=True)
            for name in names:
                Path(drafts, name).replace(target / name)
            unless_done.pop_all()
    except OSError as error:
        raise InputError(f"cannot make the folder: {error.strerror}. Choose another place.", str(folder)) from None
    finally:
        if made and os.path.isdir(target) and not os.listdir(target):
            target.rmdir()
