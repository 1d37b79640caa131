"""Readers of single values, typed by a user or parsed from JSON. Each takes a value and its place, for the error."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from nmcore.errors import InputError, choice
from nmcore.model.schema import Document, number, real, whole, wrong

__all__ = ["Reader", "number", "one_of", "parse_json", "real", "whole", "wrong"]

T = TypeVar("T")
Reader = Callable[[Any, str], T]


def parse_json(source: str) -> Any:
    """Unlike `json.loads`, this refuses a key that is there twice, which would silently hide the first value."""

    def once(pairs: list[tuple[str, Any]]) -> Document:
        if len(table := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f'the key "{key[:60]}" is there twice in one object. Keep one, or use two files.')
        return table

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


def one_of(options: Iterable[str], what: str) -> Reader[Any]:
    return lambda value, where: choice(value, options, what, where)
