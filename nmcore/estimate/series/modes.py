"""From kernel derivatives to lossy modes: K_ab^(m)(0) = Σ_l conj(v_al) v_bl z_l^m, with z = −iω − γ/2.

A matrix pencil gives a first answer, and weighted least squares polishes it and gives its errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx
from scipy.optimize import least_squares, linear_sum_assignment
from scipy.special import chdtrc

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.estimate.fit import Fit, ModeEstimate
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources.mode import Mode

MAX_LINKED_MODES = 40


def find_modes(structure: Structure, fit: Fit) -> tuple[ModeEstimate, ...]:
    """The modes of `structure.modes`, from the kernel derivatives in a fit.

    An InputError says that the derivatives are too few. A mode is taken as cold unless the data demands warmth.
    """
    on_coupling: dict[Pauli, list[Quantity]] = {}
    for estimate in fit.estimates:
        if estimate.quantity.kind == "kernel" and estimate.value is not None:
            on_coupling.setdefault(estimate.quantity.a, []).append(estimate.quantity)
    found: dict[int, ModeEstimate] = {}
    for members in _linked(structure.modes):
        ansatz = [tuple(dict.fromkeys(structure.modes[index])) for index in members]
        couplings = dict.fromkeys(pauli for mode in ansatz for pauli in mode)
        quantities = [q for pauli in couplings for q in on_coupling.get(pauli, ()) if q.b in couplings]
        cluster = _Cluster(ansatz, quantities)
        cluster.check_enough(structure.order, f"learn.modes[{members[0]}]")
        found.update(zip(members, _solve(cluster, fit), strict=True))
    return tuple(found[index] for index in sorted(found))


def _linked(modes: Sequence[Sequence[Pauli]]) -> Iterator[list[int]]:
    """Groups of modes that share couplings, and so must be told apart together."""
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(modes)))
    first: dict[Pauli, int] = {}
    graph.add_edges_from_no_data([(first.setdefault(p, i), i) for i, mode in enumerate(modes) for p in mode])
    return (sorted(group) for group in rustworkx.connected_components(graph) if modes[min(group)])


@dataclass(frozen=True, eq=False)
class _Cluster:
    """Linked modes and the derivatives that tell of them.

    The modes are one array (mode, 3 + 2 × coupling): ω, γ, n̄, then Re v and Im v on every coupling of the cluster.
    """

    ansatz: Sequence[tuple[Pauli, ...]]
    quantities: Sequence[Quantity]

    @cached_property
    def couplings(self) -> dict[Pauli, int]:
        return {p: i for i, p in enumerate(dict.fromkeys(pauli for mode in self.ansatz for pauli in mode))}

    @cached_property
    def _indices(self) -> Floats:
        rows = [(self.couplings[q.a], self.couplings[q.b], q.order, q.part == "im") for q in self.quantities]
        return np.array(rows, int).reshape(-1, 4).T

    def free(self, warm: bool = False) -> Floats:
        """Which entries are fitted. A mode's phase is fixed by making its first coupling real."""
        mask = np.zeros((len(self.ansatz), 3 + 2 * len(self.couplings)), bool)
        mask[:, :3] = True, True, warm
        for row, mode in zip(mask, self.ansatz, strict=True):
            for pauli in mode:
                row[3 + 2 * self.couplings[pauli] :][:2] = True, pauli != mode[0]
        return mask

    def predict(self, modes: Floats) -> tuple[Floats, Floats]:
        """The quantities, and their gradient (quantity, mode, entry)."""
        a, b, order, imaginary = self._indices
        z, v = -1j * modes[:, 0] - modes[:, 1] / 2, (modes[:, 3::2] + 1j * modes[:, 4::2]).T
        power, slope = z ** order[:, None], order[:, None] * z ** np.maximum(order - 1, 0)[:, None]
        strength, rows = v[a].conj() * v[b], np.arange(len(a))
        gradient = np.zeros((len(a), *modes.shape), complex)
        gradient[:, :, 0], gradient[:, :, 1] = -1j * strength * slope, -0.5 * strength * slope
        for column, unit in ((3, 1), (4, 1j)):
            gradient[rows, :, column + 2 * a] += np.conj(unit) * v[b] * power
            gradient[rows, :, column + 2 * b] += unit * v[a].conj() * power
        # Warmth multiplies the real part by 2 n̄ + 1, and leaves the imaginary part alone.
        part = np.where(imaginary[:, None], -1j, 2 * modes[:, 2] + 1)
        real = (gradient * part[..., None]).real
        real[:, :, 2] = 2 * (strength * power).real * (1 - imaginary[:, None])
        return (strength * power * part).real.sum(axis=1), real

    def is_fixed(self, warm: bool) -> bool:
        """Whether these derivatives fix modes in general position."""
        free = self.free(warm)
        generic = np.random.default_rng(0).uniform(0.5, 1.5, free.shape) * free
        return len(self.quantities) >= free.sum() == np.linalg.matrix_rank(self.predict(generic)[1][:, free])

    def check_enough(self, order: int, where: str) -> None:
        if len(self.ansatz) > MAX_LINKED_MODES:
            raise InputError(
                f"{len(self.ansatz)} modes are linked by shared couplings, and at most {MAX_LINKED_MODES} can be "
                "told apart from derivatives. Use the likelihood method.",
                where,
            )
        if not self.is_fixed(warm=False):
            n = len(self.ansatz)
            raise InputError(
                f"too few derivatives: {n} mode{'s have' if n > 1 else ' has'} {self.free().sum()} real unknowns, "
                f"which the {len(self.quantities)} known kernel values up to order {order} do not fix. "
                f"Raise learn.order ({n} mode{'s' * (n > 1)} on one coupling need{'s' * (n == 1)} {2 * n - 1}), "
                "list the kernels between a mode's couplings, or ask for fewer modes.",
                where,
            )

    def matrices(self, values: Floats) -> Floats:
        """K^(m) as (order, coupling, coupling)."""
        a, b, order, imaginary = self._indices
        found = np.zeros((order.max() + 1, len(self.couplings), len(self.couplings)), complex)
        np.add.at(found, (order, a, b), values * 1j**imaginary)
        found[0] += found[0].conj().T - np.diag(found[0].diagonal())
        return found

    def packed(self, z: Floats, v: Floats) -> Floats:
        """Modes from exponents and couplings (mode, coupling)."""
        lead = v[np.arange(len(z)), [self.couplings[mode[0]] for mode in self.ansatz]]
        v = np.ascontiguousarray(v * np.exp(-1j * np.angle(lead))[:, None])
        return np.column_stack([-z.imag, np.maximum(-2 * z.real, 1e-9), 0 * z.real, v.view(float)]) * self.free()


def matrix_pencil(moments: Floats, n_modes: int) -> tuple[Floats, Floats] | None:
    """Exponents z and couplings v (mode, coupling) of `moments[m]` = Σ_l conj(v_l) v_lᵀ z_l^m.

    The z are the eigenvalues of the shift between two block Hankel matrices. None if those are too small.
    """
    depth = len(moments) // 2
    if n_modes > depth * moments.shape[1]:
        return None
    first, shifted = (np.block([[moments[i + j + s] for j in range(depth)] for i in range(depth)]) for s in (0, 1))
    left, sizes, right = np.linalg.svd(first)
    sizes = np.maximum(sizes[:n_modes], 1e-14 * sizes[0] + 1e-300)
    left, right, n = left[:, :n_modes], right[:n_modes], moments.shape[1]
    z, mixing = np.linalg.eig(left.conj().T @ shifted @ right.conj().T / sizes)
    residues = (left @ mixing).T[:, :n, None] * (np.linalg.pinv(mixing) @ (sizes[:, None] * right))[:, None, :n]
    weights, vectors = np.linalg.eigh((residues + residues.conj().transpose(0, 2, 1)) / 2)
    return z, vectors[:, :, -1].conj() * np.sqrt(abs(weights[:, -1:]))


def _starts(cluster: _Cluster, moments: Floats) -> Iterator[Floats]:
    allowed = cluster.free()[:, 3::2]
    if (pencil := matrix_pencil(moments, len(allowed))) is not None and np.isfinite(pencil[1]).all():
        z, v = pencil
        # Each found mode goes to the listed mode whose couplings it stays within.
        order = linear_sum_assignment(~allowed @ abs(v.T) ** 2)[1]
        yield cluster.packed(z[order], v[order])
    # Where the pencil has no room, or noise has misled it, start from even shares of K(0).
    rng = np.random.default_rng(0)
    shares = allowed * np.sqrt(abs(moments[0].diagonal()) / allowed.sum(axis=0))
    shares = shares * np.exp(1j * np.angle(moments[0, allowed.argmax(axis=1)]))
    for _ in range(6):
        yield cluster.packed(-rng.uniform(0.1, 0.7, len(allowed)) + 1j * rng.normal(0, 1, len(allowed)), shares)


def _solve(cluster: _Cluster, fit: Fit) -> Iterator[ModeEstimate]:
    rows = [fit.places[quantity] for quantity in cluster.quantities]
    values, errors = np.array([(fit.estimates[row].value, fit.estimates[row].error) for row in rows], float).T
    orders = np.array([quantity.order for quantity in cluster.quantities])
    # Work in units in which K(0) and its rate of change are of order 1.
    size = np.hypot(values, errors)[orders == 0].max() or 1.0
    rate = (np.hypot(values, errors)[orders == orders.max()].max() / size) ** (1 / orders.max()) or 1.0
    scale = size * rate**orders
    values, errors = values / scale, np.maximum(errors / scale, 1e-13)
    correlation = np.eye(len(rows))
    if fit.covariance is not None:
        known = fit.covariance[rows][:, rows].toarray() / np.outer(errors * scale, errors * scale)
        correlation += 0.999 * (known - np.diag(known.diagonal()))
    whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / errors

    def polish(start: Floats, warm: bool) -> tuple[float, Floats, bool]:
        free = cluster.free(warm)
        lower = np.broadcast_to(np.where(np.isin(np.arange(free.shape[1]), (1, 2)), 0, -np.inf), free.shape)

        def spread(x: Floats) -> Floats:
            modes = np.zeros(free.shape)
            modes[free] = x
            return modes

        found = least_squares(
            lambda x: whiten @ (cluster.predict(spread(x))[0] - values),
            start[free],
            lambda x: whiten @ cluster.predict(spread(x))[1][:, free],
            bounds=(lower[free], np.inf),
            max_nfev=60,
            xtol=1e-13,
            ftol=1e-6,
        )
        return 2 * found.cost, spread(found.x), warm

    def fits(found: tuple[float, Floats, bool]) -> bool:
        return chdtrc(max(len(rows) - cluster.free(found[2]).sum(), 1), found[0]) > 1e-3

    best: tuple[float, Floats, bool] = (np.inf, np.zeros(0), False)
    for start in _starts(cluster, cluster.matrices(values)):
        best = min(best, polish(start, False), key=lambda found: found[0])
        if not fits(best) and cluster.is_fixed(warm=True) and fits(warmer := polish(best[1], True)):
            best = warmer
        if fits(best):
            break
    chi2, modes, warm = best
    free = cluster.free(warm)
    _, sizes, directions = np.linalg.svd(whiten @ cluster.predict(modes)[1][:, free], full_matrices=False)
    sigma: Floats = np.zeros(free.shape)
    sigma[free] = np.linalg.norm(directions / np.maximum(sizes, 1e-30)[:, None], axis=0)
    if not fits(best):
        sigma *= np.sqrt(chi2 / max(len(rows) - free.sum(), 1))
    for listed, row, error in zip(cluster.ansatz, modes, sigma, strict=True):
        at = {pauli: 3 + 2 * cluster.couplings[pauli] for pauli in listed}
        sign = -1 if row[at[listed[0]]] < 0 else 1
        v = {pauli: sign * complex(row[i], row[i + 1]) * size**0.5 for pauli, i in at.items()}
        v_errors = {pauli: float(np.hypot(error[i], error[i + 1]) * size**0.5) for pauli, i in at.items()}
        # The errors are those of a linearised fit, and mean little once they rival the values.
        sharp = np.hypot(error[0], error[1] / 2) < 0.5 * np.hypot(row[0], row[1] / 2)
        supported = fits(best) and sharp and any(abs(v[pauli]) > 6 * v_errors[pauli] for pauli in listed)
        mode = Mode(float(row[0] * rate), float(row[1] * rate), v, float(row[2]))
        yield ModeEstimate(mode, float(error[0] * rate), float(error[1] * rate), v_errors, bool(supported))
