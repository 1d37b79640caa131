"""Settings, which are the parameters that a link holds, and a link as the text after the # of an address.

A state declares each of the user's choices with `setting` or `settings`, and that alone puts it in the link.

A link is `v1.` and then JSON, deflated and in URL-safe base64. Links are kept for years, so every later release must
read this version: add keys with defaults, or add a version, but never change what a key means.
"""

import base64
import json
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import param

from dashboard.shell.session import Receiver
from dashboard.shell.state import Held
from nmcore.errors import InputError
from nmcore.io import fields as readers
from nmcore.io.arrays import unless_damaged
from nmcore.io.model_file import MAX_MODEL_BYTES
from nmcore.model.schema import Document, names_from, take

# Mail and chat programs cut longer addresses.
MAX_SHARED = 8000
DAMAGED = "it is damaged, perhaps cut short when it was copied. Ask for it again, or for the model's file."

# The value of each setting, by its name. One that is left out has its default.
Snapshot = Mapping[str, Any]


class Setting(Held):
    """`write(name, value)` gives its keys in a link, and `read(name, document, the settings before it)` its value."""

    __slots__ = ("read", "write")

    def __init__(
        self,
        default: object,
        read: Callable[[str, Document, Snapshot], object],
        write: Callable[[str, Any], Document],
    ) -> None:
        super().__init__(default)
        self.read, self.write = read, write


# The settings of a page, by name, in the order in which they are read.
Declared = dict[str, Setting]


def setting(default: object, read: readers.Reader[Any] | None = None, write: Receiver = lambda same: same) -> Any:
    """A choice that a link holds under its own name. Text, flags and whole numbers need no `read` or `write`."""
    reader = read or partial(take, type(default))
    return Setting(
        default,
        lambda name, document, _: default if document.get(name) is None else reader(document[name], name),
        lambda name, value: {name: None if value is None else write(value)},
    )


def settings(default: Any, **read: readers.Reader[Any]) -> Any:
    """A frozen dataclass of choices, each of which a link holds under its own name.

    A field without a reader is read by its annotation, and may name the terms of a model among the earlier settings.
    """
    read = {field.name: partial(take, field.type) for field in fields(default)} | read

    def read_all(_: str, document: Document, before: Snapshot) -> object:
        with names_from(list(before.values())):
            given = {key: read[key](document[key], key) for key in read if document.get(key) is not None}
        return replace(default, **given)

    return Setting(default, read_all, lambda _, value: vars(value))


def whole_from(least: int, below: float = float("inf")) -> readers.Reader[int]:
    def read(value: Any, where: str) -> int:
        if not least <= (number := readers.whole(value, where)) < below:
            raise InputError(DAMAGED)
        return number

    return read


def declared(*kinds: type[param.Parameterized]) -> Declared:
    """The settings of these states, in the order of their declaration."""
    known: Declared = {}
    for kind in kinds:
        for name, one in vars(kind).items():
            if isinstance(one, Setting) and known.setdefault(name, one) is not one:
                raise TypeError(f"two settings are called {name}")
    return known


def to_document(known: Declared, state: Snapshot) -> Document:
    return {
        key: value
        for name, one in known.items()
        for key, value in one.write(name, state.get(name, one.default)).items()
    }


def from_document(known: Declared, document: Document) -> Snapshot:
    state: dict[str, Any] = {}
    for name, one in known.items():
        state[name] = one.read(name, document, state)
    return state


def pack(known: Declared, state: Snapshot) -> str:
    """Pauli strings are written as they are in a model file."""

    def plain(value: object) -> object:
        return dict(value) if isinstance(value, Mapping) else str(value)

    text = json.dumps(to_document(known, state), separators=(",", ":"), default=plain)
    return "v1." + base64.urlsafe_b64encode(zlib.compress(text.encode())).decode().rstrip("=")


def unpack(known: Declared, link: str) -> Snapshot:
    parts = re.fullmatch(r"v(\d{1,6})\.([\w-]*)", link, re.ASCII)
    if parts is None:
        raise InputError(DAMAGED)
    if parts[1] != "1":
        raise InputError("it was made by a later release of nmlearn. Update nmlearn, or ask for the model's file.")
    with unless_damaged(DAMAGED):
        inflater = zlib.decompressobj()
        text = inflater.decompress(base64.urlsafe_b64decode(parts[2] + "=="), MAX_MODEL_BYTES)
        if not inflater.eof:
            raise InputError(DAMAGED)
        return from_document(known, json.loads(text))
