"""The paper's inversion: for each region, the sums of traces that isolate its unknown, and the bases that give them."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from nmcore.data.signals import Probe
from nmcore.model.pauli import CODE, LETTERS, Gates, Pauli
from nmcore.model.structure import Structure
from nmcore.sources import SOURCE_OF
from nmcore.sources.jump import Rate
from nmcore.tomography.regions import Region

Terms = tuple[tuple[float, Pauli, Pauli], ...]
# What jumps do to one qubit, as (coefficient, prepared, measured): Z shrinks, the equator shrinks, and Z drifts.
_BLOCH_SIGNALS = (((1.0, "Z", "Z"),), ((0.5, "X", "X"), (0.5, "Y", "Y")), ((1.0, "I", "Z"),))


@dataclass(frozen=True, eq=False)
class Rung:
    """A probe, and the `orders` of its derivatives at 0 that fix unknowns or, if it `is_check`, only test them."""

    region: Region
    name: str
    probe: Probe
    orders: range
    is_check: bool = False


def rungs(region: Region, structure: Structure) -> list[Rung]:
    """The probes of a region. Over all regions, each order has as many probes as unknowns, checks aside."""

    def rung(name: str, terms: Terms, first: int, last: int) -> Rung:
        return Rung(region, name, Probe(terms, region.sites, region.gates), range(first, last + 1))

    if region.case == 0:
        prep, measure = single_trace(region)
        order = 1 if region.b is None else 2
        return [rung(f"{prep} → {measure}", ((1.0, prep, measure),), order, order)]
    if region.b is None:
        on_site = {letter: Pauli.of({region.sites[0]: letter}) for letter in "XYZ"} | {"I": Pauli()}
        return [
            rung(f"{rate} of qubit {region.sites[0]}", tuple((c, on_site[p], on_site[m]) for c, p, m in terms), 1, 1)
            for rate, terms in _rate_signals(tuple(structure.markovian)).items()
        ]

    e, f = coefficient_wanted(region)
    # Work on qubits 0, 1, …, so that like regions share the enumeration.
    local = {site: place for place, site in enumerate(region.sites)}
    back = dict(enumerate(region.sites))
    parts = _inversion(e.relabel(local), f.relabel(local), region.gates.relabel(local), len(local))

    def part(name: str, first: int, last: int) -> Rung:
        terms = tuple((c, prep.relabel(back), measure.relabel(back)) for c, prep, measure in parts[name])
        return rung(f"{name} ξ({e}, {f})" + (f" under {region.gates}" if region.gates else ""), terms, first, last)

    last = 2 + structure.order * (region.kind == "kernel")
    if region.case == 3:
        # The real part comes from the same shots and gives K_aa(0) a second time, by way of other terms.
        return [part("Im", 3, last), replace(part("Re", 2, 2), is_check=True)]
    names = ("Re", "Im") if region.kind == "kernel" and e != f else ("Re",)
    return [part(name, 1 + region.case, last) for name in names]


@cache
def _rate_signals(listed: tuple[str, ...]) -> dict[str, tuple[tuple[float, str, str], ...]]:
    """For each rate, the first of `_BLOCH_SIGNALS` that tells it from the rates before it."""
    chosen: dict[str, int] = {}
    slopes = []
    for name, source in SOURCE_OF.items():
        if name in listed and isinstance(source, Rate):
            x, y, z = (complex(source.letters.get(letter, 0)) for letter in "XYZ")
            flips = abs(x) ** 2 + abs(y) ** 2
            slopes.append([-2 * flips, -flips - 2 * abs(z) ** 2, 4 * (x.conjugate() * y).imag])
            ranks = [np.linalg.matrix_rank(np.array(slopes)[:, [*chosen.values(), new]]) for new in range(3)]
            chosen[name] = int(np.argmax(ranks))
    return {name: _BLOCH_SIGNALS[index] for name, index in chosen.items()}


def coefficient_wanted(region: Region) -> tuple[Pauli, Pauli]:
    """The (e, f) of the coefficient ξ_ef in T(P) = Σ ξ_ef P_e W P W† P_f that the region's tomography is for."""
    return region.a, region.gates.forward(region.a)[1] if region.case == 3 else region.b or region.a


@cache
def _inversion(e: Pauli, f: Pauli, gates: Gates, size: int) -> dict[str, Terms]:
    """ξ_ef = 4^−k Σ_O Tr(P_e P_O P_f W P_I W†)/2^k · B(P_I → P_O), split by part. P_O = I is constant, and left out."""
    parts: dict[str, list[tuple[float, Pauli, Pauli]]] = {"Re": [], "Im": []}
    for letters in product("IXYZ", repeat=size):
        if measure := Pauli.of(enumerate(letters)):
            left, partial = e.times(measure)
            right, after_gate = partial.times(f)
            sign, prep = gates.backward(after_gate)
            weight = complex(left * right * sign) / 4**size
            parts["Re" if weight.real else "Im"].append((weight.real or weight.imag, prep, measure))
    return {name: tuple(terms) for name, terms in parts.items()}


def single_trace(region: Region) -> tuple[Pauli, Pauli]:
    """(prep, measure) for case 0: each term turns a one-qubit Pauli that it anticommutes with into their product."""
    terms = [term for term in (region.a, region.b) if term]
    prep = Pauli.of((site, "X" if letter == "Z" else "Z") for site, letter in (term.factors[0] for term in terms))
    measure = prep
    for term in terms:
        measure = term.times(measure)[1]
    return prep, measure


def settings(region: Region) -> list[tuple[str, str]]:
    """The bases to prepare and to measure, with a letter for each of the region's sites.

    Where P_e P_f has the letter q, each letter p is prepared (as seen after W) and p·q is measured, or q if p = q.
    """
    if region.case == 0:
        prep, measure = single_trace(region)
        measured = "".join(map(measure.letter, region.sites))
        return [("".join(dict(prep.factors).get(q, measure.letter(q)) for q in region.sites), measured)]
    e, f = coefficient_wanted(region)
    shift = e.times(f)[1]
    on_sites = [
        [
            (region.gates.backward(Pauli.of({q: p}))[1].letter(q), LETTERS[CODE[p] ^ CODE[shift.letter(q)] or CODE[p]])
            for p in "XYZ"
        ]
        for q in region.sites
    ]
    return [("".join(p for p, _ in choice), "".join(m for _, m in choice)) for choice in product(*on_sites)]
