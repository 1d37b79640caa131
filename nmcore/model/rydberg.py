"""Arrays of Rydberg atoms under one laser: H = Ω(t)/2 Σ X_i − (Δ(t) + Offset) Σ n_i + V Σ (r₀ / r_ij)⁶ n_i n_j.

Ω and Δ are controls. V is C6 / r₀⁶, the interaction at the distance r₀, in whatever unit the positions have.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.relabel import replace_terms
from nmcore.model.structure import ControlLimits, Hardware, Structure
from nmcore.model.term import Control, Term
from nmcore.sources.readout import Readout

C6 = 5_420_503  # rad µm⁶/µs, of rubidium's state 70S
# The limits of QuEra's Aquila, in µs and rad/µs.
AQUILA = Hardware(
    time_step=0.001,
    min_duration=0.05,
    max_duration=4,
    max_shots=1000,
    control="global",
    midpoint_gates=False,
    prep_basis="Z",
    prep_bits="0",
    meas_basis="Z",
    controls={"Omega": ControlLimits(0, 15.8, 250), "Delta": ControlLimits(-125, 125, 2500)},
)
_UNIT_DISTANCE = C6 ** (1 / 6)  # in µm, at which the interaction is 1 rad/µs
_FAINTEST = 1e-4  # of V: pairs that interact less are left out


def _on_each(name: str, lattice: Lattice, letter: str, weight: float, kind: type[Term]) -> Term:
    """The same `letter` on every site, with the same `weight`."""
    return kind(name, {f"{letter}{site}": weight for site in range(len(lattice))})


def laser_terms(lattice: Lattice) -> tuple[Term, ...]:
    """The controls Omega, OmegaY (the drive's other quadrature) and Delta, and the term Offset, that of Delta."""
    drives = (_on_each(name, lattice, letter, 0.5, Control) for name, letter in (("Omega", "X"), ("OmegaY", "Y")))
    return *drives, _on_each("Delta", lattice, "n", -1, Control), _on_each("Offset", lattice, "n", -1, Term)


def _nearest(lattice: Lattice) -> float:
    """The smallest distance between two sites."""
    return float(KDTree(lattice.sites).query(lattice.sites, 2)[0][:, 1].min())


def interaction(name: str, lattice: Lattice, distance: float, kind: type[Term] = Term) -> Term:
    """Σ (distance / r_ij)⁶ n_i n_j."""
    sites = lattice.sites
    furthest = max(distance * _FAINTEST ** (-1 / 6), 1.001 * _nearest(lattice))
    pairs = sorted(KDTree(sites).query_pairs(furthest))
    return kind(name, {f"n{i} n{j}": float(f"{(distance / math.dist(sites[i], sites[j])) ** 6:.6g}") for i, j in pairs})


def _atom_structure(lattice: Lattice, interactions: Mapping[Pauli, float]) -> Structure:
    """What there is to learn of atoms on Aquila. `interactions` are terms, each with a guess of its λ."""
    drive, _, detuning, offset = laser_terms(lattice)
    return Structure(
        lattice,
        (drive, detuning, offset, *interactions),
        covariances=((drive, drive), (offset, offset)),
        readout=True,
        hardware=AQUILA,
        time_unit="us",
        guess={drive: 1, detuning: 1, **interactions},
    )


def atom_array(lattice: Lattice) -> Model:
    """The preset, in µs. Ω is 4% too strong with 1% of noise, Δ is off by 140 ± 60 kHz, and V is 8 MHz."""
    interactions: dict[Pauli, float] = {interaction("V", lattice, _nearest(lattice)): 55} if len(lattice) > 1 else {}
    structure = _atom_structure(lattice, interactions)
    drive, _, offset, *_ = structure.hamiltonian
    values = dict(zip(structure.hamiltonian, (1.04, 0.98, 0.9, 50.3), strict=False))
    noise = ({drive: 0.01}, {offset: 0.38})
    return Model(structure, Parameters(values, fluctuations=noise, readout=Readout(0.01, 0.05)))


def job_structure(groups: Sequence[Floats], played: Collection[str]) -> tuple[Structure, list[dict[str, float]]]:
    """The structure of a job that has `played` these controls on groups of atoms, each given by its places in µm.

    V is Σ C6/r⁶ n_i n_j, so its λ is a gain. If the groups differ it is a control instead, one for each shape, which
    a circuit holds at C6/r⁶ of its nearest atoms. Those values are returned for each group.
    """
    lattices = [Lattice(places - places.min(axis=0)) for places in groups]
    lattice = max(lattices, key=len)
    controls = dict[bytes, Term]()
    constants = [dict[str, float]() for _ in groups]
    if len({pdist(places).round(3).tobytes() for places in groups}) > 1:
        for own, constant in zip(lattices, constants, strict=True):
            if len(own) > 1:
                shape = (pdist(own.sites) / (nearest := _nearest(own))).round(4).tobytes()
                if shape not in controls:
                    name = f"V{len(controls) + 1}" if controls else "V"
                    controls[shape] = interaction(name, own, nearest, Control)
                constant[controls[shape].name] = float(f"{C6 / nearest**6:.6g}")
    pairs = list(controls.values())
    if len(lattice) > 1:
        pairs = pairs or [interaction("V", lattice, _UNIT_DISTANCE)]
        lattice = replace(lattice, bonds=tuple(sorted(KDTree(lattice.sites).query_pairs(1.2 * _nearest(lattice)))))
    structure = _atom_structure(lattice, dict.fromkeys(pairs, 1))
    drive, quadrature, detuning, _ = laser_terms(lattice)
    learned = [term for term in structure.hamiltonian if term != detuning or "Delta" in played]
    turned = [quadrature] * ("OmegaY" in played)
    return replace(
        structure,
        hamiltonian=learned + turned,
        shared=[group for group in ([drive, *turned], pairs) if len(group) > 1],
        guess={term: 1 for term in learned if term in structure.guess},
        scale=AQUILA.controls["Omega"].max,
    ), constants


def weighted_by_c6(structure: Structure) -> Term | None:
    """The term V, if its weights are C6/r⁶ in rad/µs at the lattice's places, as in a job. Its λ is then a gain."""
    term = structure.named.get("V")
    distance = _distance_of(term, structure.lattice) if term and not term.control else 0
    return term if math.isclose(distance, _UNIT_DISTANCE, rel_tol=1e-4) else None


def atom_places(structure: Structure) -> Floats:
    """Where the atoms must stand, in µm, for their interactions C6/r⁶ to be the known or guessed V: (atom, 2)."""
    lattice = structure.lattice
    term = structure.named.get("V")
    places = np.array(lattice.sites) - np.min(lattice.sites, axis=0)
    if len(lattice) == 1:
        return places
    strength = {**structure.guess, **structure.known}.get(term, 0)
    if not (term and strength > 0 and not term.control and (distance := _distance_of(term, lattice))):
        raise InputError(
            "the atoms' places in µm follow from the term V, which must fall off as 1/r⁶ between the lattice's sites "
            "and have a positive value in learn.guess. See the preset rydberg.",
            "terms.V",
        )
    # Tweezers stand on a grid, so the nearest atoms are a whole number of tenths of a µm apart.
    spacing = round((C6 / strength) ** (1 / 6) * _nearest(lattice) / distance, 1)
    return (places * spacing / _nearest(lattice)).round(2)


def follow_positions(before: Lattice, model: Model) -> Model:
    """The model after its sites were moved or added to, with its named terms in step.

    One that was the same on every site of the lattice `before` takes in the new sites, and one that fell off as 1/r⁶
    does so still.
    """
    lattice = model.structure.lattice
    changed = dict[Pauli, Pauli]()
    for name, term in model.named.items():
        written, weight = max(term.products, key=lambda entry: entry[1])
        if len(written) == 1 and term == _on_each(name, before, letter := written.factors[0][1], weight, type(term)):
            changed[term] = _on_each(name, lattice, letter, weight, type(term))
        elif distance := _distance_of(term, before):
            changed[term] = interaction(name, lattice, distance, type(term))
    return replace_terms(model, changed) if changed else model


def _distance_of(term: Term, lattice: Lattice) -> float:
    """The r₀ for which the term is Σ (r₀ / r_ij)⁶ n_i n_j on this lattice, or 0 if it is no such sum."""
    written, weight = max(term.products, key=lambda entry: entry[1])
    if not (len(written) == 2 and weight > 0 and written.sites[1] < len(lattice) and _nearest(lattice)):
        return 0
    distance = float(f"{math.dist(*(lattice.sites[site] for site in written.sites)) * weight ** (1 / 6):.6g}")
    ours = term.weights
    theirs = interaction(term.name, lattice, distance).weights
    pairs = ((ours.get(key, 0), theirs.get(key, 0)) for key in ours | theirs)
    return distance * all(math.isclose(a, b, rel_tol=1e-4, abs_tol=2 * _FAINTEST) for a, b in pairs)
