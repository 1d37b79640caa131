"""The TOML model file."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import fields as dataclass_fields
from typing import Any

import tomli_w

from nmcore.errors import InputError, at
from nmcore.io import fields as f
from nmcore.io.text import StrPath, read_text, write_text
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Hardware, Structure
from nmcore.sources.line import Fluctuation
from nmcore.sources.mode import Mode
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph

FORMAT = 1
MAX_MODEL_BYTES = 16 * 2**20
# tomllib's memory grows with the square of a dotted key's length, and no key here has more than a few parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""")


def _format(value: Any, where: str) -> int:
    if f.whole(value, where) != FORMAT:
        raise InputError(
            f"this nmlearn reads format {FORMAT}, not {value}. Update nmlearn, or correct the number.", where
        )
    return FORMAT


def _time_unit(value: Any, where: str) -> str:
    return re.sub("[µμ]", "u", f.text(value, where).strip().lower())


def _covariances(term: f.Reader[Pauli]) -> f.Reader[Any]:
    def read_pairs(value: Any, where: str) -> Any:
        if isinstance(value, str) and value.lower() != "all":
            raise f.wrong(value, '"all" or a list of pairs', where)
        return "all" if isinstance(value, str) else f.many(f.two(term))(value, where)

    return read_pairs


def _chances(value: Any, where: str) -> float | tuple[float, ...]:
    return f.many(f.real)(value, where) if isinstance(value, list) else f.real(value, where)


def _rate(value: Any, where: str) -> float:
    if (rate := f.real(value, where)) < 0:
        raise f.wrong(value, "a rate of 0 or more", where)
    return rate


def _time_offset(value: Any, where: str) -> float | str:
    return ("learn" if value else 0.0) if isinstance(value, bool) else f.real(value, where)


_HARDWARE: dict[str, f.Reader[Any]] = {
    "qubits": f.many(f.whole),
    "time_step": f.real,
    "min_duration": f.real,
    "control": f.text,
    "midpoint_gates": f.flag,
    "max_pulses": f.whole,
    "pulse_duration": _chances,
    **dict.fromkeys(("prep_basis", "prep_bits", "meas_basis"), lambda value, where: f.text(value, where).upper()),
}
_MODE = f.table(
    {"frequency": f.real, "decay": f.real, "occupation": f.real, "couplings": f.by_pauli(f.number)},
    required=("frequency", "decay", "couplings"),
)


def _learn(term: f.Reader[Pauli]) -> dict[str, f.Reader[Any]]:
    return {
        "hamiltonian": f.many(term),
        "kernels": f.many(f.two(term)),
        "order": f.whole,
        "modes": f.many(f.many(term)),
        "covariances": _covariances(term),
        "markovian": f.many(f.text),
        "readout": f.flag,
        "scale": f.real,
        "known": f.by_pauli(f.real, term),
        "shared": f.many(f.many(term)),
        "guess": f.by_pauli(f.real, term),
        "spectra": f.many(term),
        "lines": f.many(term),
        "telegraphs": f.many(f.many(term)),
        "preparation": f.flag,
        "pulse_error": f.flag,
        "time_offset": _time_offset,
    }


def _device(term: f.Reader[Pauli]) -> dict[str, f.Reader[Any]]:
    return {
        "hamiltonian": f.by_pauli(f.real, term),
        "readout": f.table({"one_given_zero": _chances, "zero_given_one": _chances}),
        "modes": f.many(_MODE),
        "fluctuations": f.many(
            f.table({"weights": f.by_pauli(f.real, term), "decay": _rate, "frequency": f.real}, required=("weights",))
        ),
        "telegraphs": f.many(f.table({"weights": f.by_pauli(f.real, term), "rate": f.real}, required=("weights",))),
        "preparation": _chances,
        "pulse_error": _chances,
        "time_offset": f.real,
        "jumps": f.many(f.table({"operator": f.by_pauli(f.number)}, required=("operator",))),
    }


def _file(document: dict[str, Any]) -> dict[str, Any]:
    term = f.term(f.named_terms(document.get("terms", {}), "terms"))
    readers: dict[str, f.Reader[Any]] = {
        "format": _format,
        "name": f.text,
        "time_unit": _time_unit,
        "lattice": f.table({"sites": f.many(f.two(f.real)), "bonds": f.many(f.two(f.whole))}, required=("sites",)),
        "terms": lambda *_: None,
        "learn": f.table(_learn(term)),
        "hardware": f.table(_HARDWARE),
        "device": f.table(_device(term)),
    }
    return f.table(readers, required=("lattice",))(document, "")


def read_model(path: StrPath) -> Model:
    """Read a model file. An InputError names the file, the line and the key."""
    with at(str(path)):
        return parse_model(read_text(path, limit=MAX_MODEL_BYTES))


def write_model(model: Model, path: StrPath) -> None:
    """Write a model file that `read_model` gives back unchanged."""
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


def model_of(document: dict[str, Any]) -> Model:
    """From the tables of a model file."""
    found = _file(document)
    lattice = Lattice(**found["lattice"])
    lattice.require_sites()
    hardware = Hardware(**found.get("hardware", {}))
    structure = Structure(lattice, **found.get("learn", {}), hardware=hardware, time_unit=found.get("time_unit"))
    device = None
    if (truth := found.get("device")) is not None:
        noises = [Fluctuation(**entry) for entry in truth.get("fluctuations", ())]
        built = {
            "modes": tuple(Mode(**mode) for mode in truth.get("modes", ())),
            "fluctuations": tuple(noise.weights for noise in noises if not (noise.decay or noise.frequency)),
            "coloured": tuple(noise for noise in noises if noise.decay or noise.frequency),
            "telegraphs": tuple(Telegraph(**entry) for entry in truth.get("telegraphs", ())),
            "jumps": tuple(entry["operator"] for entry in truth.get("jumps", ())),
            "readout": Readout(**truth.get("readout", {})),
        }
        device = Parameters(**truth | built)
    return Model(structure, device, found.get("name", ""))


def _line_of(error: InputError, text: str) -> int | None:
    """Follow a place such as `device.modes[1].decay` through the text, since tomllib keeps no positions."""
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|#.*""", r"\1", text)  # without comments
    position = None
    for name, index in re.findall(r"([^.\[\]]+)(?:\[(\d+)\])?", error.where):
        start = position or 0
        headers = list(re.finditer(rf"\[\[\w+\.{re.escape(name)}\]\]", text))
        if index and int(index) < len(headers):
            position = headers[int(index)].start()
        elif key := re.compile(rf"(?<!\w){re.escape(name)}[\"']?\s*[=.\]]").search(text, start):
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
    structure, device = model.structure, model.device
    sites = [[int(x) if x.is_integer() else x for x in site] for site in structure.lattice.sites]
    learn_keys = _learn(f.pauli)
    tables: list[tuple[str, dict[str, Any]]] = [
        ("", {"format": FORMAT, "name": model.name or None, "time_unit": structure.time_unit}),
        ("[lattice]", {"sites": sites, "bonds": structure.lattice.bonds}),
        ("[learn]", {key: value for key, value in _changed(structure, Structure()).items() if key in learn_keys}),
    ]
    if structure.time_offset == "learn":
        tables[-1][1]["time_offset"] = True
    if structure.kernels:
        tables[-1][1].setdefault("order", structure.order)
    if model.named:
        tables.insert(2, ("[terms]", {name: term.weights for name, term in model.named.items()}))
    if limits := _changed(structure.hardware, Hardware()):
        tables.append(("[hardware]", limits))
    if device is not None:
        errors = {key: getattr(device, key) or None for key in ("preparation", "pulse_error", "time_offset")}
        tables.append(("[device]", {"readout": _changed(device.readout, Readout()) or None, **errors}))
        if len(device.hamiltonian) > 8:
            tables.append(("[device.hamiltonian]", {str(term): value for term, value in device.hamiltonian.items()}))
        else:
            tables[-1][1]["hamiltonian"] = device.hamiltonian
        tables += [("[[device.modes]]", vars(mode) | {"occupation": mode.occupation or None}) for mode in device.modes]
        tables += [("[[device.fluctuations]]", {"weights": weights}) for weights in device.fluctuations]
        tables += [("[[device.fluctuations]]", vars(c) | {"frequency": c.frequency or None}) for c in device.coloured]
        tables += [("[[device.telegraphs]]", vars(telegraph)) for telegraph in device.telegraphs]
        tables += [("[[device.jumps]]", {"operator": jump}) for jump in device.jumps]
    return "\n".join("".join(f"{line}\n" for line in _lines(header, table)) for header, table in tables)


def _changed(value: Any, default: Any) -> dict[str, Any]:
    names = [field.name for field in dataclass_fields(value)]
    return {name: getattr(value, name) for name in names if getattr(value, name) != getattr(default, name)}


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


def _key(key: object) -> str:
    return f'"{key}"' if " " in str(key) or not str(key).isascii() else str(key)


def _inline(value: Any) -> str:
    """One value on one line. tomli-w spells the scalars, but would give every list entry a line of its own."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, complex):
        value = str(complex(value)).strip("()") if value.imag else value.real
    if isinstance(value, float):
        value = float(value)
    return tomli_w.dumps({"x": str(value) if isinstance(value, Pauli) else value})[4:-1]
