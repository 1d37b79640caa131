"""Values from a file or a caller, checked against type annotations and put into their form, by cattrs.

Text becomes a `Pauli`, a list or an array a tuple, and a table a dataclass. A value of the wrong kind raises an
`InputError` that names its place. The same annotations give the way back, to what TOML and JSON can hold.
"""

import cmath
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from numbers import Complex
from os import PathLike
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

import numpy as np
from cattrs import BaseValidationError, ClassValidationError, Converter
from cattrs.cols import list_structure_factory, mapping_structure_factory
from cattrs.gen import make_dict_structure_fn

from nmcore.errors import InputError, check_positive, choice
from nmcore.model.pauli import Pauli
from nmcore.model.term import by_name, parse_term

T = TypeVar("T")
# An object of JSON, or a table of TOML.
Document = dict[str, Any]
# cattrs calls a hook with the value and its annotation.
Hook = Callable[[Any, Any], Any]

_NAMES_FROM: ContextVar[Any] = ContextVar("names_from", default=None)


class WrongKindError(InputError):
    """A value that is not of the `wanted` kind."""

    wanted: str


def wrong(value: Any, wanted: str, where: str = "") -> WrongKindError:
    is_short = isinstance(value, Complex | list | tuple | dict)
    other = "nothing" if value is None else str(value) if is_short else f"a {type(value).__name__}"
    shown = f'"{value}"' if isinstance(value, str) else other
    error = WrongKindError(f"found {shown[:60]}. Give {wanted}.", where)
    error.wanted = wanted
    return error


def instance(kind: Any, wanted: str, value: Any, where: str = "") -> Any:
    if not isinstance(value, kind):
        raise wrong(value, wanted, where)
    return value


text: Callable[..., str] = partial(instance, str, "text in quotes")


def flag(value: Any) -> bool:
    if not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise wrong(value, "true or false, without quotes")
    return bool(value)


def number(value: Any, where: str = "", wanted: str = 'a finite number, such as 0.3 or "0.3+0.4j"') -> complex:
    """A real or complex number, or its text. One without an imaginary part comes back as a float."""
    with suppress(TypeError, ValueError, OverflowError):
        typed = value.replace(" ", "").replace("−", "-").replace("i", "j") if isinstance(value, str) else value
        if not isinstance(value, bool) and getattr(value, "ndim", 0) == 0 and cmath.isfinite(parsed := complex(typed)):
            return parsed if parsed.imag else parsed.real
    raise wrong(value, wanted, where)


def real(value: Any, where: str = "") -> float:
    if type(value) is float and cmath.isfinite(value):  # Every edit of a large model passes here many times.
        return value
    if (parsed := number(value, where, "a finite number")).imag:
        raise wrong(value, "a real number", where)
    return parsed.real


def whole(value: Any, where: str = "") -> int:
    if type(value) is int:
        return value
    if (parsed := number(value, where, "a whole number")).imag or not parsed.real.is_integer():
        raise wrong(value, "a whole number", where)
    return int(parsed.real)


def _term(value: Any) -> Pauli:
    if isinstance(value, Pauli):
        return value
    instance(str, 'a string in quotes, like "X0 Z2"', value)
    with suppress(InputError):  # Most are plain strings, for which the names need not be gathered.
        return Pauli.parse(value)
    return parse_term(value, by_name(term for _, term in terms_in(_NAMES_FROM.get())))


@contextmanager
def names_from(owner: Any) -> Iterator[None]:
    """Inside, text may be the name of any term that `owner` holds. An outer call takes precedence."""
    token = _NAMES_FROM.set(_NAMES_FROM.get() or [owner])
    try:
        yield
    finally:
        _NAMES_FROM.reset(token)


def terms_in(value: Any, where: str = "") -> Iterator[tuple[str, Pauli]]:
    """Each string or named term within lists, tables and dataclasses, with its place."""
    if isinstance(value, Pauli):
        yield where, value
    elif isinstance(value, list | tuple | Mapping):
        for index, one in enumerate(value):
            yield from terms_in(one, where if isinstance(value, Mapping) else _within(where, index))
    elif is_dataclass(value):
        for key in fields(value):
            yield from terms_in(getattr(value, key.name), _within(where, key.name))


def _within(where: str, part: object) -> str:
    """The place of a key, or of an index. The members of a list's entry go by the place of that entry."""
    if isinstance(part, int):
        return where if where.endswith("]") else f"{where}[{part}]"
    return f"{where}.{part}".strip(".")


def _same(value: T) -> T:
    return value


class Spelling(NamedTuple):
    """In an `Annotated`: `read` comes before the check of the type and `check` after it. `write` undoes `read`."""

    read: Callable[[Any], Any] = _same
    check: Callable[[Any], Any] = _same
    write: Callable[[Any], Any] = _same


def between(low: float, high: float, wanted: str = "") -> Spelling:
    """For a number, or for each of several, from `low` to `high`. `wanted` says that in other words."""

    def check(value: Any) -> None:
        if not all(low <= number <= high for number in np.ravel(value)):
            raise InputError(f"{value} is out of range. Give {wanted or f'{low} to {high:,}'}.")

    return Spelling(check=check)


Positive = Annotated[float, Spelling(check=check_positive)]
NotNegative = Annotated[float, between(0, np.inf, "0 or more")]
# One probability for all qubits, or one for each.
Chances = Annotated[float | tuple[float, ...], between(0, 1, "a probability, from 0 to 1")]


class Schema(Converter):
    """Reads and writes values by their annotations.

    One that is `closed` builds only `Checked` classes from tables, refuses unknown keys, and writes no defaults.
    """

    def __init__(self, *, closed: bool = True) -> None:
        super().__init__(omit_if_default=closed, structure_fallback_factory=lambda _: lambda value, _: value)
        self.closed = closed
        for kind, read in {str: text, bool: flag, int: whole, float: real, complex: number, Pauli: _term}.items():
            self.reads(kind, read)  # type: ignore[arg-type]
        self.register_unstructure_hook(Pauli, str)
        self.register_unstructure_hook_factory(_is_of(Annotated), self._written)
        self.register_structure_hook_factory(is_dataclass, self._table)
        self.register_structure_hook_factory(_is_of(tuple, Sequence, Iterable), self._list)
        self.register_structure_hook_factory(_is_of(dict, Mapping), self._mapping)
        for applies, hook in (
            (_is_of(Union, UnionType), self._either),
            (_is_of(Annotated), self._annotated),
            (_is_of(Literal), _word),
            (_is_of(Callable), lambda value, _: instance(Callable, "a function", value)),
            (_is_of(PathLike), lambda value, _: instance(PathLike, "a path", value)),
        ):
            self.register_structure_hook_func(applies, hook)

    def reads(self, kind: Any, read: Callable[[Any], Any]) -> None:
        """Have `read` make each value that is annotated with the class `kind`."""
        self.register_structure_hook(kind, lambda value, _: read(value))

    def take(self, hint: Any, value: Any, where: str = "") -> Any:
        """The value in the form of the annotation `hint`. `where` begins the place that an error names."""
        try:
            return self.structure(value, hint)
        except (InputError, BaseValidationError) as error:
            raise _first(error, where) from None

    def _list(self, hint: Any) -> Hook:
        kinds = get_args(hint)
        is_fixed = get_origin(hint) is tuple and ... not in kinds
        wanted = "a pair: a list of exactly two entries" if is_fixed else "a list in square brackets"
        read = list_structure_factory(list[kinds[0]], self)  # type: ignore[valid-type]

        def hook(value: Any, _: Any) -> tuple[Any, ...]:
            listed = [value] if kinds[0] in (Pauli, str) and isinstance(value, str | Pauli) else value
            if (
                isinstance(listed, Iterable)
                and not isinstance(listed, str | Mapping)
                and getattr(listed, "ndim", 1) > 0
            ):
                if not is_fixed:
                    return tuple(read(listed, hint))
                if len(entries := tuple(listed)) == len(kinds):
                    return tuple(map(self.structure, entries, kinds))
            raise wrong(value, wanted)

        return hook

    def _mapping(self, hint: Any) -> Hook:
        read = mapping_structure_factory(hint, self)

        def hook(value: Any, _: Any) -> Any:
            table = read(instance(Mapping, 'a table, such as { Z0 = 0.3, "X0 X1" = -0.2 }', value), hint)
            if len(table) < len(value):
                raise InputError("two of its keys are spellings of the same string. Keep one of the two.")
            return table

        return hook

    def _table(self, kind: Any) -> Hook:
        if self.closed and not issubclass(kind, Checked):
            return lambda value, _: instance(kind, f"a {kind.__name__}", value)
        keys = [key.name for key in fields(kind)]
        build = make_dict_structure_fn(kind, self)

        def hook(value: Any, _: Any) -> Any:
            if isinstance(value, kind):
                return value
            instance(Mapping, f"a {kind.__name__}: a table with the keys {', '.join(keys)}", value)
            if self.closed:
                check_keys(value, keys)
            return build(value, kind)

        return hook

    def _either(self, value: Any, hint: Any) -> Any:
        wanted = []
        options = get_args(hint)
        if value is None and NoneType in options:
            return None
        for option in options:
            try:
                if option is not NoneType:
                    return self.structure(value, option)
            except WrongKindError as error:
                wanted.append(error.wanted)
        raise wrong(value, " or ".join(dict.fromkeys(wanted)))

    def _annotated(self, value: Any, hint: Any) -> Any:
        kind, spelling = get_args(hint)
        spelling.check(value := self.structure(spelling.read(value), kind))
        return value

    def _written(self, hint: Any) -> Callable[[Any], Any]:
        kind, spelling = get_args(hint)
        return lambda value: spelling.write(self.unstructure(value, kind))


def _is_of(*origins: Any) -> Any:
    """The test of whether an annotation is built on one of these, as `tuple[int, ...]` is on `tuple`."""
    return lambda hint: get_origin(hint) in origins


def _word(value: Any, hint: Any) -> str:
    for word in get_args(hint):
        if isinstance(value, str) and value.lower() == word.lower():
            return word
    raise wrong(value, " or ".join(f'"{word}"' for word in get_args(hint)))


def check_keys(table: Iterable[str], known: Iterable[str], where: str = "") -> None:
    for key in table:
        choice(key, known, "key", _within(where, key))


def _first(error: Exception, where: str) -> Exception:
    """The first error of those that cattrs has gathered, with its place."""
    while isinstance(group := error, BaseValidationError):
        error = group.exceptions[0]
        note = getattr(error, "__notes__", [None])[-1]
        if note is None:  # The check of a dataclass names the whole place. A TypedDict fails so only if it is no table.
            return error if is_dataclass(group.cl) else InputError("this is not a table. Correct it.", where)
        if not isinstance(group, ClassValidationError):
            where = _within(where, note.index)
        elif isinstance(error, KeyError):
            return InputError(f'the key "{note.name}" is missing. Add it.', where)
        else:
            where = _within(where, note.name)
    if isinstance(error, InputError):
        return InputError(error.problem, _within(where, error.where), error.remedies)
    return error


class Checked:
    """The base of a frozen dataclass whose fields are put into their forms. `place` is where a model file has it."""

    place: ClassVar[str] = ""

    def __post_init__(self) -> None:
        with names_from(self):
            for key in fields(self):  # type: ignore[arg-type]
                vars(self)[key.name] = take(key.type, getattr(self, key.name), _within(self.place, key.name))


class Key(NamedTuple):
    """One key of a model file's `[learn]` or `[device]`, and so one field of `Structure` or `Parameters`."""

    name: str
    hint: Any
    default: Any = ()


class Keyed(Checked):
    """The base of a class that `with_keys` completes. It tells type checkers that there are further fields."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

        def __init__(self, *values: Any, **keys: Any) -> None: ...
        def __getattr__(self, key: str) -> Any: ...


def with_keys(keys: Iterable[Key], positional: tuple[str, ...]) -> Callable[[type[T]], type[T]]:
    """Make a frozen dataclass with a field for each key. The `positional` fields come first, and its own last."""

    def complete(kind: type[T]) -> type[T]:
        hints = dict.fromkeys(positional)
        for name, hint, default in keys:
            hints[name] = hint
            setattr(kind, name, field(default_factory=partial(copy, default), kw_only=name not in positional))
        kind.__annotations__ = hints | kind.__annotations__
        return dataclass(frozen=True)(kind)

    return complete


MODELS = Schema()
take = MODELS.take
