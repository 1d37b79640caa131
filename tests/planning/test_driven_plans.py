"""Plans for controls, spin locks and long durations: they keep to the machine, and teach what they are for."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore.model.structure import ControlLimits
from nmcore.planning.information import expected_errors

ONE = nm.Lattice.of("chain", 1)
OMEGA = nm.Control("Omega", {"X0": 0.5})


def test_a_machines_limit_on_shots_repeats_circuits():
    structure = nm.preset("pair").structure
    limited = replace(structure, hardware=nm.Hardware(max_shots=400))
    free, plan = (nm.make_plan(one, shots=2e6) for one in (structure, limited))
    assert (len(plan), plan.shots.max()) == (3 * len(free), free.shots[0] // 3)
    with pytest.raises(nm.InputError, match=r"hardware.max_shots.*fewer shots"):
        nm.make_plan(limited, shots=1e10)


@pytest.mark.parametrize("slope", [None, 3.7, 40])
@pytest.mark.parametrize("noise", [{}, {"modes": [["Z0"]], "kernels": [["Z0", "Z0"]]}, {"spectra": ["Z0"]}])
def test_every_plan_keeps_to_a_controls_limits(slope, noise):
    limits = ControlLimits(0, 0.77, slope)
    hardware = nm.Hardware(time_step=0.01, controls={"Omega": limits})
    plan = nm.make_plan(nm.Structure(ONE, [OMEGA, "Z0"], hardware=hardware, **noise))
    assert plan.has_drives
    assert plan.duration / 0.02 == pytest.approx(np.round(plan.duration / 0.02))
    for drives, duration in zip(plan.drives, plan.duration, strict=True):
        values = drives.at("Omega", times := np.linspace(0, duration, 50))
        assert -1e-9 < values.min() <= values.max() < 0.77 + 1e-9
        assert not slope or ((abs(np.diff(values)) <= slope * np.diff(times) + 1e-9).all() and abs(values[-1]) < 1e-9)


def test_the_atoms_plan_tells_the_gains_from_the_offset():
    model = nm.preset("rydberg", sites=3)
    errors = list(expected_errors(model.structure, nm.make_plan(model), model.device).values())
    assert (np.array(errors[:4]) < [0.001, 0.003, 0.03, 0.1]).all()
    assert (np.array(errors[4:6]) < [0.3 * 0.01**2, 0.3 * 0.38**2]).all()


def test_spin_locks_reach_frequencies_that_the_trains_do_not():
    hardware = nm.Hardware(max_pulses=4, controls={"Omega": ControlLimits(0, 6)})
    structure = nm.Structure(ONE, controls=[OMEGA], spectra=["Z0"], scale=2, hardware=hardware)
    device = nm.Parameters(fluctuations=[nm.Fluctuation({"Z0": 0.15}, decay=4)])
    counts = nm.run_plan(nm.Model(structure, device), nm.make_plan(structure))
    (spectrum,) = nm.fit(structure, counts, method=nm.Likelihood(diagnose=False)).spectra
    value, error = (np.interp(4, spectrum.omega, column) for column in (spectrum.value, spectrum.error))
    assert spectrum.omega[-1] > 5
    assert abs(value - 0.15**2 * 4 / (2**2 + 4**2)) < 4 * error < value / 2


def test_a_weak_bath_is_followed_for_as_long_as_the_machine_can():
    structure = nm.Structure(ONE, ["X0"], [["Z0", "Z0"]], modes=[["Z0"]], guess={"X0": 2})
    device = nm.Parameters({"X0": 2.1}, modes=[nm.Mode(4, 0.5, {"Z0": 0.12})])
    short, long = (nm.make_plan(replace(structure, hardware=nm.Hardware(max_duration=most))) for most in (1, 40))
    assert (short.duration.max(), long.duration.max()) == (0.6, 40)
    assert long.duration[long.gates.any(axis=1)].max() < 4
    worse, better = (list(expected_errors(structure, plan, device).values())[1] for plan in (short, long))
    assert better < min(worse / 10, 0.03 * 0.12**2)
