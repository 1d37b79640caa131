"""The TOML model file."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from nmcore.errors import InputError, at
from nmcore.io.text import StrPath, read_text, write_text
from nmcore.model.document import FORMAT, LEARN_TABLE, model_of, term_tables
from nmcore.model.parameters import Model
from nmcore.model.schema import MODELS

MAX_MODEL_BYTES = 16 * 2**20
# tomllib's memory grows with the square of a dotted key's length, and no key here has more than a few parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""")


def read_model(path: StrPath) -> Model:
    """Read the model file at `path`. An InputError names the file, the line and the key.

    >>> nm.write_model(nm.preset("pair"), "model.toml")
    >>> nm.read_model("model.toml").name
    'Two qubits, two lossy modes'
    """
    with at(str(path)):
        return parse_model(read_text(path, limit=MAX_MODEL_BYTES))


def write_model(model: Model, path: StrPath) -> None:
    """Write `model` as TOML to `path`, from which `read_model` gives it back unchanged.

    >>> nm.write_model(nm.preset("pair"), "model.toml")
    """
    write_text(path, [format_model(model)])


def parse_model(text: str) -> Model:
    if key := _LONG_KEY.search(text):
        where = text.count("\n", 0, key.start()) + 1
        raise InputError("this key has more than 20 parts between its dots. Correct it.", f"line {where}")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        remedy = "Check the quotes, commas and brackets there and just before."
        line = re.match(r"line (\d+)", place)
        if line and (pasted := re.search("[\u00a0\u202f\u200b“”‘’−–]", text.split("\n")[int(line[1]) - 1])):
            remedy = f"The line holds a {unicodedata.name(pasted[0]).lower()}, as pasted text does. Type it again."
        raise InputError(f"this is not valid TOML: {cause}. {remedy}", place) from None
    try:
        return model_of(document)
    except InputError as error:
        number = _line_of(error, text)
        raise InputError(error.problem, f"line {number}, {error.where}" if number else error.where) from None


def _line_of(error: InputError, text: str) -> int | None:
    """Follow a place such as `device.modes[1].decay` through the text, since tomllib keeps no positions."""
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|#.*""", r"\1", text)  # without comments
    position = None
    for name, index in re.findall(r"([^.\[\]]+)(?:\[(\d+)\])?", error.where):
        headers = list(re.finditer(rf"\[\[\w+\.{re.escape(name)}\]\]", text))
        if index and int(index) < len(headers):
            position = headers[int(index)].start()
        elif key := re.compile(rf"(?<!\w){re.escape(name)}[\"']?\s*[=.\]]").search(text, position or 0):
            position = _entry(text, key.end(), int(index)) if index else key.start()
    if position is None:
        return None
    if "[" not in error.where.rpartition(".")[2] and (quoted := re.match(r'"(.+?)"', error.problem)):
        position = max(position, text.find(quoted[1], position))
    return text.count("\n", 0, position) + 1


def _entry(text: str, start: int, index: int) -> int:
    """Where entry `index` begins, in the list that opens after `start`."""
    depth = passed = 0
    for token in re.compile(r'"[^"\n]*"|\S').finditer(text, start):
        if depth == 1 and passed == index:
            return token.start()
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        passed += depth == 1 and token[0] == ","
    return start


def format_model(model: Model) -> str:
    """The model as TOML, in the layout that a person would type."""
    structure = model.structure
    learn = {key: value for key, value in MODELS.unstructure(structure).items() if key in LEARN_TABLE}
    sites = [[int(x) if x.is_integer() else x for x in site] for site in structure.lattice.sites]
    tables: list[tuple[str, Any]] = [
        ("", {"format": FORMAT, "name": model.name or None, "time_unit": structure.time_unit}),
        ("[lattice]", {"sites": sites, "bonds": structure.lattice.bonds}),
        *((f"[{name}]", table) for name, table in term_tables(model.named.values()).items()),
        ("[learn]", learn | {"order": structure.order} if structure.kernels else learn),
        ("[hardware]", MODELS.unstructure(structure.hardware) or None),
    ]
    if model.device is not None:
        tables.append(("[device]", short := {}))
        for key, value in MODELS.unstructure(model.device).items():
            if isinstance(value, list | tuple) and isinstance(value[0], dict):
                tables += [(f"[[device.{key}]]", entry) for entry in value]
            elif isinstance(value, dict) and len(value) > 8:
                tables.append((f"[device.{key}]", value))
            else:
                short[key] = value
    return "\n".join("\n".join(_lines(header, table)) + "\n" for header, table in tables if table is not None)


def _lines(header: str, table: Mapping[str, Any]) -> Iterator[str]:
    if header:
        yield header
    for key, value in table.items():
        if value is None:
            continue
        line = f"{_key(key)} = {_inline(value)}"
        if len(line) <= 100 or not isinstance(value, list | tuple):
            yield line
            continue
        rows = [" "]
        for item in map(_inline, value):
            if len(rows[-1]) + len(item) > 98 and rows[-1].strip():
                rows.append(" ")
            rows[-1] += f" {item},"
        yield from (f"{_key(key)} = [", *rows, "]")


def _key(key: str) -> str:
    return f'"{key}"' if " " in key or not key.isascii() else key


def _inline(value: Any) -> str:
    """One value on one line. tomli-w spells the scalars, but would give every list entry a line of its own."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, complex):
        value = str(value).strip("()") if value.imag else value.real
    return tomli_w.dumps({"x": value})[4:-1]
