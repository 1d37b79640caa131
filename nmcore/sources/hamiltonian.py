"""The Hamiltonian: H = Σ λ_a P_a."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import nmcore.palette as palette
from nmcore.errors import InputError, check_positive
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Key, Positive, terms_in
from nmcore.sources.source import (
    DeviceFields,
    Entry,
    Frame,
    Listed,
    Look,
    Parameters,
    Source,
    Strings,
    Structure,
    Unknown,
    Values,
    Weights,
    sites_of,
    spelled_out,
)


class Hamiltonian(Source):
    learn_keys = (
        Key("hamiltonian", Strings),
        Key("scale", Positive | None, None),
        Key("known", Mapping[Pauli, float], {}),
        Key("shared", tuple[Strings, ...]),
        Key("guess", Mapping[Pauli, float], {}),
    )
    device_keys = (Key("hamiltonian", Mapping[Pauli, float], {}),)
    reports = (Kind("lambda", "λ[{q.a}]", 1, ("a",), radians=1),)
    kind, noun, n_strings = "term", "the term {}", 1
    look = Look("term λ", palette.BLUE, "bare")

    def check(self, structure: Structure) -> None:
        super().check(structure)
        for value in structure.guess.values():
            check_positive(abs(value) or None, "learn.guess")
        terms = set(structure.terms)
        for where, term in (*terms_in(structure.guess, "learn.guess"), *terms_in(structure.shared, "learn.shared")):
            if term not in terms:
                raise InputError(f'"{term}" is not in learn.hamiltonian. Add it there, or take it out here.', where)
        for index, group in enumerate(structure.shared):
            if len({bool(term.control) for term in group}) > 1:
                raise InputError("a control's gain has no unit, so no term can share it.", f"learn.shared[{index}]")

    def drop(self, listed: Listed, entry: Entry) -> None:
        super().drop(listed, entry)
        listed["guess"] = {term: value for term, value in listed["guess"].items() if term not in entry.strings}
        groups = (tuple(term for term in group if term not in entry.strings) for group in listed["shared"])
        listed["shared"] = [group for group in groups if len(group) > 1]

    def candidates(self, structure: Structure) -> Iterator[Entry]:
        """The gain of each control, and each string on a site or a bond.

        Without bonds, the pairs that the structure joins stand in for them.
        """
        joined = [place for term in structure.terms for place in term.places]
        joined += map(sites_of, (*structure.kernels, *structure.modes))
        pairs = structure.lattice.bonds or sorted({pair for sites in joined for pair in combinations(sites, 2)})
        terms = {*structure.hamiltonian, *structure.known}
        yield from (self.entry(control) for control in structure.controls if control not in terms)
        for sites in (*zip(structure.learned_sites), *pairs):
            strings = (Pauli.of(zip(sites, word, strict=True)) for word in product("ZXY", repeat=len(sites)))
            yield from (self.entry(pauli) for pauli in strings if pauli not in terms)

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return (Quantity("lambda", term) for term in structure.hamiltonian if term not in structure.known)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        structure = frame.structure
        for term in dict.fromkeys(map(structure.leader, structure.hamiltonian)):
            if term not in structure.known:
                key = Quantity("lambda", term)
                sites = sites_of(structure.members(term))
                own = Unknown(key, sites, key.power, nominal_noise=0, entry=self.entry(term))
                if term.control:
                    yield own._replace(start=1, start_spread=0.1, nominal_coupling=1, unlisted=1)
                else:
                    yield own._replace(start=0.1, start_spread=0.6, nominal_coupling=0.9 / len(term) ** 2)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        structure = frame.structure
        for term in structure.terms:
            key = Quantity("lambda", structure.leader(term))
            weight = weights.get(key) or Weight(structure.held(key.a) * frame.unit**key.power)
            dynamics.hamiltonian += spelled_out([(term, weight)]).items()

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        return {"hamiltonian": {**structure.known, **{quantity.a: value for quantity, value in values.items()}}}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        for term, value in device.hamiltonian.items():
            dynamics.hamiltonian += spelled_out([(term, value)]).items()

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return device.hamiltonian.get(quantity.a, 1.0 if quantity.a.control else 0.0)

    def drawn(self, structure: Structure) -> Iterator[Strings]:
        return zip(structure.terms)
