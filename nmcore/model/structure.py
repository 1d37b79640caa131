"""What is to be learned: all that planners and estimators may know about a device."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement, permutations
from typing import Annotated, Literal

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import InputError, check_positive, choice
from nmcore.grouping import grouped, summed
from nmcore.model.dynamics import Operator
from nmcore.model.lattice import Lattice
from nmcore.model.pauli import Pair, Pauli, Sites, unordered
from nmcore.model.quantity import MAX_ORDER as MAX_ORDER
from nmcore.model.quantity import NANOSECONDS, Quantity
from nmcore.model.schema import Checked, Keyed, Positive, Spelling, between, instance, terms_in, text, with_keys
from nmcore.model.term import Control, Term, by_name
from nmcore.sources import LEARN_KEYS, RATES, SOURCES
from nmcore.sources.source import Entry
from nmcore.views import Shown

MAX_PAIRS = 25_000
_MOST_TERMS_WITH_ALL = 223  # which have 24,976 pairs
MAX_PULSES = 4096
PULSED_SHARE = 0.1  # Engines take pulses as instant, so they are kept to this share of the duration.
SETTING_LETTERS = {"prep_basis": "XYZ", "prep_bits": "01", "meas_basis": "XYZ"}
TIME_UNITS = tuple(NANOSECONDS)

Letters = Annotated[str, Spelling(lambda letters: text(letters).upper())]
TimeUnit = Annotated[
    str,
    Spelling(
        read=lambda unit: re.sub("[µμ]", "u", text(unit).strip().lower()),
        check=lambda unit: choice(unit, TIME_UNITS, "time unit"),
    ),
]


def check_terms(placed: Iterable[tuple[str, Pauli]], n_sites: int) -> None:
    """Refuse the identity, and any term that does not fit the lattice. Each comes after its place in the file."""
    for where, term in placed:
        term.check_fits(n_sites, where)
        if not term:
            raise InputError(
                'the identity "I" does nothing to the qubits. Remove it, or name a qubit, like "Z0".', where
            )


@dataclass(frozen=True)
class ControlLimits(Checked):
    """The range of a control's waveform, in rad / time, and its steepest `slope`, in rad / time². None is no limit."""

    min: float | None = None
    max: float | None = None
    slope: Positive | None = None

    def allow(self, points: Floats) -> bool:
        """Whether a waveform through these (time, value) keeps to them. With a `slope` it must start and end at 0."""
        values = points[:, 1]
        steps, rises = np.diff(points, axis=0).T
        is_gentle = not self.slope or not (values[[0, -1]].any() or (abs(rises) > self.slope * steps * 1.000001).any())
        return is_gentle and (np.clip(values, self.min, self.max) == values).all()


@dataclass(frozen=True)
class Hardware(Checked):
    """Limits that a machine puts on plans. The fields are the keys of a model file's `[hardware]` table.

    `max_pulses` is the most gates on a qubit in one circuit, and `pulse_duration` how long one takes: one number,
    or one for each site. The bases and bits are the letters that the machine allows.
    `max_shots` is the most shots of one circuit, and `controls` has the limits of each control, by its name.
    None is a key that was not given.

    >>> nm.Hardware(max_pulses=16, meas_basis="ZX").allowed("meas_basis")
    'XZ'
    """

    place = "hardware"

    qubits: Sites | None = None
    time_step: Positive | None = None
    min_duration: float = 0.0
    control: Literal["local", "global"] = "local"
    midpoint_gates: bool = True
    max_pulses: Annotated[int, between(0, MAX_PULSES)] | None = None
    pulse_duration: float | tuple[float, ...] | None = None
    prep_basis: Letters | None = None
    prep_bits: Letters | None = None
    meas_basis: Letters | None = None
    max_duration: Positive | None = None
    max_shots: int | None = None
    controls: Mapping[str, ControlLimits] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self.min_duration or None, "hardware.min_duration")
        if self.qubits and (len(set(self.qubits)) < len(self.qubits) or min(self.qubits) < 0):
            raise InputError("give each site a physical qubit of its own, numbered from 0.", "hardware.qubits")
        for length in self.pulse_lengths:
            check_positive(length or None, "hardware.pulse_duration")
        check_positive(self.max_shots, "hardware.max_shots")
        for name, limits in self.controls.items():
            if limits.min is not None and limits.max is not None and limits.min >= limits.max:
                raise InputError("its min is not below its max. Correct them.", f"hardware.controls.{name}")
        if self.max_pulses and not self.midpoint_gates:
            raise InputError("midpoint_gates = false forbids all gates. Remove one of the two.", "hardware.max_pulses")
        for key, letters in SETTING_LETTERS.items():
            given = getattr(self, key)
            if given is not None and not (given and set(given) <= set(letters)):
                raise InputError(f'found "{given}". Give some of the letters "{letters}".', f"hardware.{key}")

    @property
    def pulse_lengths(self) -> tuple[float, ...]:
        """One length for all sites, or one for each. It is 0 where none is given."""
        lengths = self.pulse_duration or 0.0
        return lengths if isinstance(lengths, tuple) else (lengths,)

    def allowed(self, key: str) -> str:
        """The letters that the machine allows as `prep_basis`, `prep_bits` or `meas_basis`, in alphabetical order."""
        return "".join(sorted(set(getattr(self, key) or SETTING_LETTERS[key])))


@with_keys(LEARN_KEYS.values(), positional=("lattice", "hamiltonian", "kernels"))
class Structure(Keyed, Shown):
    """The terms whose sizes are wanted.

    Args:
        lattice: The qubits.
        hamiltonian: The strings and named terms whose λ is learned.
        kernels: The pairs of strings whose K is learned.
        controls: The `Control`s that circuits may play. One that stands under another key need not be repeated.
        sites: The qubits whose own rates and errors are learned. By default all.
        hardware: The limits that a machine puts on plans.
        time_unit: "s", "ms", "us" or "ns", if times have a unit.
        **keys: The other keys of a model file's `[learn]` table, which the sources declare.

    >>> structure = nm.Structure(nm.Lattice.of("chain", 1), ["Z0"], covariances="all", markovian=["dephasing"])
    >>> [str(quantity) for quantity in structure.quantities]
    ['λ[Z0]', 'Σ[Z0, Z0]', '1/Tφ[0]']
    """

    place = "learn"

    lattice: Lattice = field(default_factory=Lattice)
    _: KW_ONLY
    controls: tuple[Pauli, ...] = ()
    sites: Sites | None = None
    hardware: Hardware = Hardware()
    time_unit: TimeUnit | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_sizes()
        self._gather_controls()
        check_terms(self._placed_terms, self.n_sites)
        for index, rate in enumerate(self.markovian):
            choice(rate, RATES, "kind of Markovian noise", f"learn.markovian[{index}]")
        for source in SOURCES:
            source.check(self)

    def _gather_controls(self) -> None:
        for term in self.controls:
            instance(Control, 'a Control, such as Control("Omega", {"X0": 0.5})', term, "controls")
        vars(self)["controls"] = tuple(term for term in self.named.values() if term.control)
        for name in self.hardware.controls:
            if name not in map(str, self.controls):
                raise InputError(
                    f'"{name}" is not in [controls]. Add it there, or remove it here.', "hardware.controls"
                )
        for entry in self.entries if self.controls else ():
            if not entry.is_linear and any(term.control for term in entry.strings):
                raise InputError(
                    "of the noise on a control, only the static part can be learned. List it in learn.covariances.",
                    f"learn.{entry.key}",
                )

    @cached_property
    def _placed_terms(self) -> list[tuple[str, Pauli]]:
        listed = (placed for key in LEARN_KEYS for placed in terms_in(getattr(self, key), f"learn.{key}"))
        return [*terms_in(self.controls, "controls"), *listed]

    def _check_sizes(self) -> None:
        if self.sites and len(set(self.sites) & set(range(self.n_sites))) < len(self.sites):
            raise InputError(f"list different qubits, from 0 to {self.n_sites - 1}.", "learn.sites")
        if self.covariances == "all" and (n_terms := len(self.hamiltonian)) > _MOST_TERMS_WITH_ALL:
            raise InputError(
                f'"all" allows {_MOST_TERMS_WITH_ALL} Hamiltonian terms, and there are {n_terms:,}, whose pairs are '
                f"more than the limit of {MAX_PAIRS:,}. List only the pairs that matter.",
                "learn.covariances",
            )
        for key in ("kernels", "covariances"):
            if (size := len(getattr(self, key))) > MAX_PAIRS:
                raise InputError(
                    f"{size:,} pairs are more than the limit of {MAX_PAIRS:,}. List only the pairs that matter.",
                    f"learn.{key}",
                )
        for key, listed in vars(self.hardware).items():
            if isinstance(listed, tuple) and len(listed) != self.n_sites:
                raise InputError(
                    f"{len(listed)} qubits are listed for {self.n_sites} sites. Give one for each site.",
                    f"hardware.{key}",
                )

    @property
    def n_sites(self) -> int:
        return len(self.lattice)

    @property
    def learned_sites(self) -> Sites:
        """The qubits that get a row of their own for each rate and error."""
        return self.sites or tuple(range(self.n_sites))

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """All that it lists, source by source."""
        return tuple(entry for source in SOURCES for entry in source.entries(self))

    @cached_property
    def terms(self) -> tuple[Pauli, ...]:
        """Every string, named term and control in the Hamiltonian, known or not."""
        return tuple(dict.fromkeys((*self.hamiltonian, *self.known, *self.controls)))

    def held(self, term: Pauli) -> float:
        """The λ of a term that is not learned: its known value, or 1 for a control that is not listed."""
        return self.known.get(term, 1.0)

    @cached_property
    def partners(self) -> list[set[int]]:
        """For each qubit, those that it shares a term with, or a bond on which a term may be missing."""
        partners = [set(near) for near in self.lattice.neighbours]
        for i, j in (pair for term in self.terms for s in term.strings for pair in permutations(s.sites, 2)):
            partners[i].add(j)
        return partners

    @cached_property
    def named(self) -> dict[str, Term]:
        """The named terms that it uses, and its controls."""
        return by_name(term for _, term in self._placed_terms)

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
        """The indices of the modes that couple to each string."""
        indices = grouped((pauli, index) for index, strings in enumerate(self.modes) for pauli in strings)
        return {pauli: set(own) for pauli, own in indices.items()}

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
        return summed(share for member in self.members(term) for share in member.strings.items())

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """All that a fit reports, in its order."""
        return tuple(quantity for source in SOURCES for quantity in source.quantities(self))

    @property
    def rough_scale(self) -> float | None:
        """The size of the largest coupling, if the structure says or guesses it."""
        return (
            self.scale or max((abs(value) for term, value in self.guess.items() if not term.control), default=0) or None
        )

    @cached_property
    def is_idle(self) -> bool:
        """Whether every term is a Z or a ZZ, and all noise is classical and acts through single Z's."""
        noisy = {term for entry in self.entries if entry.kind != "term" for term in entry.strings}
        return not (self.kernels or self.modes or self.controls) and all(
            len(string) <= most and not string.letters.strip("Z")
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
        a, b = min(self.confounded)
        more = len(self.confounded) - 1
        return [
            f"({a}, {b}){f' and {more} more pairs have' if more else ' has'} both a kernel and a covariance. "
            "A static Σ and Re K(0) cannot be told apart at order 0, so only their sum is learned. "
            "Keep the pair in one of the two lists."
        ]

    def require_unknowns(self) -> None:
        self.lattice.require_sites()
        if not (self.quantities or self.spectra):
            raise InputError("there is nothing to learn. Add a Hamiltonian term, a kernel or a covariance.", "learn")
