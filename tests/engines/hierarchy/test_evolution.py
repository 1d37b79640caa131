from dataclasses import replace

import numpy as np
import pytest

from nmcore import AccuracyError, Mode, Model, Parameters, Structure, Traces, exact_traces, preset
from nmcore.data.circuits import Timeline
from nmcore.data.sequence import Sequence
from nmcore.data.traces import Trace
from nmcore.engines import choice
from nmcore.engines.hierarchy import pattern
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.model.lattice import chain
from nmcore.model.pauli import Gates
from tests.models import P, random_string
from tests.oracle import Oracle


@pytest.fixture(autouse=True)
def only_the_hierarchy(monkeypatch):
    monkeypatch.setattr(choice, "ENGINES", (Hierarchy,))


def table(traces, durations):
    rows = tuple(Trace(Gates.parse(g), P(prep), P(measure)) for g, prep, measure in traces for _ in durations)
    return Traces(rows, np.tile(durations, len(traces)), np.full(len(rows), np.nan), np.full(len(rows), np.inf))


def everything_at_once():
    """A warm mode with complex couplings, static noise, and a jump on two qubits."""
    device = Parameters(
        {P("X0 Y1"): 0.4, P("Z0"): -0.7, P("X1"): 0.3},
        (Mode(0.8, 0.7, {P("Z0"): 0.5, P("X0 Z1"): -0.2 + 0.3j}, occupation=0.1),),
        fluctuations=({P("Z0"): 0.3, P("Y1"): -0.4},),
        jumps=({P("X0"): 0.2, P("Y0 Z1"): 0.1 + 0.3j, P("Z1"): -0.25j, P("Y0"): 0.15},),
    )
    return Model(Structure(chain(2)), device)


def full_rank_noise():
    """More fluctuations than terms, so that each term gets its own leg."""
    weights = ({P("Z0"): 0.5, P("Z1"): 0.1}, {P("Z0"): -0.2, P("Z1"): 0.4}, {P("Z0"): 0.1, P("Z1"): 0.3})
    return Model(Structure(chain(2)), Parameters({P("X0 X1"): 0.6, P("Z0"): 0.2}, fluctuations=weights))


@pytest.mark.parametrize(
    ("model", "oracle"),
    [
        (everything_at_once(), {"levels": 8, "nodes": 6}),
        (full_rank_noise(), {"nodes": 5}),
        (preset("lossy"), {"levels": 7}),
        (preset("ensemble"), {"nodes": 9}),
        (preset("conflict"), {"levels": (4, 5)}),
    ],
    ids=["mixed", "full rank", "lossy", "ensemble", "conflict"],
)
def test_traces_match_qutip(model, oracle):
    rng, n = np.random.default_rng(0), model.structure.n_sites
    traces = []
    for gates in ("I", "C0 Y1"):
        for prep in ("I", "X0", "Y0 Z1"):
            measures = ["X0", "Y0", "Z0 Z1", *(str(random_string(rng, range(n))) for _ in range(2))]
            traces += [(gates, prep, measure) for measure in measures]
    wanted = table(traces, [0.0, 0.5])
    expected = Oracle(model, **oracle).traces(wanted)
    assert np.count_nonzero(abs(expected[wanted.duration > 0]) > 0.01) >= 5
    assert exact_traces(model, wanted, tolerance=1e-6).value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["pair", "ensemble", "chain"])
def test_the_error_stays_within_each_tolerance(name):
    model = preset(name, disorder=0.2)
    wanted = table([("I", "X0", "Y0"), ("C0 C1", "Z1", "Y1"), ("X1", "Y0 X1", "Y0 X1")], [0.1, 0.3, 0.5])
    best = exact_traces(model, wanted, tolerance=1e-7).value
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        assert abs(exact_traces(model, wanted, tolerance=tolerance).value - best).max() <= tolerance


def test_long_ramsey_fringes_and_their_echo():
    """Up to a hundred legs are open, and the echo must close them all again."""
    model = Model(Structure(chain(1)), Parameters({P("Z0"): 0.157}, fluctuations=({P("Z0"): 0.05},)))
    t = np.linspace(0, 180, 19)
    fringe, echo = exact_traces(model, table([("I", "X0", "X0"), ("X0", "X0", "X0")], t)).value.reshape(2, -1)
    assert fringe == pytest.approx(np.cos(0.314 * t) * np.exp(-2 * 0.05**2 * t**2), abs=1e-5)
    assert echo == pytest.approx(1, abs=1e-5)


def test_the_unit_of_time_does_not_matter():
    slow = preset("pair")
    modes = tuple(
        Mode(m.frequency * 1e6, m.decay * 1e6, {p: v * 1e6 for p, v in m.couplings.items()}) for m in slow.device.modes
    )
    fast = replace(slow, device=Parameters({p: v * 1e6 for p, v in slow.device.hamiltonian.items()}, modes))
    traces = [("C0", "X0", "Y0"), ("I", "X0", "X0")]
    expected = exact_traces(slow, table(traces, [0.6])).value
    assert exact_traces(fast, table(traces, [0.6e-6])).value == pytest.approx(expected, abs=1e-9)


def test_the_states_of_a_trace_do_not_grow_with_the_lattice():
    sizes = set()
    for n in (30, 1000):
        generator = assemble(preset("chain", sites=n).device.dynamics(n))
        layer = Timeline(n, Sequence.parse("0.5:C", n))
        sizes.add(len(pattern.adaptive_pattern(generator, P(f"Y{n // 2}"), layer, np.array([0.6]), 1e-6).rows))
    assert len(sizes) == 1


def test_a_loose_cut_keeps_few_states_at_a_long_duration():
    generator = assemble(preset("chain", sites=20).device.dynamics(20))
    found = pattern.adaptive_pattern(generator, P("Y5"), Timeline(20), np.array([1.2]), 1e-3)
    assert len(found.rows) < 2000


@pytest.mark.parametrize(
    ("name", "duration", "tolerance", "cause"),
    [
        ("pair", 1e6, 1e-4, r"one pass would take over \d+ s"),
        ("grid", 3.0, 1e-6, "Y0 at duration.*states"),
        ("pair", 0.1, 1e-15, "Y0 at duration.*rounding"),
    ],
)
def test_what_is_out_of_reach_is_refused(monkeypatch, name, duration, tolerance, cause):
    monkeypatch.setattr(pattern, "MAX_STATES", 2**17)
    with pytest.raises(AccuracyError, match=f"{cause}.*shorter duration"):
        exact_traces(preset(name), table([("I", "X0", "Y0")], [duration]), tolerance=tolerance)
