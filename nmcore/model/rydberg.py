"""Arrays of Rydberg atoms under one laser: H = Ω/2 Σ X_i − Δ Σ n_i + V Σ (r₀ / r_ij)⁶ n_i n_j.

So V is C6 / r₀⁶, the interaction at the distance r₀, in whatever unit the positions have.
"""

import math

from scipy.spatial import KDTree

from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.relabel import replace_terms
from nmcore.model.structure import Hardware, Structure
from nmcore.model.term import Term
from nmcore.sources.readout import Readout

_FAINTEST = 1e-4  # of V: pairs that interact less are left out


def _on_each(name: str, lattice: Lattice, letter: str, weight: float) -> Term:
    return Term(name, {f"{letter}{site}": weight for site in range(len(lattice))})


def _nearest(lattice: Lattice) -> float:
    return float(KDTree(lattice.sites).query(lattice.sites, 2)[0][:, 1].min())


def interaction(name: str, lattice: Lattice, distance: float) -> Term:
    """Σ (distance / r_ij)⁶ n_i n_j."""
    sites, furthest = lattice.sites, max(distance * _FAINTEST ** (-1 / 6), 1.001 * _nearest(lattice))
    pairs = sorted(KDTree(sites).query_pairs(furthest))
    return Term(name, {f"n{i} n{j}": float(f"{(distance / math.dist(sites[i], sites[j])) ** 6:.6g}") for i, j in pairs})


def atom_array(lattice: Lattice) -> Model:
    """Times are in µs. Ω is 2.5 MHz with 1% of noise, Δ is 1 MHz ± 60 kHz, and the nearest atoms have V = 8 MHz."""
    drive, detuning = _on_each("Omega", lattice, "X", 0.5), _on_each("Delta", lattice, "n", -1.0)
    values: dict[Pauli, float] = {drive: 15.7, detuning: 6.3}
    guess: dict[Pauli, float] = {drive: 15.0, detuning: 6.0}
    if len(lattice) > 1:
        pairs = interaction("V", lattice, _nearest(lattice))
        values[pairs], guess[pairs] = 50.3, 55.0
    structure = Structure(
        lattice,
        tuple(values),
        covariances=((drive, drive), (detuning, detuning)),
        readout=True,
        hardware=Hardware(
            min_duration=0.05, control="global", midpoint_gates=False, prep_basis="Z", prep_bits="0", meas_basis="Z"
        ),
        time_unit="us",
        guess=guess,
    )
    noise: tuple[dict[Pauli, float], ...] = ({drive: 0.157}, {detuning: 0.38})
    return Model(structure, Parameters(values, fluctuations=noise, readout=Readout(0.01, 0.05)))


def follow_positions(before: Lattice, model: Model) -> Model:
    """The model after its sites were moved or added to, with its named terms in step.

    One that was the same on every site of the lattice `before` takes in the new sites, and one that fell off as 1/r⁶
    does so still.
    """
    lattice, changed = model.structure.lattice, dict[Pauli, Pauli]()
    for name, term in model.named.items():
        written, weight = max(term.products, key=lambda entry: entry[1])
        if len(written) == 1 and term == _on_each(name, before, written.factors[0][1], weight):
            changed[term] = _on_each(name, lattice, written.factors[0][1], weight)
        elif len(written) == 2 and weight > 0 and written.sites[1] < len(before):
            distance = float(f"{math.dist(*(before.sites[site] for site in written.sites)) * weight ** (1 / 6):.6g}")
            if distance and _nearest(before) and _is_like(term, interaction(name, before, distance)):
                changed[term] = interaction(name, lattice, distance)
    return replace_terms(model, changed) if changed else model


def _is_like(term: Term, other: Term) -> bool:
    ours, theirs = term.weights, other.weights
    pairs = ((ours.get(key, 0), theirs.get(key, 0)) for key in ours | theirs)
    return all(math.isclose(a, b, rel_tol=1e-4, abs_tol=2 * _FAINTEST) for a, b in pairs)
