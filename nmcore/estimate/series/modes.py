"""From kernel derivatives to lossy modes, by least squares on K_ab^(m)(0) = Σ_l conj(v_al) v_bl z_l^m.

Mode l has the couplings v_al and the exponent z_l = −iω − γ/2. A matrix pencil gives the first start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import rustworkx
from scipy.optimize import OptimizeResult, approx_fprime, least_squares, linear_sum_assignment
from scipy.special import chdtrc

from nmcore.arrays import Floats, Mask
from nmcore.errors import InputError
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Fit, ModeEstimate
from nmcore.estimate.spectrum import curves_of_modes
from nmcore.grouping import grouped
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Structure
from nmcore.sources.mode import Mode

MAX_LINKED_MODES = 40
_RANDOM_STARTS = 6
# The columns of a table of modes. Re v and Im v of each string follow them.
_FREQUENCY, _DECAY, _OCCUPATION, _COUPLINGS = range(4)


def with_modes(fit: Fit, structure: Structure) -> Fit:
    """The fit with the structure's modes. They are a reading of the kernels, so any obstacle is only a note."""
    if not structure.modes or fit.verdict == "bad":
        return fit
    pulls = [abs(e.value / e.error) for e in fit.estimates if e.quantity.group == "kernel1" and e.value and e.error]
    if max(pulls, default=np.inf) < 4:
        return fit.judged(Finding("good", "No modes are given: K(1) does not yet stand above its noise."))
    try:
        fit = replace(fit, modes=find_modes(structure, fit))
        return replace(fit, kernels=tuple(curves_of_modes(fit)))
    except InputError as error:
        return fit.judged(Finding("good", f"No modes are given. {error}"))


def find_modes(structure: Structure, fit: Fit) -> tuple[ModeEstimate, ...]:
    """The modes of `structure.modes`, from the kernel derivatives in a fit.

    An InputError says that the derivatives are too few. A mode is taken as cold unless the data demands warmth.
    """
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.extend_from_edge_list([(min(linked), index) for linked in structure.modes_on.values() for index in linked])
    rows_of_mode = grouped(
        (index, row)
        for quantity, row in fit.places.items()
        if quantity.kind == "kernel" and fit[quantity].value is not None
        for index in structure.modes_of(quantity.a, quantity.b)
    )
    modes: dict[int, ModeEstimate] = {}
    # Modes that share a string must be told apart together.
    for members in map(sorted, rustworkx.connected_components(graph)):
        listed = [structure.modes[index] for index in members]
        where = f"learn.modes[{members[0]}]"
        if (n := len(members)) > MAX_LINKED_MODES:
            raise InputError(
                f"{n} modes are linked by shared couplings, and at most {MAX_LINKED_MODES} can be "
                "told apart from derivatives. Use the likelihood method.",
                where,
            )
        if listed[0]:
            equations = _ModeEquations(listed, fit, sorted({row for i in members for row in rows_of_mode[i]}))
            if not equations.can_fix(equations.cold):
                raise InputError(
                    f"too few derivatives: the {len(equations.values)} known kernel values do not fix the modes' "
                    f"{equations.cold.sum()} real unknowns. Raise learn.order (n modes on one coupling need 2n − 1), "
                    "list the kernels between a mode's couplings, or ask for fewer modes.",
                    where,
                )
            modes.update(zip(members, equations.solve(), strict=True))
    return tuple(modes[index] for index in sorted(modes))


class _ModeEquations:
    """The kernel derivatives in the `rows` of a fit, as equations for modes on the `listed` strings.

    The modes are a table (mode, column). `cold` and `warm` mark its unknown entries, without and with the occupations.
    A mode's phase is fixed by making its first coupling real.
    """

    def __init__(self, listed: Sequence[Sequence[Pauli]], fit: Fit, rows: list[int]) -> None:
        self.listed, self.fit, self.rows = listed, fit, rows
        self.column = {pauli: _COUPLINGS + 2 * i for i, pauli in enumerate(dict.fromkeys(chain(*listed)))}
        self.warm = np.zeros((len(listed), _COUPLINGS + 2 * len(self.column)), bool)
        for entries, strings in zip(self.warm, listed, strict=True):
            entries[:_COUPLINGS] = True
            for pauli in strings:
                entries[self.column[pauli] :][:2] = True, pauli != strings[0]
        self.cold = self.warm & (np.arange(self.warm.shape[1]) != _OCCUPATION)
        known = [fit.estimates[row] for row in rows]
        places = [(self.column[q.a], self.column[q.b], q.order, q.part == "im") for q in (e.quantity for e in known)]
        self.a, self.b, self.order, self.is_imaginary = np.reshape(places, (-1, 4)).T
        self.values, self.errors = np.reshape([(e.value, e.error) for e in known], (-1, 2)).T

    def derivatives(self, unknowns: Floats, free: Mask) -> Floats:
        """The left-hand sides, for the table with these `unknowns` in its `free` entries."""
        table = _filled(unknowns, free)
        v = table[:, :-1] + 1j * table[:, 1:]
        z = -1j * table[:, [_FREQUENCY]] - table[:, [_DECAY]] / 2
        cold = v[:, self.a].conj() * v[:, self.b] * z**self.order
        return np.where(self.is_imaginary, cold.imag, (2 * table[:, [_OCCUPATION]] + 1) * cold.real).sum(axis=0)

    def can_fix(self, free: Mask) -> bool:
        """Whether the equations fix these entries, for modes in general position."""
        generic = np.random.default_rng(0).uniform(0.5, 1.5, n := free.sum())
        if len(self.values) < n:
            return False
        return np.linalg.matrix_rank(approx_fprime(generic, self.derivatives, 1e-8, free), rtol=1e-7) == n

    def solve(self) -> Iterator[ModeEstimate]:
        """The first modes that meet the equations within their errors, or else those that come nearest."""
        # Work in units in which K(0) and its rate of change are of order 1.
        sizes = np.hypot(self.values, self.errors)
        highest = self.order.max()
        size = sizes[self.order == 0].max()
        rate = (sizes[self.order == highest].max() / size) ** (1 / highest)
        scale = size * rate**self.order
        correlation = np.eye(len(scale))
        if self.fit.covariance is not None:
            covariance = self.fit.covariance[self.rows][:, self.rows].toarray()
            correlation += 0.999 * (covariance / np.outer(self.errors, self.errors) - correlation)
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / np.maximum(self.errors / scale, 1e-13)

        def fitted(table: Floats, free: Mask) -> OptimizeResult:
            best = least_squares(
                lambda x: whiten @ (self.derivatives(x, free) - self.values / scale),
                table[free],
                bounds=(np.where(np.isin(np.nonzero(free)[1], (_DECAY, _OCCUPATION)), 0, -np.inf), np.inf),
                max_nfev=60,
                xtol=1e-13,
                ftol=1e-6,
            )
            dof = max(len(scale) - len(best.x), 1)
            best.update(free=free, chi2=2 * best.cost / dof, fits=chdtrc(dof, 2 * best.cost) > 1e-3)
            return best

        tried = []
        for start in self._starts(self.values / scale):
            start[:, _DECAY] = abs(start[:, _DECAY])
            tried.append(best := fitted(start, self.cold))
            if not best.fits and self.can_fix(self.warm):
                tried.append(best := fitted(_filled(best.x, self.cold), self.warm))
            if best.fits:
                break
        else:
            best = min(tried, key=lambda one: one.cost)
        _, strengths, directions = np.linalg.svd(best.jac, full_matrices=False)
        sigma = np.linalg.norm(directions / np.maximum(strengths, 1e-30)[:, None], axis=0)
        errors = _filled(sigma * (1 if best.fits else best.chi2**0.5), best.free)
        units = [rate, rate, 1, *[size**0.5] * 2 * len(self.column)]
        for strings, row, error in zip(self.listed, _filled(best.x, best.free) * units, errors * units, strict=True):
            sign = np.copysign(1, row[self.column[strings[0]]])
            v = {pauli: complex(*sign * row[self.column[pauli] :][:2]) for pauli in strings}
            v_errors = {pauli: abs(complex(*error[self.column[pauli] :][:2])) for pauli in strings}
            mode = Mode(row[_FREQUENCY], row[_DECAY], v, row[_OCCUPATION])
            # The errors are those of a linearised fit, and mean little once they rival the values.
            is_sharp = np.hypot(error[_FREQUENCY], error[_DECAY] / 2) < 0.5 * abs(mode.exponent)
            is_supported = best.fits and is_sharp and any(abs(v[pauli]) > 6 * v_errors[pauli] for pauli in strings)
            yield ModeEstimate(mode, float(error[_FREQUENCY]), float(error[_DECAY]), v_errors, bool(is_supported))

    def _starts(self, values: Floats) -> Iterator[Floats]:
        """Tables of modes: the matrix pencil's where it has room, and then random ones in case noise has misled it."""
        moments = np.zeros((self.order.max() + 1, *[self.cold.shape[1]] * 2), complex)
        np.add.at(moments, (self.order, self.a, self.b), values * 1j**self.is_imaginary)
        moments = moments[:, _COUPLINGS::2, _COUPLINGS::2]
        moments[0] += moments[0].conj().T - np.diag(moments[0].diagonal())
        if len(self.listed) <= len(moments) // 2 * len(self.column):
            z, v = matrix_pencil(moments, len(self.listed))
            # Each mode of the pencil goes to the listed mode whose strings it stays within.
            is_listed = self.cold[:, _COUPLINGS::2]
            order = linear_sum_assignment(~is_listed @ abs(v.T) ** 2)[1]
            first = v[order, [self.column[strings[0]] // 2 - 1 for strings in self.listed]]
            couplings = np.ascontiguousarray(v[order] * np.exp(-1j * np.angle(first))[:, None]).view(float)
            yield np.column_stack([-z[order].imag, -2 * z[order].real, 0 * order, couplings])
        yield from np.random.default_rng(0).normal(size=(_RANDOM_STARTS, *self.cold.shape))


def matrix_pencil(moments: Floats, n_modes: int) -> tuple[Floats, Floats]:
    """Exponents z and couplings v (mode, string) of `moments[m]` = Σ_l conj(v_l) v_lᵀ z_l^m.

    The z are the eigenvalues of the shift between two block Hankel matrices, whose size must be `n_modes` or more.
    """
    depth = range(len(moments) // 2)
    n = moments.shape[1]
    first, shifted = (np.block([[moments[i + j + s] for j in depth] for i in depth]) for s in (0, 1))
    left = np.linalg.svd(first)[0][:, :n_modes]
    z, mixing = np.linalg.eig(left.conj().T @ shifted @ np.linalg.pinv(first) @ left)
    # Each mode's part of K(0) is the product of a column and a row, which are conj(v) and v but for a factor.
    columns = left @ mixing
    rows = np.linalg.pinv(columns) @ first[:, :n]
    strengths = abs((columns[:n].T * rows).sum(axis=1))
    return z, rows * np.sqrt(strengths / (abs(rows) ** 2 + 1e-300).sum(axis=1))[:, None]


def _filled(entries: Floats, where: Mask) -> Floats:
    """A table of zeros, but for these entries."""
    table = np.zeros(where.shape)
    table[where] = entries
    return table
