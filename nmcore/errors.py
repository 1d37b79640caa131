"""The two ways in which nmcore refuses work."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from nmcore.remedies import Remedy

MAX_SIZE = 1e18  # of a time or a rate: the variance of K^(6) has its 16th power, which must fit in a float


class InputError(ValueError):
    """Input that cannot be used. `problem` gives the cause and the remedy, `where` the place.

    It names no flag and no button: the command line and the page make theirs from `remedies`.

    >>> try:
    ...     nm.Structure(nm.Lattice.of("chain", 2), hamiltonian=["Z7"])
    ... except nm.InputError as error:
    ...     print(error.where)
    learn.hamiltonian[0]
    """

    def __init__(self, problem: str, where: str = "", remedies: tuple[Remedy, ...] = ()) -> None:
        super().__init__(f"{where}: {problem}" if where else problem)
        self.problem = problem
        self.where = where
        self.remedies = remedies


class AccuracyError(RuntimeError):
    """The dynamics cannot be computed to the tolerance asked, within the limits on time and memory.

    >>> model = nm.preset("chain", sites=30)
    >>> traces = nm.read_table({"duration": [1e6], "gates": "I", "prep": "X9", "measure": "X9"}, 30)
    >>> try:
    ...     nm.exact_traces(model, traces)
    ... except nm.AccuracyError:
    ...     print("too long")
    too long
    """

    remedies: tuple[Remedy, ...] = ()


class TooLongError(AccuracyError):
    """No engine can follow the durations. The message is whole, and any remedy is the longest window that one can."""


@contextmanager
def at(where: str) -> Iterator[None]:
    """Put `where` in front of the place of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, ", ".join(filter(None, [where, error.where])), error.remedies) from None


def check_positive(value: float | None, where: str = "") -> None:
    """Refuse a time or a rate that is not above 0, or is of an absurd size. None passes."""
    if value is None or 1 / MAX_SIZE <= value <= MAX_SIZE:
        return
    if 0 < value < math.inf:
        raise InputError(f"{value:g} is outside {1 / MAX_SIZE:g} to {MAX_SIZE:g}. Check it and its unit.", where)
    raise InputError(f"{value:g} is not a positive number. Give one above 0.", where)


def choice(name: object, options: Iterable[str], what: str, where: str = "") -> str:
    """Return `name` if it is one of `options`; otherwise refuse it and suggest the nearest."""
    known = list(options)
    if isinstance(name, str) and name in known:
        return name
    near = get_close_matches(str(name).lower(), known, n=1)
    hint = f'Did you mean "{near[0]}"?' if near else f"Use one of: {', '.join(known)}."
    raise InputError(f'unknown {what} "{name}". {hint}', where)
