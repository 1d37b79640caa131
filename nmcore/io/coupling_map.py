"""A chip's coupling map, as JSON, read as a lattice."""

from nmcore.errors import InputError, at
from nmcore.io.fields import parse_json
from nmcore.io.model_file import MAX_MODEL_BYTES
from nmcore.io.text import StrPath, read_text
from nmcore.model.lattice import Lattice, check_size, laid_out
from nmcore.model.schema import take, whole


def read_coupling_map(path: StrPath) -> Lattice:
    """Read a chip's coupling map as a lattice.

    `path` is a JSON file: a list of edges, or an object with `coupling_map` and optionally `n_qubits` and `coords`.
    Edges may be listed one way or both. Without coordinates the sites are laid out from the edges.

    >>> from pathlib import Path
    >>> _ = Path("chip.json").write_text("[[0, 1], [1, 0], [1, 2]]")
    >>> nm.read_coupling_map("chip.json").bonds
    ((0, 1), (1, 2))
    """
    with at(str(path)):
        return parse_coupling_map(read_text(path, limit=MAX_MODEL_BYTES))


def parse_coupling_map(text: str) -> Lattice:
    document = parse_json(text)
    if not isinstance(document, dict):
        document = {"coupling_map": document}
    if "coupling_map" not in document:
        raise InputError('the key "coupling_map" is missing. Add it, with edges such as [[0, 1], [1, 2]].')
    edges = take(tuple[tuple[int, int], ...], document["coupling_map"] or [], "coupling_map")
    coords = take(tuple[tuple[float, float], ...], document.get("coords") or [], "coords")
    implied = len(coords) or 1 + max(map(max, edges), default=-1)
    n_sites = whole(document.get("n_qubits") or document.get("num_qubits") or implied, "n_qubits")
    check_size(n_sites, "n_qubits")
    if coords and len(coords) != n_sites:
        raise InputError(
            f"{len(coords)} positions are listed for {n_sites} qubits. Give one for each, or none.", "coords"
        )
    try:
        lattice = Lattice(coords, edges) if coords else laid_out(n_sites, edges)
        lattice.require_sites()
    except InputError as error:
        raise InputError(error.problem, "coupling_map" + error.where[len("lattice.bonds") :]) from None
    return lattice
