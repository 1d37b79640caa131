"""What a caller gives, checked against the annotations and put into their form.

A string becomes a `Pauli`, and a list or an array a tuple. A value of the wrong kind raises `InputError`. Sizes and
ranges are for each class and function to check.
"""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from numbers import Complex, Real
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np

from nmcore.errors import InputError
from nmcore.model.pauli import Pauli
from nmcore.model.term import Term, by_name, parse_term


class Form(NamedTuple):
    """`take(value, owner)` gives the value in this form, or `WRONG`. `owner` holds the terms that a name may mean."""

    words: str
    take: Callable[[Any, Any], Any]
    exact: type | None = None  # a tuple of just this type needs no closer look, which every edit would pay for


WRONG = object()


def settle(owner: Any, where: str = "") -> None:
    """Put the fields of a frozen dataclass into their forms. `where` begins the place that an error names."""
    for name, form in _forms(type(owner)):  # type: ignore[arg-type]
        object.__setattr__(owner, name, taken(form, getattr(owner, name), owner, where + name))


@cache
def _forms(kind: Any) -> list[tuple[str, Form]]:
    hints = get_type_hints(kind)
    return [(field.name, form_of(hints[field.name])) for field in fields(kind)]


def taken(form: Form, value: Any, owner: Any, place: str | int) -> Any:
    """The value in that form. `place` is its name, or its index in a list."""
    try:
        if (found := form.take(value, owner)) is WRONG:
            raise InputError(f"found {_described(value)}. Give {form.words}.")
    except InputError as error:
        joint = "." * bool(error.where and error.where[0] != "[")
        where = (place if isinstance(place, str) else f"[{place}]") + joint + error.where
        raise InputError(error.problem, where, error.remedies) from None
    return found


def as_term(value: Any, owner: Any, place: str) -> Pauli:
    """A string, a `Pauli`, or the name of one of the owner's terms."""
    return value if isinstance(value, Pauli) else taken(_PLAIN[Pauli], value, owner, place)


def form_of(hint: Any, special: Mapping[Any, Form] | None = None) -> Form:
    """The form that an annotation asks for. `special` has further ones, by their annotations."""
    origin, parts = get_origin(hint) or hint, get_args(hint)
    if found := (special or {}).get(origin) or _PLAIN.get(origin):
        return found
    if origin is Literal:
        words = " or ".join(f'"{word}"' for word in parts)
        return Form(words, lambda value, _: value if isinstance(value, str) and value in parts else WRONG)
    if origin in (Union, UnionType):
        return _either([form_of(part, special) for part in parts])
    if origin is Mapping:
        return _mapping(*(form_of(part, special) for part in parts))
    if origin in (Sequence, Iterable) or (origin is tuple and parts[-1] is ...):
        return _list(form_of(parts[0], special), may_be_one=parts[0] in (Pauli, str))
    if origin is tuple:
        return _pair(form_of(parts[0], special))
    return instance(origin, f"a {origin.__name__}") if is_dataclass(origin) else _PLAIN[Any]  # type: ignore[union-attr]


def instance(kind: Any, words: str) -> Form:
    return Form(words, lambda value, _: value if isinstance(value, kind) else WRONG)


def _described(value: Any) -> str:
    is_short = value is None or isinstance(value, str | Complex | list | tuple | dict)
    return reprlib.repr(value) if is_short else f"a {type(value).__name__}"


def _is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def _either(options: list[Form]) -> Form:
    def take(value: Any, owner: Any) -> Any:
        return next((found for option in options if (found := option.take(value, owner)) is not WRONG), WRONG)

    return Form(" or ".join(dict.fromkeys(option.words for option in options if option is not _PLAIN[NoneType])), take)


def _list(entry: Form, *, may_be_one: bool) -> Form:
    def take(value: Any, owner: Any) -> Any:
        if type(value) is tuple and set(map(type, value)) <= {entry.exact}:
            return value
        entries = [value] if may_be_one and isinstance(value, str | Pauli) else value
        return tuple(taken(entry, one, owner, i) for i, one in enumerate(entries)) if _is_list(entries) else WRONG

    return Form("a list" if entry is _PLAIN[Any] else f"a list (each entry {entry.words})", take)


def _pair(entry: Form) -> Form:
    def take(value: Any, owner: Any) -> Any:
        found = entries.take(value, owner)
        return found if found is not WRONG and len(found) == 2 else WRONG

    entries = _list(entry, may_be_one=False)
    return Form(f"a pair, both {entry.words}", take)


def _mapping(key: Form, entry: Form) -> Form:
    def take(value: Any, owner: Any) -> Any:
        if not isinstance(value, Mapping):
            return WRONG
        found = {taken(key, name, owner, ""): taken(entry, one, owner, "") for name, one in value.items()}
        if len(found) < len(value):
            raise InputError("two of its keys are spellings of the same string. Keep one of the two.")
        return found

    return Form(f"a dict from {key.words} to {entry.words}", take)


def _term(value: Any, owner: Any) -> Any:
    if isinstance(value, Pauli) or not isinstance(value, str):
        return value if isinstance(value, Pauli) else WRONG
    with suppress(InputError):
        return Pauli.parse(value)
    return parse_term(value, by_name(_terms_in(owner)))


def _terms_in(value: Any) -> Iterator[Term]:
    if isinstance(value, Pauli):
        yield from [value] if isinstance(value, Term) else []
    elif isinstance(value, list | tuple | set | Mapping):
        yield from (term for one in value for term in _terms_in(one))
    elif is_dataclass(value):
        yield from _terms_in([getattr(value, field.name) for field in fields(value)])


def _number(kind: type, words: str) -> Form:
    def take(value: Any, _: Any) -> Any:
        number = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        return number if type(number) is float or (isinstance(number, kind) and type(number) is not bool) else WRONG

    return Form(words, take, float)


def _whole(value: Any, _: Any) -> Any:
    is_whole = type(value) is int or (isinstance(value, Real) and type(value) is not bool and float(value).is_integer())
    return int(value) if is_whole else WRONG


_PLAIN: dict[Any, Form] = {
    Any: Form("anything", lambda value, _: value),
    NoneType: instance(NoneType, "None"),
    Pauli: Form('a string such as "X0 Z2"', _term, Pauli),
    bool: Form("True or False", lambda x, _: bool(x) if isinstance(x, Real | np.bool_) and x in (0, 1) else WRONG),
    int: Form("a whole number", _whole, int),
    float: _number(Real, "a real number"),
    complex: _number(Complex, "a number"),
    str: instance(str, "a string"),
    PathLike: instance(PathLike, "a path"),
    Callable: instance(Callable, "a function"),
}
