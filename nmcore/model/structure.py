"""What is to be learned: all that planners and estimators may know about a device."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Literal

from nmcore.errors import InputError, choice
from nmcore.model.dynamics import Operator
from nmcore.model.given import settle
from nmcore.model.lattice import Lattice
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.term import Term, by_name
from nmcore.sources import RATES, SOURCES
from nmcore.views import Shown

MAX_ORDER = 6
MAX_PAIRS = 25_000
MAX_SIZE = 1e18  # of a time or a rate: the variance of K^(6) has its 16th power, which must fit in a float
MAX_PULSES = 4096
PULSED_SHARE = 0.1  # Engines take pulses as instant, so they are kept to this share of the duration.
SETTING_LETTERS = {"prep_basis": "XYZ", "prep_bits": "01", "meas_basis": "XYZ"}
NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
TIME_UNITS = tuple(NANOSECONDS)


def check_term(pauli: Pauli, n_sites: int, where: str) -> None:
    pauli.check_fits(n_sites, where)
    if not pauli:
        raise InputError('the identity "I" does nothing to the qubits. Remove it, or name a qubit, like "Z0".', where)


def check_positive(value: float | None, where: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{value:g} is not a positive number. Give one above 0.", where)
    if value is not None and not 1 / MAX_SIZE <= value <= MAX_SIZE:
        raise InputError(f"{value:g} is outside {1 / MAX_SIZE:g} to {MAX_SIZE:g}. Check it and its unit.", where)


@dataclass(frozen=True)
class Hardware:
    """Limits that a machine puts on plans. The fields are the keys of a model file's `[hardware]` table.

    `max_pulses` is the most gates on a qubit in one circuit, and `pulse_duration` how long one takes: one number,
    or one for each site. The last three are the letters that the machine allows.
    None is a key that was not given.
    """

    qubits: tuple[int, ...] | None = None
    time_step: float | None = None
    min_duration: float = 0.0
    control: str = "local"
    midpoint_gates: bool = True
    max_pulses: int | None = None
    pulse_duration: float | tuple[float, ...] | None = None
    prep_basis: str | None = None
    prep_bits: str | None = None
    meas_basis: str | None = None

    def __post_init__(self) -> None:
        settle(self, "hardware.")
        check_positive(self.time_step, "hardware.time_step")
        check_positive(self.min_duration or None, "hardware.min_duration")
        choice(self.control, ("local", "global"), "control", "hardware.control")
        if self.qubits and (len(set(self.qubits)) < len(self.qubits) or min(self.qubits) < 0):
            raise InputError("give each site a physical qubit of its own, numbered from 0.", "hardware.qubits")
        for length in self.pulse_lengths:
            check_positive(length or None, "hardware.pulse_duration")
        if not 0 <= (self.max_pulses or 0) <= MAX_PULSES:
            raise InputError(f"{self.max_pulses} is out of range. Give 0 to {MAX_PULSES:,}.", "hardware.max_pulses")
        if self.max_pulses and not self.midpoint_gates:
            raise InputError("midpoint_gates = false forbids all gates. Remove one of the two.", "hardware.max_pulses")
        for key, letters in SETTING_LETTERS.items():
            given = getattr(self, key)
            if given is not None and not (isinstance(given, str) and given and set(given) <= set(letters)):
                raise InputError(f'found "{given}". Give some of the letters "{letters}".', f"hardware.{key}")

    @property
    def is_modern(self) -> bool:
        """Whether a key is given that only modern plans know."""
        return any(getattr(self, key) is not None for key in ("max_pulses", "pulse_duration", *SETTING_LETTERS))

    @property
    def pulse_lengths(self) -> tuple[float, ...]:
        """One length for all sites, or one for each. It is 0 where none is given."""
        lengths = self.pulse_duration or 0.0
        return lengths if isinstance(lengths, tuple) else (lengths,)

    def allowed(self, key: str) -> str:
        """The letters that the machine allows as `prep_basis`, `prep_bits` or `meas_basis`, in alphabetical order."""
        return "".join(sorted(set(getattr(self, key) or SETTING_LETTERS[key])))


@dataclass(frozen=True)
class Structure(Shown):
    """The terms whose sizes are wanted. The fields are the keys of a model file's `[learn]` table."""

    lattice: Lattice = field(default_factory=Lattice)
    hamiltonian: tuple[Pauli, ...] = ()
    kernels: tuple[Pair, ...] = ()
    order: int = 1
    modes: tuple[tuple[Pauli, ...], ...] = ()
    covariances: tuple[Pair, ...] | Literal["all"] = ()
    markovian: tuple[str, ...] = ()
    readout: bool = False
    scale: float | None = None
    known: Mapping[Pauli, float] = field(default_factory=dict)
    shared: tuple[tuple[Pauli, ...], ...] = ()
    hardware: Hardware = Hardware()
    time_unit: str | None = None
    guess: Mapping[Pauli, float] = field(default_factory=dict)
    spectra: tuple[Pauli, ...] = ()
    lines: tuple[Pauli, ...] = ()
    telegraphs: tuple[tuple[Pauli, ...], ...] = ()
    preparation: bool = False
    pulse_error: bool = False
    time_offset: float | Literal["learn"] | None = None

    def __post_init__(self) -> None:
        settle(self, "learn.")
        self._check_sizes()
        listed = () if self.covariances == "all" else self.covariances
        groups: dict[str, Iterable[Iterable[Pauli]]] = {
            "hamiltonian": zip(self.hamiltonian),
            "kernels": self.kernels,
            "covariances": listed,
            "modes": self.modes,
            "shared": self.shared,
            "spectra": zip(self.spectra),
            "lines": zip(self.lines),
            "telegraphs": self.telegraphs,
        }
        for key, entries in groups.items():
            for index, entry in enumerate(entries):
                for pauli in entry:
                    check_term(pauli, self.n_sites, f"learn.{key}[{index}]")
        for pauli in self.known:
            check_term(pauli, self.n_sites, "learn.known")
        self._check_named()
        _check_distinct(self.hamiltonian, "learn.hamiltonian")
        _check_distinct(map(unordered, self.kernels), "learn.kernels")
        _check_distinct(map(unordered, listed), "learn.covariances")
        _check_distinct(self.spectra, "learn.spectra")
        for index, strings in enumerate(self.telegraphs):
            if not strings:
                raise InputError('name the strings that it moves, like ["Z0"].', f"learn.telegraphs[{index}]")
            _check_distinct(strings, f"learn.telegraphs[{index}]")
        for pauli, value in self.guess.items():
            if pauli not in self.terms:
                raise InputError(f'"{pauli}" is not in learn.hamiltonian. Add it there, or drop it.', "learn.guess")
            check_positive(abs(value) or None, "learn.guess")
        if self.time_offset not in (None, "learn"):
            check_positive(abs(float(self.time_offset or 0)) or None, "learn.time_offset")
        for index, rate in enumerate(self.markovian):
            choice(rate, RATES, "kind of Markovian noise", f"learn.markovian[{index}]")
        for index, group in enumerate(self.shared):
            if stray := set(group) - set(self.terms):
                raise InputError(
                    f'"{min(stray)}" is not in learn.hamiltonian. Add it there, or take it out of the group.',
                    f"learn.shared[{index}]",
                )
        if self.time_unit is not None:
            choice(self.time_unit, TIME_UNITS, "time unit", "time_unit")

    def _check_named(self) -> None:
        if not self.named:
            return
        for key in ("kernels", "modes"):
            for index, entry in enumerate(getattr(self, key)):
                for name in by_name(entry):
                    problem = f'"{name}" is a named term, and a bath couples to single strings. List those.'
                    raise InputError(problem, f"learn.{key}[{index}]")
        for index, entry in enumerate(self.telegraphs):
            strings = [pauli for term in entry for pauli in term.strings]
            if by_name(entry) and len(set(strings)) < len(strings):
                problem = "two of its terms have a string in common. Join them in one named term."
                raise InputError(problem, f"learn.telegraphs[{index}]")

    def _check_sizes(self) -> None:
        if not 0 <= self.order <= MAX_ORDER:
            # For the same precision the series needs at least 10^4 times the shots with each order.
            cost = f", which would take over 10^{4 * (self.order - 1)} times the shots of order 1" * (self.order > 0)
            raise InputError(f"the order is {self.order}{cost}. Choose one from 0 to {MAX_ORDER}.", "learn.order")
        check_positive(self.scale, "learn.scale")
        n_covariances = math.comb(len(self.hamiltonian) + 1, 2) if self.covariances == "all" else len(self.covariances)
        for key, size in (("kernels", len(self.kernels)), ("covariances", n_covariances)):
            if size > MAX_PAIRS:
                most_terms = (math.isqrt(8 * MAX_PAIRS + 1) - 1) // 2
                dense = f' "all" allows {most_terms} Hamiltonian terms, and there are {len(self.hamiltonian):,}.'
                raise InputError(
                    f"{size:,} pairs are more than the limit of {MAX_PAIRS:,}."
                    f"{dense if getattr(self, key) == 'all' else ''} List only the pairs that matter.",
                    f"learn.{key}",
                )
        for key, listed in vars(self.hardware).items():
            if isinstance(listed, tuple) and len(listed) != self.n_sites:
                problem = f"{len(listed)} qubits are listed for {self.n_sites} sites. Give one for each site."
                raise InputError(problem, f"hardware.{key}")

    @property
    def n_sites(self) -> int:
        return len(self.lattice)

    @cached_property
    def terms(self) -> tuple[Pauli, ...]:
        """Every string in the Hamiltonian, known or not."""
        return tuple(dict.fromkeys((*self.hamiltonian, *self.known)))

    @cached_property
    def partners(self) -> list[set[int]]:
        """For each qubit, those that it shares a term with, or a bond on which a term may be missing."""
        partners = [set(near) for near in self.lattice.neighbours]
        for i, j in (pair for term in self.terms for s in term.strings for pair in combinations(s.sites, 2)):
            partners[i].add(j)
            partners[j].add(i)
        return partners

    @cached_property
    def named(self) -> dict[str, Term]:
        """The named terms that it uses."""
        listed = () if self.covariances == "all" else self.covariances
        groups = (self.terms, self.spectra, self.lines, *listed, *self.kernels, *self.modes, *self.telegraphs)
        return by_name(term for group in groups for term in group)

    @cached_property
    def covariance_pairs(self) -> tuple[Pair, ...]:
        """`covariances`, with "all" spelled out."""
        if self.covariances == "all":
            return tuple(combinations_with_replacement(self.hamiltonian, 2))
        return self.covariances

    @cached_property
    def noise_pairs(self) -> tuple[Pair, ...]:
        """Every pair with a kernel or a covariance, once."""
        kernels = set(map(unordered, self.kernels))
        return self.kernels + tuple(pair for pair in self.covariance_pairs if unordered(pair) not in kernels)

    @cached_property
    def confounded(self) -> frozenset[Pair]:
        """The unordered pairs that have both a kernel and a covariance."""
        return frozenset(map(unordered, self.kernels)) & frozenset(map(unordered, self.covariance_pairs))

    @cached_property
    def free_kernels(self) -> tuple[Pair, ...]:
        """The kernels that no mode covers."""
        return tuple(pair for pair in self.kernels if not self.modes_of(*pair))

    @cached_property
    def hidden_covariances(self) -> frozenset[Pair]:
        """Pairs whose Σ hides in a free Re K(0). A mode's kernel can be told from a constant by its shape."""
        return self.confounded & frozenset(map(unordered, self.free_kernels))

    @cached_property
    def modes_on(self) -> dict[Pauli, set[int]]:
        found: dict[Pauli, set[int]] = {}
        for index, strings in enumerate(self.modes):
            for pauli in strings:
                found.setdefault(pauli, set()).add(index)
        return found

    def modes_of(self, a: Pauli, b: Pauli) -> set[int]:
        """The modes that contribute to K_ab."""
        return self.modes_on.get(a, set()) & self.modes_on.get(b, set())

    @cached_property
    def _groups(self) -> dict[Pauli, list[Pauli]]:
        """For each shared term, all that share its value, led by a known one if there is one."""
        groups: list[list[Pauli]] = []
        for group in self.shared:
            joined = [pauli for other in groups if set(other) & set(group) for pauli in other]
            groups = [other for other in groups if not set(other) & set(group)] + [[*joined, *group]]
        ordered = (sorted(dict.fromkeys(group), key=lambda pauli: pauli not in self.known) for group in groups)
        return {pauli: group for group in ordered for pauli in group}

    def members(self, term: Pauli) -> list[Pauli]:
        """The terms that share one λ with this one, itself included."""
        return self._groups.get(term) or [term]

    def leader(self, term: Pauli) -> Pauli:
        """The term that stands for all of those."""
        return self.members(term)[0]

    def operator(self, term: Pauli) -> Operator:
        """All that the term's λ multiplies."""
        found: dict[Pauli, float] = {}
        for member in self.members(term):
            for pauli, share in member.strings.items():
                found[pauli] = found.get(pauli, 0) + share
        return found

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """All that a fit reports, in its order."""
        return tuple(quantity for source in SOURCES for quantity in source.quantities(self))

    @property
    def rough_scale(self) -> float | None:
        """The size of the largest coupling, if the structure says or guesses it."""
        return self.scale or max(map(abs, self.guess.values()), default=0) or None

    @property
    def is_modern(self) -> bool:
        """Whether it uses a key that only modern plans know. Others keep the plans that stored counts refer to."""
        listed = (self.guess, self.spectra, self.lines, self.telegraphs, self.preparation, self.pulse_error)
        further_rates = set(self.markovian) - {"relaxation", "dephasing"}
        return any((*listed, further_rates, self.named, self.time_offset is not None, self.hardware.is_modern))

    @cached_property
    def is_idle(self) -> bool:
        """Whether every term is a Z or a ZZ, and all noise is classical and acts through single Z's."""
        noisy = [*self.spectra, *self.lines]
        noisy += [term for group in (*self.telegraphs, *self.covariance_pairs) for term in group]
        return not (self.kernels or self.modes) and all(
            len(string) <= most and all(letter == "Z" for _, letter in string.factors)
            for terms, most in ((self.terms, 2), (noisy, 1))
            for term in terms
            for string in term.strings
        )

    @cached_property
    def highest_power(self) -> int:
        """The highest derivative of the traces that the quantities need."""
        return max((quantity.power for quantity in self.quantities), default=0)

    @property
    def warnings(self) -> list[str]:
        """What is legal here but will not turn out as its author may expect."""
        if not self.confounded:
            return []
        (a, b), more = min(self.confounded), len(self.confounded) - 1
        return [
            f"({a}, {b}){f' and {more} more pairs have' if more else ' has'} both a kernel and a covariance. "
            "A static Σ and Re K(0) cannot be told apart at order 0, so only their sum is learned. "
            "Keep the pair in one of the two lists."
        ]

    def require_unknowns(self) -> None:
        self.lattice.require_sites()
        if not (self.quantities or self.spectra):
            raise InputError("there is nothing to learn. Add a Hamiltonian term, a kernel or a covariance.", "learn")


def _check_distinct(entries: Iterable[Hashable], key: str) -> None:
    first: dict[Hashable, int] = {}
    for index, entry in enumerate(entries):
        if first.setdefault(entry, index) != index:
            raise InputError(f"this repeats {key}[{first[entry]}]. Remove one of the two.", f"{key}[{index}]")
