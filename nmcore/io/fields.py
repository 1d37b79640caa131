"""Typed values out of parsed TOML or JSON. Each reader takes a value and its place, for the error."""

import cmath
import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from nmcore.errors import InputError, at, choice
from nmcore.model.pauli import Pauli
from nmcore.model.term import Term, parse_term

T = TypeVar("T")
Reader = Callable[[Any, str], T]


def wrong(value: Any, wanted: str, where: str) -> InputError:
    shown = f'"{value}"' if isinstance(value, str) else "nothing" if value is None else str(value)
    return InputError(f"found {shown[:60]}. Give {wanted}.", where)


def parse_json(source: str) -> Any:
    """Unlike `json.loads`, this refuses a key that is there twice, which would silently hide the first value."""

    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f'the key "{key[:60]}" is there twice in one object. Keep one, or use two files.')
        return found

    try:
        return json.loads(source, object_pairs_hook=once)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not valid JSON: {error.msg}. Check the commas, double quotes and brackets there.",
            f"line {error.lineno}",
        ) from None
    except (ValueError, RecursionError):
        raise InputError("this JSON is nested too deeply, or has too long a number. Check the file.") from None


def optional(read: Reader[T]) -> Reader[T | None]:
    return lambda value, where: None if value is None else read(value, where)


def one_of(options: Iterable[str], what: str) -> Reader[Any]:
    return lambda value, where: choice(value, options, what, where)


def text(value: Any, where: str) -> str:
    if not isinstance(value, str):
        raise wrong(value, "text in quotes", where)
    return value


def flag(value: Any, where: str) -> bool:
    if not isinstance(value, bool):
        raise wrong(value, "true or false, without quotes", where)
    return value


def number(value: Any, where: str, wanted: str = 'a finite number, such as 0.3 or "0.3+0.4j"') -> complex:
    """A real or complex number. One without an imaginary part comes back as a float."""
    try:
        parsed = complex(
            value.replace(" ", "").replace("−", "-").replace("i", "j") if isinstance(value, str) else value
        )
    except (TypeError, ValueError, OverflowError):
        parsed = cmath.nan
    if isinstance(value, bool) or not cmath.isfinite(parsed):
        raise wrong(value, wanted, where)
    return parsed if parsed.imag else parsed.real


def real(value: Any, where: str) -> float:
    parsed = number(value, where, "a finite number")
    if parsed.imag:
        raise wrong(value, "a real number", where)
    return parsed.real


def whole(value: Any, where: str) -> int:
    if type(value) is int and abs(value) < 2**63:
        return value
    parsed = real(value, where)
    if not parsed.is_integer():
        raise wrong(value, "a whole number", where)
    return int(parsed)


def pauli(value: Any, where: str) -> Pauli:
    with at(where):
        return Pauli.parse(value)


def named_terms(value: Any, where: str) -> dict[str, Term]:
    """A table from names to weighted sums of strings."""
    if not isinstance(value, dict):
        raise wrong(value, 'a table of names, such as V = { "n0 n1" = 1 }', where)
    found = {}
    for name, weights in value.items():
        if not isinstance(weights, dict):
            raise wrong(weights, 'a table from strings to weights, such as { "n0 n1" = 1 }', f"{where}.{name}")
        found[name] = Term(name, {key: real(weight, f"{where}.{name}.{key}") for key, weight in weights.items()})
    return found


def term(named: Mapping[str, Term]) -> Reader[Pauli]:
    """A string, or one of the `named` terms."""

    def read_term(value: Any, where: str) -> Pauli:
        with at(where):
            return parse_term(value, named)

    return read_term


def many(read: Reader[T]) -> Reader[tuple[T, ...]]:
    def read_list(value: Any, where: str) -> tuple[T, ...]:
        if not isinstance(value, list):
            raise wrong(value, "a list in square brackets", where)
        return tuple(read(item, f"{where}[{index}]") for index, item in enumerate(value))

    return read_list


def two(read: Reader[T]) -> Reader[tuple[T, T]]:
    def read_pair(value: Any, where: str) -> tuple[T, T]:
        if not isinstance(value, list) or len(value) != 2:
            raise wrong(value, "a list of exactly two entries", where)
        return read(value[0], where), read(value[1], where)

    return read_pair


def by_pauli(read: Reader[T], read_key: Reader[Pauli] = pauli) -> Reader[dict[Pauli, T]]:
    def read_terms(value: Any, where: str) -> dict[Pauli, T]:
        if not isinstance(value, dict):
            raise wrong(value, 'a table from strings to numbers, such as { Z0 = 0.3, "X0 X1" = -0.2 }', where)
        terms: dict[Pauli, T] = {}
        for name, entry in value.items():
            if (key := read_key(name, where)) in terms:
                raise InputError(f'"{name}" is a second spelling of "{key}". Keep one of the two.', where)
            terms[key] = read(entry, f"{where}.{name}")
        return terms

    return read_terms


def table(
    readers: dict[str, Reader[Any]], required: Iterable[str] = (), *, closed: bool = True
) -> Reader[dict[str, Any]]:
    """A table with the keys of `readers`. If it is `closed`, an unknown key is refused, with the nearest known one."""

    def read_table(value: Any, where: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise wrong(value, f"a table with the keys {', '.join(readers)}", where)
        prefix = f"{where}." if where else ""
        found = {
            key: readers[choice(key, readers, "key", prefix + key)](entry, prefix + key)
            for key, entry in value.items()
            if closed or key in readers
        }
        for key in required:
            if key not in found:
                raise InputError(f'the key "{key}" is missing. Add it.', where)
        return found

    return read_table
