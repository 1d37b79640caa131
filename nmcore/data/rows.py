"""Picking the rows of a table, and adding tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nmcore.arrays import Ints, Mask
from nmcore.errors import InputError

Rows = int | slice | list[int] | Ints | Mask


class RowError(InputError, IndexError):
    """Being an IndexError, it also ends a loop over a table."""


def picked(rows: Rows, length: int) -> Ints:
    """The places of one row, a slice, a list of places, or a mask."""
    try:
        if (places := np.atleast_1d(np.arange(length)[rows])).ndim == 1:
            return places
    except (IndexError, TypeError, ValueError):
        pass
    raise RowError(
        f"pick among the {length:,} rows by a place, a slice, a list of places, or a mask of that length. "
        "The columns are in to_frame()."
    )


def mask_of(rows: Rows, length: int) -> Mask:
    """Whether each row is among those `picked`."""
    return np.bincount(picked(rows, length), minlength=length) > 0


def total(tables: Sequence[Any]) -> Any:
    """The sum, by halves, so that a thousand tables do not copy the first a thousand times."""
    half = len(tables) // 2
    return total(tables[:half]) + total(tables[half:]) if half else tables[0]


def check_addable(table: object, other: object) -> None:
    if not isinstance(other, type(table)):
        raise InputError(f"{type(table).__name__} and {type(other).__name__} cannot be added. Give two of one kind.")
