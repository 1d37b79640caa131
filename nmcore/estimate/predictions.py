"""What a fit says of circuits that it never saw, and which train of pulses keeps its qubits coherent."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.plan import Plan, plan_of
from nmcore.data.sequence import Sequence
from nmcore.engines.block import Block, circuit_block
from nmcore.errors import InputError
from nmcore.estimate.findings import Verdict
from nmcore.estimate.likelihood.posterior import Means, Posterior
from nmcore.model.pauli import CODE
from nmcore.model.quantity import Quantity
from nmcore.model.structure import MAX_PULSES, PULSED_SHARE, Structure, check_positive
from nmcore.progress import Workers
from nmcore.tomography.rounds import qubit_colours
from nmcore.views import Tabular

USUAL_PULSES = 64
_SHOTS = 1e6  # A prediction is as exact as this many shots of each circuit would need.
_BEYOND = 1.5  # Circuits this much longer, or pulsed this much faster, than any that were fitted are extrapolated.


@dataclass(frozen=True, eq=False)
class Prediction(Tabular):
    """The mean result of each qubit, from −1 to +1 for bit 0, as it would be read: `value` ± `error`.

    Both are (circuits, qubits), in the order of the plan, whose numbers are in `circuit`. `verdict` is the fit's,
    lowered if the circuits go beyond what it has seen, and `reasons` say why it is not good.
    """

    circuit: Ints = field(repr=False)
    value: Floats = field(repr=False)
    error: Floats = field(repr=False)
    verdict: Verdict
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Train:
    """`pulses` as a plan's cell spells them, a short `name`, and the most pulses on a qubit, `count`.

    `coherence` ± `error` is the length of ⟨X⟩ + i⟨Y⟩ with all qubits prepared in +X, averaged over the qubits, and
    `by_qubit` is each one's. They are free of errors of preparation and readout.
    """

    name: str
    pulses: str = field(repr=False)
    count: int
    coherence: float
    error: float
    by_qubit: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class Ranking(Tabular):
    """The `trains` for one `duration`, best first. `verdict` and `reasons` are as for a `Prediction`."""

    duration: float
    trains: tuple[Train, ...]
    verdict: Verdict
    reasons: tuple[str, ...]


def predict(posterior: Posterior, open_signs: list[Quantity], plan: Plan, workers: Workers) -> Prediction:
    """The means in a plan's circuits. The errors reach to those of the device with the `open_signs` reversed."""
    if not isinstance(plan, Plan) or not len(plan):
        raise InputError("a prediction needs circuits. Give a plan of them, as `nmlearn plan` makes.", "plan")
    plan.check_fits(posterior.ansatz.structure.n_sites)
    blocks = _each_qubit(plan)

    def read(means: Means) -> tuple[Floats, Floats]:
        return means.values[1], posterior.errors(means.slopes[1], means.columns)

    value, error = np.transpose(posterior.means(blocks, workers, read), (1, 2, 0))
    if open_signs:
        mirror = posterior.mirrored(open_signs)
        other = np.transpose(mirror.means(blocks, workers, lambda means: means.values[1], slopes=False))
        error = np.hypot(error, other - value)
    # No mean can be further off than the whole range.
    return Prediction(plan.circuit, value, np.minimum(error, 2), *_judged(posterior, plan))


def decouple(posterior: Posterior, duration: float, max_pulses: int | None, workers: Workers) -> Ranking:
    """Trains of up to `max_pulses` on a qubit, ranked by the coherence that they keep for `duration`."""
    posterior = posterior.ideal
    structure = posterior.ansatz.structure
    check_positive(duration, "duration")
    candidates = list(_candidates(structure, _most_pulses(structure, duration, max_pulses)))
    sequences = [Sequence.parse(text, structure.n_sites) for _, text, _ in candidates]
    plan = coherence_plan(np.full(structure.n_sites, CODE["X"]), sequences, duration)

    def read(means: Means) -> tuple[Floats, Floats, Ints]:
        return *coherence(means), means.columns

    lengths, slopes, columns = zip(*posterior.means(_each_qubit(plan), workers, read), strict=True)
    gradients = np.zeros((len(posterior.theta), len(candidates)))
    np.add.at(gradients, np.concatenate(columns), np.hstack(slopes).T / structure.n_sites)
    errors = np.sqrt(np.maximum((gradients * (posterior.covariance @ gradients)).sum(axis=0), 0))
    trains = [
        Train(*candidate, float(each.mean()), min(float(error), 1.0), tuple(each.tolist()))
        for candidate, each, error in zip(candidates, np.transpose(lengths), errors, strict=True)
    ]
    # Among equals, the fewest pulses.
    ranked = sorted(trains, key=lambda train: (-round(train.coherence, 9), train.count))
    return Ranking(duration, tuple(ranked), *_judged(posterior, plan[2 * trains.index(ranked[0])]))


def coherence_plan(prepared: Ints, sequences: list[Sequence], duration: float) -> Plan:
    """Two circuits for each sequence, which measure X and then Y. Each qubit starts at +1 of its `prepared` letter."""
    measured = [[CODE["X"]], [CODE["Y"]]] * len(sequences)
    return plan_of(duration, prepared, 0, CODE["I"], measured, pulses=np.array(sequences, object).repeat(2))


def coherence(means: Means) -> tuple[Floats, Floats]:
    """The length of ⟨X⟩ + i⟨Y⟩ and its slopes, for one qubit whose cells measure X and Y by turns."""
    x = means.values[1, 0::2, None]
    y = means.values[1, 1::2, None]
    length = np.hypot(x, y)
    return length[:, 0], (x * means.slopes[1, 0::2] + y * means.slopes[1, 1::2]) / np.maximum(length, 1e-300)


def _each_qubit(plan: Plan) -> list[Block]:
    rows = np.arange(len(plan))
    blank = np.broadcast_to(_SHOTS / 2, (2, len(plan)))
    return [circuit_block(plan, (qubit,), rows, blank) for qubit in range(plan.n_sites)]


def _judged(posterior: Posterior, plan: Plan) -> tuple[Verdict, tuple[str, ...]]:
    """Doubtful, and why, if the circuits go beyond the data: no error bar can show that the model stops holding."""
    ansatz = posterior.ansatz
    doubts = []
    if (longest := plan.duration.max()) > _BEYOND * posterior.window:
        doubts.append(f"This extrapolates to a duration of {longest:g}, from data up to {posterior.window:g}.")
    layers = np.array([len(pulses.layers) for pulses in plan.pulses])
    # As in the ansatz, very short circuits hardly feel any noise.
    telling = (layers > 1) & (plan.duration >= posterior.window / 30)
    if (plan.duration[telling] / (1 + layers[telling]) < ansatz.finest * ansatz.unit / _BEYOND / 2).any():
        doubts.append("The pulses follow each other faster than any in the data, so noise that fast was not measured.")
    if (layers > 1).any() and not ansatz.structure.pulse_error:
        doubts.append("Pulses are taken to be perfect. Set learn.pulse_error = true, and fit circuits with trains.")
    return "doubtful" if doubts else "good", tuple(doubts)


def _most_pulses(structure: Structure, duration: float, asked: int | None) -> int:
    hardware = structure.hardware
    if asked is None:
        asked = USUAL_PULSES * hardware.midpoint_gates if hardware.max_pulses is None else hardware.max_pulses
    if not (0 <= asked <= MAX_PULSES and asked == int(asked)):
        raise InputError(f"{asked} is out of range. Give a whole number from 0 to {MAX_PULSES:,}.", "max_pulses")
    room = PULSED_SHARE * duration / longest * (1 + 1e-9) if (longest := max(hardware.pulse_lengths)) else asked
    return int(min(asked, room))


def _candidates(structure: Structure, most: int) -> Iterator[tuple[str, str, int]]:
    """(name, pulses, most pulses on a qubit). An XY train is left out, since the model cannot tell it from CPMG."""
    counts = sorted({*(2**power for power in range(most.bit_length())), most} - {0})
    yield "no pulses", "", 0
    yield from (("echo" if count == 1 else f"cpmg{count}", f"cpmg{count}:X", count) for count in counts)
    yield from ((f"uhrig{count}", f"uhrig{count}:X", count) for count in counts if count > 2)
    colours = np.array(qubit_colours(structure))
    if not colours.any():
        return
    layers = ["".join(np.where(colours == colour, "X", "I")) for colour in range(colours.max() + 1)]
    # Square waves in quadrature, and at twice and four times their frequency, are all orthogonal: no ZZ survives.
    widest = 2 ** ((len(layers) - 1) // 2)
    for count in sorted({count // (2 * widest) * 2 for count in counts} - {0}):
        for name, trains in (("staggered", ("cpmg", "periodic")), ("staggered, swapped", ("periodic", "cpmg"))):
            items = (f"{trains[index % 2]}{count << index // 2}:{layer}" for index, layer in enumerate(layers))
            yield f"cpmg{count * widest} {name}", " ".join(items), count * widest
