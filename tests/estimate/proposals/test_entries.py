"""Every kind of entry can be added and dropped by its remedy alone, as after a result was saved."""

from dataclasses import replace

import pytest

from nmcore import InputError, Pauli, Structure, Term
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.entries import ENTRIES, remedied, remedy_of, title_of
from nmcore.estimate.proposals.trials import carried, places_of
from nmcore.model.lattice import chain
from nmcore.remedies import Remedy
from tests.laboratory_devices import z

DRIVE = Term("Omega", {"X0": 0.5, "X1": 0.5})
START = Structure(chain(2), (z(0), DRIVE), ((z(1), z(1)),), modes=((z(1),),))
EXAMPLES = [
    entries.HamiltonianTerm((Pauli.parse("X0 Y1"),)),
    entries.MarkovianRate(name="excitation"),
    *(kind() for kind in (entries.ReadoutError, entries.TimeOffset, entries.PreparationError, entries.PulseError)),
    entries.StaticNoise((DRIVE, DRIVE)),
    entries.TwoValuedNoise((z(0), z(1))),
    *(kind((z(0),)) for kind in (entries.NoiseSpectrum, entries.SpectralLine, entries.LossyMode)),
]


def test_there_is_an_example_of_every_kind():
    assert {*map(type, EXAMPLES), entries.ModeCoupling} == set(ENTRIES)


@pytest.mark.parametrize("entry", EXAMPLES, ids=str)
def test_an_entry_brings_its_unknowns_and_takes_them_away_again(entry):
    grown = remedied(START, remedy_of(entry))
    assert set(places_of(Ansatz(grown, 1.0))) == {*places_of(Ansatz(START, 1.0)), entry}
    assert remedied(grown, remedy_of(entry, drop=True)) == START
    assert title_of(remedy_of(entry, drop=True)) == f"Drop {entry}"


def test_a_coupling_extends_its_mode_and_lists_the_new_kernels():
    grown = remedied(START, Remedy("coupling", "Z1, Z0"))
    assert grown.modes == ((z(1), z(0)),)
    assert set(grown.kernels) == {(z(1), z(1)), (z(1), z(0)), (z(0), z(0))}


def test_a_dropped_term_leaves_no_guess_and_no_group_behind():
    structure = Structure(chain(2), (z(0), z(1)), guess={z(0): 1.0}, shared=((z(0), z(1)),))
    assert remedied(structure, Remedy("drop", "term: Z0")) == Structure(chain(2), (z(1),))


def test_a_telegraph_keeps_its_values_when_one_before_it_is_dropped():
    both = Ansatz(Structure(chain(2), telegraphs=((z(0),), (z(1),))), 1.0)
    last = replace(both, structure=remedied(both.structure, Remedy("drop", "telegraph: Z0")))
    assert carried(last, both, [0.1, 0.2, 0.3, 0.4]).tolist() == [0.3, 0.4]


@pytest.mark.parametrize(
    ("remedy", "message"),
    [(Remedy("term", "Z7"), "qubit 7"), (Remedy("rate", "leak"), "unknown"), (Remedy("covariance", "Z0"), "pair")],
)
def test_a_remedy_from_another_model_is_refused(remedy, message):
    with pytest.raises(InputError, match=message):
        remedied(START, remedy)
