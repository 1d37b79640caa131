import numpy as np
import pytest

from nmcore import Paper, Series, converge, preset


def test_the_recipe_falls_as_one_over_root_shots_to_its_bias_floor():
    shots = 10.0 ** np.array([5, 6, 7, 8, 13])
    points = list(converge(preset("example"), shots=shots, method=Paper(), repeats=12))
    for group in ("lambda", "kernel0", "covariance"):
        rms, bias = np.array([(point.errors[group].rms, point.errors[group].bias) for point in points]).T
        noisy = rms > 2 * bias
        assert noisy.sum() >= 3
        assert np.polyfit(np.log(shots[noisy]), np.log(rms[noisy]), 1)[0] == pytest.approx(-0.5, abs=0.1)
        assert rms[-1] == pytest.approx(bias[-1], rel=0.1)
        assert bias[2:] == pytest.approx(bias[-1], rel=0.1)  # With fewer shots the simulation is less exact.


def test_a_point_depends_on_its_own_shots_and_seed():
    def errors(shots, seed):
        return [*converge(preset("pair"), shots=shots, method=Series(), repeats=2, seed=seed)][-1].errors["kernel0"].rms

    assert errors([1e6, 1e8], 1) == errors([1e8], 1) != errors([1e8], 2)


def test_an_exception_from_progress_stops_the_sweep():
    def stop(label, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        next(converge(preset("chain", sites=40), shots=[1e9], method=Series(), progress=stop))
