from dataclasses import replace

import numpy as np
import pytest

from nmcore import InputError, Paper, Series, make_plan, make_trace_plan, preset
from nmcore.data.plan import share_shots
from nmcore.model.structure import Hardware
from nmcore.planning.circuits import marginal_sites, series_rounds

SERIES = Series()
PAIR = preset("pair").structure


@pytest.mark.parametrize("shots", [3000, 10**6 + 1, 10**12, 10**18])
def test_shots_add_up(shots):
    plan = make_plan(PAIR, shots=shots, method=SERIES)
    assert shots * (1 - 1e-15) - len(plan) <= plan.total_shots <= shots
    assert plan.shots.min() >= 1
    assert len(plan) == len(set(plan.circuit)) == SERIES.count_circuits(PAIR)


def test_too_few_shots_are_refused():
    with pytest.raises(InputError, match="Give from 3 to"):
        share_shots(2, np.ones(3))


def test_circuits_do_not_grow_with_a_chain():
    assert len({SERIES.count_circuits(preset("chain", sites=n).structure) for n in (20, 200, 1000)}) == 1


def test_the_papers_durations():
    assert np.unique(make_plan(PAIR, method=Paper()).duration)[1:] == pytest.approx(2 * np.linspace(0.001, 0.1, 10))


def test_durations_follow_the_scale_and_need_one_with_a_unit():
    usual = make_plan(PAIR, method=SERIES).duration
    assert make_plan(replace(PAIR, scale=1e6, time_unit="s"), method=SERIES).duration == pytest.approx(usual / 1e6)
    with pytest.raises(InputError, match=r"learn\.scale"):
        make_trace_plan(replace(PAIR, time_unit="us"), method=SERIES)


def test_each_half_lies_on_the_machines_grid_and_the_order_is_shuffled():
    plan = make_plan(replace(PAIR, hardware=Hardware(time_step=0.004, min_duration=0.03)), method=SERIES)
    assert plan.duration / 0.008 == pytest.approx(np.round(plan.duration / 0.008))
    assert 0.03 <= plan.duration.min() < plan.duration.max() <= 0.4
    assert abs(np.corrcoef(plan.circuit, plan.duration)[0, 1]) < 0.1


def test_no_term_aliases_onto_a_regions_strings():
    structure = preset("grid", sites=16).structure
    for found in series_rounds(structure):
        signs = 1 - 2 * found.signs.astype(int)
        for region in (region for region in found.regions if region.case):
            for term in structure.terms:
                if set(term.sites) & set(region.sites) and (outside := list(set(term.sites) - set(region.sites))):
                    assert signs[:, outside].prod(axis=1).sum() == 0
                    assert signs[:, [*outside, *region.sites]].prod(axis=1).sum() == 0


def test_a_circuits_marginals_never_overlap_whatever_the_row_order():
    structure = preset("example").structure
    plan = make_plan(structure, method=SERIES)
    recorded, backwards = marginal_sites(structure, plan), marginal_sites(structure, plan[::-1])
    uses = np.zeros((len(plan), plan.n_sites), int)
    for sites, rows in recorded.items():
        uses[np.ix_(rows, sites)] += 1
        assert set(plan.circuit[rows]) == set(plan[::-1].circuit[backwards[sites]])
    assert uses.max() == 1
    assert uses.any(axis=1).all()
