"""The numbers of a device, and the model that pairs them with a structure."""

import cmath
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.errors import InputError
from nmcore.model.dynamics import Dynamics
from nmcore.model.given import as_term, settle
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure, check_term
from nmcore.model.term import Term, by_name
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.line import Fluctuation
from nmcore.sources.mode import Mode
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from nmcore.views import Shown

T = TypeVar("T")


@dataclass(frozen=True)
class Parameters:
    """A device's numbers. The fields are the keys of a model file's `[device]` table.

    A fluctuation is one unit Gaussian per shot, which adds w_a to λ_a, so Σ = Σ w wᵀ. Those with a decay or a
    frequency are `coloured`. A jump is one Lindblad operator.
    """

    hamiltonian: Mapping[Pauli, float] = field(default_factory=dict)
    modes: tuple[Mode, ...] = ()
    fluctuations: tuple[Mapping[Pauli, float], ...] = ()
    jumps: tuple[Mapping[Pauli, complex], ...] = ()
    readout: Readout = Readout()
    coloured: tuple[Fluctuation, ...] = ()
    telegraphs: tuple[Telegraph, ...] = ()
    preparation: float | tuple[float, ...] = 0.0
    pulse_error: float | tuple[float, ...] = 0.0
    time_offset: float = 0.0

    def __post_init__(self) -> None:
        self._sort_fluctuations()
        settle(self, "device.")
        for where, table in self._tables():
            for pauli, value in table.items():
                if not cmath.isfinite(value):
                    raise InputError(f'"{pauli}" has the value {value}. Give a finite number.', where)
        for table in (*self.jumps, *(mode.couplings for mode in self.modes)):
            for name in by_name(table):
                raise InputError(f'"{name}" is a named term. Give a mode or a jump its single strings.', "device")
        for where, key, value in self._numbers():
            if not cmath.isfinite(value):
                raise InputError(f"{value} is not a finite number. Give one.", f"{where}.{key}")
            if value < 0 and key not in ("frequency", "time_offset"):
                problem = f"the {key} is {value:g}, but it cannot be negative. Give 0 or more."
                raise InputError(problem, f"{where}.{key}")
        for where, chances in self._chances():
            if not all(0 <= chance <= 1 for chance in np.ravel(chances)):
                raise InputError(f"{chances} is not a probability. Give 0 to 1.", where)

    def _sort_fluctuations(self) -> None:
        """As in a model file, any `Fluctuation` may be listed among the `fluctuations`."""
        if isinstance(self.fluctuations, list | tuple) and isinstance(self.coloured, list | tuple):
            static, coloured = [], list(self.coloured)
            for one in self.fluctuations:
                if isinstance(one, Fluctuation) and (one.decay or one.frequency):
                    coloured.append(one)
                else:
                    static.append(one.weights if isinstance(one, Fluctuation) else one)
            vars(self).update(fluctuations=static, coloured=coloured)

    def _entries(self) -> Iterator[tuple[str, Mode | Fluctuation | Telegraph]]:
        yield from ((f"device.modes[{i}]", mode) for i, mode in enumerate(self.modes))
        yield from ((f"device.fluctuations[{i}]", f) for i, f in enumerate(self.coloured, len(self.fluctuations)))
        yield from ((f"device.telegraphs[{i}]", telegraph) for i, telegraph in enumerate(self.telegraphs))

    def _tables(self) -> Iterator[tuple[str, Mapping[Pauli, complex]]]:
        yield "device.hamiltonian", self.hamiltonian
        yield from ((f"device.fluctuations[{i}].weights", w) for i, w in enumerate(self.fluctuations))
        yield from ((f"device.jumps[{i}].operator", jump) for i, jump in enumerate(self.jumps))
        for where, entry in self._entries():
            yield from ((f"{where}.{key}", table) for key, table in vars(entry).items() if isinstance(table, Mapping))

    def _numbers(self) -> Iterator[tuple[str, str, float]]:
        yield "device", "time_offset", self.time_offset
        for where, entry in self._entries():
            yield from ((where, key, value) for key, value in vars(entry).items() if not isinstance(value, Mapping))

    def _chances(self) -> Iterator[tuple[str, float | tuple[float, ...]]]:
        yield from ((f"device.readout.{key}", chances) for key, chances in vars(self.readout).items())
        yield from (("device.preparation", self.preparation), ("device.pulse_error", self.pulse_error))

    def check_fits(self, n_sites: int) -> None:
        for where, table in self._tables():
            for pauli in table:
                check_term(pauli, n_sites, where)
        for where, chances in self._chances():
            if isinstance(chances, tuple) and len(chances) != n_sites:
                raise InputError(
                    f"{len(chances)} values are listed for {n_sites} sites. Give one number, or one for each site.",
                    where,
                )

    @cached_property
    def named(self) -> dict[str, Term]:
        """The named terms that it uses."""
        return by_name(term for _, table in self._tables() for term in table)

    def dynamics(self, n_sites: int) -> Dynamics:
        """The device as an engine takes it."""
        dynamics = Dynamics(n_sites)
        for source in SOURCES:
            source.present_device(dynamics, self)
        return dynamics

    def kernel(
        self, a: Pauli | str, b: Pauli | str, time: ArrayLike = 0.0, *, order: int = 0
    ) -> NDArray[np.complex128]:
        """The `order`-th derivative of K_ab at τ = `time` ≥ 0, from the right: of modes and coloured fluctuations."""
        a, b, start = as_term(a, self, "a"), as_term(b, self, "b"), np.zeros(np.shape(time), complex)
        return sum((noise.kernel(a, b, time, order=order) for noise in self._kernels_on.get(a, ())), start)

    def covariance(self, a: Pauli | str, b: Pauli | str) -> float:
        a, b = as_term(a, self, "a"), as_term(b, self, "b")
        return sum(weights[a] * weights.get(b, 0.0) for weights in self.fluctuations if a in weights)

    def value(self, quantity: Quantity) -> float:
        """What a perfect fit would report for `quantity`."""
        if not isinstance(quantity, Quantity):
            raise InputError("give the quantity of an estimate, such as fit[name].quantity.", "quantity")
        return SOURCE_OF[quantity.kind].truth(self, quantity)

    @cached_property
    def jumps_on(self) -> dict[Hashable, list[Mapping[Pauli, complex]]]:
        """The jumps that touch each qubit."""
        return _filed((jump, {site for pauli in jump for site in pauli.sites}) for jump in self.jumps)

    @cached_property
    def _kernels_on(self) -> dict[Hashable, list[Mode | Fluctuation]]:
        noises: tuple[Mode | Fluctuation, ...] = (*self.modes, *self.coloured)
        return _filed((noise, noise.couplings if isinstance(noise, Mode) else noise.weights) for noise in noises)


def _filed(entries: Iterable[tuple[T, Iterable[Hashable]]]) -> dict[Hashable, list[T]]:
    found = defaultdict(list)
    for entry, keys in entries:
        for key in keys:
            found[key].append(entry)
    return dict(found)


@dataclass(frozen=True)
class Model(Shown):
    """The content of a model file: what to learn and, for a simulation, the truth."""

    structure: Structure = field(default_factory=Structure)
    device: Parameters | None = None
    name: str = ""

    def __post_init__(self) -> None:
        settle(self)
        if self.device is not None:
            self.device.check_fits(self.structure.n_sites)
            by_name([*self.structure.named.values(), *self.device.named.values()])

    @property
    def named(self) -> dict[str, Term]:
        """The named terms that its structure or its device uses."""
        return self.structure.named | (self.device.named if self.device else {})

    def require_device(self) -> Parameters:
        if self.device is None:
            raise InputError(
                "the model has no [device] table, so there is nothing to simulate. "
                "Add one; `nmlearn preset pair` prints an example.",
                "device",
            )
        return self.device
