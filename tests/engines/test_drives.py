"""Waveforms in the dense engine and in the hierarchy, against QuTiP's solver of time-dependent master equations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import nmcore as nm
from nmcore.data.counts import outcomes
from nmcore.data.sequence import Sequence
from nmcore.engines.block import chances_from_means, circuit_block
from nmcore.engines.dense.engine import Dense
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.model.dynamics import CONSTANTS, Correlation, Dissipator, Dynamics, Field, Weight
from nmcore.model.pauli import Gates
from nmcore.progress import Workers
from tests.models import P
from tests.oracle import matrix, projector

ENGINES = [Dense, Hierarchy]
OMEGA, DELTA = nm.Control("Omega", {"X0": 0.5, "Y1": 0.4}), nm.Control("Delta", {"n0": -1, "n1": -1})


def spread(term, weight):
    return [(pauli, weight.times(share)) for pauli, share in term.strings.items()]


def driven_pair(offset, *, rate=None, noise=False):
    """Slots 1 to 3 hold two gains and a coupling, and 4 the time offset."""
    values = [1.0, 1.1, 0.9, 0.6, offset / 0.5, *([rate] if rate else []), *([0.01, 0.004, 0.02] if noise else [])]
    hamiltonian = spread(OMEGA, Weight(1, 1)) + spread(DELTA, Weight(1, 2)) + [(P("Z0 Z1"), Weight(1, 3))]
    dynamics = Dynamics(2, 0.5, hamiltonian, time_offset=Weight(1, 4))
    dynamics.dissipators = [Dissipator({P("X0"): 0.5, P("Y0"): 0.5j}, Weight(1, 5))] if rate else []
    if noise:
        a, b = OMEGA.strings, {P("Z0"): 1.0}
        pairs = zip([(a, a), (a, b), (b, b)], range(len(values) - 3, len(values)), strict=True)
        dynamics.correlations = [Correlation(*pair, Weight(1, slot)) for pair, slot in pairs]
    return dynamics, np.array(values)


def plan_of(rows, n=2, seed=0):
    """From (duration, pulses, drives), with random starts and bases."""
    duration, pulses, drives = zip(*rows, strict=True)
    basis, bits, measured = np.random.default_rng(seed).integers([1, 0, 1], [4, 2, 4], (len(rows), n, 3), np.uint8).T
    ends = basis.T, bits.T, 0 * bits.T, measured.T
    sequences = [Sequence.parse(text, n) for text in pulses]
    return nm.Plan(np.arange(len(rows)), np.array(duration), *ends, np.full(len(rows), 10**9), sequences, drives)


def whole(plan):
    return circuit_block(plan, tuple(range(plan.n_sites)), np.arange(len(plan)))


def by_qutip(dynamics, values, plan):
    """The probabilities without static noise, in the data's own unit of time."""
    n, unit, offset = plan.n_sites, dynamics.unit, dynamics.time_offset.at(values) * dynamics.unit
    terms = {}
    for pauli, weight in dynamics.hamiltonian:
        own = qutip.Qobj(matrix(nm.Pauli(pauli.factors), n)) * weight.at(values) / (1 if pauli.control else unit)
        terms[pauli.control] = terms.get(pauli.control, 0) + own
    jumps = [
        qutip.Qobj(sum(c * matrix(pauli, n) for pauli, c in operator.items())) * (rate.at(values) / unit) ** 0.5
        for operator, rate in dynamics.dissipators
    ]
    chances = []
    for row, duration in enumerate(plan.duration):
        start, end = -offset / 2, max(duration + offset / 2, -offset / 2)
        points = {name: np.transpose(own) for name, own in plan.drives[row].waveforms.items()}
        pulses = [(np.clip(when * duration, start, end), layer) for when, layer in plan.sequence(row).layers]
        times = [start, end, *(time for time, _ in pulses), *(time for own in points.values() for time in own[0])]
        state = projector(plan.prep_basis[row], plan.prep_bits[row])
        for time, until in pairwise([*np.unique(np.clip(times, start, end)), end]):
            for gate in (
                matrix(Gates.of(enumerate(layer)), n) for when, layer in pulses if when == time and until > time
            ):
                state = gate @ state @ gate.conj().T
            if until > time:
                inside = time + 1e-12, until - 1e-12
                driven = [
                    [terms[name], lambda t, own=own, at=inside: np.interp(np.clip(t, *at), *own)]
                    for name, own in points.items()
                ]
                options = {"atol": 1e-11, "rtol": 1e-11, "method": "dop853", "normalize_output": False}
                state = (
                    qutip.mesolve([terms[""], *driven], qutip.Qobj(state), [time, until], jumps, options=options)
                    .states[-1]
                    .full()
                )
        for gate in (matrix(Gates.of(enumerate(layer)), n) for when, layer in pulses if when == end):
            state = gate @ state @ gate.conj().T
        chances.append([np.trace(projector(plan.meas_basis[row], bits) @ state).real for bits in outcomes(n)])
    return np.transpose(chances)


def exact(kind, dynamics, values, plan, tolerance=1e-7):
    return kind(dynamics, values).exact([whole(plan)], tolerance, Workers(1), "")[0]


def trapezoid(duration, height=6, more=""):
    return nm.Drives.parse(f"Omega(0:0 0.1:{height} {duration - 0.1}:{height} {duration}:0) {more}")


# Times on a coarse grid make jumps, shared beginnings and pulses on a point common.
WAVEFORM = st.lists(
    st.tuples(st.integers(-1, 6).map(lambda k: k / 5), st.integers(-2, 2).map(lambda k: 3.0 * k)),
    min_size=1,
    max_size=4,
)
DRIVES = st.dictionaries(
    st.sampled_from(["Omega", "Delta"]), WAVEFORM.map(lambda points: sorted(points, key=lambda point: point[0]))
)
ROW = st.tuples(
    st.sampled_from([0.0, 0.1, 0.6, 1.0]),
    st.sampled_from(["", "", "0.4:XC", "0:CI 0.5:Y 1:IC"]),
    DRIVES.map(nm.Drives.of),
)


@settings(max_examples=15)
@given(st.lists(ROW, min_size=3, max_size=5), st.sampled_from([0, 0.3, -0.16]), st.sampled_from([None, 0.2]))
def test_random_waveforms_match_qutip(rows, offset, rate):
    (dynamics, values), plan = driven_pair(offset, rate=rate), plan_of(rows)
    expected = by_qutip(dynamics, values, plan)
    for kind in ENGINES:
        np.testing.assert_allclose(exact(kind, dynamics, values, plan), expected, atol=1e-6)


@pytest.mark.parametrize("offset", [0.3, -0.25])
def test_circuits_that_begin_alike_share_a_track_and_lose_nothing_by_it(offset):
    rows = [(t, "", trapezoid(t, 6, more)) for t in (0.2, 0.5, 0.9) for more in ("", "Delta(0.3:0 0.6:5)")]
    rows += [(t, "", nm.Drives.parse("Omega(0:0 0.1:6)")) for t in (0.05, 0.3, 0.7)]
    (dynamics, values), plan = driven_pair(offset), plan_of(rows)
    (factor,) = Dense(dynamics, values)._factors(whole(plan), 0, 1e-7)
    assert factor.evolution._circuits.layout.track.max() < 3
    np.testing.assert_allclose(exact(Dense, dynamics, values, plan), by_qutip(dynamics, values, plan), atol=1e-6)


ROWS = [
    (0.5, "", trapezoid(0.5)),
    (0.8, "0.3:CX", trapezoid(0.8, 4, "Delta(0:-4 0.8:4)")),
    (0.6, "", nm.Drives.parse("Omega(3)")),
]


@pytest.mark.parametrize("kind", ENGINES)
def test_noise_on_a_control_is_multiplied_by_its_waveform(kind):
    (quiet, values), plan = driven_pair(0.1), plan_of(ROWS)
    noise = spread(OMEGA, Weight(0.1)) + spread(DELTA, Weight(-0.05)) + [(P("Z0"), Weight(0.1))]
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    shots = (replace(quiet, hamiltonian=quiet.hamiltonian + [(pauli, w.times(z)) for pauli, w in noise]) for z in nodes)
    expected = np.average([by_qutip(shot, values, plan) for shot in shots], axis=0, weights=weights)
    np.testing.assert_allclose(
        exact(kind, replace(quiet, fields=[Field(dict(noise))]), values, plan), expected, atol=1e-6
    )


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("rate", [None, 0.2])
def test_slopes_match_differences(kind, rate):
    (dynamics, values), plan = driven_pair(-0.06, rate=rate, noise=True), plan_of(ROWS)
    forward = kind(dynamics, values).forward(whole(plan), 1e-7)
    _, slopes = forward.chances_and_slopes(values)
    assert forward.slots.tolist() == list(range(1, len(values)))
    for column, step in enumerate(1e-4 * np.eye(len(values))[1:]):
        change = np.subtract(*(exact(Dense, dynamics, values + sign * step, plan, 1e-9) for sign in (1, -1))) / 2e-4
        assert abs(change).max() > 0.01
        np.testing.assert_allclose(slopes[..., column], change, atol=2e-3)


def atoms(places, v):
    """Slot 1 holds the gain of the drive. Neighbours at distance 1 interact by v."""
    n = len(places)
    pairs = {f"n{i} n{j}": v / abs(places[i] - places[j]) ** 6 for i in range(n) for j in range(i)}
    drive = nm.Control("Omega", {f"X{q}": 0.5 for q in range(n)})
    dynamics = Dynamics(n, hamiltonian=spread(nm.Term("V", pairs), Weight(1.0)) + spread(drive, Weight(1, 1)))
    durations, z = np.linspace(0.2, 1.1, 7), np.full((7, n), 3, np.uint8)
    drives = [trapezoid(duration, 5) for duration in durations]
    return dynamics, nm.Plan(np.arange(7), durations, z, 0 * z, 0 * z, z, np.full(7, 10**4), drives=drives)


@pytest.mark.parametrize("v", [1300, 13000])
def test_a_strong_blockade_is_as_exact_as_its_shots_need_for_a_part_of_the_work(v):
    dynamics, plan = atoms([0, *np.exp(1j * np.pi / 3 * np.arange(3))], v)
    values, forward = np.ones(2), Dense(dynamics, np.ones(2)).forward(whole(plan), 2e-3)
    (chances, slopes), system = forward.chances_and_slopes(values), forward._factors[0].evolution.system
    assert system.spectrum(values, np.zeros((1, 0)))[1][0] < 700
    true, moved = (exact(Dense, dynamics, values + step, plan, 1e-9) for step in ([0, 0], [0, 1e-5]))
    assert (plan.shots * (chances - true) ** 2 / (true + 1e-3)).sum() < 0.1
    np.testing.assert_allclose(slopes[..., 0], (moved - true) / 1e-5, atol=0.01)


def test_a_blockade_that_the_start_breaks_is_followed_in_full():
    dynamics, plan = atoms([0, 1, 2], 1300)
    plan = replace(plan, prep_bits=np.tile(np.uint8([1, 1, 0]), (7, 1)))
    np.testing.assert_allclose(*(exact(Dense, dynamics, np.ones(2), plan, error) for error in (1e-3, 1e-9)), atol=1e-3)


def test_slopes_by_weak_rates_need_no_density_matrix():
    dynamics, plan = atoms(np.arange(5), 30)
    dynamics.fields = [Field({P(f"Z{q}"): Weight(0.3) for q in range(5)})]
    for q in range(5):
        dynamics.dissipators.append(Dissipator({P(f"Z{q}"): 0.5**0.5}, Weight(1, 2)))
        dynamics.dissipators.append(Dissipator({P(f"X{q}"): 0.5, P(f"Y{q}"): 0.5j}, Weight(1, 3)))
    values = np.array([1.0, 1, 0, 0])
    forward = Dense(dynamics, values).forward(whole(plan), 1e-4)
    chances, slopes = forward.chances_and_slopes(values)
    assert not forward._factors[0].evolution.system.space.is_density
    for column in (1, 2):
        change = (forward.chances(values + 1e-3 * np.eye(4)[1 + column]) - chances) / 1e-3
        assert np.linalg.norm(slopes[..., column] - change) < 0.15 * np.linalg.norm(change)


def test_the_means_at_rest_are_those_of_an_engine_without_dynamics():
    rows = [(1.0, pulses, nm.Drives()) for pulses in ("", "0.2:CX 0.4:YC", "0.1:C 0.2:ZI 0.3:C")] * 30
    block = whole(plan := plan_of(rows))
    assert np.count_nonzero(block.means_at_rest < 0) > 10
    np.testing.assert_allclose(
        chances_from_means(block.means_at_rest), exact(Dense, Dynamics(2), CONSTANTS, plan), atol=1e-9
    )
