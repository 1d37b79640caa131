"""The model as tables of text, and what typing in them means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from dashboard.screens.workbench.editing import terms
from nmcore.errors import InputError
from nmcore.io import fields
from nmcore.labels import number
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pair, Pauli
from nmcore.model.term import parse_term
from nmcore.sources.mode import Mode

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


def _device(model: Model) -> Parameters:
    return model.device or Parameters()


def _pair(model: Model, text: str) -> Pair:
    first, comma, second = text.partition(",")
    return parse_term(first, model.named), parse_term(second if comma else first, model.named)


def _weights(model: Model, text: str, read: fields.Reader[fields.T]) -> dict[Pauli, fields.T]:
    found = {}
    for entry in text.split(","):
        name, colon, value = entry.partition(":")
        if not colon:
            raise InputError(f'cannot read "{entry.strip()}". Give each string a number, like "Z0: 0.5, Z1: 0.3".')
        if (string := parse_term(name.strip(), model.named)) in found:
            raise InputError(f'"{string}" is listed twice. Keep one of the two.')
        found[string] = read(value.strip(), str(string))
    return found


def _spell(weights: Mapping[Pauli, complex]) -> str:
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


def _add_mode(model: Model, text: str) -> Model:
    scale = model.structure.scale or 1
    mode = Mode(0.7 * scale, 0.9 * scale, _weights(model, text, fields.number))
    return terms.set_mode(model, len(_device(model).modes), mode)


def _write_mode(model: Model, row: int, column: int, text: str) -> Model:
    key = ("couplings", "frequency", "decay", "occupation")[column]
    change: dict = {key: fields.real(text, "") if column else _weights(model, text, fields.number)}
    return terms.set_mode(model, row, replace(_device(model).modes[row], **change))


# A new kind of noise is one more entry here.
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
    "Modes": Table(
        ("Couplings v", "ω", "γ", "n̄"),
        "The device's lossy modes: frequency ω, decay γ and occupation n̄.",
        "Z0: 0.5, Z1: 0.3+0.4j",
        lambda model: [
            (_spell(mode.couplings), *map(number, (mode.frequency, mode.decay, mode.occupation)))
            for mode in _device(model).modes
        ],
        _add_mode,
        _write_mode,
        lambda model, row: terms.set_mode(model, row, None),
    ),
    "Covariances": _pair_sheet(
        "Pairs of strings whose covariance Σ is learned. The fluctuations set its true size.",
        lambda model: model.structure.covariance_pairs,
        terms.add_covariances,
        terms.remove_covariance,
    ),
    "Fluctuations": Table(
        ("Weights w",),
        "Each row is one unit Gaussian per shot, which adds w to λ.",
        "Z0: 0.5, Z1: 0.3",
        lambda model: [(_spell(weights),) for weights in _device(model).fluctuations],
        lambda model, text: terms.set_fluctuation(
            model, len(_device(model).fluctuations), _weights(model, text, fields.real)
        ),
        lambda model, row, _, text: terms.set_fluctuation(model, row, _weights(model, text, fields.real)),
        lambda model, row: terms.set_fluctuation(model, row, None),
    ),
}
