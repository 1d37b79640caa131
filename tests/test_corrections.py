"""Corrections to the paper that no other test holds. docs/method.md lists them all."""

from itertools import product

import numpy as np
import pytest

from nmcore import Mode, Model, Parameters, Structure, find_regions
from nmcore.data.traces import Trace
from nmcore.model.lattice import chain
from nmcore.model.pauli import Gates
from nmcore.tomography.constants import structure_constants
from tests.models import P, pairs
from tests.oracle import Oracle, matrix, projector


def test_the_weights_of_product_states_go_by_the_support():
    """(1 + X0 Z1) / 2^3, as a mixture of eigenstates on qubits 0 and 1 with qubit 2 maximally mixed."""
    states = {bits: np.kron(projector((1, 3), bits), np.eye(2) / 2) for bits in product((0, 1), repeat=2)}
    mixture = sum((1 + (-1) ** sum(bits)) / 2**2 * state for bits, state in states.items())
    assert mixture == pytest.approx((np.eye(8) + matrix(P("X0 Z1"), 3)) / 2**3)


def test_a_region_can_exceed_the_papers_bound():
    structure = Structure(chain(4), kernels=pairs("Z0 Z1, Z2 Z3"))
    c, size = structure_constants(structure), len(find_regions(structure).regions[0].sites)
    assert 2 * c.k + c.d0 - 2 < size == max(2 * c.k, 2 * c.k + c.d0 - 2)


def test_a_neighbours_gate_changes_an_offset():
    oracle = Oracle(Model(Structure(chain(2)), Parameters({P("Z0 Z1"): 0.5})))
    alone, beside = (oracle.coefficient(Trace(Gates.parse(gates), P("X0"), P("X0")), 2) for gates in ("I", "X1"))
    assert (alone, beside) == pytest.approx((-0.5, 0))


def test_the_ensembles_offset_is_the_product_of_the_means():
    device = Parameters({P("Z0"): 0.8}, fluctuations=({P("Z0"): 0.6},))
    found = Oracle(Model(Structure(chain(1)), device)).coefficient(Trace(Gates(), P("X0"), P("X0")), 2)
    assert -found / 2 - 0.8**2 == pytest.approx(device.covariance(P("Z0"), P("Z0")))


def test_an_odd_order_shows_without_a_gate_when_the_mode_is_lossy():
    def third(decay):
        model = Model(Structure(chain(1)), Parameters(modes=(Mode(0.7, decay, {P("Z0"): 1.0}),)))
        return Oracle(model).coefficient(Trace(Gates(), P("X0"), P("X0")), 3)

    assert (third(0.0), third(0.9)) == pytest.approx((0, 0.3))
