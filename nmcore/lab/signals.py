"""The curves of a fit, with all of the data that it could have used."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.curves import Curves
from nmcore.estimate.fit import Curve, Fit
from nmcore.lab.choices import Choices
from nmcore.lab.sweeps import suited
from nmcore.methods import fit as bare_fit
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers


@dataclass(frozen=True, eq=False)
class Signals:
    """`data` is whole, and `fit` was made of what the `choices` keep of it."""

    structure: Structure
    data: Data
    choices: Choices
    fit: Fit

    def __post_init__(self) -> None:
        with suppress(InputError):  # The fit has failed for the same reason, and says so.
            structure, data = suited(self.structure, self.data)
            vars(self).update(structure=structure, data=data)

    def curves(self, quantity: Quantity, pulses: int | None = None) -> list[Curve]:
        """The fit's own curves with their left-out points, or else the bare data on the quantity's qubits.

        Those with so many `pulses` come first, if the fit is by likelihood.
        """
        if isinstance(workings := self.fit.workings, Curves):
            curves = workings.curves(quantity, pulses=pulses)
        else:
            curves = workings.curves(quantity) if workings else []
        with suppress(InputError, AccuracyError):
            if not any(len(curve.durations) for curve in curves):
                return Curves(self.structure, self.data).curves(quantity, pulses=pulses)
            if self.choices.durations:
                whole = {curve.label: curve for curve in self._whole(quantity)}
                return [self._restored(curve, whole.get(curve.label)) for curve in curves]
        return curves

    def _whole(self, quantity: Quantity) -> list[Curve]:
        if isinstance(self.fit.workings, Curves):
            return Curves(self.structure, self.data).curves(quantity, most=None)
        return self._series.workings.curves(quantity) if self._series.workings else []

    @cached_property
    def _series(self) -> Fit:
        """The series' signals are sums of traces, which only its estimator forms."""
        data = replace(self.choices, durations=frozenset()).kept(self.data)
        return bare_fit(self.structure, data, self.choices.method, Workers())

    def _restored(self, curve: Curve, whole: Curve | None) -> Curve:
        if whole is None:
            return curve
        out = np.isin(whole.durations, list(self.choices.durations))
        whole = replace(whole, fitted=np.full(len(out), np.nan), used=np.zeros(len(out), bool))
        order = np.argsort(np.append(curve.durations, whole.durations[out]))
        columns: Any = {
            name: np.append(getattr(curve, name), getattr(whole, name)[out])[order]
            for name in ("durations", "values", "errors", "fitted", "used")
        }
        return replace(curve, **columns)
