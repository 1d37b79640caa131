"""A fingerprint of data."""

import hashlib

import numpy as np

from nmcore.arrays import Codes
from nmcore.data.plan import Plan, classes
from nmcore.data.signals import Data
from nmcore.data.traces import Traces


def circuit_bytes(plan: Plan, *, pulses: bool = True) -> Codes:
    """One row of bytes for each circuit, equal where the circuits are."""
    duration = plan.duration[:, None].astype(">f8").view(np.uint8)
    tables = [plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis, duration]
    return np.hstack([*tables, plan.played_bytes] if pulses else tables).astype(np.uint8)


def digest(data: Data) -> str:
    """SHA-256 of what was measured. Row order, circuit numbers and how counts are split into rows do not enter."""
    if isinstance(data, Traces):
        names = {trace: ",".join(map(str, trace)) for trace in set(data.trace)}
        columns = (map(names.get, data.trace), data.duration.tolist(), data.value.tolist(), data.shots.tolist())
        pulses = (f",{row.tobytes().hex()}" if row.any() else "" for row in data.played_bytes)
        return hashlib.sha256("\n".join(sorted(map("{},{},{},{}{}".format, *columns, pulses))).encode()).hexdigest()
    data = data[data.plan.shots > 0]
    # Stored results hold the digests of data without pulses, which must not change.
    spelled = circuit_bytes(data.plan, pulses=data.has_pulses or data.has_drives)
    circuits = classes(spelled)
    sha256 = hashlib.sha256(spelled[circuits.first].tobytes())
    for view in sorted(data.views, key=lambda view: view.sites):
        view = view[view.count > 0]
        keys = np.hstack([circuits.of[view.row, None].astype(">u4").view(np.uint8), view.outcome])
        alike = classes(keys)
        sha256.update(str(view.sites).encode() + keys[alike.first].tobytes())
        sha256.update(np.bincount(alike.of, view.count).astype(">f8").tobytes())
    if data.sweeps is not None:
        signals = np.column_stack([circuits.of, data.sweeps["signal"], data.sweeps["error"]])[data.is_averaged]
        sha256.update(signals[np.lexsort(signals.T)].astype(">f8").tobytes())
    return sha256.hexdigest()
