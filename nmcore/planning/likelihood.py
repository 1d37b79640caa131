"""The plan of a likelihood fit: circuits that suit the kind of device, with equal shots."""

from dataclasses import replace

import numpy as np

from nmcore.data.plan import Plan, share_shots
from nmcore.model.parameters import Parameters
from nmcore.model.structure import Structure
from nmcore.planning.driven import is_quenched, quench_circuits
from nmcore.planning.hardware import DEFAULT_SHOTS, MOST_CIRCUITS
from nmcore.planning.idle import idle_circuits
from nmcore.planning.information import best_weights
from nmcore.planning.short import short_circuits
from nmcore.planning.waveforms import drives_of, spin_locks, with_pulses

# After an earlier fit, this share of the shots stays where it was, since the best circuits alone could not show that
# the model is wrong. They are chosen for the quantities and not for the spectra, which need the larger share.
_SPREAD_SHARE = 0.1
_SPREAD_SHARE_WITH_SPECTRA = 0.4


def likelihood_plan(
    structure: Structure, max_duration: float | None, times: int | None, shots: float | None, device: Parameters | None
) -> Plan:
    """At most `MOST_CIRCUITS` circuits that the hardware can run, with as many shots each as `shots` allow in all.

    `max_duration` and `times` are the longest duration and the number of durations, or None to suit the structure.
    Given the `device` of an earlier fit, the circuits that teach most about it are repeated.
    """
    circuits = _circuits(structure, max_duration, times)
    order = np.random.default_rng(0).permutation(len(circuits))[:MOST_CIRCUITS]
    if shots is None:
        shots = min(DEFAULT_SHOTS, len(order) * (structure.hardware.max_shots or DEFAULT_SHOTS))
    plan = _with_equal_shots(circuits[order], shots)
    if device is None:
        return plan
    spread = _SPREAD_SHARE_WITH_SPECTRA if structure.spectra else _SPREAD_SHARE
    weights = (1 - spread) * best_weights(structure, plan, device) + spread / len(plan)
    count = int(min(MOST_CIRCUITS, 2 * len(plan), shots))
    drawn = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)
    return _with_equal_shots(plan[drawn], shots)


def _circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    """Circuits of one shot each, of the kind that suits the device."""
    if structure.spectra and drives_of(structure):
        return spin_locks(idle_circuits(structure, max_duration, times), structure)
    if structure.is_idle and not structure.controls:
        return idle_circuits(structure, max_duration, times)
    if is_quenched(structure, max_duration):
        return quench_circuits(structure, max_duration, times)
    return with_pulses(short_circuits(structure, max_duration, times), structure)


def _with_equal_shots(plan: Plan, shots: float) -> Plan:
    """The plan with `shots` in all, less what does not divide evenly."""
    return replace(plan, shots=np.full(len(plan), share_shots(shots, np.ones(len(plan))).min()))
