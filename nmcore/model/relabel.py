"""A model on other sites: with fewer, with one more, or joined to another.

Fields are carried by their shape, so a new one needs no line here: terms, tables and lists of them, entries that hold
such tables, and numbers that are given for each qubit.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import Field, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from nmcore.errors import InputError
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pauli, Sites
from nmcore.model.schema import Chances
from nmcore.model.structure import Structure
from nmcore.model.term import Term
from nmcore.sources import LEARN_KEYS, SOURCES

T = TypeVar("T")

_PAIRS = [source.key for source in SOURCES if source.n_strings == 2]


def keep_sites(model: Model, sites: Collection[int]) -> Model:
    """These sites alone, numbered from 0 in their order, with the strings that lie wholly on them.

    A named term keeps its products that do.
    """
    number = {q: new for new, q in enumerate(sorted(sites))}

    def moved(term: Pauli) -> Pauli:
        return term.relabel(number) if isinstance(term, Term) or number.keys() >= set(term.sites) else Pauli()

    def chosen(values: tuple[T, ...]) -> tuple[T, ...]:
        return tuple(values[q] for q in number)

    lattice = model.structure.lattice
    qubits = model.structure.hardware.qubits
    bonds = tuple((number[i], number[j]) for i, j in lattice.bonds if i in number and j in number)
    return _carried(model, Lattice(chosen(lattice.sites), bonds), qubits and chosen(qubits), moved, chosen)


def add_site(model: Model, x: float, y: float) -> Model:
    """With one more site, which comes last and has no errors of its own."""
    structure = model.structure
    wider = replace(structure.lattice, sites=(*structure.lattice.sites, (x, y)))
    return _carried(model, wider, _more_qubits(structure, 1), lambda term: term, lambda chances: (*chances, 0.0))


def replace_terms(model: Model, changes: Mapping[Pauli, Pauli]) -> Model:
    """With each of these terms replaced, wherever it stands."""
    structure = model.structure
    return _carried(model, structure.lattice, structure.hardware.qubits, lambda term: changes.get(term, term))


def join(model: Model, piece: Model, shift: float) -> Model:
    """Both models side by side: the piece's sites come last, moved by `shift` along x. It has a device if both do.

    What either learns for every qubit is learned for all. Settings of the whole, such as the time offset, are those
    of `model`. Terms of one name become one, with the model's numbers.
    """
    ours = model.structure
    theirs = piece.structure
    if ours.time_unit != theirs.time_unit:
        raise InputError("the copy is from a model with another time unit. Give both the same one, and copy again.")
    number = {q: q + ours.n_sites for q in range(theirs.n_sites)}
    sites = tuple((round(x + shift, 12), y) for x, y in theirs.lattice.sites)
    bonds = tuple((number[i], number[j]) for i, j in theirs.lattice.bonds)
    lattice = Lattice(ours.lattice.sites + sites, ours.lattice.bonds + bonds)
    qubits = _more_qubits(ours, theirs.n_sites)
    sizes = (ours.n_sites, theirs.n_sites)
    merged = {
        name: type(term)(name, dict(term.products) | dict(piece.named[name].relabel(number).products))
        for name, term in model.named.items()
        if name in piece.named
    }

    def placed(one: Model, move: Callable[[Pauli], Pauli]) -> tuple[Structure, Any]:
        def moved(term: Pauli) -> Pauli:
            return merged.get(str(term), move(term))

        structure = replace(one.structure, sites=None)
        if not ours.covariances == theirs.covariances == "all":
            structure = replace(structure, covariances=structure.covariance_pairs)
        return _structure(structure, lattice, qubits, moved), moved_terms(one.device, moved)

    our_structure, our_device = placed(model, lambda term: term)
    their_structure, their_device = placed(piece, lambda term: term.relabel(number))
    structure = _joined(our_structure, their_structure, sizes)
    # An ansatz of modes covers every kernel or none.
    if any(one.kernels and not one.modes for one in (ours, theirs)):
        structure = replace(structure, modes=())
    return Model(structure, our_device and their_device and _joined(our_device, their_device, sizes), model.name)


def _more_qubits(structure: Structure, count: int) -> Sites | None:
    """The physical qubits, if the structure names them, and then `count` more."""
    qubits = structure.hardware.qubits
    return qubits if qubits is None else (*qubits, *(max(qubits, default=-1) + 1 + q for q in range(count)))


# What becomes of a term (the identity if nothing is left of it), and of a list with a number for each qubit.
Move = Callable[[Pauli], Pauli]
Relist = Callable[[tuple[float, ...]], tuple[float, ...]]


def _carried(model: Model, lattice: Lattice, qubits: Sites | None, move: Move, relist: Relist = tuple) -> Model:
    """The model on another lattice with these physical `qubits`, and with each of its terms moved."""
    return Model(
        _structure(model.structure, lattice, qubits, move), moved_terms(model.device, move, relist), model.name
    )


def _structure(structure: Structure, lattice: Lattice, qubits: Sites | None, move: Move) -> Structure:
    moved = ((move(structure.named[name]), limits) for name, limits in structure.hardware.controls.items())
    hardware = replace(structure.hardware, qubits=qubits, controls={str(new): limits for new, limits in moved if new})
    if len(hardware.pulse_lengths) not in (1, len(lattice)):  # The longest pulse stands for each site's own.
        hardware = replace(hardware, pulse_duration=max(hardware.pulse_lengths))
    sites = [new for q in structure.sites or () for new in move(Pauli.of({q: "Z"})).sites] or None
    values = {name: moved_terms(getattr(structure, name), move) for name in (*LEARN_KEYS, "controls")}
    values |= {name: tuple(pair for pair in values[name] if len(pair) == 2) for name in _PAIRS if values[name] != "all"}
    return replace(structure, lattice=lattice, hardware=hardware, sites=sites, **values)


def moved_terms(value: Any, move: Move, relist: Relist = tuple) -> Any:
    """A field of a model with each of its terms moved. An entry of a list is dropped when the last of its terms is."""
    if isinstance(value, Pauli):
        return move(value)
    if isinstance(value, Mapping):
        return {new: number for term, number in value.items() if (new := move(term))}
    if isinstance(value, tuple):
        entries = (moved_terms(entry, move, relist) for entry in value)
        return tuple(entry for entry in entries if _terms(entry))
    if not is_dataclass(value):
        return value
    changes = {}
    for field in fields(value):
        part = getattr(value, field.name)
        is_listed = field.type == Chances and isinstance(part, tuple)
        if (moved := relist(part) if is_listed else moved_terms(part, move, relist)) != part:
            changes[field.name] = moved
    return replace(value, **changes) if changes else value  # type: ignore[type-var]


def _terms(entry: Any) -> Hashable:
    """What an entry of a list is about. It is false if that is nothing."""
    if isinstance(entry, Pauli | str):
        return entry
    if isinstance(entry, Mapping | tuple):
        return frozenset(entry)
    return frozenset(term for table in vars(entry).values() if isinstance(table, Mapping) for term in table)


def _joined(ours: T, theirs: T, sizes: tuple[int, int]) -> T:
    """Two structures on one lattice, or two devices or parts of them, field by field."""

    def both(field: Field) -> Any:
        a = getattr(ours, field.name)
        b = getattr(theirs, field.name)
        if field.type == Chances:
            every = np.concatenate(list(map(np.full, sizes, (a, b))))
            return every if len(set(every)) > 1 else every[0]
        if isinstance(a, Mapping):
            return {**a, **b, **a}
        if isinstance(a, tuple):
            listed = set(map(_terms, a))
            return a + tuple(entry for entry in b if _terms(entry) not in listed)
        if is_dataclass(a) and field.name not in ("lattice", "hardware"):
            return _joined(a, b, sizes)
        return (a or b) if isinstance(a, bool) else a

    return type(ours)(**{field.name: both(field) for field in fields(ours)})  # type: ignore[arg-type]
