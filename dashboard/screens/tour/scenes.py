"""The tour's models, and the states of the page that show them."""

from dataclasses import replace
from typing import Any

from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.runs import Settings
from dashboard.shell.link import Snapshot
from nmcore.model.lattice import chain
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Hardware, Structure
from nmcore.sources.mode import Mode

Z0, Z1, ZZ = map(Pauli.parse, ("Z0", "Z1", "Z0 Z1"))
FIELD, HEIGHT = Quantity("lambda", Z0), Quantity("kernel", Z0, Z0)
SLOPE = Quantity("kernel", Z0, Z0, 1, "im")

_MODE = Mode(0.7, 0.9, {Z0: 1.0})


def _limited(model: Model, **changes: Any) -> Model:
    """The same device, of which less is learned."""
    return replace(model, structure=replace(model.structure, **changes))


TWO_BATHS = Model(
    Structure(chain(2), kernels=((Z0, Z0),), markovian=("dephasing",)),
    Parameters(modes=(Mode(0.0, 0.1, {Z0: 0.5}),), jumps=({Z1: 0.7},)),
    "Tour: a slow mode on qubit 0, and white noise on qubit 1",
)
ONE_MODE = Model(
    Structure(chain(2), (Z0, Z1), ((Z0, Z0),)), Parameters({Z0: -0.8, Z1: -0.8}, (_MODE,)), "Tour: one lossy mode"
)
NO_GATES = _limited(ONE_MODE, hardware=Hardware(midpoint_gates=False))
CONFLICT = Model(
    Structure(chain(2), kernels=((Z0, Z0), (ZZ, ZZ)), order=0),
    Parameters(modes=(_MODE, Mode(-0.5, 0.6, {ZZ: 0.8}))),
    "Tour: two pairs in conflict",
)
UNAWARE = _limited(CONFLICT, kernels=((Z0, Z0),))
PAIR = replace(preset("pair"), name="Tour: two qubits, two lossy modes")
SMALL_GRID, LARGE_GRID = (replace(preset("grid", sites=sites), name="Tour: a grid") for sites in (9, 100))


def scene(model: Model, **others: Any) -> Snapshot:
    return {"model": model, **others}


def sweep(model: Model, *shots: float, method: str = "series", repeats: int = 3, **others: Any) -> Snapshot:
    """The page after a run."""
    return scene(model, settings=Settings(method, shots, repeats), ran=True, **others)


def ladder(shots: float, quantity: Quantity, **others: Any) -> Snapshot:
    return sweep(PAIR, shots, repeats=1, screen="Inspect", quantity=quantity, **others)


def estimates(model: Model, quantity: Quantity, *, region: int = 0) -> Snapshot:
    """A quantity's row in Estimates at the end of a sweep, beside its region."""
    shots, focus = (1e8, 1e10, 1e12), Focus((quantity.a, quantity.b), region)
    return sweep(model, *shots, panel="Estimates", opened=(len(shots) - 1, quantity.group), focus=focus)
