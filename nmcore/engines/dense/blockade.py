"""A strong blockade at the cost of a weak one.

A state of energy E far above the drive W is never reached, but it shifts the others by W²/E, and a series in time
needs E t terms on its account. So such a state gets a *mass* m: the Hamiltonian H becomes S H S, where S is diagonal
with entries 1/√m. That lowers its energy to E/m and keeps W²/E, and indeed every shift at zero frequency. The error is
of order W²/(E × E/m) times the angle by which the state turns, so at a given cost it falls as E grows.
"""

from collections.abc import Callable

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.dense.averaging import distance, is_near
from nmcore.engines.dense.system import DenseSystem

_LOWEST = 4.0  # the first ceiling on the energies, over the fastest rate of everything else
_USUAL = 8.0  # the ceiling that an estimate of the cost assumes, over the first


class Blockade:
    """Sets the `masses` of a system. `chances(values)` are its probabilities without noise, not yet normalised."""

    def __init__(self, system: DenseSystem, chances: Callable[[Floats], Floats]) -> None:
        self._system = system
        self._chances = chances
        self._settled_at: Floats | None = None

    def _masses(self, values: Floats, raised: float) -> Floats | None:
        """Powers of 2 that bring each energy below the ceiling. None if that would save less than half of the work."""
        system = self._system
        if system.space.is_density or system.space.n_sites < 2:
            return None
        energies, reaches, _ = system.energies(values)
        slow = system.levels @ reaches + system.levels[1:] @ abs(energies[1:]).max(axis=1) + 1 / system.longest
        ratios = abs(energies[0]) / (raised * _LOWEST * slow)
        return 2 ** np.ceil(np.log2(np.maximum(ratios, 1))) if ratios.max() > 2 else None

    def guess(self, values: Floats) -> None:
        """For an estimate of the cost, which must be quick."""
        if self._settled_at is None:
            self._system.masses = self._masses(values, _USUAL)

    def settle(self, values: Floats, tolerance: float) -> None:
        """Double the ceiling until the probabilities stay within `tolerance`, and keep it while the values are near."""
        system = self._system
        strengths = self._system.strengths(values)
        if self._settled_at is not None and is_near(strengths, self._settled_at):
            return
        # The first ceiling is worth a run only if there is a second to confirm it.
        system.masses = None if self._masses(values, 2) is None else self._masses(values, 1)
        before = None
        raised = 1
        while system.masses is not None:
            chances = self._chances(values)
            # A state that is truly reached, by a gate or at the start, shows as probability that is missing.
            if before is not None and max(distance(chances, before), abs(chances.sum(axis=0) - 1).max()) < tolerance:
                break
            before = chances
            raised = 2 * raised
            system.masses = self._masses(values, raised)
        self._settled_at = strengths
