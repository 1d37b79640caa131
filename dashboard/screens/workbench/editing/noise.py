"""Noise of any source, and named terms. As in `terms`, each edit changes the structure and the device together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dashboard.screens.workbench.editing import terms
from nmcore.errors import InputError
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.relabel import replace_terms
from nmcore.model.term import Term
from nmcore.sources.source import Source


def add_noise(source: Source, model: Model, groups: Sequence[Sequence[Pauli]]) -> Model:
    """An entry of the source on each group of strings, and its usual noise in the device."""
    terms.check_strings(model.structure, groups)
    entries = dict.fromkeys(source.entry(*strings) for strings in groups)
    listed = set(() if source.repeats else model.structure.entries)
    if not (new := [entry for entry in entries if entry not in listed]):
        raise InputError(f"the model has {next(iter(entries))} already. Change its size in the Model tab.")
    return terms.add_entries(model, new)


def set_row(source: Source, key: str, model: Model, place: int, row: Any = None) -> Model:
    """Replace the row at a `place` in the device's list `key`, or with None remove it. One past the last adds a row.

    The structure gains what the new row needs. It loses an entry only if that stood for the old row alone.
    """
    structure = model.structure
    device = model.require_device()
    terms.check_strings(structure, row)
    rows = list(getattr(device, key))
    old = [entry for one in rows[place : place + 1] for entry in source.entries_for(one)]
    new = source.entries_for(row) if row else []
    if row and not new:
        raise InputError("without a decay or a frequency this noise is static. Enter it under Fluctuations.")
    rows[place : place + 1] = [row] if row else []
    if old != new:
        alike = [entry for entry in source.entries(structure) if old and set(entry.strings) == set(old[0].strings)]
        structure = terms.with_entries(structure, new, alike[: source.repeats])
    return Model(structure, replace(device, **{key: rows}), model.name)


def remove_spectrum(model: Model, string: Pauli) -> Model:
    """Its lines and its coloured noise go with it."""
    device = model.device or Parameters()
    learn = {key: [one for one in getattr(model.structure, key) if one != string] for key in ("spectra", "lines")}
    rests = (
        one if one.is_static else replace(one, weights=terms.without(one.weights, string))
        for one in device.fluctuations
    )
    return terms.changed(model, learn, fluctuations=[rest for rest in rests if rest.weights])


def define(model: Model, old: Term | None, new: Term) -> Model:
    """Put a new definition wherever `old` stands. Without one, the term joins the Hamiltonian."""
    if model.named.get(new.name, old) != old:
        raise InputError(f'there is a term "{new}" already. Change it in its own row, or choose another name.')
    terms.check_strings(model.structure, new)
    return terms.add_terms(model, [new]) if old is None else replace_terms(model, {old: new})


def remove_named(model: Model, term: Term) -> Model:
    """Take it out wherever it stands: from the Hamiltonian, and from all noise."""
    return replace_terms(model, {term: Pauli()})
