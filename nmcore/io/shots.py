"""Outcomes as other tools save them: Qiskit's counts and Sampler results as JSON, and per-shot arrays as `.npz`."""

import base64
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats
from nmcore.data.counts import UNREAD, Counts, View
from nmcore.data.plan import MAX_SHOTS, Plan, classes
from nmcore.errors import InputError, at, choice
from nmcore.io import fields as f
from nmcore.io.text import MAX_BYTES, too_large
from nmcore.remedies import Remedy

BIT_ORDERS = ("qiskit", "left")

_CIRCUIT = re.compile(r"(?:circuit[-_ ]?)?([0-9]{1,18})(?:\.qasm)?", re.IGNORECASE)


def parse_count_json(text: str, plan: Plan | None, bit_order: str | None) -> Counts:
    """Count dictionaries, or a Sampler's result as `RuntimeEncoder` saves it, whose bit order goes without saying."""
    document = f.parse_json(text)
    if isinstance(document, dict) and "verdict" in document:
        raise InputError("this is the result of a fit, not data. Give the counts that it came from.")
    if pubs := saved_pubs(document):
        return counts_of_pubs(pubs, _require(plan, bit_order or "qiskit"), bit_order or "qiskit")
    return counts_of_dictionaries(document, _require(plan, bit_order), bit_order)


def counts_of_dictionaries(document: Any, plan: Plan, bit_order: str | None) -> Counts:
    """A list of count dictionaries in the order of the plan's rows, or an object of them keyed by circuit."""
    if isinstance(document, dict) and any(isinstance(entry, dict) for entry in document.values()):
        rows, entries = _rows_by_name(document, plan), list(document.values())
    else:
        entries = document if isinstance(document, list) else [document]
        rows = _rows_in_order(len(entries), plan)
    found = []
    for row, entry in zip(rows, entries, strict=True):
        if entry is not None:
            with at(f"circuit {plan.circuit[row]}"):
                found.append((row, *_dictionary(entry, plan.n_sites)))
    return _counts(found, plan, bit_order)


def _dictionary(entry: Any, n_sites: int) -> tuple[Codes, Floats]:
    if not isinstance(entry, dict):
        raise f.wrong(entry, 'a count dictionary, such as {"01": 480, "10": 520}', "")
    if len(entry) * n_sites > MAX_BYTES:
        raise too_large(MAX_BYTES)
    strings, counts = [], []
    for key, value in entry.items():
        key = key if isinstance(key, str) else hex(f.whole(key, "an outcome"))
        bits = "".join(key.lower().split())
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", bits):
            bits = f"{int(bits, 0):0{n_sites}b}"
        if len(bits) != n_sites or bits.strip("01?"):
            raise InputError(
                f'"{key[:60]}" is not an outcome of {n_sites} qubits. Give one bit for each qubit, or a number '
                'such as "0x5", and leave out other registers.'
            )
        count = f.real(value.item() if isinstance(value, np.generic) else value, f'"{key}"')
        if not (0 <= count <= MAX_SHOTS and float(count).is_integer()):
            raise f.wrong(value, "a whole number of shots, not a probability", f'"{key}"')
        strings.append(bits)
        counts.append(count)
    codes = np.frombuffer("".join(strings).encode(), np.uint8) - ord("0")
    return np.minimum(codes, UNREAD).reshape(-1, n_sites), np.array(counts, float)


class Pub(NamedTuple):
    """What a Sampler gives for one circuit: (packed bytes, number of bits) of each register, and its metadata."""

    registers: list[tuple[np.ndarray, int]]
    metadata: Mapping[str, Any]


def fingerprint(plan: Plan, row: int) -> str:
    """What a circuit does, in a few letters. It tells apart circuits of two plans that have the same number."""
    tables = (plan.prep_basis, plan.prep_bits, plan.meas_basis)
    content = f"{plan.duration[row]:.9g}".encode() + np.array([table[row] for table in tables], np.uint8).tobytes()
    return hashlib.blake2b(content + plan.sequence(row).fingerprint, digest_size=6).hexdigest()


def counts_of_pubs(pubs: list[Pub], plan: Plan, bit_order: str) -> Counts:
    """Pubs of circuits that `to_qiskit` made find their own rows. Any others are in the order of the plan's."""
    named = all("nmlearn" in pub.metadata for pub in pubs)
    rows, found = {number: row for row, number in enumerate(plan.circuit.tolist())}, []
    for place, pub in zip(range(len(pubs)) if named else _rows_in_order(len(pubs), plan), pubs, strict=True):
        number = f.whole(pub.metadata.get("circuit"), "circuit") if named else int(plan.circuit[place])
        with at(f"circuit {number}"):
            if named and (number not in rows or pub.metadata["nmlearn"] != fingerprint(plan, rows[number])):
                raise InputError("the circuit that ran is not the one in this plan. Give the plan that was run.")
            if [size for _, size in pub.registers] != [plan.n_sites]:
                raise InputError(f"the result needs one register of {plan.n_sites} bits. Add no measurements.")
            packed = pub.registers[0][0]
            if packed.dtype != np.uint8 or packed.ndim < 2 or packed.shape[-1] != -(-plan.n_sites // 8):
                raise InputError("the register does not hold packed bits. Run the Sampler with classified outcomes.")
            bits = np.unpackbits(packed.reshape(-1, packed.shape[-1]), axis=1)[:, -plan.n_sites :]
            found.append((rows[number], *_tallied(bits, plan.n_sites)))
    return _counts(found, plan, bit_order)


def saved_pubs(document: Any) -> list[Pub]:
    """Those in the JSON of a Sampler's result, or of a list of results or of pubs. It has none if it is anything else.

    `RuntimeDecoder` is not used, since it imports and calls what the file names.
    """
    parts = document if isinstance(document, list) else [document]
    if not parts or not all(isinstance(part, dict) and "__type__" in part for part in parts):
        return []
    pubs, room = [], MAX_BYTES
    try:
        for pub in (pub["__value__"] for part in parts for pub in part["__value__"].get("pub_results", [part])):
            registers = []
            for field in (field["__value__"] for field in pub["data"]["__value__"]["fields"].values()):
                packed = base64.b64decode(field["array"]["__value__"])
                saved = zlib.decompressobj().decompress(packed, room // 8 + 1)
                if (room := room - 8 * len(saved)) < 0:
                    raise too_large(MAX_BYTES)
                registers.append((np.lib.format.read_array(io.BytesIO(saved), allow_pickle=False), field["num_bits"]))
            pubs.append(Pub(registers, dict(pub["metadata"].get("circuit_metadata") or {})))
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, EOFError, MemoryError, TokenError, zlib.error):
        pubs = []
    if not pubs:
        raise InputError("this is not a whole result of a Sampler. Save the result of SamplerV2 with RuntimeEncoder.")
    return pubs


def parse_shot_arrays(content: bytes, plan: Plan | None, bit_order: str | None) -> Counts:
    """An array (shots, qubits) for each circuit, named by its number or unnamed in the order of the plan's rows.

    One array (circuits, shots, qubits) does as well.
    """
    arrays = _arrays(content)
    plan = _require(plan, bit_order)
    tables = list(arrays.values())
    if len(tables) == 1 and tables[0].ndim == 3:
        rows, tables = _rows_in_order(len(tables[0]), plan), list(tables[0])
    elif set(arrays) == {f"arr_{index}" for index in range(len(arrays))}:
        rows, tables = _rows_in_order(len(arrays), plan), [arrays[f"arr_{index}"] for index in range(len(arrays))]
    else:
        rows = _rows_by_name(arrays, plan)
    found = []
    for row, table in zip(rows, tables, strict=True):
        with at(f"circuit {plan.circuit[row]}"):
            found.append((row, *_tallied(table, plan.n_sites)))
    return _counts(found, plan, bit_order)


def _arrays(content: bytes) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise too_large(MAX_BYTES)
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("this is a workbook or another archive. Save each table as a CSV file.")
            return {m.filename[:-4]: np.lib.format.read_array(archive.open(m), allow_pickle=False) for m in members}
    except InputError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "the archive is damaged, or holds Python objects, which are never loaded. "
            "Save arrays of numbers with numpy.savez."
        ) from None


def _tallied(table: np.ndarray, n_sites: int) -> tuple[Codes, Floats]:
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
    codes = np.where(unread, UNREAD, table).astype(np.uint8)
    alike = classes(codes)
    return codes[alike.first], np.bincount(alike.of).astype(float)


def _require(plan: Plan | None, bit_order: str | None) -> Plan:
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
    return plan


def _rows_in_order(listed: int, plan: Plan) -> list[int]:
    if listed != len(plan):
        raise InputError(
            f"{listed:,} circuits are listed and the plan has {len(plan):,}, so they cannot be matched by their "
            "order. Give the plan that was run, or name each entry by its circuit's number."
        )
    return list(range(listed))


def _rows_by_name(names: Collection[str], plan: Plan) -> list[int]:
    left = {circuit: row for row, circuit in enumerate(plan.circuit.tolist())}
    rows = []
    for name in map(str, names):
        number = _CIRCUIT.fullmatch(name.strip())
        if number is None or int(number[1]) not in left:
            raise InputError(
                f'"{name[:60]}" is not the number of a circuit in the plan, or repeats one. '
                "Name each entry by its circuit, and give the plan that was run."
            )
        rows.append(left.pop(int(number[1])))
    return rows


def _counts(found: Iterable[tuple[int, Codes, Floats]], plan: Plan, bit_order: str | None) -> Counts:
    parts = [(np.full(len(count), row), outcome, count) for row, outcome, count in found if count.any()]
    if not parts:
        raise InputError("the file holds no shots. Check that it was saved whole.")
    row, outcome, count = map(np.concatenate, zip(*parts, strict=True))
    shots = np.minimum(np.bincount(row, count, len(plan)), MAX_SHOTS).astype(np.int64)
    view = View(tuple(range(plan.n_sites)), row, outcome[:, ::-1] if bit_order == "qiskit" else outcome, count)
    return Counts(replace(plan, shots=shots), (view,))[shots > 0]
