from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.gestures import add_draft, hold, perform
from dashboard.widgets.canvas import scene
from dashboard.widgets.canvas.component import Gesture
from nmcore.model.lattice import Lattice, chain, heavy_hex
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset
from nmcore.model.structure import Structure
from nmcore.model.term import Term

P = Pauli.parse


def click(store, tool, *sites, x=0.0, y=0.0):
    store.tool = tool
    perform(store, Gesture("click", sites, x, y))


def test_sites_and_bonds_are_drawn_moved_and_erased(open_store):
    store = open_store(blank())
    for x in range(3):
        click(store, "Site", x=x)
    click(store, "Bond", 0)
    click(store, "Bond", 1)
    perform(store, Gesture("drag", (2, 1)))
    store.tool = "Pick"
    perform(store, Gesture("drag", (2,), 2, 1))
    assert store.model.structure.lattice == Lattice(((0, 0), (1, 0), (2, 1)), ((0, 1), (1, 2)))
    click(store, "Erase", 0)
    assert store.model.structure.lattice == Lattice(((1, 0), (2, 1)), ((0, 1),))
    click(store, "Erase", 2)
    click(store, "Erase", 0, 1)
    assert store.model.structure.lattice == Lattice(((1, 0), (2, 1)))


def test_paint_toggles_and_does_not_outlive_its_sites(open_store):
    store = open_store(blank(chain(3)))
    click(store, "X", 0, 1)
    click(store, "Z", 1)
    click(store, "Y", 2)
    click(store, "Y", 2)
    assert store.draft.string == P("X0 Z1")
    click(store, "Erase", 0)
    assert store.draft == Draft()


def test_kernels_go_on_every_bond_as_one_edit(open_store):
    shape = heavy_hex(40)
    store = open_store(blank(shape))
    click(store, "Z", 0)
    hold(store)
    click(store, "Z", 1)
    add_draft(store, "kernel", everywhere=True)
    assert len(store.model.structure.kernels) == len(shape) + len(shape.bonds)
    assert store.focus.pair == (P("Z0"), P("Z1"))
    assert len(store.past) == 1


def test_picking_a_site_cycles_through_its_pairs(open_store):
    store = open_store(preset("example"))
    picked = []
    for _ in range(3):
        click(store, "Pick", 2)
        picked.append(store.focus.pair)
    assert picked == [(P("Z2"), P("Z2")), (P("Z2"), P("Z3")), (P("Z2"), P("Z2"))]
    click(store, "Pick", x=50)
    assert store.focus.pair is None


def test_a_dense_covariance_is_drawn_by_its_near_links_only():
    assert len(scene.drawing(preset("ensemble", sites=30).structure)["links"]) == 29


def test_a_named_term_is_drawn_at_each_place_where_it_acts():
    term = Term("V", {"n0 n1": 1, "n1 n2": 1})
    drawn = scene.drawing(Structure(chain(3), (term, P("X0 Z1")), telegraphs=((P("Z2"),),)))
    letters = {sites: [text for _, text in chips] for sites, chips in drawn["places"]}
    assert letters == {(0, 1): ["V", "X0 Z1"], (1, 2): ["V"], (2,): ["Z"]}


def test_spacing_is_positive_even_if_all_sites_coincide():
    assert scene.spacing(Lattice(((0, 0), (5e-6, 0)))) == 5e-6
    assert scene.spacing(Lattice(((0, 0), (0, 0)), ((0, 1),))) == 1
