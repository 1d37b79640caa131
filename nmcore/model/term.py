"""Named terms: a weighted sum of strings under one λ, such as the drive Ω or the interaction V of an atom array."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from numbers import Real
from typing import ClassVar, NoReturn, Self

from nmcore.errors import InputError, at
from nmcore.grouping import summed
from nmcore.model.pauli import Pauli, Sites, _Word

MAX_PROJECTORS = 8  # in one product, which is a sum of 2^8 strings
_NAME = re.compile(r"[^\W\d]\w{0,39}")
_CANCELLED = 1e-14  # of the largest weight: a string this small is what rounding left of two that cancel


class Product(_Word):
    """A string in which a factor may also be n = (1 − Z)/2, the projector on 1."""

    __slots__ = ()
    alphabet = "XYZN"
    example = "n0 n1"

    def expanded(self) -> Iterable[tuple[Pauli, float]]:
        """Its Pauli strings and their weights, the identity included."""
        options = [[("I", 0.5), ("Z", -0.5)] if letter == "N" else [(letter, 1.0)] for _, letter in self.factors]
        for picks in product(*options):
            letters = zip(self.sites, (letter for letter, _ in picks), strict=True)
            yield Pauli.of(letters), math.prod(share for _, share in picks)

    def __str__(self) -> str:
        return super().__str__().replace("N", "n")


class Term(Pauli):
    """A weighted sum of strings with one λ. It stands wherever a Hamiltonian's string can, and prints as its name.

    Its `len` is the weight of its longest string. It has no letter of its own on a site, so its `factors` hold "*".

    Args:
        name: Up to 40 letters, digits and _. It may not read as a string.
        weights: The weight of each string. A factor may also be n = (1 − Z)/2.

    >>> nm.Term("Delta", {"n0": -1}).strings
    {Pauli.parse("Z0"): 0.5}
    """

    table: ClassVar[str] = "terms"  # of a model file
    name: str
    products: tuple[tuple[Product, float], ...]
    _where: str

    def __init__(self, name: str, weights: Mapping[str, float] | Mapping[Product, float]) -> None:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f'"{name!s:.60}" cannot be a name. Use up to 40 letters, digits and _, and start with a letter.',
                self.table,
            )
        if _reads_as_product(name):
            raise InputError(
                f'"{name}" reads as a string, so it cannot be a name. Choose another, like "Omega".', self.table
            )
        where = f"{self.table}.{name}"
        if not isinstance(weights, Mapping) or not all(isinstance(weight, Real) for weight in weights.values()):
            raise InputError('give a dict from strings to real numbers, like {"n0 n1": 1}.', where)
        products: dict[Product, float] = {}
        with at(where):
            for written, weight in weights.items():
                word = written if isinstance(written, Product) else Product.parse(written)
                if word in products:
                    raise InputError(f'"{written}" is a second spelling of "{word}". Keep one of the two.')
                if not math.isfinite(weight):
                    raise InputError(f'"{written}" has the weight {weight}. Give a finite number.')
                if sum(letter == "N" for _, letter in word.factors) > MAX_PROJECTORS:
                    raise InputError(f'"{written}" has more than {MAX_PROJECTORS} factors n. Use a shorter product.')
                products[word] = float(weight)
        sites = sorted({site for word in products for site in word.sites})
        object.__setattr__(self, "factors", tuple((site, "*") for site in sites))
        object.__setattr__(self, "control", name if isinstance(self, Control) else "")
        vars(self).update(name=name, products=tuple(products.items()), _where=where)

    @cached_property
    def strings(self) -> dict[Pauli, float]:
        """Its Pauli strings and their weights. A multiple of the identity does nothing, and is left out."""
        weights = summed((pauli, weight * share) for word, weight in self.products for pauli, share in word.expanded())
        least = _CANCELLED * max(map(abs, weights.values()), default=0)
        return {Pauli(p.factors, self.control): weight for p, weight in weights.items() if p and abs(weight) > least}

    @property
    def weights(self) -> dict[str, float]:
        """As a model file spells it."""
        return {str(written): weight for written, weight in self.products}

    @property
    def letters(self) -> str:
        return self.name

    @property
    def places(self) -> tuple[Sites, ...]:
        return tuple(dict.fromkeys(written.sites for written, weight in self.products if written and weight))

    def relabel(self, sites: Mapping[int, int]) -> Self:
        """With qubit q moved to `sites[q]`. A product that touches any other qubit is dropped."""
        moved = {word.relabel(sites): weight for word, weight in self.products if sites.keys() >= set(word.sites)}
        return type(self)(self.name, moved)

    def check_fits(self, n_sites: int, where: str = "") -> None:
        if not self.strings:
            raise InputError('it does nothing to the qubits. Give it a string, like { "n0 n1" = 1 }.', self._where)
        if self.factors[-1][0] >= n_sites:
            for written, _ in self.products:
                written.check_fits(n_sites, self._where)

    def times(self, other: Pauli) -> NoReturn:
        raise TypeError(f"{self} is a sum. Multiply its strings.")

    commutes = times

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return self.name, self.control, tuple(sorted(self.products))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Term) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self.name)

    # Named terms come after all strings, in the order of their names.
    def __lt__(self, other: _Word) -> bool:
        return isinstance(other, Term) and self._key < other._key

    def __le__(self, other: _Word) -> bool:
        return self < other or self == other

    def __gt__(self, other: _Word) -> bool:
        return not self <= other

    def __ge__(self, other: _Word) -> bool:
        return not self < other

    def __len__(self) -> int:
        return max(map(len, self.strings), default=0)

    def __bool__(self) -> bool:
        return bool(self.strings)

    def __reduce__(self) -> tuple[type[Self], tuple[str, dict[str, float]]]:
        return type(self), (self.name, self.weights)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.weights})"


class Control(Term):
    """A named term whose coefficient is its λ times the waveform that each circuit plays on it.

    So its λ is a gain without a unit, which is 1 unless a model lists it. The arguments are those of a `Term`.

    >>> omega = nm.Control("Omega", {"X0": 0.5})
    >>> nm.Structure(nm.Lattice.of("chain", 1), ["Omega"], controls=[omega]).quantities[0].power
    0
    """

    table = "controls"


def _reads_as_product(text: str) -> bool:
    try:
        Product.parse(text)
    except InputError:
        return False
    return True


def by_name(terms: Iterable[Pauli]) -> dict[str, Term]:
    """The named ones among `terms`."""
    named: dict[str, Term] = {}
    for term in terms:
        if isinstance(term, Term) and named.setdefault(term.name, term) != term:
            raise InputError(f'two different terms are called "{term}". Rename one of the two.', "terms")
    return named


def parse_term(text: str, named: Mapping[str, Term]) -> Pauli:
    """One of the `named` terms, or else a string."""
    if (name := text.strip()) in named:
        return named[name]
    try:
        return Pauli.parse(text)
    except InputError:
        if _reads_as_product(text):
            raise InputError(
                f'"{text}" has a factor n, which only [terms] may hold. '
                f'Give it a name there, like V = {{ "{Product.parse(text)}" = 1 }}, and use the name here.'
            ) from None
        if named and _NAME.fullmatch(name):
            raise InputError(
                f'"{text}" is neither a string nor a name in [terms] or [controls]. '
                f'Use one of {", ".join(list(named)[:20])}, or a string like "X0 Z2".'
            ) from None
        raise
