"""From sweeps to counts on a plan, in which each qubit and each value of a scan has a site, and back."""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
from natsort import realsorted

from nmcore.data.counts import Counts, View
from nmcore.data.drives import Drives
from nmcore.data.plan import Plan
from nmcore.data.points import Points
from nmcore.data.rows import total
from nmcore.data.sequence import TRAINS
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.sweep import CAL0, CAL1, DELAY, POWER_RABI, Sweep, each_sweep, sweep_records
from nmcore.errors import InputError
from nmcore.grouping import grouped
from nmcore.model.lattice import check_size
from nmcore.model.pauli import CODE
from nmcore.model.structure import Structure

MAX_CELLS = 10**8  # points times qubits
# How long the pulse of a power Rabi is played, as a share of the longest delay. Nothing else happens in that time.
_INSTANT = 1e-4
_NUMBERED = re.compile(r"(?:q|qb|qubit)?[ _-]?(\d{1,9})", re.IGNORECASE)


def sweep_points(counts: Counts) -> Iterator[Points]:
    """The points of each sweep in the counts, as they are held."""
    for sweep, rows in each_sweep(counts.sweeps):
        records, shots = counts.sweeps[rows], counts.plan.shots[rows]  # type: ignore[index]
        p1 = records["signal"] if sweep.is_averaged else counts.marginal((sweep.qubit,))[1, rows] / shots
        delay = counts.duration[rows] * (sweep.experiment != POWER_RABI)
        yield Points(
            sweep, records["role"], delay, p1, records["error"], shots, records["amplitude"], records["detuning"]
        )


def placed(counts: Counts, structure: Structure | None = None) -> Counts:
    """With every sweep on the site of its label, and in the lattice and the unit of time of a `structure`."""
    if counts.sweeps is None:
        return counts
    sweeps = sweep_counts(list(sweep_points(counts)), structure)
    return sweeps if counts.is_sweeps else counts[~counts.sweeps["sweep"].astype(bool)] + sweeps


def sweep_counts(sweeps: Sequence[Points], structure: Structure | None = None) -> Counts:
    """The circuits and outcomes of interpreted sweeps. The qubits that a sweep is not on rest in 0."""
    sweeps = [points.in_unit(structure.time_unit if structure else None) for points in sweeps]
    earlier = {points.sweep.labels for points in sweeps}
    every = earlier.pop() if len(earlier) == 1 else ()
    labels = [points.sweep.label for points in sweeps] if every else _labels(sweeps)
    sites = _sites({label for label in every or labels if label is not None}, structure)
    check_size(n_sites := max(max(sites.values()) + 1, structure.n_sites if structure else 0))
    if sum(len(points.role) for points in sweeps) * n_sites > MAX_CELLS:
        raise InputError(f"these are too many rows for a lattice of {n_sites:,} qubits. Fit fewer qubits at once.")
    on_site = grouped(zip(labels, sweeps, strict=True))
    instant = _INSTANT * (max(points.delay.max() for points in sweeps) or 1)
    every = tuple(map({site: label for label, site in sites.items()}.get, range(n_sites)))
    parts = (
        points.described(label=label, qubit=sites[label], labels=every, **_agreed(points.sweep, on_site[label]))
        for label, points in zip(labels, sweeps, strict=True)
    )
    return total([_counts(points, n_sites, instant) for points in parts])


def _labels(sweeps: Sequence[Points]) -> list[str]:
    """What results call the site of each sweep.

    q3, Q3 and 3 are one qubit, and a sweep without a name is of the only one with a label, or else of 0. A spin
    lock of unknown strength cannot join the qubit's other sweeps, so its amplitude counts as a scan.
    """

    def key(sweep: Sweep) -> str:
        return str(int(match[1])) if (match := _NUMBERED.fullmatch(sweep.name)) else sweep.name

    named = {key(points.sweep): points.sweep.name for points in reversed(sweeps) if points.sweep.name}
    only = "".join(named.values()) * (len(named) == 1)
    named[""] = named.get("0", "" if only.isdecimal() else only)
    labels = [", ".join(filter(None, (named[key(points.sweep)], *points.sweep.scan))) for points in sweeps]
    calibrated = {label for label, points in zip(labels, sweeps, strict=True) if points.sweep.experiment == "rabi"}
    return [
        f"{label}, amplitude={points.amplitude[0]:g}".removeprefix(", ")
        if points.sweep.experiment == "spinlock" and not points.sweep.is_calibrated and label not in calibrated
        else label
        for label, points in zip(labels, sweeps, strict=True)
    ]


def _sites(labels: set[str], structure: Structure | None) -> dict[str, int]:
    """The site of each label. A number is that site, and so no label is site 0. The others follow, q9 before q10.

    If a structure has a qubit for each label such as q41, by `hardware.qubits` or by its sites, they go there.
    """
    sites = {label: int(label or 0) for label in labels if label.isdecimal() or not label}
    others = realsorted(labels - sites.keys(), lambda label: label.replace("q-", "q"))
    numbers = [match and int(match[1]) for match in map(_NUMBERED.fullmatch, others)]
    physical = list(structure.hardware.qubits or range(structure.n_sites)) if structure else []
    if not sites and set(numbers) <= set(physical):
        return dict(zip(others, map(physical.index, numbers), strict=True))  # type: ignore[arg-type]
    return sites | {label: site for site, label in enumerate(others, max(sites.values(), default=-1) + 1)}


def _agreed(sweep: Sweep, beside: list[Points]) -> dict[str, object]:
    """The attributes that a sweep takes from all those on its site: the qubit's frequency, and the drive's strength.

    Of frequencies that explain them all equally well, the nearest to the nominal one is first. Among Rabi sweeps at
    several detunings, the slowest is nearest to resonance.
    """
    is_driven = sweep.is_rabi or sweep.experiment == "spinlock"
    rabis = [one for one in beside if is_driven and one.sweep.is_rabi and one.sweep.drive == sweep.drive]
    slowest = min(rabis, key=lambda one: one.sweep.strength, default=None)
    choices = [one.sweep.frequencies for one in beside if one.sweep.frequencies]
    if slowest and not choices and any(one.detuning[0] != slowest.detuning[0] for one in rabis):
        choices = [(slowest.detuning[0],)]

    def distance(frequency: float) -> float:
        return sum(abs(np.subtract(own, frequency)).min() for own in choices) + 1e-3 * abs(frequency)

    own = sweep.frequencies or (choices[0] if choices and is_driven and sweep.experiment != POWER_RABI else ())
    return {"frequencies": tuple(sorted(own, key=distance)), "strength": (slowest.sweep if slowest else sweep).strength}


def _counts(points: Points, n_sites: int, instant: float) -> Counts:
    """One sweep. A curve that starts at 1 is that of a qubit prepared in −X. The higher calibration point is of 1."""
    sweep, swept, rows = points.sweep, points.role == DELAY, np.arange(len(points.role))
    train = _train(sweep.experiment, sweep.qubit, n_sites)
    turns = sum("Y" in layer for _, layer in train.layers)
    low, high = (points.signal[own].mean() if (own := points.role == role).any() else 0.5 for role in (CAL0, CAL1))
    basis = np.full((len(rows), n_sites), CODE["Z"], np.uint8)
    bits = 0 * basis
    gates = 0 * basis
    basis[swept, sweep.qubit] = CODE["Z" if sweep.is_rabi or sweep.experiment == "t1" else "X"]
    bits[:, sweep.qubit] = np.where(swept, (sweep.starts_high + turns) % 2, (points.role == CAL1) ^ (high < low))
    gates[swept, sweep.qubit] = CODE["X"] * (sweep.experiment == "echo")
    duration = swept * (instant if sweep.experiment == POWER_RABI else points.delay)
    drives = [_drives(sweep, *row, instant) for row in zip(swept * points.amplitude, points.detuning, strict=True)]
    pulses = [train if is_delay else Pulses() for is_delay in swept]
    # The rows of a chevron say nothing of when each was measured, and in their order a drift would mimic the detuning.
    numbers = np.random.default_rng(0).permutation(rows) if sweep.is_rabi else rows
    plan = Plan(numbers, duration, basis, bits, gates, basis, points.shots.astype(np.int64), pulses, drives)  # type: ignore[arg-type]

    records = sweep_records(len(rows), sweep)
    for column in ("role", "amplitude", "detuning", *("signal", "error") * sweep.is_averaged):
        records[column] = getattr(points, column)
    if sweep.is_averaged:
        return Counts(plan, (), records)
    ones = np.rint(points.signal * points.shots)
    return Counts(plan, (View.of_table((sweep.qubit,), rows, np.column_stack([points.shots - ones, ones])),), records)


@lru_cache(maxsize=1024)
def _drives(sweep: Sweep, amplitude: float, detuning: float, instant: float) -> Drives:
    """A constant drive. That of a power Rabi has edges, so that no time offset changes its area.

    Where no sweep shows the qubit's frequency, the drive is taken to be resonant.
    """
    drive = f"{sweep.drive}_{sweep.qubit}"
    height = sweep.strength * amplitude
    if sweep.experiment == POWER_RABI:
        return Drives.of({drive: [(0, 0), (0, height / instant), (instant, height / instant), (instant, 0)]})
    return Drives.of({drive: height, f"Detuning_{sweep.qubit}": detuning if height and sweep.frequencies else 0})


@cache
def _train(experiment: str, site: int, n_sites: int) -> Pulses:
    """The pulses of an experiment that is a train. The others have none: an echo's is the gate at the midpoint."""
    is_train = experiment.startswith(tuple(TRAINS))
    return Pulses.parse(f"{experiment}:{'X'.rjust(site + 1, 'I').ljust(n_sites, 'I')}" * is_train, n_sites)
