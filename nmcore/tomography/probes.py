"""The paper's inversion: for each region, the sums of traces that isolate its unknown, and the bases that give them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

from nmcore.data.signals import Probe
from nmcore.model.pauli import CODE, LETTERS, Gates, Pauli
from nmcore.model.structure import Structure
from nmcore.tomography.regions import Region, check_regions, unplaced_regions

Terms = tuple[tuple[float, Pauli, Pauli], ...]
# What jumps do to one qubit, as (coefficient, prepared, measured): Z shrinks, the equator shrinks, and Z drifts.
_BLOCH_SIGNALS = {
    "decay along Z": ((1.0, "Z", "Z"),),
    "decay of the equator": ((0.5, "X", "X"), (0.5, "Y", "Y")),
    "drift along Z": ((1.0, "I", "Z"),),
}


@dataclass(frozen=True, eq=False)
class Rung:
    """A probe, and the `orders` of its derivatives at 0 that fix unknowns or, if it `is_check`, only test them."""

    region: Region
    name: str
    probe: Probe
    orders: range
    is_check: bool = False


def rungs(region: Region, structure: Structure) -> list[Rung]:
    """The probes of a region. Each order has as many as unknowns, but the rates of a qubit share three."""

    def rung(name: str, terms: Terms, first: int, last: int) -> Rung:
        is_check = region.kind == "markovian" and not structure.markovian
        return Rung(region, name, Probe(terms, region.sites, region.gates), range(first, last + 1), is_check)

    if region.case == 0:
        prep, measure = single_trace(region)
        order = 1 if region.b is None else 2
        return [rung(f"{prep} → {measure}", ((1.0, prep, measure),), order, order)]
    if region.b is None:
        on_site = {letter: Pauli.of({region.sites[0]: letter}) for letter in "IXYZ"}
        return [
            rung(f"{name} of qubit {region.sites[0]}", tuple((c, on_site[p], on_site[m]) for c, p, m in terms), 1, 1)
            for name, terms in _BLOCH_SIGNALS.items()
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


def all_rungs(structure: Structure, *, diagnose: bool) -> list[Rung]:
    """The probes of all regions. `diagnose` adds those of the `check_regions`, which show what the model lacks."""
    checks = (rung for region in check_regions(structure) for rung in rungs(region, structure)) if diagnose else ()
    main = [rung for region in unplaced_regions(structure) for rung in rungs(region, structure)]
    return main + [replace(rung, is_check=True) for rung in checks]


def first_slope(region: Region) -> float:
    """The slope at duration 0 that a λ of 1 gives the trace of its region, from dM/dT = i [P_a, M]: ±2."""
    return (2j * region.a.times(single_trace(region)[1])[0]).real


def coefficient_wanted(region: Region) -> tuple[Pauli, Pauli]:
    """The (e, f) of the coefficient ξ_ef in T(P) = Σ ξ_ef P_e W P W† P_f that the region's tomography is for."""
    return region.a, region.gates.forward(region.a)[1] if region.case == 3 else region.b or region.a


@cache
def _inversion(e: Pauli, f: Pauli, gates: Gates, size: int) -> dict[str, Terms]:
    """ξ_ef = 4^−k Σ_O Tr(P_e P_O P_f W P_I W†)/2^k · B(P_I → P_O), split by part. P_O = I is constant, and left out."""
    parts = defaultdict[str, Terms](tuple)
    for letters in product("IXYZ", repeat=size):
        if measure := Pauli.of(enumerate(letters)):
            left, partial = e.times(measure)
            right, after_gate = partial.times(f)
            sign, prep = gates.backward(after_gate)
            weight = complex(left * right * sign) / 4**size
            parts["Re" if weight.real else "Im"] += ((weight.real or weight.imag, prep, measure),)
    return parts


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
