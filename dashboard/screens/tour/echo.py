"""The coherence of two qubits from sampled shots, with and without an echo."""

from dataclasses import dataclass

import numpy as np

from dashboard import theme
from dashboard.widgets.plots.live import DASHED, SOLID, Chart
from nmcore.arrays import Floats
from nmcore.data.traces import Trace, Traces
from nmcore.model.parameters import Model
from nmcore.model.pauli import Gates, Pauli
from nmcore.simulate.traces import sample_traces

SHOTS = 2000
DURATIONS = np.linspace(0.15, 2.4, 16)


@dataclass(frozen=True, eq=False)
class Decay:
    """⟨X⟩ of a qubit that starts in |+⟩, at each of the `DURATIONS`."""

    qubit: int
    echo: bool
    values: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt((1 - self.values**2) / SHOTS)


def decays(model: Model, *, echo: bool) -> tuple[Decay, ...]:
    """Each qubit left alone, and then, with `echo`, each with an X gate at the midpoint."""
    runs = [(qubit, gated) for gated in (False, True)[: 1 + echo] for qubit in range(model.structure.n_sites)]
    rows = tuple(
        Trace(Gates.of({qubit: "X"} if gated else {}), Pauli.of({qubit: "X"}), Pauli.of({qubit: "X"}))
        for qubit, gated in runs
        for _ in DURATIONS
    )
    plan = Traces(rows, np.tile(DURATIONS, len(runs)), np.full(len(rows), np.nan), np.full(len(rows), float(SHOTS)))
    values = sample_traces(model, plan, 0, 1, None).value.reshape(len(runs), -1)
    return tuple(Decay(qubit, gated, row) for (qubit, gated), row in zip(runs, values, strict=True))


def decay_chart(curves: list[Decay]) -> Chart:
    found, xs = Chart((0, 1.4 * DURATIONS[-1]), (-0.08, 1.08), log_x=False, log_y=False), DURATIONS.tolist()
    for curve in curves:
        name, marker, colour = ("echo", "square", theme.VERMILION) if curve.echo else ("no gate", "circle", theme.BLUE)
        ys = curve.values.tolist()
        found.add("lines", xs, ys, colour, DASHED if curve.echo else SOLID, 2)
        found.add("names", xs[-1], ys[-1], name, colour)
        for x, y, error in zip(xs, ys, curve.errors.tolist(), strict=True):
            found.add("points", x, y, marker, colour, "white" if curve.echo else colour, -1, name, f"{name}: {y:.3f}")
            found.numbers.append((name, x, y, y - error, y + error))
    found.separate_names(0.07)
    return found
