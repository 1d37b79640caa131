"""Sweeps with no model are explained qubit by qubit, so that each gets its own noise and none spoils another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.sweep import POWER_RABI, Sweep
from nmcore.estimate.curves import JoinedCurves
from nmcore.estimate.explanation import Explanation
from nmcore.estimate.findings import Finding, worst
from nmcore.estimate.fit import Fit, Misfit
from nmcore.grouping import grouped
from nmcore.lab.sweeps import reading_notes, suited, sweeps_of, usual_structure
from nmcore.model.changes import changed
from nmcore.model.quantity import KINDS
from nmcore.model.structure import Structure

# Sweeps that are fitted together when those of their qubit disagree. A spin lock takes its strength from a Rabi.
_FAMILIES = {"t1": 0, "ramsey": 1, "rabi": 3, "spinlock": 3}
DISAGREE = "No one model describes all of the sweeps, so each kind was fitted alone, and only its own number holds."


def explained_apart(
    bare: Structure, dataset: Dataset, explain: Callable[[Structure, Dataset], Explanation]
) -> Explanation:
    """One explanation of a dataset of sweeps, from those that `explain` gives for each qubit's.

    The data is `suited` to the `bare` lattice already. A power Rabi shares nothing with the other sweeps of its
    qubit, and is explained alone.
    """
    data: Any = dataset.data
    bare = replace(bare, time_unit=bare.time_unit or sweeps_of(data)[0].unit)

    def each(whole: Dataset, key: Callable[[Sweep], Any]) -> Iterator[tuple[Dataset, Explanation]]:
        def only(counts: Any, wanted: Any) -> Counts:
            return counts[np.array([key(sweep) == wanted for sweep in counts.sweeps["sweep"]])]

        for wanted in sorted(set(map(key, sweeps_of(whole.data)))):
            runs = tuple(only(suited(bare, run)[1], wanted) for run in whole.runs)
            part = replace(whole, data=only(whole.data, wanted), runs=runs)
            yield part, explain(suited(usual_structure(bare, sweeps_of(part.data)), part.data)[0], part)

    parts = []
    for own, together in each(dataset, lambda sweep: (sweep.qubit, sweep.experiment == POWER_RABI)):
        if together.fit.verdict != "bad" or len(set(map(_family, sweeps_of(own.data)))) == 1:
            parts.append(together)
            continue
        doubt = Finding("doubtful", DISAGREE, frozenset(together.structure.learned_sites), frozenset(KINDS))
        parts += [replace(one, fit=one.fit.judged(doubt)) for _, one in each(own, _family)]
    if len(parts) == 1:
        return parts[0]
    # An entry of the whole device, such as the time offset, is another for each part.
    entries = [entry for part in parts for entry in part.structure.entries if entry.kind != "time_offset"]
    structure = suited(changed(bare, entries), data)[0]
    steps = (replace(step, text=f"{_name(part.fit)}: {step.text}") for part in parts for step in part.steps)
    rivals = (rival for part in parts for rival in part.rivals)
    return Explanation(structure, _joined([part.fit for part in parts], structure, data), tuple(steps), tuple(rivals))


def _family(sweep: Sweep) -> int:
    return _FAMILIES.get(sweep.experiment, 2)


def _name(fit: Fit) -> str:
    """That of the one qubit that was fitted."""
    site = fit.structure.learned_sites[0]  # type: ignore[union-attr]
    return fit.labels[site] if fit.labels else f"Qubit {site}"


def _joined(fits: Sequence[Fit], structure: Structure, data: Counts) -> Fit:
    """Independent fits as one. Telegraphs and lines are numbered through, and of two like estimates the first stays."""
    every = enumerate((fit, estimate) for fit in fits for estimate in fit.estimates)
    given = grouped((replace(estimate.quantity, index=0), (place, fit, estimate)) for place, (fit, estimate) in every)
    rows: Any = [(one, *like.pop(0)) for one in structure.quantities if (like := given[replace(one, index=0)])]
    places = [place for _, place, _, _ in rows]
    blocks = [np.zeros([len(fit.estimates)] * 2) if fit.covariance is None else fit.covariance for fit in fits]
    curves = {quantity: (fit.workings, estimate.quantity) for quantity, _, fit, estimate in rows}
    misfits = [fit.misfit for fit in fits if fit.misfit]
    by_site = {site: fit.chi2 or 0 for fit in fits for site in fit.structure.learned_sites}  # type: ignore[union-attr]

    def said(field: str) -> tuple[str, ...]:
        """Each sentence once, after the qubits that it is about unless it holds for all."""
        about = grouped(dict.fromkeys((text, _name(fit)) for fit in fits for text in getattr(fit, field)))
        return tuple(
            text if len(names) == len(by_site) else f"{' | '.join(names[:8])}{' …' * (len(names) > 8)}: {text}"
            for text, names in about.items()
            if " was read as " not in text
        )

    listed: Any = {
        field: tuple(item for fit in fits for item in getattr(fit, field))
        for field in ("lab", "spectra", "kernels", "modes")
    }
    return Fit(
        fits[0].method,
        structure.time_unit,
        tuple(replace(estimate, quantity=quantity) for quantity, _, _, estimate in rows),
        worst(fit.verdict for fit in fits),
        said("reasons"),
        float(np.mean(list(by_site.values()))) or None,
        sparse.csr_array(sparse.block_diag(blocks))[places][:, places],
        JoinedCurves(structure, data, parts=curves),
        notes=(*reading_notes(sweeps_of(data)), *said("notes")),
        misfit=Misfit(by_site, {}, max((misfit.size for misfit in misfits), default=0)),
        structure=structure,
        labels=fits[0].labels,
        **listed,
    )
