"""A model from the tables of its file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nmcore.errors import InputError
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.schema import Checked, Document, check_keys, names_from, take, whole
from nmcore.model.structure import Hardware, Structure, TimeUnit
from nmcore.model.term import Control, Term, by_name
from nmcore.sources import LEARN_KEYS

FORMAT = 1
LEARN_TABLE = (*LEARN_KEYS, "sites")


@dataclass(frozen=True)
class _ModelFile(Checked):
    """The top level of the file. `terms` and `controls` are read first, since the other tables use their names."""

    lattice: Lattice
    format: int = FORMAT
    name: str = ""
    time_unit: TimeUnit | None = None
    terms: Any = None
    controls: Any = None
    learn: Document = field(default_factory=dict)
    hardware: Hardware = Hardware()
    device: Parameters | None = None


def named_terms(document: Document) -> list[Term]:
    """The `terms` and `controls` of a model file or a result."""
    terms = [
        kind(name, weights)
        for kind in (Term, Control)
        for name, weights in take(Mapping[str, Mapping[str, float]], document.get(kind.table, {}), kind.table).items()
    ]
    return list(by_name(terms).values())


def term_tables(terms: Iterable[Term]) -> dict[str, Document]:
    """The way back, without a table that would be empty."""
    tables: dict[str, Document] = {}
    for term in terms:
        tables.setdefault(term.table, {})[term.name] = term.weights
    return tables


def check_format(document: Document) -> None:
    """Refuse a model file or a result that is of a later format."""
    if (number := whole(document.get("format", FORMAT), "format")) != FORMAT:
        raise InputError(
            f"this nmlearn reads format {FORMAT}, not {number}. Update nmlearn, or correct the number.", "format"
        )


def model_of(document: Document) -> Model:
    """From the tables of a model file."""
    check_format(document)
    with names_from(named := named_terms(document)):
        file = take(_ModelFile, document)
        file.lattice.require_sites()
        check_keys(file.learn, LEARN_TABLE, "learn")
        controls = [term for term in named if term.control]
        structure = Structure(
            file.lattice, **file.learn, controls=controls, hardware=file.hardware, time_unit=file.time_unit
        )
    return Model(structure, file.device, file.name)
