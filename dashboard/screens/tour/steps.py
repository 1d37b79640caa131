"""What the tour says and shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dashboard.screens.studies.form import default_texts
from dashboard.screens.tour import findings, scenes
from dashboard.screens.tour.scenes import FIELD, HEIGHT, PAIR, SLOPE, estimates, ladder, scene, sweep
from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.store import Store
from dashboard.shell.link import Snapshot
from dashboard.widgets.ladder.state import Polynomial


@dataclass(frozen=True)
class Step:
    """The page shows the first of the `scenes`, and after the `action` the second. `cases` names the two.

    `finding` reads the result off the store. The step without one runs the echo, which no screen has.
    """

    title: str
    text: str
    action: str
    cases: tuple[str, str]
    scenes: tuple[Snapshot, Snapshot]
    finding: Callable[[Store], str] | None = None
    pins: bool = False


STEPS = (
    Step(
        "What is a memory kernel?",
        "A bath shakes each qubit with a field $A(t)$. Its memory kernel $K(τ) = ⟨A(τ) A(0)⟩$ says how long that field "
        "stays alike. Here one bath is slow, and one forgets at once. An echo flips the qubit at the midpoint, so the "
        "second half undoes the first, but only if the bath remembers.",
        "Add an echo",
        ("No gate", "Echo"),
        (scene(scenes.TWO_BATHS),) * 2,
    ),
    Step(
        "A derivative from noisy points",
        "Prepare one Pauli string, wait for $2t$, and measure another: the mean is a trace $B(t)$. Its slope at 0 is a "
        "term of the Hamiltonian, $B′(0) = ±4λ$. Shots are noisy, so the slope is read from a polynomial through "
        "all the points, at the upper right.",
        "Take more shots",
        ("Few shots", "Many"),
        (ladder(1e5, FIELD), ladder(1e8, FIELD)),
        findings.slope,
    ),
    Step(
        "Why a gate at the midpoint?",
        "A trace’s second derivative holds the kernel’s height $K^{(0)} = K(0)$, and its third the slope "
        "$K^{(1)} = K′(0)$. But a "
        "qubit that is left alone shows only $Re K$. A gate $W$ at the midpoint makes the two halves differ, and "
        "brings out $Im K^{(1)}$, which holds the bath’s frequency.",
        "Allow the gate",
        ("No gate", "With W"),
        (estimates(scenes.NO_GATES, SLOPE), estimates(scenes.ONE_MODE, SLOPE, region=1)),
        partial(findings.estimate, "$Im K^{(1)}$", SLOPE),
    ),
    Step(
        "A conflict",
        "This device has noise on $Z_0$ and on $Z_0Z_1$. Seen from qubit 0 the two look alike: they conflict. A model "
        "that omits the second gets their sum, with a small error bar and a good verdict. Once it is listed, the "
        "region grows to $I_{ab} = S_{ab} ∪ Q_{ab}$, and qubit 1 tells them apart.",
        "List the second pair",
        ("Without Q", "With Q"),
        (estimates(scenes.UNAWARE, HEIGHT), estimates(scenes.CONFLICT, HEIGHT)),
        partial(findings.estimate, "$K^{(0)}$", HEIGHT),
    ),
    Step(
        "Rounds, as the lattice grows",
        "Each number needs only its own small region $I_{ab}$. Regions that do not overlap are measured in the same "
        "shots: a round. Each round has its colour, and a click lights it. While the noise is local, more qubits "
        "only make each round fuller: there are $O(N)$ regions in $O(1)$ rounds.",
        f"Grow to {scenes.LARGE_GRID.structure.n_sites} sites",
        ("Small", "Large"),
        (
            scene(scenes.SMALL_GRID, panel="Rounds", focus=Focus(round=1)),
            scene(scenes.LARGE_GRID, panel="Rounds", focus=Focus(round=1)),
        ),
        findings.rounds,
    ),
    Step(
        "The ladder of offsets",
        "The Hamiltonian bends a trace too, so a second derivative is $B″(0) = c K^{(0)} + f(λ)$. The offset $f(λ)$ is "
        "computed from the $λ$ just learned, and taken off in box 4. So the method climbs a ladder: first $λ$, then "
        "$K^{(0)}$, then $K^{(1)}$, each standing on those below.",
        "Climb to K⁽⁰⁾",
        ("Rung 1", "Rung 2"),
        (ladder(1e10, FIELD), ladder(1e10, HEIGHT)),
        findings.offset,
    ),
    Step(
        "Bias against noise",
        "A polynomial of low degree cannot follow the trace: that is bias, and shots do not cure it. One of high "
        "degree follows the noise, which falls as $1/√S$ with the shots $S$. The best degree is at the bottom of the "
        "curve at the lower left. Look for it with the Degree slider.",
        "Raise the degree to 10",
        ("Before", "After"),
        (ladder(1e10, HEIGHT, polynomial=Polynomial(3)), ladder(1e10, HEIGHT, polynomial=Polynomial(10))),
        findings.trade,
    ),
    Step(
        "The same number of shots, by likelihood",
        "So far this was the series method, which uses only the start of each trace. The likelihood method spends as "
        "many shots on longer durations, and finds the $λ$ and $K$ that maximise $P$(counts | $λ, K$) through the full "
        "dynamics. The price is computing time.",
        "Run the likelihood",
        ("○ Series", "● Likelihood"),
        (
            sweep(PAIR, 1e5, 1e6, repeats=2, panel="Estimates", opened=(1, "kernel0")),
            sweep(PAIR, 1e5, 1e6, repeats=2, panel="Estimates", opened=(1, "kernel0"), method="likelihood"),
        ),
        findings.kernel_error,
        pins=True,
    ),
    Step(
        "The paper’s figures",
        "This is the paper’s fermion chain, computed just now. Errors fall as $1/√S$ until they meet the bias, and the "
        "noise does not grow with $N$. The bath’s decay rate $γ = -2 Re K′(0)/K(0)$ rests on a third derivative, so it "
        "feels the bias of the paper’s cubic most.",
        "Lower the bias",
        ("Paper’s fit", "Low bias"),
        (
            scene(PAIR, screen="Studies", study=("fermions", default_texts("fermions"))),
            scene(PAIR, screen="Studies", study=("fermions", default_texts("fermions", low_bias=True))),
        ),
        findings.decay_rate,
    ),
)
