import numpy as np
import pytest
import qutip
import rustworkx

from nmcore import InputError, Lattice, Mode, Model, Parameters, Structure, preset
from nmcore.model.lattice import chain
from nmcore.model.presets import PRESETS
from tests.models import P, pairs


@pytest.mark.parametrize("name", [name for name, entry in PRESETS.items() if entry.resizable])
@pytest.mark.parametrize("sites", [1, 2, 3, 7, 12, 13, 30, 127])
def test_presets_come_in_any_size_and_in_one_piece(name, sites):
    lattice = preset(name, sites=min(sites, 30) if name == "ensemble" else sites).structure.lattice
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(lattice.sites)
    graph.add_edges_from_no_data(list(lattice.bonds))
    assert len(set(lattice.sites)) == (min(sites, 30) if name == "ensemble" else sites)
    assert rustworkx.is_connected(graph)
    assert max(map(len, lattice.neighbours)) <= {"grid": 4, "heavy-hex": 3, "transmons": 3}.get(name, 2)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_no_noise_that_it_does_not_learn(name):
    model = preset(name)
    listed = {frozenset(pair) for pair in model.structure.noise_pairs}
    for group in (
        *(mode.couplings for mode in model.device.modes),
        *(noise.weights for noise in model.device.fluctuations if noise.is_static),
    ):
        assert {frozenset((a, b)) for a in group for b in group} <= listed


def test_disorder_is_seeded_and_bounded():
    first, again, other = (preset("chain", sites=20, disorder=0.3, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    ratios = [
        value / preset("chain", sites=20).device.hamiltonian[term] for term, value in first.device.hamiltonian.items()
    ]
    assert 0.7 <= min(ratios) < 0.85 < 1.15 < max(ratios) <= 1.3


def test_the_ensemble_has_the_papers_covariances():
    device = preset("ensemble", sites=9).device
    assert device.covariance(P("Z0"), P("Z8")) == pytest.approx(0.6)
    assert device.covariance(P("Z0"), P("X7 X8")) == pytest.approx(0.3)
    assert device.covariance(P("X0 X1"), P("X7 X8")) == pytest.approx(0.7)


def test_a_warm_modes_kernel_is_its_correlation_function():
    """The paper prints e^{(iε − γ/2)|τ|}; the sign of the frequency is the other one."""
    mode = Mode(1.1, 0.6, {P("Z0"): 0.5, P("Z1"): 0.3 + 0.4j}, occupation=0.2)
    b, times = qutip.destroy(14), np.linspace(0, 2, 5)
    first, second = (v * b.dag() + np.conj(v) * b for v in mode.couplings.values())
    jumps = [np.sqrt(0.6 * 1.2) * b, np.sqrt(0.6 * 0.2) * b.dag()]
    expected = qutip.correlation_2op_1t(1.1 * b.dag() * b, qutip.thermal_dm(14, 0.2), times, jumps, first, second)
    assert mode.kernel(P("Z0"), P("Z1"), times) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("build", "place", "remedy"),
    [
        (lambda: Structure(chain(2), kernels=pairs("Z0, Z0", "Z0, Z7")), r"learn.kernels\[1\]", "Add sites"),
        (lambda: Structure(chain(2), kernels=pairs("Z0, Z1", "Z1, Z0")), r"learn.kernels\[1\]", "Remove one"),
        (lambda: Structure(chain(2), (P("I"),)), r"learn.hamiltonian\[0\]", "Remove it"),
        (lambda: Structure(chain(2), order=20), "learn.order", "0 to 6"),
        (lambda: Structure(chain(2), markovian=("relax",)), "learn.markovian", "relaxation"),
        (lambda: Structure().require_unknowns(), "lattice.sites", "at least one site"),
        (lambda: Lattice(((0, 0),), ((0, 1),)), r"lattice.bonds\[0\]", "Add sites"),
        (lambda: Mode(1, -0.1, {}), "decay", "0 or more"),
        (lambda: Model(Structure(chain(1)), Parameters({P("Z3"): 1.0})), "device.hamiltonian", "Add sites"),
        (lambda: preset("ensemble", sites=1000), "learn.covariances", "List only"),
        (lambda: preset("chain", sites=10**9), "sites", "limit"),
    ],
)
def test_refusals_name_the_place_and_the_remedy(build, place, remedy):
    with pytest.raises(InputError, match=f"{place}.*{remedy}"):
        build()
