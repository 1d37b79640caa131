"""What every source owes every engine, the files and the editor. A new source needs one line in `CASES`."""

import re
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

from dashboard.widgets.canvas.scene import DRAWN
from nmcore import (
    Mode,
    Model,
    Parameters,
    Plan,
    Structure,
    Term,
    fit,
    read_model,
    read_result,
    run_plan,
    write_model,
    write_result,
)
from nmcore.data.sequence import Sequence
from nmcore.engines.block import circuit_block
from nmcore.engines.choice import ENGINES
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.predictor import Predictor, as_read
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.model.changes import changed
from nmcore.model.dynamics import CONSTANTS
from nmcore.model.lattice import chain
from nmcore.model.relabel import add_site, join, keep_sites
from nmcore.model.schema import terms_in
from nmcore.progress import Workers
from nmcore.sources import SOURCES
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.jump import Jump
from nmcore.sources.readout import Readout
from nmcore.sources.spectrum import decays
from nmcore.sources.telegraph import Telegraph
from tests.estimate.likelihood.experiments import QUICK
from tests.models import P
from tests.oracle import Oracle

Z0, Z1, X1 = P("Z0"), P("Z1"), P("X1")
V = Term("V", {"n0 n1": 1.0, "n1": -0.5})
# Not 1, so that a source which forgets the unit of time fails.
FRAME = {"unit": 0.7, "longest": 1.0, "finest": 2.0, "spare_orders": 5}
RATE = decays(Ansatz(Structure(), **FRAME))[1] / FRAME["unit"]


@dataclass(frozen=True)
class Case:
    """What a structure and a device gain.

    `extras` are unknowns that no structure can list, with their true values. `same_as` is the device's gain once more,
    in keys that the slow simulator knows, if it does not know those of `device`.
    """

    learn: dict
    device: dict
    extras: dict = field(default_factory=dict)
    same_as: dict | None = None


def lowering(sign):
    return {"jumps": ({P("X0"): 0.2, P("Y0"): 0.2j * sign}, {X1: 0.3, P("Y1"): 0.3j * sign})}


MODE = {"modes": (Mode(0.8, 0.7, {Z1: 0.4}),)}
CASES = {
    "hamiltonian": Case({"hamiltonian": (V,), "guess": {V: 1.0}}, {"hamiltonian": {V: 0.9}}),
    "modes": Case({"modes": ((Z1,),), "kernels": ((Z1, Z1),)}, MODE),
    "occupations": Case(
        {"modes": ((Z1,),), "kernels": ((Z1, Z1),), "occupations": True}, {"modes": (Mode(0.8, 0.7, {Z1: 0.4}, 0.05),)}
    ),
    "kernels": Case({"kernels": ((Z1, Z1),)}, MODE),
    "covariances": Case({"covariances": ((Z0, Z0), (Z0, Z1), (Z1, Z1))}, {"fluctuations": ({Z0: 0.2, Z1: -0.4},)}),
    "relaxation": Case({"markovian": ("relaxation",)}, lowering(1)),
    "excitation": Case({"markovian": ("excitation",)}, lowering(-1)),
    "dephasing": Case({"markovian": ("dephasing",)}, {"jumps": ({Z0: 0.2}, {Z1: 0.3})}),
    "readout_errors": Case({"readout": True}, {"readout": Readout((0.01, 0.03), (0.05, 0.02))}),
    "jumps": Case(
        {},
        {"jumps": ({Z1: 0.5, X1: 0.15 - 0.2j},)},
        {Jump(Z1, Z1): 0.25, Jump(X1, X1): 0.0625, Jump(Z1, X1): 0.075, Jump(Z1, X1, "im"): -0.1},
    ),
    "spectra": Case({"spectra": (Z1,)}, {"fluctuations": (Fluctuation({Z1: 0.5}, RATE),)}),
    "telegraphs": Case({"telegraphs": ((Z1, Z0),)}, {"telegraphs": (Telegraph({Z1: 0.8, Z0: -0.3}, 0.6),)}),
    "lines": Case({"lines": (Z1,)}, {"fluctuations": (Fluctuation({Z1: 0.5}, 1.2, 2.5),)}),
    "preparation": Case({"preparation": True}, {"preparation": (0.02, 0.05)}),
    "pulse_error": Case({"pulse_error": True}, {"pulse_error": (0.03, 0.06)}),
    "time_offset": Case({"time_offset": "learn"}, {"time_offset": -0.06}),
}
BY_NAME = {re.sub("(?<=.)(?=[A-Z])", "_", type(source).__name__).lower(): source for source in SOURCES}
del BY_NAME["mode_couplings"]  # It only changes modes.
every_source = pytest.mark.parametrize("name", BY_NAME)
every_engine = pytest.mark.parametrize("kind", ENGINES, ids=lambda kind: kind.name)


def model_of(case, is_driven=False):
    hamiltonian = {Z0: 0.7, Z1: -0.5, P("Z0 Z1"): 0.3} | ({X1: 0.6, P("Y0"): -0.4} if is_driven else {})
    learn = case.learn | {"hamiltonian": (*hamiltonian, *case.learn.get("hamiltonian", ()))}
    if V in learn["hamiltonian"]:  # It would repeat this string, and no fit could tell the two apart.
        del hamiltonian[P("Z0 Z1")]
        learn["hamiltonian"] = (*hamiltonian, V)
    device = case.device | {"hamiltonian": hamiltonian | case.device.get("hamiltonian", {})}
    return Model(Structure(chain(2), **learn), Parameters(**device))


@cache
def plan_of(is_driven):
    """Random settings without gates, with one layer, and with trains, of which one ends at the very edge."""
    pulses = ("", "0.5:CY" if is_driven else "0.5:ZY", "xy2:XI periodic2:IX")
    rows = [(duration, Sequence.parse(text, 2)) for text in pulses for duration in (0.15, 0.7)] * 27
    rng, (duration, pulses) = np.random.default_rng(0), zip(*rows, strict=True)
    prepared, measured = rng.integers(1, 4, (2, len(rows), 2), np.uint8)
    bits, shots = rng.integers(0, 2, (len(rows), 2), np.uint8), np.full(len(rows), 10**5)
    return Plan(np.arange(len(rows)), np.array(duration), prepared, bits, 0 * bits, measured, shots, pulses)


def block_of(is_driven):
    return circuit_block(plan_of(is_driven), (0, 1), np.arange(len(plan_of(is_driven))))


@cache
def oracle_chances(key, is_driven):
    case = replace(CASES[key], device=CASES[key].same_as or CASES[key].device)
    return Oracle(model_of(case, is_driven), levels=4, nodes=6).chances(plan_of(is_driven)).T


def taken(kind, dynamics_of):
    """The engine on the driven pair if it takes that, or else on the idling one. The hierarchy must take anything."""
    for is_driven in (True, False):
        engine = kind(*dynamics_of(is_driven))
        if (refusal := engine.refusal([block_of(is_driven)])) is None:
            return engine, is_driven
        assert kind is not Hierarchy, refusal
    pytest.skip(refusal)


def test_every_source_has_a_case_that_shows():
    assert set(CASES) == set(BY_NAME)
    bare = Oracle(model_of(Case({}, {}))).chances(plan_of(False)).T
    for name, source in BY_NAME.items():
        case = CASES[name]
        assert list(source.unknowns(Ansatz(model_of(case).structure, extras=tuple(case.extras), **FRAME))), name
        assert abs(oracle_chances(name, False) - bare).max() > 0.01, name


@every_engine
@every_source
def test_a_device_matches_the_oracle(name, kind):
    case = CASES[name]
    engine, is_driven = taken(kind, lambda is_driven: (model_of(case, is_driven).device.dynamics(2), CONSTANTS))
    block = block_of(is_driven)
    (found,) = engine.exact([block], 1e-6, Workers(1), "")
    expected = oracle_chances(name, is_driven)
    np.testing.assert_allclose(as_read(found, engine.dynamics, block, CONSTANTS), expected, atol=2e-5)


@every_engine
@every_source
def test_the_unknowns_match_the_oracle_and_their_slopes_differences(name, kind):
    case = CASES[name]

    def dynamics_of(is_driven):
        model = model_of(case, is_driven)
        ansatz = Ansatz(model.structure, extras=tuple(case.extras), **FRAME)
        theta = ansatz.at_device(model.device)
        for key, rate in case.extras.items():
            theta[ansatz.place[key]] = rate * ansatz.unit
        return ansatz.dynamics, values_of(theta)

    engine, is_driven = taken(kind, dynamics_of)
    found = Predictor(engine, block_of(is_driven), 1e-6).chances(engine.values)
    np.testing.assert_allclose(found, oracle_chances(name, is_driven), atol=3e-5)

    # A little way off, no weight is 0 and no covariance is singular.
    values = values_of(engine.values[1:] + 0.02 * (engine.values[1:] >= 0))
    predictor = Predictor(kind(engine.dynamics, values), block_of(is_driven), 1e-7)
    chances, slopes = predictor.chances_and_slopes(values)
    np.testing.assert_allclose(chances, predictor.chances(values), atol=1e-6)
    for slot, step in list(enumerate(1e-3 * np.eye(len(values))))[1:]:
        change = (predictor.chances(values + step) - predictor.chances(values - step)) / 2e-3
        np.testing.assert_allclose(slopes[..., predictor.slots == slot].sum(axis=2), change, atol=1e-4)


@every_source
def test_the_model_and_its_fit_survive_their_files(name, tmp_path):
    model = model_of(CASES[name], is_driven=name == "occupations")  # An idle qubit feels only (2n̄ + 1) v².
    write_model(model, tmp_path / "model.toml")
    assert read_model(tmp_path / "model.toml") == model

    plan = replace(plan_of(False), duration=np.resize(np.linspace(0.1, 1.6, 7), len(plan_of(False))))
    result = fit(model.structure, run_plan(model, plan, jobs=1), method=QUICK, jobs=1)
    for file in ("result.json", "learned.toml"):
        write_result(result, model, tmp_path / file)
    assert read_result(tmp_path / "result.json").estimates == result.estimates
    learned = read_model(tmp_path / "learned.toml")
    assert learned.structure == model.structure
    # A device has kernels only through its modes.
    own = [] if name == "kernels" else [result[quantity] for quantity in BY_NAME[name].quantities(model.structure)]
    for estimate in own:
        assert model.device.value(estimate.quantity) == pytest.approx(estimate.value, abs=5 * estimate.error)
        # The nearest valid Σ is as far from the estimate as its least certain entry.
        slack = 3 * max(other.error for other in own) if name == "covariances" else 1e-9
        assert learned.device.value(estimate.quantity) == pytest.approx(estimate.value, abs=slack)


@every_source
def test_a_fit_that_lacks_a_candidate_asks_for_a_change(name):
    model, source = model_of(CASES[name]), BY_NAME[name]
    lacking = changed(model.structure, removed=source.entries(model.structure))
    if set(source.candidates(lacking)).isdisjoint(source.entries(model.structure)) or name in (
        "hamiltonian",
        "occupations",
    ):
        pytest.skip("no score test finds its case on idle qubits")
    result = fit(lacking, run_plan(model, plan_of(False), jobs=1), jobs=1)
    assert result.verdict != "good" and any(proposal.kind != "drop" for proposal in result.proposals)


@every_source
def test_it_survives_pasting_and_deleting(name):
    model, other = model_of(CASES[name]), model_of(Case({}, {}), is_driven=True)
    assert keep_sites(add_site(model, 5, 5), {0, 1}) == model
    assert keep_sites(join(model, other, 3), {0, 1}) == model
    pasted = keep_sites(join(other, model, 0.5), {2, 3})
    if name != "time_offset":  # That belongs to the whole chip.
        assert replace(pasted.structure, lattice=model.structure.lattice) == model.structure
        assert pasted.device == model.device
    twice = join(model, model, 3)
    assert keep_sites(twice, {0, 1}) == model
    assert keep_sites(twice, {2, 3}).device == model.device

    alone = keep_sites(model, {1})
    own = [quantity for quantity in model.structure.quantities if 0 not in quantity.sites or quantity.a == V]
    values = [alone.device.value(quantity) for quantity in alone.structure.quantities]
    assert values == [model.device.value(quantity) for quantity in own]
    kept = {term.relabel({0: 1}) for _, term in terms_in(alone.device) if term.letters != "V"}
    assert kept == {term for _, term in terms_in(model.device) if term.sites == (1,)}


@every_source
def test_what_a_model_lists_is_drawn(name):
    structure, source = model_of(CASES[name]).structure, BY_NAME[name]
    marked = {string for look in DRAWN for group in look.drawn(structure) for string in group}
    assert marked >= {string for entry in source.entries(structure) for string in entry.strings}
