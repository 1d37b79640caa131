"""Data together with where it came from."""

from dataclasses import dataclass

from nmcore.data.signals import Data
from nmcore.errors import InputError
from nmcore.model.structure import Structure


@dataclass(frozen=True, eq=False)
class Dataset:
    """The sum of the data in `files`. `doubts` say what speaks against adding them, and keep a fit from being good.

    `notes` say what was assumed in reading them. `bit_order` is the one that some file was read in.
    `runs` is the data of each file, if they are to be fitted apart as well. `structure` is the model that the files
    imply, as an atom array's job does.
    """

    data: Data
    files: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bit_order: str | None = None
    runs: tuple[Data, ...] = ()
    structure: Structure | None = None

    def check_unit(self, structure: Structure) -> None:
        """Refuse a model whose unit of time is not that of the files' own."""
        if self.structure and structure.time_unit != (unit := self.structure.time_unit):
            raise InputError(f"the data counts time in {unit}. Give the model in that unit, or none.", "time_unit")
