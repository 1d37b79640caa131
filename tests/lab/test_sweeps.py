from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

import nmcore as nm
from dashboard.cli import main
from nmcore.lab.thinning import halved
from nmcore.model.lattice import chain
from tests.sweep_tables import Transmon, as_saved_abroad

Z = nm.Pauli.parse("Z0")
QUBIT = nm.Structure(chain(1), (Z,), covariances=((Z, Z),), markovian=("relaxation", "dephasing"))
QUICK = nm.Likelihood().quick()


def lab(fit):
    return {number.name: number for number in fit.lab}


@pytest.fixture(scope="module")
def tables():
    return Transmon(t2=11).afternoon(np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(tables):
    return nm.fit(QUBIT, nm.read_sweeps(*tables.values()), method=QUICK)


def test_an_averaged_fit_is_least_squares_with_an_offset_and_a_scale_for_each_sweep_and_a_phase(tables, fit):
    def residuals(x):
        qubit = Transmon(1 / x[2], 1 / (x[2] / 2 + x[3]), x[1], x[0])
        for (name, table), start, offset, scale in zip(tables.items(), (1, 1, 0), x[4:7], x[7:10], strict=True):
            p1 = np.append(qubit.p1(name, table.delay_us.to_numpy()[:-2], start), [0, 1])
            if name == "ramsey":
                delay = (table := table[:-2]).delay_us
                p1 = 0.5 + (replace(qubit, field=0).p1(name, delay, 1) - 0.5) * np.cos(2 * x[0] * delay + x[10])
            yield from (offset + scale * p1 - table.p1) / table.p1_error

    best = least_squares(lambda x: list(residuals(x)), [0.52, 1e-3, 0.13, 0.02, 0, 0, 0, 1, 1, 1, 0], x_scale="jac")
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    for estimate, value, error in zip(fit.estimates, best.x, errors, strict=False):
        assert estimate.value == pytest.approx(value, abs=0.1 * error)
        assert estimate.error == pytest.approx(error, rel=0.02)
    assert fit.chi2 == pytest.approx(2 * best.cost / (184 - 11), rel=0.01)
    assert not fit.estimates[0].sign_known
    assert any("added on purpose" in note for note in fit.notes)


def test_curves_show_the_signal_as_it_was_given(tables, fit):
    curve = next(curve for curve in fit.workings.curves(fit.estimates[0].quantity) if "ramsey" in curve.label)
    assert curve.values == pytest.approx(tables["ramsey"].p1[:-2].to_numpy())
    assert curve.errors == pytest.approx(0.014, rel=0.01)
    assert np.interp(curve.durations, curve.grid, curve.line) == pytest.approx(curve.fitted, abs=0.003)
    assert np.std((curve.values - curve.fitted) / curve.errors) == pytest.approx(1, abs=0.25)
    assert (curve.band >= 0.014 / np.sqrt(60) * 0.99).all()


def test_a_misfit_has_its_size_in_the_signal(tables):
    wavy = tables["t1"].assign(p1=lambda table: table.p1 + 0.1 * np.sin(3 * table.delay_us))
    found = nm.fit(nm.Structure(chain(1), markovian=("relaxation",)), nm.read_sweeps(wavy), method=QUICK)
    assert (found.verdict, found.misfit.size) == ("bad", pytest.approx(0.1 / np.sqrt(2), rel=0.15))
    assert set(lab(found)) == {"T1"}


def test_half_of_the_averages_widen_the_errors_by_root_two(tables, fit):
    half = nm.fit(QUBIT, halved(nm.read_sweeps(*tables.values()), np.random.default_rng(2)), method=QUICK)
    assert lab(half)["T1"].error == pytest.approx(np.sqrt(2) * lab(fit)["T1"].error, rel=0.15)


@pytest.mark.parametrize("kind", ["counted", "given", "scatter"])
def test_the_errors_of_random_qubits_are_honest(kind):
    rng, pulls = np.random.default_rng(3), []
    for _ in range(10):
        qubit = Transmon.random(rng)
        tables = qubit.afternoon(rng, "counted") if kind == "counted" else qubit.afternoon(rng, calibrated=False)
        data = nm.read_sweeps([t.drop(columns=["p1_error"] * (kind == "scatter")) for t in tables.values()])
        found = nm.fit(replace(QUBIT, readout=kind == "counted"), data, method=QUICK, jobs=1)
        assert found.verdict != "bad"
        assert any("scatter of" in note for note in found.notes) == (kind == "scatter")
        truths = {"T1": qubit.t1, "T2*": qubit.t2_star, "T2echo": qubit.t2, "detuning": qubit.field / np.pi}
        pulls += [(abs(lab(found)[name].value) - truth) / lab(found)[name].error for name, truth in truths.items()]
    assert 0.65 < np.sqrt(np.mean(np.square(pulls))) < 1.35


def test_sweeps_take_the_unit_and_the_lattice_of_the_model(tables, fit):
    wider = replace(QUBIT, lattice=chain(2), time_unit="ns")
    bare = tables["echo"].rename(columns={"delay_us": "delay"}).assign(delay=lambda table: 1e3 * table.delay)
    found = nm.fit(wider, nm.read_sweeps(tables["t1"], tables["ramsey"], bare), method=QUICK)
    assert (fit.time_unit, found.time_unit) == ("us", "ns")
    assert [number.value for number in found.lab] == pytest.approx([number.value for number in fit.lab], rel=1e-3)
    with pytest.raises(nm.InputError, match=r"echo of qubit 0.*delay_us"):
        nm.fit(QUBIT, nm.read_sweeps(tables["t1"], bare))
    with pytest.raises(nm.InputError, match="need the likelihood"):
        nm.fit(QUBIT, nm.read_sweeps(tables["t1"]), method=nm.Series())


def test_three_bare_files_are_explained_by_the_command(tmp_path):
    qubit, paths = Transmon(sigma=2e-3), []
    for name, table in qubit.afternoon(np.random.default_rng(4)).items():
        paths.append(tmp_path / f"{name}_q3.csv")
        paths[-1].write_text(as_saved_abroad(table))
    result = CliRunner().invoke(main, ["explain", *map(str, paths), "-o", str(tmp_path / "fit.json")])
    assert "Beside Markovian noise, the simplest model" in result.stdout.splitlines()[-1]
    found = nm.read_result(tmp_path / "fit.json")
    assert "echo_q3.csv was read as echo of qubit q3, with errors from the scatter" in " ".join(found.notes)
    for name, truth in {"T1": qubit.t1, "T2*": qubit.t2_star, "T2echo": qubit.t2}.items():
        assert (found[name].value, found[name].verdict) == (pytest.approx(truth, abs=3 * found[name].error), "good")
    # These curves cannot tell how much of 1/T1 is excitation, but they do fix the sum.
    assert found["T1"].error / qubit.t1 < 0.025
    assert found["T1"].error / found["T1"].value == pytest.approx(found["relaxation"].error / found["relaxation"].value)

    assert found["T2echo"].error / qubit.t2 > 0.025  # It is not taken for 2 T1, though no dephasing is needed.

    paths[0].rename(tmp_path / "run.csv")
    assert "--experiment" in CliRunner().invoke(main, ["explain", str(tmp_path / "run.csv")]).stderr
    assert "T1[0]" in CliRunner().invoke(main, ["explain", str(tmp_path / "run.csv"), "--experiment", "t1"]).stdout


@pytest.mark.parametrize("shuffled", [False, True])
def test_passes_that_differ_are_a_misfit_though_no_column_tells_them_apart(shuffled):
    rng = np.random.default_rng(6)
    order = rng.permutation(60) if shuffled else slice(None)
    passes = [Transmon(t1).counted("t1", rng).drop(columns="shots").iloc[order] for t1 in (10, 9.6, 4, 9, 10.4)]
    decay = nm.Structure(chain(1), markovian=("relaxation",))
    assert nm.fit(decay, nm.read_sweeps(pd.concat(passes)), method=QUICK).verdict == "bad"
    alike = [Transmon(10).counted("t1", rng).drop(columns="shots").iloc[order] for _ in range(5)]
    assert nm.fit(decay, nm.read_sweeps(pd.concat(alike)), method=QUICK)["T1"].verdict == "good"


def test_what_the_sweeps_cannot_tell_apart_is_doubtful():
    tables = Transmon(field=0).afternoon(np.random.default_rng(5))
    resonant = nm.explain(nm.read_sweeps(*tables.values()), jobs=1).fit
    assert [resonant[name].verdict for name in ("T1", "T2*", "T2echo")] == ["good", "doubtful", "good"]
    assert "no clear fringe" in resonant["T2*"].reason
    echo = nm.explain(nm.read_sweeps(tables["echo"])).fit
    assert any("Without a T1 sweep" in remark for remark in (*echo.notes, *echo.reasons))
    assert [(number.name, number.verdict) for number in echo.lab] == [("T2echo", "good")]


def test_the_number_of_the_qubit_changes_nothing(tables):
    first, fourth = (
        nm.explain(nm.read_sweeps([t.assign(qubit=q) for t in tables.values()]), jobs=1).fit for q in (0, 3)
    )
    assert (fourth.verdict, len(fourth.reasons)) == (first.verdict, len(first.reasons))
    assert {site for estimate in fourth.estimates for site in estimate.quantity.sites} == {3}
    for one, other in zip((*first.estimates, *first.lab), (*fourth.estimates, *fourth.lab), strict=True):
        assert (other.value, other.error) == pytest.approx((one.value, one.error), rel=1e-3)
