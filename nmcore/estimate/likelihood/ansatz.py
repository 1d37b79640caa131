"""The unknowns of a likelihood fit, the generator that they make, and the quantities that follow from them.

Time is counted in a `unit` that comes from the data, so that no result depends on the unit of the durations.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.dynamics.generator import Builder, Generator, Weight
from nmcore.estimate.likelihood.unknowns import Jump, ModePart, Unknown, add_jump, mode_values
from nmcore.model.parameters import Mode, Parameters
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure

WEAKEST_COUPLING = 1e-2
_DRIFT = 3.0  # from one derivative's leg to the next. It cancels on closing, and keeps their amplitudes alike.
READOUT = ("one_given_zero", "zero_given_one")


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A structure as a vector θ, whose entry i is slot i + 1 of the generator.

    Kernels that no mode covers are Taylor series, with `spare_orders` beyond those reported, and about
    `kernel_size` at 0. `jumps` are rates that a structure has no way to list.
    """

    structure: Structure
    unit: float
    spare_orders: int = 2
    kernel_size: float = 0.4
    jumps: tuple[Jump, ...] = ()

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        found = chain(self._lambdas(), self._modes(), self._kernels(), self._covariances(), self._nuisances())
        return tuple({unknown.key: unknown for unknown in found}.values())

    def __len__(self) -> int:
        return len(self.unknowns)

    @cached_property
    def place(self) -> dict[Hashable, int]:
        return {unknown.key: index for index, unknown in enumerate(self.unknowns)}

    @cached_property
    def table(self) -> dict[str, Floats]:
        """Each numerical field of the unknowns, as an array."""
        return {name: np.array([getattr(u, name) for u in self.unknowns], float) for name in Unknown._fields[2:]}

    @cached_property
    def leader(self) -> dict[Pauli, Pauli]:
        """The string that stands for each member of a shared group: a known one if there is one."""
        groups: list[list[Pauli]] = []
        for group in self.structure.shared:
            joined = [pauli for other in groups if set(other) & set(group) for pauli in other]
            groups = [other for other in groups if not set(other) & set(group)] + [[*joined, *group]]
        return {p: next((q for q in g if q in self.structure.known), g[0]) for g in groups for p in g}

    def members(self, leader: Pauli) -> list[Pauli]:
        return [pauli for pauli, first in self.leader.items() if first == leader] or [leader]

    @cached_property
    def modes_on(self) -> dict[Pauli, set[int]]:
        found: dict[Pauli, set[int]] = {}
        for index, strings in enumerate(self.structure.modes):
            for pauli in strings:
                found.setdefault(pauli, set()).add(index)
        return found

    def modes_of(self, a: Pauli, b: Pauli) -> set[int]:
        """The modes that contribute to K_ab."""
        return self.modes_on.get(a, set()) & self.modes_on.get(b, set())

    @cached_property
    def free_kernels(self) -> tuple[Pair, ...]:
        return tuple(pair for pair in self.structure.kernels if not self.modes_of(*pair))

    @cached_property
    def confounded(self) -> frozenset[Pair]:
        """Pairs whose Σ hides in a free Re K(0). A mode's kernel can be told from a constant by its shape."""
        return self.structure.confounded & frozenset(map(unordered, self.free_kernels))

    def is_confounded(self, quantity: Quantity) -> bool:
        return quantity.power == 2 and quantity.part == "re" and unordered((quantity.a, quantity.b)) in self.confounded

    def key_of(self, quantity: Quantity) -> Quantity:
        """The quantity that stands for all that share its value."""
        a, b = self.leader.get(quantity.a, quantity.a), self.leader.get(quantity.b, quantity.b)
        if quantity.kind == "covariance":
            return Quantity("covariance", *unordered((a, b)))
        return Quantity("lambda", a) if quantity.kind == "lambda" else quantity

    def _sites(self, *leaders: Pauli) -> tuple[int, ...]:
        return tuple(sorted({site for leader in leaders for pauli in self.members(leader) for site in pauli.sites}))

    def _lambdas(self) -> Iterator[Unknown]:
        for term in self.structure.hamiltonian:
            key = self.key_of(Quantity("lambda", term))
            if key.a not in self.structure.known:
                yield Unknown(key, self._sites(key.a), 1, start=0.1)

    def _modes(self) -> Iterator[Unknown]:
        for index, listed in enumerate(self.structure.modes):
            strings = tuple(dict.fromkeys(listed))
            if not strings:
                continue
            sites = tuple(sorted({site for pauli in strings for site in pauli.sites}))
            # Modes on the same strings must start apart, or nothing would ever separate them.
            rank = sum(other < index for other in self.modes_on[strings[0]])
            frequency = (-1) ** rank * (0.3 + 0.5 * (rank // 2))
            yield Unknown(ModePart(index, "frequency"), sites, 1, frequency, 0.4, -30, 30, prior=5)
            yield Unknown(ModePart(index, "decay"), sites, 1, 0.8, 0.3, 0, 40, prior=8, centre=1)
            # The phase of a mode is gauge, so its first coupling is real.
            low = WEAKEST_COUPLING if len(strings) == 1 else -np.inf
            start = 0.5 / len(strings) ** 0.25
            yield Unknown(ModePart(index, "re", strings[0]), sites, 1, start, 0.25, low)
            for pauli in strings[1:]:
                yield Unknown(ModePart(index, "re", pauli), sites, 1, start / 2, 0.25)
                yield Unknown(ModePart(index, "im", pauli), sites, 1, 0.02)

    def _kernels(self) -> Iterator[Unknown]:
        for order in range(self.structure.order + self.spare_orders + 1):
            # The kernel is taken to change by no more than a few radians in unit time.
            prior = self.kernel_size * (2.0 if order > self.structure.order else 2.5) ** order if order else np.inf
            for a, b in self.free_kernels:
                for c, d in [(a, b), (b, a)] if order and a != b else [(a, b)]:
                    for part in ("re", "im") if order or a != b else ("re",):
                        key = Quantity("kernel", c, d, order, part)
                        start = 0.1 * (a == b and not order)
                        yield Unknown(key, key.sites, key.power, start, 0.05, prior=prior, size=2.0**order)

    def _covariances(self) -> Iterator[Unknown]:
        for a, b in self.structure.covariance_pairs:
            if unordered((a, b)) not in self.confounded:
                key = self.key_of(Quantity("covariance", a, b))
                low = 0 if key.a == key.b else -np.inf
                yield Unknown(key, self._sites(key.a, key.b), 2, least=0.03, low=low)

    def _nuisances(self) -> Iterator[Unknown]:
        for quantity in self.structure.quantities:
            if quantity.kind in READOUT:
                yield Unknown(quantity, quantity.sites, 0, start=0.01, low=0, high=0.45)
            elif quantity.kind in ("relaxation", "dephasing"):
                yield Unknown(quantity, quantity.sites, 1, least=0.05, low=0, high=40)
        for jump in self.jumps:
            sites = tuple(sorted({*jump.a.sites, *jump.b.sites}))
            yield Unknown(jump, sites, 1, least=0.03, low=0 if jump.a == jump.b else -20, high=20)

    def readout_places(self, sites: tuple[int, ...]) -> Ints:
        """Where P(1|0) and P(0|1) of each site are in θ, in that order. Empty if there are none."""
        kinds = READOUT if self.structure.readout else ()
        return np.array([self.place[Quantity(kind, qubit=q)] for q in sites for kind in kinds], int)  # type: ignore[arg-type]

    def adopt(self, other: "Ansatz", theta: Floats) -> Floats:
        """θ with the values of `other` wherever it has the same unknown, and 0 elsewhere."""
        return np.array([theta[other.place[u.key]] if u.key in other.place else 0.0 for u in self.unknowns])

    def couplings(self, index: int, theta: Floats) -> dict[Pauli, complex]:
        places = {
            p: [self.place.get(ModePart(index, part, p)) for part in ("re", "im")] for p in self.structure.modes[index]
        }
        return {p: complex(*(0.0 if at is None else theta[at] for at in parts)) for p, parts in places.items()}

    def mode(self, index: int, theta: Floats) -> Mode:
        """In the fit's own unit of time."""
        frequency, decay = (float(theta[self.place[ModePart(index, part)]]) for part in ("frequency", "decay"))
        return Mode(frequency, decay, self.couplings(index, theta))

    @cached_property
    def mode_places(self) -> dict[int, list[int]]:
        """Where each mode is in θ: ω, γ, then its couplings."""
        found: dict[int, list[int]] = {}
        for place, unknown in enumerate(self.unknowns):
            if isinstance(unknown.key, ModePart):
                found.setdefault(unknown.key.mode, []).append(place)
        return found

    def at_device(self, device: Parameters) -> Floats:
        """θ for a device. A mode of the ansatz takes the first unused one that couples to none but its strings."""
        theta, spare = self.table["start"].copy(), dict(enumerate(device.modes))
        for place, unknown in enumerate(self.unknowns):
            if isinstance(unknown.key, Quantity):
                theta[place] = device.value(unknown.key) * self.unit**unknown.power
        for index, places in self.mode_places.items():
            strings = self.structure.modes[index]
            fitting = (i for i in chain([index], spare) if i in spare and set(spare[i].couplings) <= set(strings))
            if (match := next(fitting, None)) is not None:
                theta[places] = mode_values(spare.pop(match), strings) * self.unit
        return np.clip(theta, self.table["low"], self.table["high"])

    def generator(self, theta: Floats) -> Generator:
        """G at θ. It is linear in θ, so a pattern that is grown here serves other values too."""
        builder = Builder(self.structure.n_sites)
        weights = {unknown.key: Weight(1, slot) for slot, unknown in enumerate(self.unknowns, start=1)}
        for term in self.structure.terms:
            key = self.key_of(Quantity("lambda", term))
            builder.hamiltonian(term, weights.get(key) or Weight(self.structure.known[key.a] * self.unit))
        for index in self.mode_places:
            parts = {p: [ModePart(index, "re", p), ModePart(index, "im", p)] for p in self.structure.modes[index]}
            couplings = {p: (weights[re], weights.get(im, Weight(0))) for p, (re, im) in parts.items()}
            builder.mode(weights[ModePart(index, "frequency")], weights[ModePart(index, "decay")], couplings)
        self._add_pairings(builder, weights, theta)
        for rate, weight in weights.items():
            if isinstance(rate, Jump):
                add_jump(builder, rate, weight)
            elif isinstance(rate, Quantity) and rate.kind in ("relaxation", "dephasing"):
                getattr(builder, rate.kind)(rate.qubit, weight)
        return builder.build(np.append(1.0, theta))

    def _add_pairings(self, builder: Builder, weights: Mapping[Hashable, Weight], theta: Floats) -> None:
        """Σ and the free kernels. Leg (kind, c, k) carries the k-th derivative of the pairings that P_c opens."""
        pairings = [key for key in weights if isinstance(key, Quantity) and key.kind in ("kernel", "covariance")]
        # A leg opens and closes at about the same rate, so that its amplitude tells how much it matters.
        spreads: dict[tuple[str, Pauli], float] = {}
        for key in pairings:
            for end in ((key.kind, key.a), (key.kind, key.b)) if not key.order else ():
                spreads[end] = max(spreads.get(end, 1e-6), abs(theta[self.place[key]]) ** 0.5)
        legs: dict[tuple[str, Pauli, int], int] = {}

        def strings(kind: str, pauli: Pauli) -> list[Pauli]:
            return self.members(pauli) if kind == "covariance" else [pauli]

        def leg(kind: str, c: Pauli, k: int) -> int:
            if (kind, c, k) not in legs:
                legs[kind, c, k] = builder.new_leg()
                if k:
                    builder.drift(leg(kind, c, k - 1), legs[kind, c, k], Weight(_DRIFT))
                for pauli in () if k else strings(kind, c):
                    builder.open(pauli, legs[kind, c, k], Weight(spreads[kind, c]))
            return legs[kind, c, k]

        for key in pairings:
            close = builder.close_real if key.part == "re" else builder.close_imaginary
            mirrored = [(key.b, key.a, 1 if key.part == "re" else -1)] if not key.order and key.a != key.b else []
            for c, d, sign in [(key.a, key.b, 1), *mirrored]:
                for pauli in strings(key.kind, d):
                    close(
                        pauli,
                        leg(key.kind, c, key.order),
                        weights[key].times(sign / spreads[key.kind, c] / _DRIFT**key.order),
                    )

    def report(self, theta: Floats) -> tuple[Floats, sparse.csr_array]:
        """The structure's quantities in the fit's own unit, and their derivatives by θ: (quantities, unknowns)."""
        quantities = self.structure.quantities
        values, rows, columns, slopes = np.zeros(len(quantities)), [], [], []
        for row, quantity in enumerate(quantities):
            key, terms = self.key_of(quantity), []
            if key in self.place:
                values[row], terms = theta[self.place[key]], [(self.place[key], 1.0)]
            elif quantity.kind == "lambda":
                values[row] = self.structure.known[key.a] * self.unit
            for index in self.modes_of(quantity.a, quantity.b) if quantity.kind == "kernel" else ():
                value, gradient = self._mode_kernel(index, quantity, theta)
                values[row] += value
                terms += gradient
            rows += [row] * len(terms)
            columns += [place for place, _ in terms]
            slopes += [slope for _, slope in terms]
        return values, sparse.csr_array((slopes, (rows, columns)), (len(quantities), len(self)))

    def _mode_kernel(self, index: int, quantity: Quantity, theta: Floats) -> tuple[float, list[tuple[int, float]]]:
        """A part of K_ab^(m) = v_a* v_b z^m, and its derivatives."""
        mode, m = self.mode(index, theta), quantity.order
        a, b, z = mode.couplings[quantity.a].conjugate(), mode.couplings[quantity.b], mode.exponent
        by_z = a * b * m * z ** max(m - 1, 0)
        slopes = [
            (ModePart(index, "frequency"), -1j * by_z),
            (ModePart(index, "decay"), -by_z / 2),
            (ModePart(index, "re", quantity.a), b * z**m),
            (ModePart(index, "im", quantity.a), -1j * b * z**m),
            (ModePart(index, "re", quantity.b), a * z**m),
            (ModePart(index, "im", quantity.b), 1j * a * z**m),
        ]
        turn = 1 if quantity.part == "re" else -1j
        return (turn * a * b * z**m).real, [(self.place[k], (turn * s).real) for k, s in slopes if k in self.place]
