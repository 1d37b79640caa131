"""Hamiltonian terms, kernels and covariances.

Each edit changes the structure and the device together, so that what is drawn can run, and the device gains no
kernel or covariance that the structure does not list.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, TypeVar

from nmcore.errors import InputError
from nmcore.grouping import grouped
from nmcore.model import changes
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.model.relabel import moved_terms
from nmcore.model.schema import terms_in
from nmcore.model.structure import Structure, check_terms
from nmcore.sources.covariance import Covariances, Fluctuation
from nmcore.sources.mode import Modes
from nmcore.sources.source import Entry

T = TypeVar("T")


def changed(model: Model, learn: Mapping[str, Any], **truth: Any) -> Model:
    """The model with these fields of its structure and of its device, if it has one."""
    device = model.device and replace(model.device, **truth)
    return Model(replace(model.structure, **learn), device, model.name)


def set_order(model: Model, order: int) -> Model:
    return changed(model, {"order": order})


def add_terms(model: Model, strings: Sequence[Pauli]) -> Model:
    structure = model.structure
    device = model.device or Parameters()
    check_strings(structure, strings)
    listed = set(structure.terms)
    new = [string for string in dict.fromkeys(strings) if string not in listed]
    if not new:
        raise InputError(f'"{strings[0]}" is already a Hamiltonian term. Change its λ in the Model tab.')
    values = {string: _lambda(structure, string) for string in new}
    return changed(model, {"hamiltonian": (*structure.hamiltonian, *new)}, hamiltonian={**values, **device.hamiltonian})


def remove_term(model: Model, string: Pauli) -> Model:
    """A covariance that is listed by its strings stays, since noise needs no term."""
    return _replace_lambda(model, string, Pauli(), with_noise=model.structure.covariances == "all")


def rename_term(model: Model, old: Pauli, new: Pauli) -> Model:
    """The term keeps its place and its λ, and whatever speaks of that λ follows: its covariances and their weights."""
    structure = model.structure
    device = model.device or Parameters()
    if new == old:
        return model
    check_strings(structure, new)
    if new in structure.terms:
        raise InputError(f'"{new}" is already a Hamiltonian term. Change its λ in its own row.')

    noisy = {string for group in (*structure.covariance_pairs, *_static(device)) for string in group}
    if {old, new} <= noisy:
        raise InputError(f'"{old}" and "{new}" both fluctuate. Take one of them out of the covariances first.')
    return _replace_lambda(model, old, new, with_noise=True)


def _replace_lambda(model: Model, old: Pauli, new: Pauli, *, with_noise: bool) -> Model:
    """Put `new` for `old` wherever its λ is meant, and `with_noise` in the static noise too. The identity drops it."""
    device = model.device or Parameters()
    replaced = partial(moved_terms, move=lambda string: new if string == old else string)
    keys = ["hamiltonian", "known", "guess", "shared", *["covariances"] * with_noise]
    learn = {key: replaced(getattr(model.structure, key)) for key in keys}
    fluctuations = _with_static(device, map(replaced, _static(device))) if with_noise else device.fluctuations
    return changed(model, learn, hamiltonian=replaced(device.hamiltonian), fluctuations=fluctuations)


def add_entries(model: Model, entries: Sequence[Entry]) -> Model:
    """The model with these entries, and with noise of a usual size for each of them in its device."""
    structure = with_entries(model.structure, entries)
    return Model(structure, model.device and with_usual(model.device, structure, entries), model.name)


def with_entries(structure: Structure, added: Iterable[Entry], removed: Iterable[Entry] = ()) -> Structure:
    """The structure after these changes. Kernels that are learned without an ansatz of modes stay so."""
    after = changes.changed(structure, added, removed)
    return replace(after, modes=()) if structure.kernels and not structure.modes else after


def add_kernels(model: Model, pairs: Sequence[Pair]) -> Model:
    """A new coupling (a, a) gets a mode of its own, and a new pair (a, b) a weaker mode that the two share."""
    new = _new_pairs(model.structure, model.structure.kernels, pairs, "kernel")
    return add_entries(model, [Modes().entry(*dict.fromkeys(pair)) for pair in new])


def remove_kernel(model: Model, pair: Pair) -> Model:
    """Removing (a, a) removes the coupling a, and so every kernel that it is in."""
    structure = model.structure
    device = model.device or Parameters()
    ansatz = _unlinked([dict.fromkeys(group) for group in structure.modes], pair)
    pieces = _unlinked([mode.couplings for mode in device.modes], pair)
    learn = {"kernels": _pairs_left(structure.kernels, pair), "modes": [list(group) for _, group in ansatz]}
    return changed(model, learn, modes=[replace(device.modes[i], couplings=piece) for i, piece in pieces])


def add_covariances(model: Model, pairs: Sequence[Pair]) -> Model:
    """A new (a, a) gets a fluctuation of its own, and a new pair (a, b) a weaker one that the two share."""
    new = _new_pairs(model.structure, model.structure.covariance_pairs, pairs, "covariance")
    return add_entries(model, [Covariances().entry(*pair) for pair in new])


def remove_covariance(model: Model, pair: Pair) -> Model:
    device = model.device or Parameters()
    return changed(
        model,
        {"covariances": _pairs_left(model.structure.covariance_pairs, pair)},
        fluctuations=_with_static(device, (piece for _, piece in _unlinked(_static(device), pair))),
    )


def set_lambda(model: Model, string: Pauli, value: float) -> Model:
    """Strings that share one λ change together, and a known λ stays known."""
    structure = model.structure
    device = model.require_device()
    values = dict.fromkeys(next((group for group in structure.shared if string in group), (string,)), value)
    known = {other: values.get(other, old) for other, old in structure.known.items()}
    return changed(model, {"known": known}, hamiltonian={**device.hamiltonian, **values})


def invent_device(model: Model) -> Model:
    """Give a model that has only a structure a truth to simulate."""
    structure = model.structure
    hamiltonian = {string: _lambda(structure, string) for string in structure.terms} | {
        **structure.guess,
        **structure.known,
    }
    for group in filter(None, structure.shared):
        hamiltonian |= dict.fromkeys(group, hamiltonian[group[0]])

    def possible(pairs: Sequence[Pair]) -> list[Pair]:
        alone = {a for a, b in pairs if a == b}
        return [pair for pair in pairs if alone.issuperset(pair)]

    listed = set(map(unordered, structure.kernels))
    groups = [group for group in structure.modes if listed.issuperset(_all_pairs(group))]
    entries = [Modes().entry(*group) for group in groups or possible(structure.kernels)]
    entries += [Covariances().entry(*pair) for pair in possible(structure.covariance_pairs)]
    entries += [entry for entry in structure.entries if not isinstance(entry.source, Modes | Covariances)]
    return replace(model, device=with_usual(Parameters(hamiltonian), structure, entries))


def with_usual(device: Parameters, structure: Structure, entries: Iterable[Entry]) -> Parameters:
    """The device with noise of a usual size for each entry whose source has a table."""
    usual = grouped(
        (entry.source.table.key, entry.source.usual(entry.strings, structure.rough_scale or 1))
        for entry in entries
        if entry.source.table
    )
    return replace(device, **{key: [*getattr(device, key), *rows] for key, rows in usual.items()})


def _lambda(structure: Structure, string: Pauli) -> float:
    return 1.0 if string.control else (structure.rough_scale or 1) * (-0.8 if len(string) == 1 else -0.2)


def _static(device: Parameters) -> list[Mapping[Pauli, float]]:
    return [noise.weights for noise in device.fluctuations if noise.is_static]


def _with_static(device: Parameters, tables: Iterable[Mapping[Pauli, float]]) -> list[Fluctuation]:
    """The device's fluctuations, with these weights for the static ones."""
    return [*map(Fluctuation, filter(None, tables)), *(noise for noise in device.fluctuations if not noise.is_static)]


def check_strings(structure: Structure, value: object) -> None:
    """Refuse a value that holds, at any depth, the identity or a string off the lattice."""
    check_terms((("", string) for _, string in terms_in(value)), structure.n_sites)


def without(table: Mapping[Pauli, T], string: Pauli) -> dict[Pauli, T]:
    return {other: value for other, value in table.items() if other != string}


def _all_pairs(strings: Iterable[Pauli]) -> Iterator[Pair]:
    return combinations_with_replacement(sorted(set(strings)), 2)


def _new_pairs(structure: Structure, listed: Iterable[Pair], pairs: Sequence[Pair], what: str) -> list[Pair]:
    """Noise between a and b needs noise on each: (a, b) brings (a, a) and (b, b) with it."""
    check_strings(structure, pairs)
    known = set(map(unordered, listed))
    if new := [pair for group in pairs for pair in _all_pairs(group) if pair not in known]:
        return list(dict.fromkeys(new))
    raise InputError(f"the {what} ({pairs[0][0]}, {pairs[0][1]}) is already there. Change its size in the Model tab.")


def _pairs_left(listed: Iterable[Pair], pair: Pair) -> list[Pair]:
    return [other for other in listed if not set(pair) <= set(other)]


def _unlinked(groups: Sequence[Mapping[Pauli, T]], pair: Pair) -> Iterator[tuple[int, Mapping[Pauli, T]]]:
    """The groups, with their indices, split so that none holds all of `pair`.

    A string that a split leaves alone keeps its piece only if it is in no other group.
    """
    a, b = pair
    holders = Counter(string for group in groups for string in group)
    for index, group in enumerate(groups):
        if a not in group or b not in group:
            yield index, group
        elif a == b:
            if len(group) > 1:
                yield index, without(group, a)
        else:
            for piece in (without(group, b), {b: group[b]}):
                if len(piece) > 1 or holders[next(iter(piece))] == 1:
                    yield index, piece
                else:
                    holders.subtract(piece.keys())
