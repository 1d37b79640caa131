"""Modern plans: equal shots, so that a machine runs them as one job, and circuits that suit the kind of device."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.model.parameters import Parameters
from nmcore.model.structure import Structure
from nmcore.planning.driven import driven_circuits
from nmcore.planning.hardware import MOST_CIRCUITS
from nmcore.planning.idle import idle_circuits
from nmcore.planning.information import best_weights
from nmcore.planning.likelihood import echoed_circuits

# From a structure, and the longest duration and the number of durations if the user gave them, to at most
# `MOST_CIRCUITS` circuits that the hardware can run, with one shot each. None if it is not for such a structure.
Planner = Callable[[Structure, float | None, int | None], Plan | None]
# The first that gives circuits is taken. The last gives some for any structure.
PLANNERS: tuple[Planner, ...] = (idle_circuits, driven_circuits, echoed_circuits)
# After an earlier fit, this share of the shots stays where it was: the best circuits alone could not show that the
# model is wrong, and they are chosen for the quantities, not for the spectra.
_SPREAD_SHARE = 0.4


def modern_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    return next(plan for planner in PLANNERS if (plan := planner(structure, max_duration, times)) is not None)


def modern_plan(structure: Structure, circuits: Plan, shots: float, device: Parameters | None) -> Plan:
    """Equal shots, as many as `shots` allow. With a `device` from an earlier fit, the best circuits are repeated."""
    plan = with_equal_shots(circuits, shots)
    if device is None:
        return plan
    weights = (1 - _SPREAD_SHARE) * best_weights(structure, plan, device) + _SPREAD_SHARE / len(plan)
    count = int(min(MOST_CIRCUITS, 2 * len(plan), shots))
    order = np.random.default_rng(0).permutation(len(plan))
    drawn = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), (np.arange(count) + 0.5) / count)
    return with_equal_shots(plan[order[drawn]], shots)


def with_equal_shots(plan: Plan, shots: float) -> Plan:
    return replace(plan, shots=np.full(len(plan), share_shots(shots, np.ones(len(plan))).sum() // len(plan)))
