from dataclasses import replace

import numpy as np
import pytest

from nmcore import InputError, Lattice, Mode, Series, Structure, fit, make_plan, preset, run_plan
from nmcore.methods import Likelihood
from nmcore.model.presets import PRESETS
from nmcore.model.structure import Hardware
from nmcore.planning.circuits import recorded_sites
from nmcore.planning.information import expected_errors
from nmcore.simulate.circuits import find_chances
from tests.estimate.likelihood.experiments import QUICK, P, pulls, ramsey_structure, rms, small

SHORT = [(name, None) for name in PRESETS if name not in ("transmons", "rydberg", "ions", "spinlock")]


@pytest.mark.parametrize(("name", "sites"), [*SHORT, ("chain", 1), ("grid", 400)])
def test_plans_are_short_uneven_and_shuffled(name, sites):
    structure = preset(name, sites=sites).structure
    plan = make_plan(structure, shots=123_456)
    assert len(plan) == Likelihood().count_circuits(structure) <= 2000
    assert set(plan.shots.tolist()) == {123_456 // len(plan)}
    assert len(set(zip(plan.settings.of.tolist(), plan.duration.tolist(), strict=True))) == len(plan)
    gaps = np.diff(np.unique(plan.duration[~plan.gates.any(axis=1)]))
    assert np.diff(np.sort(gaps)).min() > 1e-3 * gaps.max()
    assert abs(np.corrcoef(plan.circuit, plan.duration)[0, 1]) < 0.2
    for letter in (1, 2, 3):
        np.testing.assert_allclose((plan.meas_basis == letter).mean(axis=0), 1 / 3)


def test_durations_follow_the_scale():
    structure = replace(small().structure, time_unit="us")
    with pytest.raises(InputError, match=r"learn\.scale"):
        make_plan(structure)
    np.testing.assert_allclose(
        10 * make_plan(replace(structure, scale=10)).duration, make_plan(small().structure).duration
    )
    plan = make_plan(replace(structure, lattice=Lattice.of("chain", 5), scale=1), method=Likelihood(max_duration=100))
    long = np.unique(plan.duration[~plan.gates.any(axis=1)])[1:]
    assert (long[0], long[-1]) == (0.5, 100)
    assert (long[1:] / long[:-1]).max() < 2.2


def test_hardware_limits_are_honoured():
    hardware = Hardware(time_step=0.04, min_duration=0.45, control="global", midpoint_gates=False)
    model = small()
    structure = replace(model.structure, hardware=hardware, readout=True)
    first = make_plan(structure)
    result = fit(structure, run_plan(model, first), method=QUICK)
    assert abs(pulls(model, result)).max() < 3.5
    for plan in (first, make_plan(structure, earlier=result)):
        np.testing.assert_allclose(plan.duration / 0.08, np.round(plan.duration / 0.08))
        assert 0.45 <= plan.duration.min() < plan.duration.max() <= 1.2
        assert not plan.gates.any()
        assert all((table == table[:, :1]).all() for table in (plan.prep_basis, plan.prep_bits, plan.meas_basis))


def test_a_plan_from_a_fit_halves_the_error_of_the_slope():
    model = preset("pair")
    structure, first = model.structure, make_plan(model.structure)
    earlier = replace(fit(structure, run_plan(model, first), method=QUICK), covariance=None, workings=None)
    second = make_plan(structure, earlier=earlier)
    assert (second.total_shots, second.duration.max()) == (10**6, 1.2)
    result = fit(structure, run_plan(model, second), method=QUICK)
    assert result.verdict != "bad"
    assert abs(pulls(model, result)).max() < 3.5
    bounds = [expected_errors(structure, plan, model.device) for plan in (first, second)]
    for group, gain in (("lambda", 1.2), ("kernel0", 1.5), ("kernel1", 2.5)):
        before, after = (rms([error for q, error in errors.items() if q.group == group]) for errors in bounds)
        assert before > gain * after
    for wrong in (replace(earlier, verdict="bad"), replace(earlier, time_unit="ns")):
        with pytest.raises(InputError, match="earlier fit"):
            make_plan(structure, earlier=wrong)
    with pytest.raises(InputError, match="likelihood"):
        make_plan(structure, method=Series(), earlier=earlier)


def test_short_echoes_expose_a_weak_fast_mode():
    """Without them the listed mode absorbs most of it, and it hides in K^(1)."""
    model = small()
    fast = Mode(14, 4, {P("Z0"): 0.5})
    both = replace(model, device=replace(model.device, modes=(*model.device.modes, fast)))
    plan = make_plan(model.structure)
    is_short_echo = (plan.gates == 1).any(axis=1) & (plan.duration < 0.5)

    def excess(circuits):
        counts = find_chances(both, circuits, recorded_sites(model.structure, circuits)).expected(circuits)
        return fit(model.structure, counts, method=QUICK).chi2

    assert excess(plan) > 2 * excess(plan[~is_short_echo])


def test_expected_errors_match_a_closed_form():
    """From |+X⟩, each shot in X or in Y has the information (2T)² on λ_Z."""
    structure = replace(ramsey_structure(1, (), None), covariances=(), readout=False)
    plan = make_plan(structure)
    plan = plan[(plan.prep_basis[:, 0] == 1) & (plan.meas_basis[:, 0] == 2) & (plan.duration < 0.5)]
    plan = plan[~plan.gates.any(axis=1)]
    (error,) = expected_errors(structure, plan, replace(small().device, hamiltonian={P("Z0"): 0.3})).values()
    assert error == pytest.approx((plan.shots @ (2 * plan.duration) ** 2) ** -0.5, rel=0.03)


def test_nominal_errors_are_near_those_of_a_real_device():
    model = preset("pair")
    plan = make_plan(model.structure)
    nominal, true = (np.array(list(expected_errors(model.structure, plan, d).values())) for d in (None, model.device))
    assert (abs(np.log(nominal / true)) < np.log(2)).all()


def test_what_a_plan_cannot_fix_is_listed():
    free = replace(small().structure, hamiltonian=(P("Z0"), P("Z1")), modes=())
    idle = replace(free, hardware=Hardware(midpoint_gates=False))
    for method in (Likelihood(), Series()):
        assert method.unlearnable(free, make_plan(free, method=method)) == []
        assert list(map(str, method.unlearnable(idle, make_plan(idle, method=method)))) == ["Im K(1)[Z0, Z0]"]
    plan = make_plan(idle)
    blind = Likelihood().unlearnable(idle, plan[plan.meas_basis[:, 1] == 3])
    assert P("Z1") in [quantity.a for quantity in blind]


def test_a_long_plan_for_free_kernels_is_weighed_by_the_modes_that_its_fit_takes():
    """A Taylor series over so long would promise an error of K^(1) that is far too small, or none at all."""
    free = Structure(
        Lattice.of("chain", 1), ["X0"], kernels=[("Z0", "Z0")], guess={"X0": 1}, hardware=Hardware(max_duration=30)
    )
    plan = make_plan(free)
    assert Likelihood().unlearnable(free, plan) == []
    assert expected_errors(free, plan) == pytest.approx(expected_errors(replace(free, modes=[["Z0"]]), plan))
