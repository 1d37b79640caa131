"""Data together with where it came from."""

from dataclasses import dataclass

from nmcore.data.signals import Data


@dataclass(frozen=True, eq=False)
class Dataset:
    """The sum of the data in `files`. `doubts` say what speaks against adding them, and keep a fit from being good.

    `notes` say what was assumed in reading them. `bit_order` is the one that some file was read in.
    `runs` is the data of each file, if they are to be fitted apart as well.
    """

    data: Data
    files: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bit_order: str | None = None
    runs: tuple[Data, ...] = ()
