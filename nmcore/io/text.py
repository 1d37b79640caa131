"""Bytes to text and back, for every kind of file."""

import codecs
import gzip
import io
import os
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path

from nmcore.errors import InputError

MAX_BYTES = 2**30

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

    `partial` content may stop anywhere, even inside a character.
    """
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, limit, partial)
    if len(content) > limit:
        raise too_large(limit)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(content, final=not partial)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text (UTF-8), and a spreadsheet as CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined end to end have byte-order marks in the middle.
    return text.replace("\ufeff", "")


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
    target = Path(path)
    # A pipe or a device cannot be replaced, and a link should go on pointing where it did.
    in_place = target.exists() and not target.is_file()
    final = target if in_place else target.resolve()
    draft = target if in_place else final.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with gzip.open(draft, "wb", compresslevel=3) if target.suffix == ".gz" else open(draft, "wb") as file:
            for chunk in chunks:
                file.write(chunk.encode(errors="replace"))
        if not in_place:
            draft.replace(final)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}. Choose another place.", str(path)) from None
    finally:
        if not in_place and draft.exists():
            draft.unlink()
