"""The numbers of a device, and the model that pairs them with a structure."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.errors import InputError
from nmcore.grouping import grouped
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.schema import Chances, Checked, Keyed, instance, names_from, take, terms_in, with_keys
from nmcore.model.structure import Structure, check_terms
from nmcore.model.term import Term, by_name
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.source import sites_of
from nmcore.views import Shown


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
    def placed_terms(self) -> list[tuple[str, Pauli]]:
        """Each term that it holds, after its place in a model file."""
        return list(terms_in(self, "device"))

    @cached_property
    def named(self) -> dict[str, Term]:
        """The named terms that it uses."""
        return by_name(term for _, term in self.placed_terms)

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
        a, b = self._terms(a, b)
        start = np.zeros(np.shape(time), complex)
        return sum((noise.kernel(a, b, time, order=order) for noise in self._kernels_on[a]), start)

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
    def jumps_on(self) -> dict[int, list[Any]]:
        """The jumps that touch each qubit."""
        return grouped((site, jump) for jump in self.jumps for site in sites_of(jump))

    @cached_property
    def _kernels_on(self) -> dict[Pauli, list[Any]]:
        moving = ((a, noise) for noise in self.fluctuations if not noise.is_static for a in noise.weights)
        return grouped((*((a, mode) for mode in self.modes for a in mode.couplings), *moving))


def _check_one_each(part: Any, n_sites: int, where: str) -> None:
    """Refuse a list of chances, in a device or a part of one, that does not have one for each site."""
    for key in fields(part):
        value = getattr(part, key.name)
        place = f"{where}.{key.name}"
        if is_dataclass(value):
            _check_one_each(value, n_sites, place)
        elif key.type == Chances and np.shape(value) not in ((), (n_sites,)):
            raise InputError(
                f"{len(value)} values are listed for {n_sites} sites. Give one number, or one for each site.", place
            )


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
        structure = self.structure
        if not (device := self.device):
            return
        check_terms(device.placed_terms, structure.n_sites)
        _check_one_each(device, structure.n_sites, "device")
        for term in by_name([*structure.named.values(), *device.named.values()]).values():
            if term.control and term not in structure.controls:
                raise InputError(f'"{term}" is not a control of the structure. Add it to its controls.', "device")
        # A control that the device does not list has the gain that the structure holds, or 1.
        if gains := {term: structure.held(term) for term in structure.controls if term not in device.hamiltonian}:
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
