from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmcore import InputError, Pauli, Structure, find_regions, preset
from nmcore.model.lattice import chain, grid
from nmcore.tomography.constants import structure_constants
from nmcore.tomography.probes import rungs, settings
from nmcore.tomography.regions import smallest_hitting_set
from tests.models import P, pairs, random_model


def region_of(structure, a, b, case):
    return next(r for r in find_regions(structure).regions if (r.a, r.b, r.case) == (P(a), P(b), case))


def test_a_conflict_enlarges_the_region():
    region = region_of(preset("conflict").structure, "Z0", "X1", 1)
    assert (region.support, region.extra, region.sites) == ((0, 1), (2,), (0, 1, 2))
    assert region.conflicts == pairs("Z0 Z2, X1 Z2")


def test_one_site_may_resolve_several_conflicts():
    kernels = pairs("Z0, Z0", "Z0 Z1 Z3, Z0 Z1 Z3", "Z0 X2 X3, Z0 X2 X3")
    assert region_of(Structure(chain(4), kernels=kernels), "Z0", "Z0", 1).extra == (3,)


@given(st.lists(st.frozensets(st.integers(0, 6), min_size=1, max_size=3), max_size=8))
def test_hitting_sets_are_smallest(sets):
    found = smallest_hitting_set(sets, 7)
    hits = [c for size in range(8) for c in combinations(range(7), size) if all(s.intersection(c) for s in sets)]
    assert found in hits
    assert len(found) == len(hits[0])


def test_case_two_gate_anticommutes_where_the_papers_rule_fails():
    region = region_of(Structure(chain(2), kernels=pairs("X1, X0 X1")), "X1", "X0 X1", 2)
    assert not Pauli(region.gates.factors).commutes(P("X0"))


def test_case_three_needs_more_than_the_papers_region():
    """With couplings ZI and ZZ, the pair (a, ã) has no conflict, yet the region must hold both qubits."""
    region = region_of(Structure(chain(2), kernels=pairs("Z0, Z0", "Z0 Z1, Z0 Z1")), "Z0", "Z0", 3)
    assert (str(region.gates), region.extra) == ("C0", (1,))


@pytest.mark.parametrize("seed", range(8))
def test_settings_give_every_trace_and_rounds_are_disjoint(seed):
    structure = random_model(seed, 4, order=1).structure
    schedule, constants = find_regions(structure), structure_constants(structure)
    for members in schedule.rounds:
        sites = [site for region in members for site in region.sites]
        assert len(sites) == len(set(sites))
    assert len({region.round for region in schedule.regions if region.case == 1}) <= constants.rounds_bound
    for region in schedule.regions:
        bases = settings(region)
        assert len(set(bases)) == region.n_settings
        if region.case == 1:
            assert len(region.sites) <= max(2 * constants.k, 2 * constants.k - 2 + constants.d0)
        for _, *words in (term for rung in rungs(region, structure) for term in rung.probe.terms):
            wanted = [[word.letter(q) for q in region.sites] for word in words]
            assert (
                (np.isin(wanted, "I") | (np.array([[list(b) for b in pair] for pair in bases]) == wanted))
                .all((1, 2))
                .any()
            )


def test_rounds_do_not_grow_with_a_chain():
    assert {len(find_regions(preset("chain", sites=n).structure).rounds) for n in (20, 200, 1000)} == {5}


def test_rounds_on_a_grid_are_the_fewest_possible():
    lattice = grid(144)
    z = [Pauli.of({q: "Z"}) for q in range(144)]
    structure = Structure(lattice, kernels=(*zip(z, z, strict=True), *((z[i], z[j]) for i, j in lattice.bonds)))
    assert len(find_regions(structure).rounds) == 10  # An inner site lies in 1 + 4 regions, with and without a gate.


def test_rounds_grow_as_the_sparsity_of_sigma():
    dense = [len(find_regions(preset("ensemble", sites=n).structure).rounds) for n in (30, 60)]
    assert 1.8 < dense[1] / dense[0] <= 2.3

    def banded(n, reach):
        z = [Pauli.of({q: "Z"}) for q in range(n)]
        listed = tuple((z[i], z[j]) for i in range(n) for j in range(i, min(n, i + reach + 1)))
        return len(find_regions(Structure(chain(n), tuple(z), covariances=listed)).rounds)

    assert banded(50, 3) == banded(400, 3) <= 2 * 7
    assert banded(400, 6) <= 2 * 13


def test_structure_constants():
    constants = structure_constants(preset("conflict").structure)
    assert (constants.k, constants.d, constants.d0, constants.s) == (3, 9, 1, 2)


def test_a_region_too_large_is_refused():
    long = " ".join(f"Z{q}" for q in range(12))
    with pytest.raises(InputError, match=r"learn.kernels\[0\].*too large to measure.*shorter strings"):
        find_regions(Structure(chain(12), kernels=pairs(f"{long}, {long}")))
