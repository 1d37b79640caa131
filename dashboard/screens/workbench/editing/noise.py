"""Telegraphs, spectra and named terms. As in `terms`, each edit changes the structure and the device together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dashboard.screens.workbench.editing import terms
from nmcore.errors import InputError
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.relabel import replace_terms
from nmcore.model.term import Term
from nmcore.sources.line import Fluctuation
from nmcore.sources.telegraph import Telegraph


def add_telegraphs(model: Model, strings: Sequence[Pauli]) -> Model:
    """A telegraph of its own for each string."""
    structure, device = model.structure, model.device or Parameters()
    terms.check_strings(structure, strings)
    new = [(string,) for string in dict.fromkeys(strings)]
    made = (terms.usual_telegraph(structure, moved) for moved in new)
    return terms.changed(model, {"telegraphs": (*structure.telegraphs, *new)}, telegraphs=(*device.telegraphs, *made))


def set_telegraph(model: Model, index: int, telegraph: Telegraph | None) -> Model:
    """Replace the device's telegraph `index`, or with None remove it. One past the last adds a telegraph."""
    structure, old = model.structure, model.require_device().telegraphs
    terms.check_strings(structure, telegraph.weights if telegraph else ())
    learned = list(structure.telegraphs)
    moved = set(old[index].weights) if index < len(old) else None
    place = next((i for i, strings in enumerate(learned) if set(strings) == moved), len(learned))
    learned[place : place + 1] = [tuple(telegraph.weights)] if telegraph else []
    telegraphs = (*old[:index], *filter(None, [telegraph]), *old[index + 1 :])
    return terms.changed(model, {"telegraphs": tuple(learned)}, telegraphs=telegraphs)


def add_spectra(model: Model, strings: Sequence[Pauli]) -> Model:
    """Each new string gets Gaussian noise of its own, with a Lorentzian spectrum."""
    structure, device = model.structure, model.device or Parameters()
    terms.check_strings(structure, strings)
    if not (new := [string for string in dict.fromkeys(strings) if string not in structure.spectra]):
        raise InputError(f'"{strings[0]}" has a spectrum already. Change its noise in the Model tab.')
    made = (terms.usual_coloured(structure, string) for string in new)
    return terms.changed(model, {"spectra": (*structure.spectra, *new)}, coloured=(*device.coloured, *made))


def remove_spectrum(model: Model, string: Pauli) -> Model:
    """Its lines and its coloured noise go with it."""
    structure, device = model.structure, model.device or Parameters()
    learn = {key: tuple(one for one in getattr(structure, key) if one != string) for key in ("spectra", "lines")}
    rests = ((noise, terms.without(noise.weights, string)) for noise in device.coloured)
    return terms.changed(model, learn, coloured=tuple(replace(noise, weights=rest) for noise, rest in rests if rest))


def set_coloured(model: Model, index: int, noise: Fluctuation | None) -> Model:
    """Replace coloured fluctuation `index`, or with None remove it. One past the last adds one."""
    structure, old = model.structure, model.require_device().coloured
    terms.check_strings(structure, noise.weights if noise else ())
    if noise and not (noise.decay or noise.frequency):
        raise InputError("without a decay or a frequency this noise is static. Enter it under Fluctuations.")
    new = [string for string in (noise.weights if noise else ()) if string not in structure.spectra + structure.lines]
    coloured = (*old[:index], *filter(None, [noise]), *old[index + 1 :])
    return terms.changed(model, {"spectra": (*structure.spectra, *new)}, coloured=coloured)


def define(model: Model, old: Term | None, name: str, weights: Mapping[str, float]) -> Model:
    """Put a new definition wherever `old` stands. Without one, the term joins the Hamiltonian."""
    if name in model.named and model.named[name] != old:
        raise InputError(f'there is a term "{name}" already. Change it in its own row, or choose another name.')
    new = Term(name, weights)
    terms.check_strings(model.structure, [new])
    return terms.add_terms(model, [new]) if old is None else replace_terms(model, {old: new})


def remove_named(model: Model, term: Term) -> Model:
    """Take it out of the Hamiltonian, with its kernels, covariances and spectrum."""
    model = terms.remove_kernel(terms.remove_term(remove_spectrum(model, term), term), (term, term))
    if model.structure.covariances != "all":
        model = terms.remove_covariance(model, (term, term))
    if term.name in model.named:
        raise InputError(f'a telegraph or a jump still acts on "{term}". Remove that first.')
    return model
