"""The coherence of two qubits from sampled shots, with and without an echo."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from dashboard import theme
from dashboard.shell.worker import Job
from dashboard.widgets.plots.chart import Chart
from nmcore.arrays import Floats
from nmcore.data.traces import Trace, Traces
from nmcore.model.parameters import Model
from nmcore.model.pauli import Gates, Pauli
from nmcore.simulate.traces import sample_traces

SHOTS = 2000
DURATIONS = np.linspace(0.15, 2.4, 16)
TITLES = ("Qubit 0: a bath with memory", "Qubit 1: a bath without")
_LOOKS = (("no gate", theme.BLUE, "circle"), ("echo", theme.VERMILION, "square"))


def decays(model: Model, echo: bool, _: Job) -> Iterator[Floats]:
    """⟨X⟩ of qubits that start in |+⟩, in the shape (runs, qubits, `DURATIONS`).

    In the first run each is left alone. With `echo`, a second has an X gate at the midpoint.
    """
    rows = tuple(
        Trace(Gates.of({qubit: "X"} if gated else {}), Pauli.of({qubit: "X"}), Pauli.of({qubit: "X"}))
        for gated, qubit, _ in product(range(1 + echo), range(model.structure.n_sites), DURATIONS)
    )
    durations = np.resize(DURATIONS, len(rows))
    plan = Traces(rows, durations, np.full_like(durations, np.nan), np.full_like(durations, SHOTS))
    yield sample_traces(model, plan, 0, 1, None).value.reshape(1 + echo, -1, len(DURATIONS))


def shot_error(mean: float) -> float:
    return math.sqrt((1 - mean**2) / SHOTS)


def decay_chart(runs: Sequence[Floats], qubit: int) -> Chart:
    chart = Chart((0, 1.4 * DURATIONS[-1]), (-0.08, 1.08), labels=(TITLES[qubit], "duration 2t", "coherence ⟨X⟩"))
    for run, (name, *look) in zip(runs, _LOOKS, strict=False):
        points = zip(DURATIONS.tolist(), run[qubit].tolist(), strict=True)
        chart.curve(name, [(x, y, y - shot_error(y), y + shot_error(y)) for x, y in points], *look)
    return chart.separate_names(0.07)
