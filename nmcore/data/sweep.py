"""A laboratory's routine experiment on one qubit, and the table that says which circuits belong to it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Ints
from nmcore.data.sequence import TRAINS
from nmcore.grouping import grouped

EXPERIMENT = re.compile(rf"t1|ramsey|echo|rabi|spinlock|(?:{'|'.join(TRAINS)})[1-9][0-9]{{0,8}}")
POWER_RABI = "power rabi"  # a Rabi sweep of the amplitude alone

# The role of a point: a delay of the curve, or a calibration point of 0 or of 1.
DELAY, CAL0, CAL1 = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the circuits of one sweep share. Its rates are in radians per `unit`.

    Attributes, as its file gives them:
        experiment: "t1", "ramsey", "echo", a train such as "cpmg16", "rabi", `POWER_RABI` or "spinlock".
        name: The laboratory's name or number for the qubit. It may be empty.
        scan: The value of each further column that tells it from other sweeps, as in ("flux=0.1",).
        unit: That of the delays. Without one they are in the model's.
        source: The file that it was read from.
        signal: "p1", "raw" for one or two channels in any unit, or "magnitude", which is not linear in p1.
        has_detuning: Whether the file says how far the drive was detuned. Otherwise that is taken to be 0.
        is_calibrated: Whether its amplitudes are Rabi frequencies, in MHz.

    Attributes that are read off its curve:
        errors: Whether they come from shots, were given, or come from the scatter of the points.
        is_averaged: Whether it is fitted as a signal with an offset and a scale of its own, and not as counts.
        starts_high: Whether the qubit is read as 1 at zero delay.
        inverted: Whether it is held as 1 − p1.
        strength: The Rabi frequency that its circuits play at amplitude 1. A Rabi sweep has a rough one, which the fit
            corrects by a gain near 1.
        pole: Roughly iω − γ of the curve.
        phase: Roughly that of the fringe at zero delay, if the fit is to find it. Otherwise it is 0 or π.
        advance: How fast the phase of the last pulse advances with the delay.
        frequencies: Roughly those of the qubit, above its nominal one, that would explain the curve. Once all sweeps of
            the qubit are together, the likeliest is first.
        remarks: What else was assumed in reading it.

    Attributes that depend on the other sweeps:
        label: What results call its site, such as "q16" or "q16, flux=0.1".
        qubit: That site.
        labels: That of every site, or None for one that no sweep is on. So a part of the data keeps its sites.
    """

    experiment: str
    name: str = ""
    scan: tuple[str, ...] = ()
    unit: str | None = None
    source: str = ""
    signal: Literal["p1", "raw", "magnitude"] = "p1"
    has_detuning: bool = False
    is_calibrated: bool = False
    errors: Literal["shots", "given", "scatter"] = "shots"
    is_averaged: bool = False
    starts_high: bool = False
    inverted: bool = False
    strength: float = 0.0
    pole: complex = 0j
    phase: float | None = None
    advance: float = 0.0
    frequencies: tuple[float, ...] = ()
    remarks: tuple[str, ...] = ()
    label: str = ""
    qubit: int = 0
    labels: tuple[str | None, ...] = ()

    def __str__(self) -> str:
        name, scan = scan_of(self.label)
        qubit = f" of qubit {name or self.qubit}" if name or not scan else ""
        return self.experiment + qubit + (" at " + " ".join(map("=".join, scan.items())) if scan else "")

    @property
    def is_rabi(self) -> bool:
        return self.experiment in ("rabi", POWER_RABI)

    @property
    def drive(self) -> str:
        """The kind of control that it plays if it has a `strength`. That of site 3 is called Drive_3, and so on."""
        if self.experiment == POWER_RABI:
            return "Pulse"
        return "Lock" if self.is_calibrated and not self.is_rabi else "Drive"


def scan_of(label: str) -> tuple[str, dict[str, str]]:
    """The qubit's name in a site's label, and the value of each scanned column: ("q16", {"flux": "0.1"})."""
    parts = [part.partition("=") for part in label.split(", ")]
    return "" if parts[0][1] else parts[0][0], {column: value for column, equals, value in parts if equals}


# A record for each circuit: its `Sweep` or None, its role, the signal with its error, which are NaN unless the sweep is
# averaged, and the amplitude and the detuning of the drive. Data without sweeps has no such table.
Sweeps = NDArray[Any] | None
_RECORD = np.dtype(
    [("sweep", object), ("role", int), *((name, float) for name in ("signal", "error", "amplitude", "detuning"))]
)


def sweep_records(n_rows: int, sweep: Sweep | None = None) -> NDArray[Any]:
    """Records of `n_rows` delays that hold no signal."""
    return np.array([(sweep, DELAY, np.nan, np.nan, 1, 0)], _RECORD).repeat(n_rows)


def each_sweep(sweeps: Sweeps) -> Iterator[tuple[Sweep, Ints]]:
    """Each sweep of the table with its rows, in order of appearance."""
    rows = grouped((sweep, row) for row, sweep in enumerate([] if sweeps is None else sweeps["sweep"]))
    return ((sweep, np.array(own)) for sweep, own in rows.items() if sweep)
