"""Ready-made models."""

import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nmcore.errors import InputError, choice
from nmcore.model.document import model_of
from nmcore.model.lattice import Lattice, site_count
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.rydberg import atom_array
from nmcore.model.structure import Structure
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.excitation import Excitation
from nmcore.sources.jump import Dephasing, Relaxation
from nmcore.sources.mode import Mode
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph


def _fields(lattice: Lattice) -> list[Pauli]:
    """Z on each site."""
    return [Pauli.of({q: "Z"}) for q in range(len(lattice))]


def _bonds(lattice: Lattice, letter: str) -> list[Pauli]:
    """The same letter on both ends of each bond."""
    return [Pauli.of(dict.fromkeys(bond, letter)) for bond in lattice.bonds]


def _ising(lattice: Lattice) -> dict[Pauli, float]:
    return dict.fromkeys(_bonds(lattice, "X"), -0.2) | dict.fromkeys(_fields(lattice), -0.8)


def _mode_per_site(lattice: Lattice) -> Model:
    hamiltonian = _ising(lattice)
    fields = _fields(lattice)
    structure = Structure(lattice, list(hamiltonian), [(z, z) for z in fields], modes=fields)
    return Model(structure, Parameters(hamiltonian, [Mode(0.7, 0.9, {z: 1}) for z in fields]))


def _ensemble(lattice: Lattice) -> Model:
    hamiltonian = _ising(lattice)
    # The Cholesky factor of the paper's Σ_hh = 0.6, Σ_hJ = 0.3 and Σ_JJ = 0.7.
    common = {term: math.sqrt(0.6 if len(term) == 1 else 0.15) for term in hamiltonian}
    bonds = {term: math.sqrt(0.55) for term in hamiltonian if len(term) == 2}
    device = Parameters(hamiltonian, fluctuations=(common, bonds) if bonds else (common,))
    return Model(Structure(lattice, tuple(hamiltonian), covariances="all"), device)


def idle_chip(lattice: Lattice) -> Structure:
    """What there is to learn of most idling transmons, in µs."""
    fields = _fields(lattice)
    return Structure(
        lattice,
        (*fields, *_bonds(lattice, "Z")),
        markovian=("relaxation", "excitation", "dephasing"),
        readout=True,
        scale=0.3,
        time_unit="us",
        spectra=fields,
        pulse_error=True,
        time_offset="learn",
    )


def _transmons(lattice: Lattice) -> Model:
    """Times are in µs. T1 is 100 to 180, detunings are up to 80 kHz and ZZ is 15 to 45 kHz."""
    rng = np.random.default_rng(0)

    def drawn(low: float, high: float, signed: bool = False) -> float:
        return float(f"{rng.uniform(low, high) * (rng.choice([-1, 1]) if signed else 1):.3g}")

    fields = _fields(lattice)
    hamiltonian = {z: drawn(0.08, 0.25, signed=True) for z in fields}
    hamiltonian |= {zz: drawn(0.024, 0.07) for zz in _bonds(lattice, "Z")}
    # Equal weights at every decade of rates make a spectrum of 1/f.
    sizes = {z: drawn(0.008, 0.014) for z in fields}
    one_over_f = [Fluctuation({z: size}, decay) for z, size in sizes.items() for decay in (0.002, 0.02, 0.2, 2.0)]
    # Every third qubit has a defect that switches.
    telegraphs = [Telegraph({z: drawn(0.035, 0.05)}, drawn(0.005, 0.015)) for z in fields[::3]]
    rates = ((Relaxation(), 1 / 190, 1 / 105), (Excitation(), 2e-4, 6e-4), (Dephasing(), 5e-4, 2e-3))
    jumps = [rate.operator(q, drawn(low, high)) for q in range(len(lattice)) for rate, low, high in rates]
    device = Parameters(
        hamiltonian,
        jumps=[{pauli: np.round(share, 5) for pauli, share in jump.items()} for jump in jumps],
        readout=Readout(0.01, 0.025),
        fluctuations=one_over_f,
        telegraphs=telegraphs,
        pulse_error=4e-4,
        time_offset=0.03,
    )
    return Model(replace(idle_chip(lattice), telegraphs=fields[::3]), device)


@dataclass(frozen=True)
class Preset:
    """One that is `resizable` is built on any lattice, by default one of its `shape` with so many `sites`.

    Any other is stored in the folder `examples`.
    """

    summary: str
    sites: int
    build: Callable[[Lattice], Model] | None = None
    shape: str = "chain"
    family: str = "Ising model"  # what it is called on a lattice of the user's

    @property
    def resizable(self) -> bool:
        return self.build is not None


PRESETS = {
    "example": Preset("Ising ring with lossy modes, a conflict and static noise", 6),
    "pair": Preset("Two qubits, two lossy modes", 2),
    "conflict": Preset("Conflicting strings, complex couplings, a warm mode", 3),
    "lossy": Preset("Memory beside relaxation, dephasing and readout error", 2),
    "ions": Preset("Two ions and a warm motional mode", 2),
    "spinlock": Preset("One qubit whose noise spectrum is measured under a drive", 1),
    "chain": Preset("Ising chain with a lossy mode on each site", 8, _mode_per_site),
    "ring": Preset("Ising ring with a lossy mode on each site", 8, _mode_per_site, "ring"),
    "grid": Preset("Ising grid with a lossy mode on each site", 9, _mode_per_site, "grid"),
    "heavy-hex": Preset("Heavy-hex Ising lattice with a lossy mode on each site", 12, _mode_per_site, "heavy-hex"),
    "ensemble": Preset("Ising chain with two global fluctuations", 3, _ensemble),
    "transmons": Preset("Idling transmons with 1/f and two-valued noise", 3, _transmons, "heavy-hex", "Transmons"),
    "rydberg": Preset("Rydberg atoms under one noisy laser", 5, atom_array, family="Rydberg atoms"),
}


def preset(
    name: str, *, sites: int | None = None, lattice: Lattice | None = None, disorder: float = 0.0, seed: int = 0
) -> Model:
    """A ready-made model, with a device to simulate.

    Args:
        name: One of those that `nmlearn preset` lists, such as "pair" or "transmons".
        sites: How many qubits, for a preset that comes in any size.
        lattice: A lattice of your own, in place of `sites`.
        disorder: D. Each number of the device is multiplied by its own factor, drawn uniformly from 1 ± D.
        seed: Fixes those factors.

    >>> nm.preset("chain", sites=20, disorder=0.1).structure.n_sites
    20
    """
    entry = PRESETS[choice(name, PRESETS, "preset")]
    if not entry.resizable and (lattice is not None or sites not in (None, entry.sites)):
        others = ", ".join(key for key, other in PRESETS.items() if other.resizable)
        raise InputError(f'"{name}" always has its own {entry.sites} sites. For another lattice use one of: {others}.')
    if not 0 <= disorder <= 1:
        raise InputError(f"{disorder:g} is not a relative spread. Give 0 to 1.", "disorder")
    title = entry.summary
    if lattice is None:
        lattice = Lattice.of(entry.shape, site_count(entry.sites if sites is None else sites, "sites"))
    elif sites not in (None, len(lattice)):
        raise InputError(f"the given lattice has {len(lattice)} sites, not {sites}. Leave the number out.", "sites")
    else:
        title = f"{entry.family} on {len(lattice)} imported sites"
    stored = Path(__file__).parent / f"examples/{name}.toml"
    model = entry.build(lattice) if entry.build else model_of(tomllib.loads(stored.read_text(encoding="utf-8")))
    device = _disordered(model, disorder, seed) if disorder else model.device
    return Model(model.structure, device, title)


def _disordered(model: Model, disorder: float, seed: int) -> Parameters:
    device = model.require_device()
    rng = np.random.default_rng(seed)

    def shake(value: Any) -> Any:
        """A number, or each of a table's, times its own factor."""
        if isinstance(value, Mapping):
            return {pauli: shake(number) for pauli, number in value.items()}
        return value * round(rng.uniform(1 - disorder, 1 + disorder), 6)

    def shaken(entries: tuple[Any, ...], *keys: str) -> list[Any]:
        return [replace(entry, **{key: shake(getattr(entry, key)) for key in keys}) for entry in entries]

    def shake_jump(jump: Mapping[Pauli, complex]) -> dict[Pauli, complex]:
        """A relaxation stays one only if its X and Y keep their ratio."""
        factor = shake(1.0)
        return {pauli: value * factor for pauli, value in jump.items()}

    return replace(
        device,
        hamiltonian=shake(device.hamiltonian),
        modes=shaken(device.modes, "frequency", "decay", "couplings"),
        jumps=tuple(map(shake_jump, device.jumps)),
        fluctuations=shaken(device.fluctuations, "weights"),
        telegraphs=shaken(device.telegraphs, "weights", "rate"),
    )
