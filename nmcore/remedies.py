"""What to do about a reason, as data: the command line words it as a flag, and the page as a button."""

from dataclasses import dataclass
from typing import Literal, get_args

SettingKind = Literal["max_duration", "method", "robust", "bit_order", "last_run", "plan", "experiment"]


@dataclass(frozen=True)
class Remedy:
    """One change after which to fit again.

    `max_duration`, `method`, `robust` and `bit_order` are settings, and `value` is the one to use. The others change
    the model, as a proposal does, and `value` names the strings or the rate, and for `drop` the kind too. But
    `last_run` fits only the last file, `plan` asks for the circuits that were run, and `experiment` for a sweep's.
    """

    kind: str
    value: float | str | bool = True

    @property
    def changes_model(self) -> bool:
        return self.kind not in get_args(SettingKind)


BY_LIKELIHOOD = (Remedy("method", "likelihood"),)  # the remedies for whatever the series cannot do
