"""The average over a system's static noise: where its nodes lie, and how they give the gradient by Σ."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.dense import nodes
from nmcore.engines.dense.nodes import Quadrature
from nmcore.engines.dense.system import DenseSystem

_GRID_SIZE = 700  # up to here a grid is taken without trying draws
_FEW_AXES = 3  # On so few, a grid of any size beats draws.
_FEWEST_DRAWS = 64
_QUICK = 3e-3  # seconds: a pass this quick is not worth making leaner
_STALE = 1.5  # the factor by which noise may change before its nodes are counted anew
_BELOW_ZERO = 0.03  # the turn over which a negative variance is continued
_LEAST_DRAWN = 0.3  # the turn below which draws cannot tell one factor's effect from the errors of the others


class Nodes(NamedTuple):
    """The weights of the system's noise at each node (nodes, noise), and the share of each node in the mean.

    A derivative by Σ_ab is the sum over nodes and actions c of `curvature[a, b, c]` × the tangent by c.
    """

    shifts: Floats
    weights: Floats
    curvature: Callable[[int, int], Floats] | None = None


class _Axes(NamedTuple):
    """The principal axes of the noise, in units in which each action turns a signal by at most 1 per unit weight.

    `axes` is (actions, axes). Actions that have no noise at all are on none.
    """

    units: Floats
    variances: Floats
    axes: Floats

    @property
    def widths(self) -> Floats:
        return np.sqrt(np.maximum(self.variances, 0))

    @property
    def own_widths(self) -> Floats:
        """Of each action."""
        return np.linalg.norm(self.axes * self.widths, axis=1)

    @property
    def fewest_draws(self) -> int:
        """A power of 2 that gives each axis more than four."""
        return max(_FEWEST_DRAWS, 1 << (4 * len(self.variances)).bit_length())


class Averaging:
    """Chooses the nodes, for probabilities to `tolerance` on a grid, or to `drawn_tolerance` by draws.

    `chances(values, nodes)` are the probabilities (outcomes, cells).
    `seconds(values, n_nodes)` is their cost, and refuses one that is too high.

    Many-body signals turn far more slowly than the norm of the noise allows. So where a pass is costly, the nodes
    along each action are raised until nothing moves, and that sets the share of the bound that counts.
    """

    def __init__(
        self,
        system: DenseSystem,
        longest: float,
        tolerance: float,
        drawn_tolerance: float,
        chances: Callable[[Floats, Nodes], Floats],
        seconds: Callable[[Floats, float], float],
    ) -> None:
        self._system, self._longest, self._chances, self._seconds = system, longest, chances, seconds
        self._tolerance = tolerance
        self._drawn_tolerance = drawn_tolerance
        self._shares: dict[int, tuple[Floats, float]] = {}
        self._n_draws: tuple[Floats, int] | None = None

    def _axes(self, values: Floats) -> _Axes:
        system = self._system
        longest = max(self._longest + system.dynamics.time_offset.at(values), 1e-3 * self._longest) or 1.0
        units = 1 / (2 * longest * system.sizes[: system.n_gaussian])
        covariance = system.covariance(values) / np.outer(units, units)
        active = system.active(values)
        variances, own = np.linalg.eigh(covariance[np.ix_(active, active)])
        axes = np.zeros((len(units), len(active)))
        axes[active] = own
        return _Axes(units, variances * (abs(variances) > 1e-13 * abs(variances).max(initial=0)), axes)

    def count(self, values: Floats, tolerance: float, fewest: int = 1) -> float:
        """About how many nodes there will be, without trying any."""
        principal = self._axes(values)
        turns = principal.widths * abs(principal.axes).sum(axis=0) / math.sqrt(self._system.space.n_sites)
        size = _grid_size(turns, tolerance, fewest)
        drawn = 4 * _FEWEST_DRAWS if fewest > 1 else max(_GRID_SIZE, 0.3 * min(1, (turns**2).sum()) / tolerance)
        return (min(size, drawn) if _may_draw(principal, size) else size) * 2 ** len(self._system.switches(values))

    def for_chances(self, values: Floats) -> Nodes:
        """A fit may try a Σ that is not positive. The probabilities then go on linearly along its negative axes."""
        principal = self._axes(values)
        tolerance = self._tolerance
        turns = self._turns(values, principal, principal.widths)
        size = _grid_size(turns, tolerance)
        n_draws = self._count_draws(values, principal, size) if _may_draw(principal, size) else size
        self._seconds(values, min(size, n_draws))
        rule = _drawn(principal, n_draws) if n_draws < size else nodes.grid(turns, tolerance)
        # Each negative axis adds a second difference: two shifted copies of the rule, less twice the rule itself.
        shifts = [rule.nodes * principal.widths]
        shares = [1.0]
        for axis in np.flatnonzero(principal.variances < 0):
            share = principal.variances[axis] / (2 * _BELOW_ZERO**2)
            step = _BELOW_ZERO * np.eye(len(turns))[axis]
            shares[0] -= 2 * share
            shifts += [shifts[0] + step, shifts[0] - step]
            shares += [share, share]
        return self._placed(values, principal, np.concatenate(shifts), np.kron(shares, rule.weights))

    def for_slopes(self, values: Floats, tolerance: float) -> Nodes:
        """By Price's theorem a derivative by Σ is half a mean curvature, and by Stein's that is ⟨z × slope⟩ / width.

        So no width may be 0, and the narrow ones are raised as far as the tolerance allows.
        """
        principal = self._axes(values)
        fewest = 2 if self._system.correlations else 1
        widths = np.maximum(principal.widths, math.sqrt(tolerance) / 3 * (fewest - 1))
        # A rule gives the curvature less exactly than the mean, by about the square of the turn.
        turns = self._turns(values, principal, widths)
        size = _grid_size(turns, tolerance, fewest)
        n_draws = principal.fewest_draws * (1 if tolerance > 1e-3 else 4)
        if _may_draw(principal, size) and size > max(n_draws, 0.01 / tolerance):
            rule = _drawn(principal, n_draws)
            widths = np.maximum(widths, _LEAST_DRAWN * (fewest - 1))
        else:
            self._seconds(values, size)
            rule = nodes.grid(turns, tolerance, fewest)
        placed = self._placed(values, principal, rule.nodes * widths, rule.weights)
        weighted = np.tile(rule.nodes, (len(placed.weights) // len(rule.weights), 1)) * placed.weights[:, None]

        def curvature(a: int, b: int) -> Floats:
            """Of the two estimates of a mixed derivative, the one from the wider axis counts more."""
            change = np.outer(principal.axes[a], principal.axes[b]) / (principal.units[a] * principal.units[b])
            change = change if a == b else change + change.T
            along = change * widths[:, None] / (widths[:, None] ** 2 + widths**2)
            return (weighted @ along @ principal.axes.T * principal.units).T

        return placed._replace(curvature=curvature)

    def around(self, values: Floats, base: Nodes, actions: set[int], turn: float) -> Nodes:
        """Nodes for half the second derivative along the sum of these actions, but for the middle of the stencil."""
        step = np.zeros(base.shifts.shape[1])
        step[list(actions)] = size = turn * self._axes(values).units[list(actions)].min()
        return Nodes(np.concatenate([base.shifts + step, base.shifts - step]), np.tile(base.weights, 2) / (2 * size**2))

    def _placed(self, values: Floats, principal: _Axes, along: Floats, weights: Floats) -> Nodes:
        """From positions along the axes, each once for each sign of the switches."""
        shifts = np.zeros((len(along), len(self._system.noise)))
        shifts[:, : len(principal.units)] = along @ principal.axes.T * principal.units
        for switch in self._system.switches(values):
            shifts = np.concatenate([shifts + switch, shifts - switch])
            weights = np.tile(weights / 2, 2)
        return Nodes(shifts, weights)

    def _turns(self, values: Floats, principal: _Axes, widths: Floats) -> Floats:
        bound = widths * abs(principal.axes).sum(axis=0)
        size = _grid_size(bound, self._tolerance)
        is_small = self._system.space.n_sites < 3 and not self._system.space.legs
        if size <= 8 or is_small or self._seconds(values, min(size, _FEWEST_DRAWS)) < _QUICK:
            return bound
        shares = [self._share(values, principal, action) for action in range(len(principal.units))]
        return widths * (shares @ abs(principal.axes))

    def _mark(self, values: Floats, widths: Floats) -> Floats:
        """What the need for nodes depends on: the widths of the noise, and the strengths of what else acts."""
        return np.append(widths + 0.01, self._system.strengths(values))

    def _share(self, values: Floats, principal: _Axes, action: int) -> float:
        width = principal.own_widths[action]
        tolerance = self._tolerance
        mark = self._mark(values, width)
        if action in self._shares and is_near(mark, self._shares[action][0]):
            return self._shares[action][1]
        # For each number of nodes, the largest share of the bound that it serves.
        trials = {nodes.count_nodes(share * width, tolerance): share for share in 0.9 ** np.arange(22, -1, -1)}
        alone = principal._replace(axes=np.eye(len(principal.units))[:, [action]])
        before = None
        best = 1.0
        for share in trials.values() if max(trials) > 2 else ():
            along, weights = nodes.line(share * width, tolerance)
            chances = self._chances(values, self._placed(values, alone, along[:, None] * width, weights))
            if before is not None and distance(chances, before[1]) < tolerance / 2:
                best = before[0]
                break
            before = share, chances
        self._shares[action] = mark, best
        return best

    def _count_draws(self, values: Floats, principal: _Axes, most: float) -> float:
        """Doubled until two sets of draws agree, or a grid would be smaller."""
        mark = self._mark(values, principal.own_widths)
        if self._n_draws is None or not is_near(mark, self._n_draws[0]):
            size = principal.fewest_draws
            before = None
            while size < most:
                rule = _drawn(principal, size)
                chances = self._chances(
                    values, self._placed(values, principal, rule.nodes * principal.widths, rule.weights)
                )
                if before is not None:
                    # The larger set errs by about half of the difference.
                    excess = distance(chances, before) / (2 * self._drawn_tolerance)
                    if excess < 1:
                        break
                    # At best the error falls as 1 / size, so a hopeless case shows early.
                    self._seconds(values, min(size * excess, most))
                size = 2 * size
                before = chances
            self._n_draws = mark, size
        return self._n_draws[1]


def _may_draw(principal: _Axes, grid_size: float) -> bool:
    return grid_size > _GRID_SIZE and len(principal.variances) > _FEW_AXES


def _drawn(principal: _Axes, size: float) -> Quadrature:
    """The draws belong to the actions and not to the axes, so that they move smoothly with Σ."""
    axes = principal.axes[principal.axes.any(axis=1)]
    rule = nodes.draws(len(axes), int(size))
    return rule._replace(nodes=rule.nodes @ axes)


def _grid_size(turns: Floats, tolerance: float, fewest: int = 1) -> float:
    """The nodes of a grid, capped far beyond what could be run so that the number stays finite."""
    return min(math.prod(float(max(nodes.count_nodes(turn, tolerance), fewest)) for turn in turns), 1e43)


def is_near(mark: Floats, old: Floats) -> bool:
    return bool((abs(np.log(mark / old)) < np.log(_STALE)).all())


def distance(chances: Floats, other: Floats) -> float:
    """The root of the χ² per shot in the worst cell. No mean differs by much more."""
    return float(np.sqrt(((chances - other) ** 2 / (abs(chances) + 0.1 / len(chances))).sum(axis=0).max()))
