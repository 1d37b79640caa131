"""From the named arrays of a file to a table of sweeps, with a row for each point.

Quantify, PycQED, Tergite and Qibocal name their arrays in their own ways. Each has a few lines here, which give a
variable the attribute `column`: the column of a sweep that it is. Any other file is read by its own names.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from posixpath import basename, dirname
from typing import Any

import numpy as np
import pandas as pd

from nmcore.errors import InputError, choice
from nmcore.io.arrays import Arrays, variable
from nmcore.io.sweep_names import COLUMNS, meaning_of, qubit_in, time_unit_in
from nmcore.io.sweeps import MAX_POINTS
from nmcore.labels import listing

# `xarray.Variable` by name.
Variables = dict[str, Any]
# The variables of each qubit, by its label. That is empty where the layout does not give it.
ByQubit = dict[str, Variables]

_SIGNALS = ("p1", "signal", "i", "q", "magnitude", "phase")
_TITLES = ("experiment", "measurement_name", "name", "title")  # the attributes that may name the experiment
_MOST_COLUMNS = 8  # An axis this short, with no values of its own, lists the columns of a table.
_QIBOCAL = {
    "wait": "delay (ns)",
    "length": "delay (ns)",
    "signal": "magnitude",
    "phase": "phase (rad)",
    "error": "p1_error",
    "errors": "p1_error",
}
_QIBOCAL_KEY = re.compile(r'".+"|\d+')


def _text(value: Any) -> str:
    """An attribute as text. HDF5 may hold it as bytes, and Quantify as JSON."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip('"')


def _said(array: Any, *keys: str) -> str:
    """The first of these attributes that a variable has."""
    return next((text for key in keys if (text := _text(array.attrs.get(key, ""))) not in ("", "NA")), "")


def _meaning(name: str) -> str | None:
    """Which column of a sweep a variable's name is, whatever group or qubit it belongs to: "p1" for run/p1_q0."""
    leaf = basename(name)
    return meaning_of(leaf.replace(qubit_in(leaf), "").strip("_"))


def title_of(arrays: Arrays) -> str:
    """What a file calls its experiment."""
    title = " ".join(_text(arrays.attributes[key]) for key in _TITLES if key in arrays.attributes)
    return "ramsey" if title == "T2" and _tergite(arrays) else title


def _swept(array: Any, name: str) -> None:
    """Say which column a swept setting of that name is. One that is neither a delay nor an amplitude is a scan."""
    is_time = re.fullmatch("[mun]?s", _said(array, "units"))
    array.attrs["column"] = "delay" if is_time else "amplitude" if re.search("(?i)amp", name) else name


def _quantify(arrays: Arrays) -> ByQubit:
    """The settings are x0, x1, …, and the readings y0, y1, … A lone reading is the signal, whatever its name."""
    if "tuid" not in arrays.attributes or "x0" not in arrays.variables:
        return {}
    for key, array in arrays.variables.items():
        meanings = (meaning_of(_said(array, name)) for name in ("name", "long_name"))
        if key.startswith("x"):
            _swept(array, _said(array, "name"))
        else:
            lone = "signal" if key == "y0" and "y1" not in arrays.variables else key
            array.attrs["column"] = next((meaning for meaning in meanings if meaning in _SIGNALS), lone)
    return {qubit_in(title_of(arrays)): arrays.variables}


def _pycqed(arrays: Arrays) -> ByQubit:
    """One matrix has the settings and then the readings as its columns. The title ends with the qubit."""
    about = arrays.attributes
    matrix = arrays.variables.get("Experimental Data/Data")
    if matrix is None or "sweep_parameter_names" not in about:
        return {}
    names, units = (
        [_text(one) for kind in ("sweep_parameter", "value") for one in about[f"{kind}_{key}"]]
        for key in ("names", "units")
    )
    variables: Variables = {}
    for name, unit, values in zip(names, units, matrix.values.T, strict=True):
        # A channel that is saved twice is one channel.
        if not any(np.array_equal(values, other) for other in variables.values()):
            variables[name + "'" * (name in variables)] = variable(values, {"units": unit})
    n_settings = len(about["sweep_parameter_names"])
    for name in names[:n_settings]:
        _swept(variables[name], name)
    readings = [array for name, array in variables.items() if "column" not in array.attrs and not qubit_in(name)]
    both = ("magnitude", "phase") if units[-1] in ("deg", "rad") else ("i", "q")
    for array, column in zip(readings, {1: ("signal",), 2: both}.get(len(readings), ()), strict=False):
        array.attrs["column"] = column
    _, gap, qubit = title_of(arrays).rpartition("_")
    return {qubit_in(title_of(arrays)) or (qubit if gap else ""): variables}


def _tergite(arrays: Arrays) -> ByQubit:
    """Each qubit has its own variables, whose names end with its own. Delays are in seconds, which is not stated."""
    by_qubit: ByQubit = {}
    for key, array in arrays.variables.items():
        if "tuid" in arrays.attributes and (qubit := _said(array, "qubit")):
            name = key.removesuffix(qubit)
            if name == "delays":
                array.attrs["units"] = "s"
            _swept(array, name)
            by_qubit.setdefault(qubit, {})[name] = array
    return by_qubit


def _qibocal(arrays: Arrays) -> ByQubit:
    """Each qubit has an array of records, under its name as JSON. Its `signal` is the magnitude of I + iQ."""
    return {
        _text(key): {
            field: variable(array.values[field].ravel(), {"column": _QIBOCAL.get(field, field)})
            for field in array.dtype.names
        }
        for key, array in arrays.variables.items()
        if array.dtype.names and _QIBOCAL_KEY.fullmatch(key)
    }


def flattened(variables: Variables) -> Variables:
    """Arrays of single numbers: "data.0" is the first column of a matrix, and "wait" a field of records.

    A variable in a group goes by its own name, unless another has that too.
    """
    valued = {array.dims[0] for array in variables.values() if array.ndim == 1}
    flat: Variables = {}
    for name, array in variables.items():
        array = array.squeeze()
        axis, length = min(array.sizes.items(), key=lambda size: size[1], default=("", 0))
        is_matrix = array.ndim == 2 and axis.startswith("axis of") and axis not in valued and length <= _MOST_COLUMNS
        if array.dtype.names:
            flat |= {f"{name}/{field}": variable(array.values[field]) for field in array.dtype.names}
        elif parts := [axis for axis in array.dims if axis.lower() in ("reim", "iq") and array.sizes[axis] == 2]:
            flat[name] = array[{parts[0]: 0}] + 1j * array[{parts[0]: 1}]
        elif is_matrix and not _meaning(name) and (length == 2 or valued.isdisjoint(array.dims)):
            flat |= {f"{name}.{place}": array[{axis: place}] for place in range(length)}
        else:
            flat[name] = array
    leaves = Counter(map(basename, flat))
    return {basename(name) if leaves[basename(name)] == 1 else name: array for name, array in flat.items()}


def by_qubit(arrays: Arrays) -> ByQubit:
    """The variables of a file in any layout, flattened."""
    qubit = _text(arrays.attributes.get("qubit", qubit_in(title_of(arrays))))
    groups = _quantify(arrays) or _pycqed(arrays) or _tergite(arrays) or _qibocal(arrays) or {qubit: arrays.variables}
    return {label: flattened(variables) for label, variables in groups.items()}


def by_group(arrays: Arrays, columns: Mapping[str, str]) -> dict[str, Arrays]:
    """The file as one part, or as one for each group if several hold a signal of the same name, as q0/p1 and q1/p1 do.

    Each part has the variables of all groups without a signal too. A path in the user's `columns` picks its group.
    """
    signals = [
        name
        for name, array in arrays.variables.items()
        if _meaning(name) in _SIGNALS or basename(name) in columns.values() or array.dtype.kind == "c"
    ]
    if len(set(map(basename, signals))) == len(signals):
        return {"": arrays}
    groups = set(map(dirname, signals))
    picked = groups & {name.rpartition("/")[0] for name in columns.values() if "/" in name}
    return {
        group: arrays._replace(
            variables={n: one for n, one in arrays.variables.items() if dirname(n) not in groups - {group}}
        )
        for group in sorted(picked or groups)
    }


def sweep_table(arrays: Arrays, columns: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The table of all qubits as CSV, and the user's `columns` (column: variable) by the names that it has."""
    for column in columns:
        choice(meaning_of(column) or column, COLUMNS, "column")
    frames = []
    named = {}
    for qubit, variables in by_qubit(arrays).items():
        # A variable may be given by its own name, by its path, or by the column that a layout takes it for.
        known = {_said(array, "column"): name for name, array in variables.items()} | {name: name for name in variables}
        named = {column: known.get(name, basename(name)) for column, name in columns.items()}
        if unknown := [name for name in named.values() if name not in variables]:
            raise InputError(f'there is no variable "{unknown[0]}". {_advice(variables)}')
        frame = pd.DataFrame(dict(_columns(variables, named)))
        frames.append(frame.assign(qubit=qubit) if qubit and "qubit" not in (*frame, *named) else frame)
        named = {column: name for column, name in named.items() if variables[name].dtype.kind != "c"}
    return pd.concat(frames).to_csv(index=False, lineterminator="\n"), named


def _columns(variables: Variables, named: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """(header, cells) of the largest signal, and of all variables that lie along its axes."""
    headers: dict[str, str] = {}
    for name, array in variables.items():
        spoken = _said(array, "long_name")
        column = _said(array, "column") or (spoken if meaning_of(spoken) and not meaning_of(name) else name)
        unit = "s" if array.dtype.kind == "m" else _said(array, "units", "unit")
        header = (name if name in named.values() or column in headers.values() else column) + f" ({unit})" * bool(unit)
        headers[name] = name if header in headers.values() else header
    meanings = {name: meaning_of(header) or _meaning(header) for name, header in headers.items()}
    meanings |= {name: meaning_of(column) for column, name in named.items()}
    signals = [name for name, array in variables.items() if meanings[name] in _SIGNALS or array.dtype.kind == "c"]
    chosen = [name for name in signals if name in named.values()] or signals
    sizes = max((variables[name] for name in chosen), key=np.size).sizes if signals else {}
    along = [name for name, array in variables.items() if array.sizes.items() <= sizes.items()]
    if not sizes or {"delay", "amplitude"}.isdisjoint(map(meanings.get, along)):
        raise InputError(
            f"no variable is named as the {'delay along the signal' if sizes else 'signal'}. {_advice(variables)}"
        )
    if any(axis.endswith("'") for axis in sizes):
        raise InputError("two axes of the signal have one length, and no names. Save it as netCDF, or as a table.")
    if math.prod(sizes.values()) > MAX_POINTS:
        raise InputError(f"a file of sweeps may have {MAX_POINTS:,} points. Average the repetitions of each delay.")
    if len(several := [name for name in chosen if variables[name].dtype.kind == "c"]) > 1:
        raise InputError(f'{listing(several)} may each be the signal. Name one, as in --column "signal={several[0]}".')
    for name in along:
        cells = variables[name].set_dims(dict(sizes)).values.ravel()
        if name in several:
            yield from (("i", cells.real), ("q", cells.imag))
        elif cells.dtype.kind == "m":
            yield headers[name], cells / np.timedelta64(1, "s")
        elif cells.dtype.kind != "c" and (variables[name].ndim or meanings[name]):
            yield headers[name], cells if cells.dtype.kind in "fiu" else list(map(_text, cells))
    # An axis without values, such as that of repeats, still tells sweeps apart.
    for axis, places in zip(sizes, np.indices(tuple(sizes.values())), strict=True):
        if not any(variables[name].dims == (axis,) for name in along):
            yield "row" if axis.startswith("axis of") else axis, places.ravel()


def _advice(variables: Variables) -> str:
    """The variables with their shapes, and the flags for the likeliest reading: the delays rise, and the signal is
    the largest of the others along them."""
    arrays = {name: array for name, array in variables.items() if array.ndim and array.dtype.kind in "fiuc"}
    rising = [name for name, array in arrays.items() if array.ndim == 1 and (np.diff(array.values) > 0).all()]
    delay = max(rising, key=lambda name: arrays[name].size, default="NAME")
    axes = set(arrays[delay].dims) if rising else set()
    others = [name for name, array in arrays.items() if name not in rising and axes <= set(array.dims)] or ["NAME"]
    has_unit = rising and (_said(arrays[delay], "units", "unit") or time_unit_in(delay))
    roles = ("delay" if has_unit else "delay_UNIT", *(("i", "q") if len(others) == 2 else ("signal",)))
    flags = " ".join(f'--column "{role}={name}"' for role, name in zip(roles, (delay, *others), strict=False))
    shapes = [f'"{name[:60]}" ({" × ".join(map(str, array.shape))})' for name, array in arrays.items()]
    unit = "" if has_unit else " UNIT is s, ms, us or ns."
    return f"The file has {listing(shapes, 30) or 'no arrays of numbers'}. Say which is which, as in {flags}.{unit}"
