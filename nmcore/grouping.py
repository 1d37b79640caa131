"""Dictionaries from pairs (key, value) whose keys repeat. Keys are in order of appearance."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any


def grouped(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    """The list of each key's values. Any other key has an empty one."""
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups


def summed(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """The sum of each key's values."""
    return {key: sum(values) for key, values in grouped(pairs).items()}
