"""Every kind of entry can be added and dropped by its remedy alone, as after a result was saved."""

from dataclasses import replace

import pytest

from nmcore import InputError, Structure, Term
from nmcore.model.changes import changed, remedied, remedy_of, title_of
from nmcore.model.lattice import chain
from nmcore.remedies import Remedy
from nmcore.sources import SOURCES
from nmcore.sources.mode import ModeCouplings, Modes
from nmcore.sources.source import Frame
from tests.laboratory_devices import z

DRIVE = Term("Omega", {"X0": 0.5, "X1": 0.5})
START = Structure(chain(2), (z(0), DRIVE), ((z(1), z(1)),), modes=((z(1),),))
# What each source would propose: its first and its last candidate, and its noise on a string and on a named term.
# Preparation error is proposed only once readout error is listed.
EXAMPLES = [
    entry
    for source in SOURCES
    for candidates in [list(source.candidates(START)) or list(source.candidates(replace(START, readout=True)))]
    for entry in dict.fromkeys([*candidates[:1], *candidates[-1:], source.on_string(z(0)), source.on_string(DRIVE)])
    if entry
]


def owners(structure):
    return {unknown.entry for source in SOURCES for unknown in source.unknowns(Frame(structure, 1.0))}


def test_every_source_with_entries_proposes_some():
    assert {entry.source for entry in EXAMPLES} == {source for source in SOURCES if source.kind} - {ModeCouplings()}


@pytest.mark.parametrize("entry", EXAMPLES, ids=str)
def test_an_entry_brings_its_unknowns_and_takes_them_away_again(entry):
    grown = remedied(START, remedy_of(entry))
    assert owners(grown) == set(grown.entries) == {*START.entries, entry}
    assert (changed(grown, [entry]) != grown) == entry.source.repeats
    assert remedied(grown, remedy_of(entry, drop=True)) == changed(START, removed=[entry]) == START
    assert title_of(remedy_of(entry, drop=True)) == f"Drop {entry}"


def test_a_coupling_extends_its_mode_and_lists_the_new_kernels():
    grown = remedied(START, Remedy("coupling", "Z1, Z0"))
    assert grown.modes == ((z(1), z(0)),)
    assert set(grown.kernels) == {(z(1), z(1)), (z(1), z(0)), (z(0), z(0))}


def test_a_dropped_term_leaves_no_guess_and_no_group_behind():
    structure = Structure(chain(2), (z(0), z(1)), guess={z(0): 1.0}, shared=((z(0), z(1)),))
    assert remedied(structure, Remedy("drop", "term: Z0")) == Structure(chain(2), (z(1),))


def test_a_new_coupling_is_traced_to_the_entry_that_added_it():
    two = changed(START, [Modes().entry(z(0))])
    coupling = next(iter(ModeCouplings().candidates(two)))
    old, new = (list(Modes().unknowns(Frame(one, 1.0))) for one in (two, changed(two, [coupling])))
    added = [unknown for unknown in new if unknown.key not in {one.key for one in old}]
    assert [Modes().entry_that_added(unknown, two) for unknown in added] == [coupling] * 2


def test_only_the_learned_sites_get_rows_of_their_own():
    structure = Structure(chain(4), markovian=["relaxation"], readout=True, pulse_error=True, sites=[3])
    assert [quantity.sites for quantity in structure.quantities] == [(3,)] * 4


@pytest.mark.parametrize(
    ("remedy", "message"),
    [(Remedy("term", "Z7"), "qubit 7"), (Remedy("rate", "leak"), "unknown"), (Remedy("covariance", "Z0"), "pair")],
)
def test_a_remedy_from_another_model_is_refused(remedy, message):
    with pytest.raises(InputError, match=message):
        remedied(START, remedy)
