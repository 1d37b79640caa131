"""Names for the kinds of array that recur. They inform the reader: numpy's stubs lose track of dtypes too often."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
# One byte per qubit: a letter's code (see `LETTERS`), or a bit.
Codes = NDArray[Any]
