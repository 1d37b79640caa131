"""The numbers of a device, and the model that pairs them with a structure."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.errors import InputError
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.schema import Chances, Checked, Keyed, instance, names_from, take, terms_in, with_keys
from nmcore.model.structure import Structure, check_term
from nmcore.model.term import Term, by_name
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.views import Shown

T = TypeVar("T")


@with_keys((key for source in SOURCES for key in source.device_keys), positional=("hamiltonian", "modes"))
class Parameters(Keyed):
    """A device's numbers. The fields are the keys of a model file's `[device]` table, which the sources declare.

    Args:
        hamiltonian: The λ of each string or named term, in rad / time.
        modes: `Mode`s.
        fluctuations: `Fluctuation`s. A bare table of weights stands for a static one.
        readout: A `Readout`.
        jumps: Lindblad operators, each a table from strings to complex numbers.
        telegraphs: `Telegraph`s.
        preparation: The chance to start in the opposite state, for all qubits or for each.
        pulse_error: The share by which a gate shrinks the Bloch vector, likewise.
        time_offset: How much longer than listed every evolution lasts.

    >>> nm.Parameters({"Z0": 0.3}, fluctuations=[{"Z0": 0.5}]).covariance("Z0", "Z0")
    0.25
    """

    place = "device"

    @cached_property
    def named(self) -> dict[str, Term]:
        """The named terms that it uses."""
        return by_name(term for _, term in terms_in(self))

    def dynamics(self, n_sites: int) -> Dynamics:
        """The device as an engine takes it."""
        dynamics = Dynamics(n_sites)
        for source in SOURCES:
            source.present_device(dynamics, self)
        return dynamics

    def kernel(
        self, a: Pauli | str, b: Pauli | str, time: ArrayLike = 0.0, *, order: int = 0
    ) -> NDArray[np.complex128]:
        """The `order`-th derivative of K_ab at τ = `time` ≥ 0, of the modes and the noise that is not static."""
        (a, b), start = self._terms(a, b), np.zeros(np.shape(time), complex)
        return sum((noise.kernel(a, b, time, order=order) for noise in self._kernels_on.get(a, ())), start)

    def covariance(self, a: Pauli | str, b: Pauli | str) -> float:
        """Σ_ab, of the static noise."""
        a, b = self._terms(a, b)
        return sum(one.weights.get(a, 0) * one.weights.get(b, 0) for one in self.fluctuations if one.is_static)

    def _terms(self, a: Pauli | str, b: Pauli | str) -> tuple[Pauli, Pauli]:
        with names_from(self):
            return take(Pauli, a, "a"), take(Pauli, b, "b")

    def value(self, quantity: Quantity) -> float:
        """What a perfect fit would report for `quantity`."""
        instance(Quantity, "the quantity of an estimate, such as fit[name].quantity", quantity, "quantity")
        return SOURCE_OF[quantity.kind].truth(self, quantity)

    @cached_property
    def jumps_on(self) -> dict[Hashable, list[Mapping[Pauli, complex]]]:
        """The jumps that touch each qubit."""
        return _filed((jump, {site for pauli in jump for site in pauli.sites}) for jump in self.jumps)

    @cached_property
    def _kernels_on(self) -> dict[Hashable, list[Any]]:
        moving = ((noise, noise.weights) for noise in self.fluctuations if not noise.is_static)
        return _filed((*((mode, mode.couplings) for mode in self.modes), *moving))


def _filed(entries: Iterable[tuple[T, Iterable[Hashable]]]) -> dict[Hashable, list[T]]:
    filed = defaultdict(list)
    for entry, keys in entries:
        for key in keys:
            filed[key].append(entry)
    return dict(filed)


def _check_one_each(part: Any, n_sites: int, where: str) -> None:
    """Refuse a list of chances, in a device or a part of one, that does not have one for each site."""
    for key in fields(part):
        value, place = getattr(part, key.name), f"{where}.{key.name}"
        if is_dataclass(value):
            _check_one_each(value, n_sites, place)
        elif key.type == Chances and np.shape(value) not in ((), (n_sites,)):
            problem = f"{len(value)} values are listed for {n_sites} sites. Give one number, or one for each site."
            raise InputError(problem, place)


@dataclass(frozen=True)
class Model(Checked, Shown):
    """The content of a model file.

    Args:
        structure: What to learn.
        device: The truth, which only a simulation needs.
        name: A title, for pages and reports.

    >>> nm.Model(nm.Structure(nm.Lattice.of("chain", 1), ["Z0"]), nm.Parameters({"Z0": 0.3}), "one qubit").name
    'one qubit'
    """

    structure: Structure = field(default_factory=Structure)
    device: Parameters | None = None
    name: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.device is not None:
            for where, term in terms_in(self.device, "device"):
                check_term(term, self.structure.n_sites, where)
            _check_one_each(self.device, self.structure.n_sites, "device")
            by_name([*self.structure.named.values(), *self.device.named.values()])
            self._set_gains(self.device)

    def _set_gains(self, device: Parameters) -> None:
        """Give the device each control that it does not list, with the gain that the structure holds, or 1."""
        controls = self.structure.controls
        for term in device.named.values():
            if term.control and term not in controls:
                raise InputError(f'"{term}" is not a control of the structure. Add it to its controls.', "device")
        if gains := {term: self.structure.held(term) for term in controls if term not in device.hamiltonian}:
            vars(self)["device"] = replace(device, hamiltonian={**device.hamiltonian, **gains})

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
