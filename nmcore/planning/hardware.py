"""What a machine's limits do to any plan."""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import Plan
from nmcore.errors import InputError
from nmcore.model.structure import Hardware


def runnable(durations: Floats, hardware: Hardware) -> Floats:
    """The nearest durations that the machine can run, one for each, none longer than the longest asked.

    Each half of a duration lies on the time grid.
    """
    longest, shortest = durations.max(), hardware.min_duration
    if hardware.time_step is None:
        snapped = np.maximum([min(float(f"{duration:.5g}"), longest) for duration in durations], shortest)
    else:
        step = 2 * hardware.time_step
        fewest = np.maximum(np.ceil(shortest / step - 1e-9), durations > 0)
        steps = np.maximum(np.minimum(np.round(durations / step), np.floor(longest / step + 1e-9)), fewest)
        snapped = np.array([float(f"{duration:.14g}") for duration in steps * step])
    if snapped.max() > longest * (1 + 1e-9):
        raise InputError(
            f"the shortest duration that the machine can run is {snapped.max():g}, and the plan's longest is "
            f"{longest:g}. Allow longer durations (--max-duration), or check the units.",
            "hardware",
        )
    return snapped


def shuffled(plan: Plan) -> Plan:
    """The circuits in a fixed random order, numbered from 0, so that slow drift does not pose as physics."""
    return replace(plan[np.random.default_rng(0).permutation(len(plan))], circuit=np.arange(len(plan)))
