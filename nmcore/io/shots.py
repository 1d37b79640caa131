"""Outcomes as other tools save them: Qiskit's counts and Sampler results as JSON, and per-shot arrays as `.npz`."""

import base64
import hashlib
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import read_array

from nmcore.data.circuits import BITS, letter_codes
from nmcore.data.counts import UNREAD, Counts, View, merged
from nmcore.data.plan import MAX_SHOTS, Plan
from nmcore.data.readings import Reading
from nmcore.errors import InputError, at, choice
from nmcore.io.arrays import Arrays, unless_damaged
from nmcore.io.fields import parse_json
from nmcore.io.text import MAX_BYTES, check_bytes, too_large
from nmcore.model.schema import real, whole, wrong
from nmcore.remedies import Remedy

BIT_ORDERS = ("qiskit", "left")

_CIRCUIT = re.compile(r"(?:circuit[-_ ]?)?([0-9]{1,18})(?:\.qasm)?", re.IGNORECASE)


class Pub(NamedTuple):
    """What a Sampler gives for one circuit: (packed bytes, number of bits) of each register, and its metadata."""

    registers: list[tuple[np.ndarray, int]]
    metadata: Mapping[str, Any]


def parse_count_json(text: str, plan: Plan | None, bit_order: str | None) -> Counts:
    """Count dictionaries, or a Sampler's result as `RuntimeEncoder` saves it, whose bit order goes without saying."""
    document = parse_json(text)
    if isinstance(document, dict) and "verdict" in document:
        raise InputError("this is the result of a fit, not data. Give the counts that it came from.")
    if pubs := saved_pubs(document):
        return counts_of(pubs, plan, bit_order or "qiskit")
    return counts_of(document, plan, bit_order)


def counts_of(entries: Any, plan: Plan | None, bit_order: str | None) -> Counts:
    """The counts of the plan's circuits that have any. One message asks for all that is missing.

    An entry is a count dictionary, a `Pub`, an array (shots, qubits), or None for a circuit that did not run. There is
    one entry, a list in the order of the plan's rows, or a mapping by circuit.
    """
    no_plan = "holds outcomes without their circuits. Give the plan too."
    if bit_order is None:
        raise InputError(
            "this format does not say which end of an outcome is qubit 0. Choose the bit order: qiskit if it is "
            "the rightmost bit, or left if it is the leftmost." + (f" It also {no_plan}" if plan is None else ""),
            remedies=(*(Remedy("bit_order", order) for order in BIT_ORDERS), *[Remedy("plan")] * (plan is None)),
        )
    choice(bit_order, BIT_ORDERS, "bit order")
    if plan is None:
        raise InputError(f"this format {no_plan}", remedies=(Remedy("plan"),))
    views = []
    for row, entry in _matched(entries, plan):
        if entry is not None:
            tally = {Pub: _tally_pub, np.ndarray: _tally_shots}.get(type(entry), _tally_dictionary)
            with at(f"circuit {plan.circuit[row]}"):
                views.append(tally(entry, row, plan.n_sites))  # type: ignore[operator]
    if not any(view.count.any() for view in views):
        raise InputError("the file holds no shots. Check that it was saved whole.")
    (view,) = merged(views)
    shots = np.bincount(view.row, view.count, len(plan)).clip(max=MAX_SHOTS).astype(int)
    counts = Counts(replace(plan, shots=shots), (view,))[shots > 0]
    return Reading(mirrored=bit_order == "qiskit").of(counts)


def _tally_dictionary(entry: Any, row: int, n_sites: int) -> View:
    if not isinstance(entry, dict):
        raise wrong(entry, 'a count dictionary, such as {"01": 480, "10": 520}')
    check_bytes(len(entry) * n_sites, MAX_BYTES)
    outcomes = []
    counts = []
    for key, value in entry.items():
        key = key if isinstance(key, str) else hex(whole(key, "an outcome"))
        bits = "".join(key.lower().split())
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", bits):
            bits = f"{int(bits, 0):0{n_sites}b}"
        if len(bits) != n_sites or bits.strip(BITS):
            raise InputError(
                f'"{key:.60}" is not an outcome of {n_sites} qubits. Give one bit for each qubit, or a number '
                'such as "0x5", and leave out other registers.'
            )
        if (count := real(value, f'"{key}"')) % 1 or not 0 <= count <= MAX_SHOTS:
            raise wrong(value, "a whole number of shots, not a probability", f'"{key}"')
        outcomes.append(bits)
        counts.append(count)
    return View(tuple(range(n_sites)), np.full(len(counts), row), letter_codes(outcomes, n_sites), np.array(counts))


def fingerprint(plan: Plan, row: int) -> str:
    """What a circuit does, in a few letters. It tells apart circuits of two plans that have the same number."""
    tables = (plan.prep_basis, plan.prep_bits, plan.meas_basis)
    content = f"{plan.duration[row]:.9g}".encode() + np.array([table[row] for table in tables], np.uint8).tobytes()
    return hashlib.blake2b(content + plan.sequence(row).fingerprint, digest_size=6).hexdigest()


def _tally_pub(pub: Pub, row: int, n_sites: int) -> View:
    if [size for _, size in pub.registers] != [n_sites]:
        raise InputError(f"the result needs one register of {n_sites} bits. Add no measurements.")
    packed = pub.registers[0][0]
    n_bytes = (n_sites + 7) // 8
    if packed.dtype != np.uint8 or packed.shape[1:][-1:] != (n_bytes,):
        raise InputError("the register does not hold packed bits. Run the Sampler with classified outcomes.")
    return _tally_shots(np.unpackbits(packed.reshape(-1, n_bytes), axis=1)[:, -n_sites:], row, n_sites)


def saved_pubs(document: Any) -> list[Pub]:
    """Those in the JSON of a Sampler's result, or of a list of results or of pubs. It has none if it is anything else.

    `RuntimeDecoder` is not used, since it imports and calls what the file names.
    """
    parts = document if isinstance(document, list) else [document]
    if not all(isinstance(part, dict) and "__type__" in part for part in parts):
        return []
    pubs = []
    room = MAX_BYTES // 8  # Each byte is unpacked into eight.
    with unless_damaged("this is not a whole result of a Sampler. Save list(job.result()) with RuntimeEncoder."):
        for pub in (pub["__value__"] for part in parts for pub in part["__value__"].get("pub_results", [part])):
            registers = []
            for field in (field["__value__"] for field in pub["data"]["__value__"]["fields"].values()):
                saved = zlib.decompressobj().decompress(base64.b64decode(field["array"]["__value__"]), room + 1)
                if (room := room - len(saved)) < 0:
                    raise too_large(MAX_BYTES)
                registers.append((read_array(io.BytesIO(saved), allow_pickle=False), field["num_bits"]))
            pubs.append(Pub(registers, dict(pub["metadata"].get("circuit_metadata") or {})))
    return pubs


def are_shots(file: Arrays, plan: Plan | None) -> bool:
    """Whether these are the per-shot arrays of circuits, by their names, and without a plan by their values too."""
    arrays = [array.values for array in file.variables.values()]
    is_named = len(arrays) == 1 or any(_CIRCUIT.fullmatch(name.removeprefix("arr_")) for name in file.variables)
    if not is_named or any(array.dtype.names for array in arrays):
        return False
    return plan is not None or all(a.dtype.kind in "biuf" and np.isin(np.nan_to_num(a), (0, 1)).all() for a in arrays)


def shot_entries(file: Arrays) -> Any:
    """The array (shots, qubits) of each circuit, as `counts_of` takes them.

    They are named by circuit, or unnamed in the order of the plan's rows, or are one array (circuits, shots, qubits).
    """
    arrays = {name: array.values for name, array in file.variables.items()}
    unnamed = [f"arr_{index}" for index in range(len(arrays))]
    if [array.ndim for array in arrays.values()] == [3]:
        return list(*arrays.values())
    return [arrays[name] for name in unnamed] if set(arrays) == set(unnamed) else arrays


def _tally_shots(table: np.ndarray, row: int, n_sites: int) -> View:
    """From an array (shots, qubits) of 0, 1 and NaN."""
    if table.ndim == 1 and n_sites == 1:
        table = table[:, None]
    if table.dtype.kind not in "biuf" or table.ndim != 2 or table.shape[1] != n_sites:
        raise InputError(
            f"the array holds {table.dtype} in the shape {table.shape}. Give numbers in the shape (shots, {n_sites})."
        )
    unread = np.isnan(table)
    if (foreign := ~unread & (table != 0) & (table != 1)).any():
        raise InputError(
            f"the array holds {table[foreign][0]}. Give bits: 0 for the eigenvalue +1, 1 for −1, and NaN if unread."
        )
    return View.of_shots(row, np.where(unread, UNREAD, table).astype(np.uint8))


def _matched(entries: Any, plan: Plan) -> Iterator[tuple[int, Any]]:
    """(row of the plan, entry) for each entry. Pubs of circuits that `to_qiskit` made find their own rows."""
    rows = {circuit: row for row, circuit in enumerate(plan.circuit.tolist())}
    if isinstance(entries, Mapping) and any(isinstance(entry, dict | np.ndarray) for entry in entries.values()):
        for name, entry in entries.items():
            match = _CIRCUIT.fullmatch(str(name).strip())
            if match is None or int(match[1]) not in rows:
                raise InputError(
                    f'"{name!s:.60}" is not the number of a circuit in the plan, or repeats one. '
                    "Name each entry by its circuit, and give the plan that was run."
                )
            yield rows.pop(int(match[1])), entry
        return
    entries = entries if isinstance(entries, list) else [entries]
    if entries and all(isinstance(pub, Pub) and "nmlearn" in pub.metadata for pub in entries):
        for pub in entries:
            number = whole(pub.metadata.get("circuit"), "circuit")
            if number not in rows or pub.metadata["nmlearn"] != fingerprint(plan, rows[number]):
                raise InputError(
                    "the circuit that ran is not the one in this plan. Give the plan that was run.", f"circuit {number}"
                )
            yield rows[number], pub
    elif len(entries) == len(plan):
        yield from enumerate(entries)
    else:
        raise InputError(
            f"{len(entries):,} circuits are listed and the plan has {len(plan):,}, so they cannot be matched by their "
            "order. Give the plan that was run, or name each entry by its circuit's number."
        )
