"""One model added beside another."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from dashboard.screens.workbench.editing.terms import invent_device
from nmcore.errors import InputError
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pair, Pauli
from nmcore.sources.readout import Readout

T = TypeVar("T")


def paste(model: Model, piece: Model, gap: float) -> Model:
    """The piece's sites come last, `gap` to the right of the lattice. An empty model becomes the piece."""
    ours, theirs = model.structure, piece.structure
    if not ours.n_sites:
        return replace(piece, name=model.name)
    if ours.time_unit != theirs.time_unit:
        raise InputError("the copy is from a model with another time unit. Give both the same one, and copy again.")
    number = {q: q + ours.n_sites for q in range(theirs.n_sites)}

    def strings(found: Iterable[Pauli]) -> tuple[Pauli, ...]:
        return tuple(string.relabel(number) for string in found)

    def table(values: Mapping[Pauli, T]) -> dict[Pauli, T]:
        return {string.relabel(number): value for string, value in values.items()}

    def pairs(found: Iterable[Pair]) -> tuple[Pair, ...]:
        return tuple((a.relabel(number), b.relabel(number)) for a, b in found)

    shift = max(x for x, _ in ours.lattice.sites) + gap - min(x for x, _ in theirs.lattice.sites)
    sites = tuple((round(x + shift, 12), y) for x, y in theirs.lattice.sites)
    bonds = tuple((number[i], number[j]) for i, j in theirs.lattice.bonds)
    qubits = ours.hardware.qubits
    dense = ours.covariances == theirs.covariances == "all"
    # An ansatz of modes covers every kernel or none.
    ansatz = all(one.modes or not one.kernels for one in (ours, theirs))
    structure = replace(
        ours,
        lattice=Lattice(ours.lattice.sites + sites, ours.lattice.bonds + bonds),
        hamiltonian=ours.hamiltonian + strings(theirs.hamiltonian),
        kernels=ours.kernels + pairs(theirs.kernels),
        modes=ours.modes + tuple(map(strings, theirs.modes)) if ansatz else (),
        covariances="all" if dense else ours.covariance_pairs + pairs(theirs.covariance_pairs),
        known={**ours.known, **table(theirs.known)},
        shared=ours.shared + tuple(map(strings, theirs.shared)),
        hardware=replace(ours.hardware, qubits=qubits and (*qubits, *(max(qubits) + 1 + q for q in number))),
    )
    if model.device is None:
        return Model(structure, None, model.name)
    old, new = model.device, (piece if piece.device else invent_device(piece)).require_device()
    chances = [*map(old.readout.errors, range(ours.n_sites)), *map(new.readout.errors, number)]
    device = Parameters(
        {**old.hamiltonian, **table(new.hamiltonian)},
        old.modes + tuple(replace(mode, couplings=table(mode.couplings)) for mode in new.modes),
        old.fluctuations + tuple(map(table, new.fluctuations)),
        old.jumps + tuple(map(table, new.jumps)),
        Readout(*(p if len(set(p)) > 1 else p[0] for p in zip(*chances, strict=True))),
    )
    return Model(structure, device, model.name)
