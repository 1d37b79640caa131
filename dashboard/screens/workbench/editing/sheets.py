"""The model as tables of text, and what typing in them means."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from dashboard.screens.workbench.editing import noise, terms
from nmcore.errors import InputError
from nmcore.io import fields
from nmcore.labels import number
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, Pauli
from nmcore.model.term import Control, Term, parse_term
from nmcore.sources import SOURCES
from nmcore.sources.source import DeviceTable, Source
from nmcore.sources.spectrum import Spectra

Edit = Callable[..., Model]


@dataclass(frozen=True)
class Table:
    """One table, with a row of `cells` for each item that is `listed` in a model.

    `add` reads a line such as `example`. `change` gets an item, a column's index and its text, and `drop` an item.
    """

    columns: tuple[str, ...]
    about: str
    example: str
    listed: Callable[[Model], Sequence[Any]]
    cells: Callable[[Model, Any], Iterable[object]]
    add: Edit
    change: Edit
    drop: Edit

    def rows(self, model: Model) -> list[tuple[str, ...]]:
        return [tuple(map(str, self.cells(model, item))) for item in self.listed(model)]

    def write(self, model: Model, row: int, column: int, text: str) -> Model:
        return self.change(model, self.listed(model)[row], column, text)

    def remove(self, model: Model, row: int) -> Model:
        return self.drop(model, self.listed(model)[row])


def _weights(text: str, key: Callable[[str], Any], read: Any, usual: float | None = None) -> dict[Any, Any]:
    """The numbers in a text like "Z0: 0.5, Z1: 0.3", by the `key` of each name. A `usual` number may be left out."""
    weights = {}
    for written, colon, value in (entry.partition(":") for entry in text.split(",")):
        if not (colon or usual):
            raise InputError(f'cannot read "{written.strip()}". Give each string a number, like "Z0: 0.5, Z1: 0.3".')
        if (name := key(written.strip())) in weights:
            raise InputError(f'"{name}" is listed twice. Keep one of the two.')
        weights[name] = read(value.strip(), str(name)) if colon else usual
    return weights


def _spell(weights: Mapping[Any, complex]) -> str:
    return ", ".join(f"{string}: {number(value)}" for string, value in weights.items())


def _term_cells(model: Model, term: Pauli) -> tuple[Pauli, str]:
    values = model.device.hamiltonian if model.device else model.structure.known
    return term, number(values[term]) if term in values else ""


def _change_term(model: Model, old: Pauli, column: int, text: str) -> Model:
    if column:
        return terms.set_lambda(model, old, fields.real(text))
    return terms.rename_term(model, old, parse_term(text, model.named))


def _pair_sheet(about: str, key: str, add: Edit, drop: Edit) -> Table:
    """The pairs that the structure lists under `key`."""

    def add_line(model: Model, text: str) -> Model:
        first, comma, second = text.partition(",")
        return add(model, [(parse_term(first, model.named), parse_term(second if comma else first, model.named))])

    def change(model: Model, old: Pair, column: int, text: str) -> Model:
        a, b = old
        new = parse_term(text, model.named)
        added = add(model, [(a, new) if column else (new, b)])
        # (a, a) stays: the new pair has a in it, and needs it.
        return added if a == b else drop(added, old)

    return Table(
        ("a", "b"), about, "Z0, Z1", attrgetter(f"structure.{key}"), lambda _, pair: pair, add_line, change, drop
    )


def _noise_sheet(source: Source, table: DeviceTable) -> Table:
    """The table that a source declares for its share of the device. Its items are places in the device's list."""
    first, *others = table.columns.values()
    put = partial(noise.set_row, source, table.key)

    def rows(model: Model) -> Any:
        return getattr(model.device, table.key, ())

    def listed(model: Model) -> list[int]:
        return [place for place, row in enumerate(rows(model)) if source.entries_for(row)]

    def cells(model: Model, place: int) -> list[str]:
        row = rows(model)[place]
        return [_spell(getattr(row, first)), *(number(getattr(row, key)) for key in others)]

    def weights(model: Model, text: str) -> dict[Pauli, complex]:
        return _weights(text, lambda name: parse_term(name, model.named), fields.number)

    def add(model: Model, text: str) -> Model:
        given = weights(model, text)
        row = replace(source.usual(tuple(given), model.structure.rough_scale or 1), **{first: given})
        return put(model, len(rows(model)), row)

    def change(model: Model, place: int, column: int, text: str) -> Model:
        changes = {others[column - 1]: fields.real(text)} if column else {first: weights(model, text)}
        return put(model, place, replace(rows(model)[place], **changes))

    return Table(tuple(table.columns), table.about, table.example, listed, cells, add, change, put)


def _named_sheet(kind: type[Term], about: str, example: str) -> Table:
    read_sum = partial(_weights, key=str, read=fields.real, usual=1.0)

    def listed(model: Model) -> list[Term]:
        return [term for term in model.named.values() if type(term) is kind]

    def add(model: Model, text: str) -> Model:
        name, equals, products = text.partition("=")
        if not equals:
            raise InputError(f'give a name and a sum, like "{example}".')
        return noise.define(model, None, kind(name.strip(), read_sum(products)))

    def change(model: Model, old: Term, column: int, text: str) -> Model:
        return noise.define(model, old, kind(old.name, read_sum(text)) if column else kind(text.strip(), old.weights))

    return Table(
        ("Name", "Sum"),
        about,
        example,
        listed,
        lambda _, term: (term, _spell(term.weights)),
        add,
        change,
        noise.remove_named,
    )


def _add_spectrum(model: Model, text: str) -> Model:
    return noise.add_noise(Spectra(), model, [[parse_term(text, model.named)]])


def _change_spectrum(model: Model, old: Pauli, _: int, text: str) -> Model:
    return model if parse_term(text, model.named) == old else _add_spectrum(noise.remove_spectrum(model, old), text)


SHEETS: Mapping[str, Table] = {
    "Terms": Table(
        ("String", "λ"),
        "The Hamiltonian's strings, and each one's true λ.",
        "X0 X1",
        attrgetter("structure.terms"),
        _term_cells,
        lambda model, text: terms.add_terms(model, [parse_term(text, model.named)]),
        _change_term,
        terms.remove_term,
    ),
    "Kernels": _pair_sheet(
        "Pairs of couplings whose kernel K is learned. The modes set its true size.",
        "kernels",
        terms.add_kernels,
        terms.remove_kernel,
    ),
    "Covariances": _pair_sheet(
        "Pairs of strings whose covariance Σ is learned. The fluctuations set its true size.",
        "covariance_pairs",
        terms.add_covariances,
        terms.remove_covariance,
    ),
    "Spectra": Table(
        ("String",),
        "Strings whose noise spectrum is learned. The coloured noise sets its true shape.",
        "Z0",
        attrgetter("structure.spectra"),
        lambda _, string: [string],
        _add_spectrum,
        _change_spectrum,
        noise.remove_spectrum,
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
