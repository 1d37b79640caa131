"""The plan of a likelihood fit: circuits that suit the kind of device, with equal shots."""

from dataclasses import replace

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.model.parameters import Parameters
from nmcore.model.structure import Structure
from nmcore.planning.driven import is_quenched, quench_circuits
from nmcore.planning.hardware import MOST_CIRCUITS
from nmcore.planning.idle import idle_circuits
from nmcore.planning.information import best_weights
from nmcore.planning.short import short_circuits

# After an earlier fit, this share of the shots stays where it was, since the best circuits alone could not show that
# the model is wrong. They are chosen for the quantities and not for the spectra, which need the larger share.
_SPREAD_SHARE, _SPREAD_SHARE_WITH_SPECTRA = 0.1, 0.4


def likelihood_plan(
    structure: Structure, max_duration: float | None, times: int | None, shots: float, device: Parameters | None
) -> Plan:
    """At most `MOST_CIRCUITS` circuits that the hardware can run, with as many shots each as `shots` allow in all.

    `max_duration` and `times` are the longest duration and the number of durations, or None to suit the structure.
    Given the `device` of an earlier fit, the circuits that teach most about it are repeated.
    """
    planner = idle_circuits if structure.is_idle else quench_circuits if is_quenched(structure) else short_circuits
    circuits = planner(structure, max_duration, times)
    order = np.random.default_rng(0).permutation(len(circuits))[:MOST_CIRCUITS]
    plan = _with_equal_shots(circuits[order], shots)
    if device is None:
        return plan
    spread = _SPREAD_SHARE_WITH_SPECTRA if structure.spectra else _SPREAD_SHARE
    weights = (1 - spread) * best_weights(structure, plan, device) + spread / len(plan)
    count = int(min(MOST_CIRCUITS, 2 * len(plan), shots))
    drawn = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)
    return _with_equal_shots(plan[drawn], shots)


def _with_equal_shots(plan: Plan, shots: float) -> Plan:
    return replace(plan, shots=np.full(len(plan), share_shots(shots, np.ones(len(plan))).min()))
