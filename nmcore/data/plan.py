"""A finite list of circuits."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Circuits, Played, Timeline, words_of
from nmcore.data.rows import Rows, check_addable, picked
from nmcore.data.sequence import Pulses, Sequence
from nmcore.errors import InputError
from nmcore.views import Tabular

MAX_SHOTS = 10**18


class Classes(NamedTuple):
    """Equal rows: row i is in class `of[i]`, and row `first[c]` stands for class c."""

    of: Ints
    first: Ints


def classes(*tables: Codes) -> Classes:
    """Group the rows that are equal in every one of `tables`."""
    joined = np.ascontiguousarray(np.hstack(tables))
    _, first, of = np.unique(joined.view(f"V{joined.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return Classes(of, first)


@dataclass(frozen=True, eq=False)
class Plan(Played, Tabular):
    """One row for each circuit: prepare, evolve for half of `duration`, apply `gates`, evolve again, measure.

    The four tables are (circuits, qubits). Letters are coded by their place in "IXYZC". Bit 0 is the +1 eigenstate.
    `pulses` holds each circuit's further gates as a `Sequence`, and `drives` its waveforms as `Drives`. By default
    there are none.

    `circuit` numbers the rows, and `shots` says how often to run each.

    >>> plan = nm.make_plan(nm.preset("pair"))
    >>> plan[:3].prep_basis.shape
    (3, 2)
    """

    circuit: Ints
    duration: Floats
    prep_basis: Codes
    prep_bits: Codes
    gates: Codes
    meas_basis: Codes
    shots: Ints
    pulses: Pulses = None  # type: ignore[assignment]
    drives: Pulses = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"<Plan of {len(self):,} circuits on {self.n_sites} qubits, {self.total_shots:,} shots>"

    def __getitem__(self, rows: Rows) -> "Plan":
        rows = picked(rows, len(self))
        return Plan(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Plan") -> "Plan":
        """Both lists of circuits. Those of `other` are numbered on from the last of `self`."""
        check_addable(self, other)
        other.check_fits(self.n_sites)
        later = replace(other, circuit=self.circuit.max(initial=-1) + 1 + np.arange(len(other)))
        return Plan(
            *(np.concatenate([getattr(self, field.name), getattr(later, field.name)]) for field in fields(self))
        )

    @property
    def n_sites(self) -> int:
        return self.gates.shape[1]

    @property
    def total_shots(self) -> int:
        return sum(self.shots.tolist())

    @cached_property
    def settings(self) -> Classes:
        """Circuits that differ only in their duration."""
        return classes(self.prep_basis, self.prep_bits, self.gates, self.meas_basis, self.played_bytes)

    @cached_property
    def layers(self) -> Classes:
        """Circuits with the same gates, pulses and drives."""
        return classes(self.gates, self.played_bytes)

    def circuits(self, n_sites: int | None = None) -> Circuits:
        """The rows as the engines read them. It takes `n_sites` only because `Traces` must."""
        return self._circuits

    @cached_property
    def _circuits(self) -> Circuits:
        (timeline, first) = self.layers
        rows = np.arange(len(self))
        played = zip(self.pulses[first], words_of(self.gates[first]), self.drives[first], strict=True)
        timelines = [Timeline(self.n_sites, pulses.with_midpoint(gates), drives) for pulses, gates, drives in played]
        basis, bits, measured = (
            np.require(own, np.uint8, ["C", "W"]) for own in (self.prep_basis, self.prep_bits, self.meas_basis)
        )
        return Circuits(self.duration, rows, basis, bits, timeline, timelines, rows, measured, are_traces=False)

    def sequence(self, row: int) -> Sequence:
        """All the layers of a circuit: its pulses, and its `gates` as the first at 0.5."""
        return self._circuits.timeline_of(row).pulses

    def check_fits(self, n_sites: int) -> None:
        if self.n_sites != n_sites:
            raise InputError(
                f"the circuits act on {self.n_sites} qubits, where {n_sites} are expected. "
                "Use the model, plan and data that belong together."
            )


def plan_of(duration: ArrayLike, *settings: ArrayLike, **played: Any) -> Plan:
    """Circuits of one shot each, numbered from 0, with the `pulses` and `drives` that are `played`.

    The `settings` are prep_basis, prep_bits, gates and meas_basis. They broadcast to (circuits, qubits).
    """
    basis, bits, gates, measured = np.array(np.broadcast_arrays(*settings), np.uint8)
    n = len(basis)
    return Plan(np.arange(n), np.full(n, duration, float), basis, bits, gates, measured, np.ones(n, int), **played)


def share_shots(total: float, weights: Floats) -> Ints:
    """Whole numbers that add up to `total`: one shot each, and the rest in proportion to `weights`."""
    if not len(weights) <= total <= MAX_SHOTS:
        raise InputError(
            f"{total:.15g} shots cannot be shared among {len(weights):,} circuits. "
            f"Give from {len(weights):,} to {MAX_SHOTS:.0e} shots.",
            "shots",
        )
    spare = int(total) - len(weights)
    bounds = np.minimum(np.round(np.cumsum(weights) / weights.sum() * spare).astype(np.int64), spare)
    bounds[-1] = spare
    return 1 + np.diff(bounds, prepend=0)
