"""The dense engine against matrix exponentials of complex density matrices, and against the hierarchy."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import nmcore as nm
from nmcore.data.sequence import Sequence
from nmcore.engines.block import circuit_block, trace_blocks
from nmcore.engines.dense.engine import Dense
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.model.dynamics import CONSTANTS, Correlation, Dissipator, Dynamics, Field, Switch, Weight
from nmcore.progress import Workers
from tests.oracle import MATRICES, matrix, projector

P = nm.Pauli.parse
KINDS = {
    "pure": (),
    "static": ("sigma", "offset"),
    "fields": ("field", "stuck", "preparation"),
    "rates": ("rates", "preparation", "pulse", "offset"),
    "all": ("sigma", "rates", "flipping", "offset"),
}


def random_dynamics(kinds, rng, n=2):
    """Every number has a slot."""
    values, dynamics = [1.0], Dynamics(n, unit=0.5)

    def slot(value):
        values.append(value / 2)
        return Weight(2.0, len(values) - 1)

    drive = slot(1.3)
    dynamics.hamiltonian += [(P(f"X{q}"), drive.times(1 + q / 5)) for q in range(n)] + [(P("Y0"), Weight(0.4))]
    dynamics.hamiltonian += [(P(text), slot(rng.normal())) for text in ("Z0", "Z0 Z1", "Y0 X1")]
    if "sigma" in kinds:
        a, b = {P("Z0"): 0.5, P("Z1"): 0.5}, {P("X0"): 1.0}
        dynamics.correlations += [Correlation(*entry) for entry in [(a, a, slot(0.02)), (b, b, slot(0.01))]]
        dynamics.correlations.append(Correlation(a, b, slot(0.005)))
    if "field" in kinds:
        dynamics.fields.append(Field({P("Z1"): slot(0.1), P("X0 X1"): Weight(0.05)}))
    for kind, rate in (("stuck", Weight(0)), ("flipping", None)):
        if kind in kinds:
            dynamics.switches.append(
                Switch({P("Z0"): slot(0.3), P("Y1"): slot(0.1)}, slot(0.2) if rate is None else rate)
            )
    if "rates" in kinds:
        dynamics.dissipators.append(Dissipator({P("X0"): 0.5, P("Y0"): 0.5j}, slot(0.1)))
        dynamics.dissipators.append(Dissipator({P("Z0 Z1"): 0.7, P("X1"): 0.2 - 0.1j}, slot(0.3)))
    if "preparation" in kinds:
        dynamics.preparation = {0: slot(0.03), 1: slot(0.0)}
    if "pulse" in kinds:
        dynamics.pulse_error = {0: slot(0.05), 1: slot(0.02)}
    if "offset" in kinds:
        dynamics.time_offset = slot(-0.3)
    return dynamics, np.array(values)


def random_plan(rng, n, size=8, longest=2.0, pulsed=True):
    letters = [rng.integers(low, high, (size, n), dtype=np.uint8) for low, high in ((1, 4), (0, 2), (0, 5), (1, 4))]
    letters[2][::2] = 0
    texts = ["", "", "0.02:X 0.7:C", "xy2:Y"] if pulsed else [""]
    pulses = [Sequence.parse(texts[row % len(texts)], n) for row in range(size)]
    duration = np.append(0.05, rng.uniform(0.2, longest, size - 1))
    return nm.Plan(np.arange(size), duration, *letters, np.full(size, 10**12), pulses)


def brute_force(dynamics, values, plan):
    n, size = dynamics.n_sites, 2**dynamics.n_sites
    eye = np.eye(size)

    def total(table):
        weights = ((p, w.at(values) if isinstance(w, Weight) else w) for p, w in table)
        return sum((w * matrix(p, n) for p, w in weights), 0j * eye)

    def force(h):
        return -1j * (np.kron(h, eye) - np.kron(eye, h.T))

    def on(site, letter):
        return reduce(np.kron, [MATRICES[letter if q == site else "I"] for q in range(n)])

    mean = force(total(dynamics.hamiltonian))
    for operator, rate in dynamics.dissipators:
        jump = total(operator.items())
        square = jump.conj().T @ jump
        mean = mean + rate.at(values) * (
            np.kron(jump, jump.conj()) - (np.kron(square, eye) + np.kron(eye, square.T)) / 2
        )
    factors = [force(total(field.weights.items())) for field in dynamics.fields]
    if dynamics.correlations:
        aa, bb, ab = dynamics.correlations
        root = np.linalg.cholesky(
            [[aa.weight.at(values), ab.weight.at(values)], [ab.weight.at(values), bb.weight.at(values)]]
        )
        factors += [force(x * total(ab.a.items()) + y * total(ab.b.items())) for x, y in root.T]
    (switch,) = dynamics.switches or [Switch({}, Weight(0))]
    switching = np.kron(np.diag([1, -1]), force(total(switch.weights.items())))
    switching = switching + switch.rate.at(values) * np.kron([[-1, 1], [1, -1]], np.eye(size**2))
    z, w = np.polynomial.hermite_e.hermegauss(9)
    found, offset = np.zeros((size, len(plan))), dynamics.time_offset.at(values)
    for picks in product(range(len(z)), repeat=len(factors)):
        generator = np.kron(np.eye(2), mean + sum(z[i] * f for i, f in zip(picks, factors, strict=True))) + switching
        for row in range(len(plan)):
            errors = [dynamics.preparation.get(q, Weight(0)).at(values) for q in range(n)]
            starts = zip(plan.prep_basis[row], plan.prep_bits[row], errors, strict=True)
            rho = reduce(np.kron, [(1 - e) * projector([b], [s]) + e * projector([b], [1 - s]) for b, s, e in starts])
            rho, now, duration = np.array([rho, rho]) / 2, 0, plan.duration[row] / dynamics.unit
            end = max(duration + offset, 0)
            for when, layer in (*plan.sequence(row).layers, (np.inf, "")):
                time = min(max(when * duration + offset / 2, 0), end)
                rho, now = (expm(generator * (time - now)) @ rho.ravel()).reshape(rho.shape), time
                for site, letter in enumerate(layer):
                    p = dynamics.pulse_error.get(site, Weight(0)).at(values) * (letter != "I")
                    rho = on(site, letter) @ rho @ on(site, letter).conj().T
                    rho = (1 - p) * rho + p / 4 * sum(on(site, one) @ rho @ on(site, one) for one in "IXYZ")
            for outcome, bits in enumerate(product((0, 1), repeat=n)):
                chance = np.trace(projector(plan.meas_basis[row], bits) @ rho.sum(axis=0)).real
                found[outcome, row] += chance * np.prod(w[list(picks)] / w.sum())
    return found


def whole(plan, sites=None):
    return circuit_block(plan, sites or tuple(range(plan.n_sites)), np.arange(len(plan)))


def exact(dynamics, values, blocks, tolerance=1e-9, kind=Dense):
    return kind(dynamics, values).exact(blocks, tolerance, Workers(1), "")


@pytest.mark.parametrize("name", KINDS)
def test_probabilities_and_slopes_are_right(name):
    rng = np.random.default_rng(len(name))
    dynamics, values = random_dynamics(KINDS[name], rng)
    plan = random_plan(rng, 2, size=4 if "sigma" in KINDS[name] else 8)
    forward = Dense(dynamics, values).forward(whole(plan), 1e-8)
    chances, slopes = forward.chances_and_slopes(values)
    assert chances == pytest.approx(brute_force(dynamics, values, plan), abs=1e-7)
    assert forward.slots.tolist() == list(range(1, len(values)))
    for column, step in enumerate(1e-4 * np.eye(len(values))[1:]):
        wanted = (forward.chances(values + step) - forward.chances(values - step)) / 2e-4
        assert slopes[:, :, column] == pytest.approx(wanted, abs=2e-4)


def test_a_covariance_has_its_slope_at_zero_and_goes_on_below():
    rng = np.random.default_rng(1)
    dynamics, values = random_dynamics(["sigma"], rng)
    values[-3:] = 0
    forward = Dense(dynamics, values).forward(whole(random_plan(rng, 2)), 1e-5)
    chances, slopes = forward.chances_and_slopes(values)
    for column, sign in product((-3, -2, -1), (1, -1)):
        change = forward.chances(values + sign * 1e-6 * np.eye(len(values))[column]) - chances
        assert slopes[:, :, column] == pytest.approx(change / (sign * 1e-6), abs=1e-3 * abs(slopes[:, :, column]).max())


@pytest.mark.parametrize("rate", [0.0, 0.002, 30.0])
def test_thousands_of_periods_and_stiff_damping(rate):
    dynamics = Dynamics(1, hamiltonian=[(P("X0"), Weight(40.0)), (P("Z0"), Weight(9.0))])
    dynamics.dissipators.append(Dissipator({P("Z0"): 1.0}, Weight(rate)))
    plan = random_plan(np.random.default_rng(2), 1, longest=300 if rate < 1 else 3)
    assert exact(dynamics, CONSTANTS, [whole(plan)])[0] == pytest.approx(
        brute_force(dynamics, CONSTANTS, plan), abs=1e-8
    )


def test_noise_far_wider_than_a_fringe():
    dynamics = Dynamics(1, hamiltonian=[(P("Z0"), Weight(1.0))], fields=[Field({P("Z0"): Weight(0.5)})])
    times, x = np.linspace(0, 60, 41), np.ones((41, 1), np.uint8)
    plan = nm.Plan(np.arange(41), times, x, 0 * x, 0 * x, x, np.ones(41, int))
    plus, minus = exact(dynamics, CONSTANTS, [whole(plan)])[0]
    assert plus - minus == pytest.approx(np.cos(2 * times) * np.exp(-(times**2) / 2), abs=1e-8)


def test_switches_that_never_flip_may_share_a_string_with_gaussian_noise():
    switches = [Switch({P("Z0"): Weight(size)}, Weight(0)) for size in (0.3, 0.7)]
    dynamics = Dynamics(1, fields=[Field({P("Z0"): Weight(0.1)})], switches=switches)
    times, x = np.linspace(0, 10, 41), np.ones((41, 1), np.uint8)
    plan = nm.Plan(np.arange(41), times, x, 0 * x, 0 * x, x, np.ones(41, int))
    plus, minus = exact(dynamics, CONSTANTS, [whole(plan)])[0]
    beats = np.cos(0.6 * times) * np.cos(1.4 * times)
    assert plus - minus == pytest.approx(beats * np.exp(-0.02 * times**2), abs=1e-8)


def chain(n, **more):
    terms = {P(f"X{q}"): 0.9 + 0.1 * q for q in range(n)} | {P(f"Z{q} Z{q + 1}"): 0.6 for q in range(n - 1)}
    return nm.Parameters(terms, **more).dynamics(n)


def test_it_agrees_with_the_hierarchy_on_marginals_and_traces():
    noise = ({P("Z0"): 0.3, P("Z3"): 0.2},)
    dynamics = chain(4, fluctuations=noise, jumps=({P("X1"): 0.2, P("Y1"): 0.2j},))
    plan = random_plan(np.random.default_rng(3), 4, longest=0.6, pulsed=False)
    structure = nm.Structure(
        nm.preset("chain", sites=4).structure.lattice, (P("X0"), P("Z1 Z2")), markovian=("relaxation",)
    )
    traces = nm.make_trace_plan(structure, method=nm.Series(times=3, max_duration=0.6))
    for blocks in (
        [whole(plan, (0, 3)), whole(plan, (1,))],
        trace_blocks(replace(traces, value=0 * traces.duration), 4),
    ):
        pairs = zip(
            exact(dynamics, CONSTANTS, blocks), exact(dynamics, CONSTANTS, blocks, 1e-7, Hierarchy), strict=True
        )
        assert max(abs(ours - theirs).max() for ours, theirs in pairs) < 1e-6


def test_parts_are_evolved_apart():
    """Twelve qubits with rates are far beyond one density matrix."""
    rng = np.random.default_rng(4)
    (pair, values), dynamics = random_dynamics(["rates"], rng), Dynamics(12, unit=0.5)
    for place in ({0: q, 1: q + 6} for q in range(6)):
        dynamics.hamiltonian += [(pauli.relabel(place), weight) for pauli, weight in pair.hamiltonian]
        for operator, rate in pair.dissipators:
            dynamics.dissipators.append(Dissipator({p.relabel(place): c for p, c in operator.items()}, rate))
    plan = random_plan(rng, 12, size=3, pulsed=False)
    engine = Dense(dynamics, values)
    assert engine.refusal([whole(plan)]) is None
    forward = engine.forward(whole(plan), 1e-7)
    chances, slopes = forward.chances_and_slopes(values)
    columns = {key: getattr(plan, key)[:, [2, 8]] for key in ("prep_basis", "prep_bits", "gates", "meas_basis")}
    marginal = chances.reshape(4, 2, 32, 2, 8, -1).sum(axis=(0, 2, 4)).reshape(4, -1)
    assert marginal == pytest.approx(brute_force(pair, values, replace(plan, **columns)), abs=1e-6)
    step = 1e-4 * np.eye(len(values))[1]
    wanted = (forward.chances(values + step) - forward.chances(values - step)) / 2e-4
    assert abs(slopes[:, :, 0] - wanted).max() < 1e-5


def test_many_factors_are_drawn_to_the_tolerance():
    dynamics = chain(4, fluctuations=tuple({P(f"{letter}{q}"): 0.25} for q in range(4) for letter in "XZ"))
    blocks = [whole(random_plan(np.random.default_rng(5), 4, size=4, longest=0.8, pulsed=False), (1, 2))]
    drawn, summed = exact(dynamics, CONSTANTS, blocks, 2e-4), exact(dynamics, CONSTANTS, blocks, 1e-5, Hierarchy)
    assert abs(drawn[0] - summed[0]).max() < 2e-4


@pytest.mark.parametrize(
    ("dynamics", "reason"),
    [
        (chain(13), "13 qubits interact"),
        (chain(9, jumps=({P("Z0"): 0.1},)), "density matrix of 9 qubits"),
        (chain(5, modes=(nm.Mode(1, 1, {P("Z0"): 1}),)), "the limit for noise with memory is 4"),
    ],
)
def test_it_says_what_is_out_of_reach(dynamics, reason):
    plan = random_plan(np.random.default_rng(6), dynamics.n_sites)
    assert reason in Dense(dynamics, CONSTANTS).refusal([whole(plan, (0, 1))])
