"""One model added beside another."""

from dataclasses import replace

from dashboard.screens.workbench.editing.terms import invent_device
from nmcore.model.parameters import Model
from nmcore.model.relabel import join


def paste(model: Model, piece: Model, gap: float) -> Model:
    """The piece's sites come last, `gap` to the right of the lattice. An empty model becomes the piece."""
    ours = model.structure.lattice.sites
    if not ours:
        return replace(piece, name=model.name)
    shift = max(x for x, _ in ours) + gap - min(x for x, _ in piece.structure.lattice.sites)
    return join(model, invent_device(piece) if model.device and not piece.device else piece, shift)
