"""What to do about a reason, as data: the command line words it as a flag, and the page as a button."""

from dataclasses import dataclass
from typing import Literal

RemedyKind = Literal["max_duration", "method", "robust", "bit_order", "term", "readout", "last_run", "plan"]


@dataclass(frozen=True)
class Remedy:
    """One change after which to fit again.

    `max_duration`, `method`, `robust` and `bit_order` are settings, and `value` is the one to use. The others change
    the model: `term` adds the string `value` to the Hamiltonian, and `readout` learns the readout errors.
    `last_run` fits only the last file, and `plan` asks for the circuits that were run.
    """

    kind: RemedyKind
    value: float | str | bool = True
