"""Outcomes as other tools save them: Qiskit's counts and Sampler results as JSON, and per-shot arrays as `.npz`."""

import base64
import hashlib
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import read_array

from nmcore.arrays import Codes, Floats
from nmcore.data.counts import UNREAD, Counts, View
from nmcore.data.plan import MAX_SHOTS, Plan, classes
from nmcore.errors import InputError, at, choice
from nmcore.io import fields as f
from nmcore.io.arrays import Arrays, unless_damaged
from nmcore.io.text import MAX_BYTES, too_large
from nmcore.remedies import Remedy

BIT_ORDERS = ("qiskit", "left")

_CIRCUIT = re.compile(r"(?:circuit[-_ ]?)?([0-9]{1,18})(?:\.qasm)?", re.IGNORECASE)


# The different outcomes of one circuit, (outcomes, qubits), and how often each came.
Tally = tuple[Codes, Floats]


class Pub(NamedTuple):
    """What a Sampler gives for one circuit: (packed bytes, number of bits) of each register, and its metadata."""

    registers: list[tuple[np.ndarray, int]]
    metadata: Mapping[str, Any]


def parse_count_json(text: str, plan: Plan | None, bit_order: str | None) -> Counts:
    """Count dictionaries, or a Sampler's result as `RuntimeEncoder` saves it, whose bit order goes without saying."""
    document = f.parse_json(text)
    if isinstance(document, dict) and "verdict" in document:
        raise InputError("this is the result of a fit, not data. Give the counts that it came from.")
    if pubs := saved_pubs(document):
        bit_order = bit_order or "qiskit"
        return counts_of_pubs(pubs, _require(plan, bit_order), bit_order)
    return counts_of_dictionaries(document, _require(plan, bit_order), bit_order)


def counts_of_dictionaries(document: Any, plan: Plan, bit_order: str | None) -> Counts:
    """One count dictionary, a list of them in the order of the plan's rows, or an object of them keyed by circuit."""
    by_name = isinstance(document, dict) and any(isinstance(entry, dict) for entry in document.values())
    entries = document if by_name or isinstance(document, list) else [document]
    return _counts(_matched(entries, plan), _tally_dictionary, plan, bit_order)


def _tally_dictionary(entry: Any, n_sites: int) -> Tally:
    if not isinstance(entry, dict):
        raise f.wrong(entry, 'a count dictionary, such as {"01": 480, "10": 520}', "")
    if len(entry) * n_sites > MAX_BYTES:
        raise too_large(MAX_BYTES)
    outcomes, counts = "", []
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
        if count % 1 or not 0 <= count <= MAX_SHOTS:
            raise f.wrong(value, "a whole number of shots, not a probability", f'"{key}"')
        outcomes += bits
        counts.append(count)
    codes = np.frombuffer(outcomes.encode(), np.uint8) - ord("0")
    return np.minimum(codes, UNREAD).reshape(-1, n_sites), np.array(counts, float)


def fingerprint(plan: Plan, row: int) -> str:
    """What a circuit does, in a few letters. It tells apart circuits of two plans that have the same number."""
    tables = (plan.prep_basis, plan.prep_bits, plan.meas_basis)
    content = f"{plan.duration[row]:.9g}".encode() + np.array([table[row] for table in tables], np.uint8).tobytes()
    return hashlib.blake2b(content + plan.sequence(row).fingerprint, digest_size=6).hexdigest()


def counts_of_pubs(pubs: list[Pub], plan: Plan, bit_order: str) -> Counts:
    """Pubs of circuits that `to_qiskit` made find their own rows, and add up. Any others are in the plan's order."""

    def with_its_row(pub: Pub) -> tuple[int, Pub]:
        number = f.whole(pub.metadata.get("circuit"), "circuit")
        if number not in rows or pub.metadata["nmlearn"] != fingerprint(plan, rows[number]):
            problem = "the circuit that ran is not the one in this plan. Give the plan that was run."
            raise InputError(problem, f"circuit {number}")
        return rows[number], pub

    rows, named = _rows_by_number(plan), all("nmlearn" in pub.metadata for pub in pubs)
    return _counts(map(with_its_row, pubs) if named else _matched(pubs, plan), _tally_pub, plan, bit_order)


def _tally_pub(pub: Pub, n_sites: int) -> Tally:
    if [size for _, size in pub.registers] != [n_sites]:
        raise InputError(f"the result needs one register of {n_sites} bits. Add no measurements.")
    packed, n_bytes = pub.registers[0][0], (n_sites + 7) // 8
    if packed.dtype != np.uint8 or packed.shape[1:][-1:] != (n_bytes,):
        raise InputError("the register does not hold packed bits. Run the Sampler with classified outcomes.")
    return _tally_shots(np.unpackbits(packed.reshape(-1, n_bytes), axis=1)[:, -n_sites:], n_sites)


def saved_pubs(document: Any) -> list[Pub]:
    """Those in the JSON of a Sampler's result, or of a list of results or of pubs. It has none if it is anything else.

    `RuntimeDecoder` is not used, since it imports and calls what the file names.
    """
    parts = document if isinstance(document, list) else [document]
    if not all(isinstance(part, dict) and "__type__" in part for part in parts):
        return []
    pubs, room = [], MAX_BYTES // 8  # Each byte is unpacked into eight.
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


def counts_of_arrays(file: Arrays, plan: Plan | None, bit_order: str | None) -> Counts:
    """An array (shots, qubits) for each circuit, named by its number or unnamed in the order of the plan's rows.

    One array (circuits, shots, qubits) does as well.
    """
    arrays = {name: array.values for name, array in file.variables.items()}
    plan, unnamed = _require(plan, bit_order), [f"arr_{index}" for index in range(len(arrays))]
    entries: Any = arrays
    if [array.ndim for array in arrays.values()] == [3]:
        (entries,) = arrays.values()
    elif set(arrays) == set(unnamed):
        entries = [arrays[name] for name in unnamed]
    return _counts(_matched(entries, plan), _tally_shots, plan, bit_order)


def _tally_shots(table: np.ndarray, n_sites: int) -> Tally:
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
    codes = np.where(unread, UNREAD, table).astype(np.uint8)
    alike = classes(codes)
    return codes[alike.first], np.bincount(alike.of).astype(float)


def _require(plan: Plan | None, bit_order: str | None) -> Plan:
    """The plan, once it and the bit order are given. One message asks for all that is missing."""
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


def _rows_by_number(plan: Plan) -> dict[int, int]:
    return {circuit: row for row, circuit in enumerate(plan.circuit.tolist())}


def _matched(entries: Any, plan: Plan) -> Iterator[tuple[int, Any]]:
    """(row of the plan, entry) for entries that are keyed by their circuits' numbers, or listed in the plan's order."""
    if isinstance(entries, Mapping):
        rows = _rows_by_number(plan)
        for name, entry in entries.items():
            number = _CIRCUIT.fullmatch(str(name).strip())
            if number is None or int(number[1]) not in rows:
                raise InputError(
                    f'"{name!s:.60}" is not the number of a circuit in the plan, or repeats one. '
                    "Name each entry by its circuit, and give the plan that was run."
                )
            yield rows.pop(int(number[1])), entry
    elif len(entries) == len(plan):
        yield from enumerate(entries)
    else:
        raise InputError(
            f"{len(entries):,} circuits are listed and the plan has {len(plan):,}, so they cannot be matched by their "
            "order. Give the plan that was run, or name each entry by its circuit's number."
        )


def _counts(
    entries: Iterable[tuple[int, Any]], tally: Callable[[Any, int], Tally], plan: Plan, bit_order: str | None
) -> Counts:
    """The counts of the circuits that have any, from (row, entry) and the way to `tally` an entry. None is no entry."""
    parts = []
    for row, entry in entries:
        if entry is not None:
            with at(f"circuit {plan.circuit[row]}"):
                outcome, count = tally(entry, plan.n_sites)
            parts.append((np.full(len(count), row), outcome, count))
    if not any(count.any() for *_, count in parts):
        raise InputError("the file holds no shots. Check that it was saved whole.")
    rows, outcomes, counts = map(np.concatenate, zip(*parts, strict=True))
    shots = np.bincount(rows, counts, len(plan)).clip(max=MAX_SHOTS).astype(np.int64)
    view = View(tuple(range(plan.n_sites)), rows, outcomes[:, ::-1] if bit_order == "qiskit" else outcomes, counts)
    return Counts(replace(plan, shots=shots), (view,))[shots > 0]
