"""Corrections to the paper that no other test holds. docs/method.md lists them all."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import Mode, Model, Parameters, Series, Structure, find_regions, fit, make_plan, make_trace_plan
from nmcore.model.lattice import chain
from nmcore.model.pauli import Gates
from nmcore.model.quantity import Quantity
from nmcore.tomography.constants import structure_constants
from tests.models import P, pairs
from tests.oracle import Oracle, sampled

SERIES = Series(max_duration=0.3)
Z0 = P("Z0")


def learned(model, traces):
    """What the series makes of the oracle's values of these traces."""
    return fit(model.structure, replace(traces, value=Oracle(model).traces(traces)), method=SERIES)


def test_the_weights_of_product_states_go_by_the_support():
    """Weights divided by 2^N would shrink a λ that is prepared on two of three qubits by half or more."""
    device = Parameters({P("X0 Z1"): 0.5, P("Y2"): -0.3})
    model = Model(Structure(chain(3), tuple(device.hamiltonian)), device)
    plan = make_plan(model.structure, shots=1e12, method=SERIES)
    result = fit(model.structure, sampled(plan, Oracle(model).chances(plan), seed=0), method=SERIES)
    assert [estimate.value for estimate in result.estimates] == pytest.approx([0.5, -0.3], abs=1e-3)


def test_a_region_can_exceed_the_papers_bound():
    structure = Structure(chain(4), kernels=pairs("Z0 Z1, Z2 Z3"))
    c, size = structure_constants(structure), len(find_regions(structure).regions[0].sites)
    assert 2 * c.k + c.d0 - 2 < size == max(2 * c.k, 2 * c.k + c.d0 - 2)


def test_a_neighbours_gate_changes_an_offset():
    """The gate echoes the coupling away. An offset that overlooked it would put λ² = 0.25 into Σ."""
    structure = Structure(chain(2), covariances=pairs("Z0, Z0"), known={P("Z0 Z1"): 0.5})
    model = Model(structure, Parameters({P("Z0 Z1"): 0.5}, fluctuations=({Z0: 0.6},)))
    alone = make_trace_plan(structure, method=SERIES)
    beside = replace(alone, trace=tuple(trace._replace(gates=Gates.parse("X1")) for trace in alone.trace))
    assert abs(Oracle(model).traces(alone) - Oracle(model).traces(beside)).max() > 0.03
    assert [learned(model, traces).estimates[0].value for traces in (alone, beside)] == pytest.approx([0.36, 0.36])


def test_the_ensembles_offset_is_the_product_of_the_means():
    """Subtracted twice, it would leave Σ = 0.36 − 0.64."""
    model = Model(Structure(chain(1), (Z0,), covariances="all"), Parameters({Z0: 0.8}, fluctuations=({Z0: 0.6},)))
    result = learned(model, make_trace_plan(model.structure, method=SERIES))
    assert result[Quantity("covariance", Z0, Z0)].value == pytest.approx(0.36)


@pytest.mark.parametrize("decay", [0.0, 0.9])
def test_an_odd_order_shows_without_a_gate_when_the_mode_is_lossy(decay):
    model = Model(Structure(chain(1), kernels=pairs("Z0, Z0")), Parameters(modes=(Mode(0.7, decay, {Z0: 1.0}),)))
    traces = make_trace_plan(model.structure, method=SERIES)
    result = learned(model, traces[np.array([not trace.gates for trace in traces.trace])])
    slopes = {e.quantity.part: e.value for e in result.estimates if e.quantity.order == 1}
    assert slopes == {"re": pytest.approx(-decay / 2, abs=1e-4), "im": None}
