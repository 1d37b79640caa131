"""The model as tables of text, and what typing in them means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dashboard.screens.workbench.editing import noise, terms
from nmcore.errors import InputError
from nmcore.io import fields
from nmcore.labels import number
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pair, Pauli
from nmcore.model.term import Control, Term, parse_term
from nmcore.sources import SOURCES
from nmcore.sources.source import DeviceTable, Source
from nmcore.sources.spectrum import Spectra

Row = tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """One table. `add` reads a line such as `example`; `write` gets a row's index, a column's index and the text."""

    columns: tuple[str, ...]
    about: str
    example: str
    rows: Callable[[Model], list[Row]]
    add: Callable[[Model, str], Model]
    write: Callable[[Model, int, int, str], Model]
    remove: Callable[[Model, int], Model]


def _pair(model: Model, text: str) -> Pair:
    first, comma, second = text.partition(",")
    return parse_term(first, model.named), parse_term(second if comma else first, model.named)


def _weights(model: Model, text: str) -> dict[Pauli, complex]:
    weights = {}
    for entry in text.split(","):
        name, colon, value = entry.partition(":")
        if not colon:
            raise InputError(f'cannot read "{entry.strip()}". Give each string a number, like "Z0: 0.5, Z1: 0.3".')
        if (string := parse_term(name.strip(), model.named)) in weights:
            raise InputError(f'"{string}" is listed twice. Keep one of the two.')
        weights[string] = fields.number(value.strip(), str(string))
    return weights


def _spell(weights: Mapping[Any, complex]) -> str:
    return ", ".join(f"{string}: {number(value)}" for string, value in weights.items())


def _term_rows(model: Model) -> list[Row]:
    values = model.structure.known if model.device is None else model.device.hamiltonian
    return [(str(term), number(values[term]) if term in values else "") for term in model.structure.terms]


def _write_term(model: Model, row: int, column: int, text: str) -> Model:
    old = model.structure.terms[row]
    if column == 1:
        return terms.set_lambda(model, old, fields.real(text, ""))
    return terms.rename_term(model, old, parse_term(text, model.named))


def _pair_sheet(
    about: str,
    listed: Callable[[Model], Sequence[Pair]],
    add: Callable[[Model, Sequence[Pair]], Model],
    remove: Callable[[Model, Pair], Model],
) -> Table:
    def write(model: Model, row: int, column: int, text: str) -> Model:
        a, b = old = listed(model)[row]
        new = parse_term(text, model.named)
        added = add(model, [(a, new) if column else (new, b)])
        # (a, a) stays: the new pair has a in it, and needs it.
        return added if a == b else remove(added, old)

    return Table(
        ("a", "b"),
        about,
        "Z0, Z1",
        lambda model: [(str(a), str(b)) for a, b in listed(model)],
        lambda model, text: add(model, [_pair(model, text)]),
        write,
        lambda model, row: remove(model, listed(model)[row]),
    )


def _noise_sheet(source: Source, table: DeviceTable) -> Table:
    """The table that a source declares for its share of the device."""
    keys, put = list(table.columns.values()), partial(noise.set_row, source, table.key)

    def listed(model: Model) -> list[Any]:
        return list(noise.rows_of(source, table.key, model.device or Parameters()).values())

    def rows(model: Model) -> list[Row]:
        values = ([getattr(row, key) for key in keys] for row in listed(model))
        return [(_spell(weights), *map(number, numbers)) for weights, *numbers in values]

    def add(model: Model, text: str) -> Model:
        weights = _weights(model, text)
        row = replace(source.usual(tuple(weights), model.structure.rough_scale or 1), **{keys[0]: weights})
        return put(model, len(listed(model)), row)

    def write(model: Model, index: int, column: int, text: str) -> Model:
        value = fields.real(text) if column else _weights(model, text)
        return put(model, index, replace(listed(model)[index], **{keys[column]: value}))

    return Table(tuple(table.columns), table.about, table.example, rows, add, write, put)


def _sum(text: str) -> dict[str, float]:
    """Products and their weights, like "n0 n1: 1, n1 n2: 0.5". A weight of 1 may be left out."""
    weights = {}
    for written, colon, weight in (entry.partition(":") for entry in text.split(",")):
        if (product := written.strip()) in weights:
            raise InputError(f'"{product}" is listed twice. Keep one of the two.')
        weights[product] = fields.real(weight.strip(), product) if colon else 1.0
    return weights


def _named_sheet(kind: type[Term], about: str, example: str) -> Table:
    def listed(model: Model) -> list[Term]:
        return [term for term in model.named.values() if type(term) is kind]

    def add(model: Model, text: str) -> Model:
        name, equals, products = text.partition("=")
        if not equals:
            raise InputError(f'give a name and a sum, like "{example}".')
        return noise.define(model, None, kind(name.strip(), _sum(products)))

    def write(model: Model, row: int, column: int, text: str) -> Model:
        old = listed(model)[row]
        return noise.define(model, old, kind(old.name, _sum(text)) if column else kind(text.strip(), old.weights))

    return Table(
        ("Name", "Sum"),
        about,
        example,
        lambda model: [(term.name, _spell(term.weights)) for term in listed(model)],
        add,
        write,
        lambda model, row: noise.remove_named(model, listed(model)[row]),
    )


def _write_spectrum(model: Model, row: int, _: int, text: str) -> Model:
    old, new = model.structure.spectra[row], parse_term(text, model.named)
    return model if new == old else noise.add_noise(Spectra(), noise.remove_spectrum(model, old), [[new]])


SHEETS: Mapping[str, Table] = {
    "Terms": Table(
        ("String", "λ"),
        "The Hamiltonian's strings, and each one's true λ.",
        "X0 X1",
        _term_rows,
        lambda model, text: terms.add_terms(model, [parse_term(text, model.named)]),
        _write_term,
        lambda model, row: terms.remove_term(model, model.structure.terms[row]),
    ),
    "Kernels": _pair_sheet(
        "Pairs of couplings whose kernel K is learned. The modes set its true size.",
        lambda model: model.structure.kernels,
        terms.add_kernels,
        terms.remove_kernel,
    ),
    "Covariances": _pair_sheet(
        "Pairs of strings whose covariance Σ is learned. The fluctuations set its true size.",
        lambda model: model.structure.covariance_pairs,
        terms.add_covariances,
        terms.remove_covariance,
    ),
    "Spectra": Table(
        ("String",),
        "Strings whose noise spectrum is learned. The coloured noise sets its true shape.",
        "Z0",
        lambda model: [(str(string),) for string in model.structure.spectra],
        lambda model, text: noise.add_noise(Spectra(), model, [[parse_term(text, model.named)]]),
        _write_spectrum,
        lambda model, row: noise.remove_spectrum(model, model.structure.spectra[row]),
    ),
    **{source.table.title: _noise_sheet(source, source.table) for source in SOURCES if source.table},
    "Named terms": _named_sheet(
        Term,
        "Weighted sums with one λ. A factor n is (1 − Z)/2. A name can stand for a string in any table.",
        "V = n0 n1: 1, n1 n2: 1",
    ),
    "Controls": _named_sheet(
        Control,
        "Weighted sums that each circuit multiplies by a waveform. A control's λ, under Terms, is its gain.",
        "Drive = X0: 0.5, X1: 0.5",
    ),
}
