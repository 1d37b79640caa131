"""The library as a notebook uses it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore import plots
from tests.sweep_tables import Transmon

PAIR = nm.Lattice.of("chain", 2)
Z0, Z1 = nm.Pauli.parse("Z0"), nm.Pauli.parse("Z1")


@pytest.fixture(scope="module")
def model():
    return nm.preset("pair")


@pytest.fixture(scope="module")
def plan(model):
    return nm.make_plan(model, shots=1e7, method="series")


@pytest.fixture(scope="module")
def counts(model, plan):
    return nm.run_plan(model, plan)


@pytest.fixture(scope="module")
def qubit():
    structure = nm.Structure(nm.Lattice.of("chain", 1), "Z0", covariances="all", markovian=["relaxation", "dephasing"])
    return nm.fit(structure, nm.read_sweeps(*Transmon(t2=11).afternoon(np.random.default_rng(0)).values()))


def test_strings_and_lists_make_the_same_model_as_its_file(tmp_path):
    v = nm.Term("V", {"n0 n1": 1})
    written = nm.Model(
        nm.Structure(
            nm.Lattice.from_bonds(np.array([[0, 1]])),
            hamiltonian=["z0", "Z1", v],
            kernels=[["Z0", "Z1"]],
            modes=[["Z0", "Z1"]],
            covariances=[("V", "V")],
            guess={"V": 2},
            telegraphs=["Z1"],
            hardware=nm.Hardware(qubits=[4, 7], max_pulses=8.0),
        ),
        nm.Parameters(
            {"Z0": 1, v: np.float64(2)},
            modes=[nm.Mode(1, 1, {"Z0": 0.5j})],
            fluctuations=[{"V": 0.1}, nm.Fluctuation({"Z0": 0.2}), nm.Fluctuation({"Z1": 0.3}, decay=1)],
            readout=nm.Readout([0.01, 0.02], 0.03),
            telegraphs=[nm.Telegraph({"Z1": 0.1}, rate=0.5)],
        ),
    )
    nm.write_model(written, tmp_path / "model.toml")
    assert nm.read_model(tmp_path / "model.toml") == written
    assert (written.structure.hamiltonian, written.structure.kernels) == ((Z0, Z1, v), ((Z0, Z1),))
    assert written.device.covariance("V", "V") == pytest.approx(0.01)
    assert written.device.kernel("Z1", "Z1") == pytest.approx(0.09)


def test_a_model_and_the_name_of_a_method_stand_for_the_real_things(model, counts):
    by_name, spelled = nm.fit(model, counts, method="series"), nm.fit(model.structure, counts, method=nm.Series())
    assert by_name.estimates == spelled.estimates
    assert by_name["Z0"] is by_name[Z0] is by_name["lambda[Z0]"] is by_name[by_name["λ[Z0]"].quantity]
    assert by_name.to_model().device.hamiltonian[Z0] == by_name["Z0"].value
    assert pickle.loads(pickle.dumps(nm.fit)) is nm.fit


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *_: nm.Structure(PAIR, hamiltonian=["Z0", 3]), r"learn.hamiltonian\[1\]: found 3"),
        (lambda *_: nm.Structure(PAIR, hamiltonian={"Z0": 1}), "learn.hamiltonian: .*Give a list"),
        (lambda *_: nm.Structure(PAIR, kernels=["Z0", "Z1"]), r"learn.kernels\[0\]: .*a pair"),
        (lambda *_: nm.Structure(PAIR, covariances="al"), 'or "all"'),
        (lambda *_: nm.Structure(PAIR, known={"Z0": 1j}), "learn.known.Z0: .*real number"),
        (lambda *_: nm.Structure(PAIR, known={"Z0": 1, "z0": 2}), "spellings of the same"),
        (lambda *_: nm.Structure(2), "a Lattice"),
        (lambda *_: nm.Parameters({"Q0": 1}), 'device.hamiltonian.Q0: cannot read "Q0"'),
        (lambda *_: nm.Parameters(readout=0.02), "a Readout"),
        (lambda *_: nm.Lattice(3), "lattice.sites"),
        (lambda *_: nm.Lattice.of("rung", 3), 'mean "ring"'),
        (lambda *_: nm.Lattice.of("grid", 0), "at least one"),
        (lambda *_: nm.Series(degree=2.5), "degree: .*whole number"),
        (lambda *_: nm.Term("V", "n0 n1"), "a dict"),
        (lambda model, plan, counts: nm.fit(counts, model), "structure: found a Counts"),
        (lambda model, plan, counts: nm.fit(model, plan), "data.*found a Plan"),
        (lambda model, plan, counts: nm.fit(model, "counts.csv"), 'data: found "counts.csv"'),
        (lambda model, plan, counts: nm.fit(model, counts, method="serie"), 'mean "series"'),
        (lambda model, plan, counts: nm.fit(model, counts, method=nm.Series), "method: "),
        (lambda model, plan, counts: nm.fit(model, counts, progress=True), "a function"),
        (lambda model, plan, counts: nm.run_plan(model.structure, plan), "nothing to simulate"),
        (lambda model, plan, counts: nm.converge(model, shots=1e6), "shots: .*a list"),
        (lambda model, plan, counts: plan["duration"], "to_frame"),
        (lambda model, plan, counts: counts[10**6], "pick among"),
        (lambda model, plan, counts: counts + plan, "cannot be added"),
    ],
)
def test_anything_else_is_an_input_error(call, message, model, plan, counts):
    with pytest.raises(nm.InputError, match=message):
        call(model, plan, counts)


def test_every_argument_of_every_function_is_checked(model, plan, counts, qubit, tmp_path):
    traces, path = nm.make_trace_plan(model), tmp_path / "file"
    calls = {
        "converge": {"model": model, "shots": [1e6]},
        "exact_traces": {"model": model, "traces": traces},
        "explain": {"data": counts},
        "export_plan": {"structure": model, "plan": plan, "folder": path},
        "find_regions": {"structure": model},
        "fit": {"structure": model, "data": counts},
        "forecast": {"structure": model, "method": "series"},
        "make_plan": {"structure": model},
        "preset": {"name": "pair"},
        "read_model": {"path": path},
        "read_table": {"path": path, "n_sites": 2},
        "run_plan": {"model": model, "plan": plan},
        "write_result": {"fit": qubit, "model": model, "path": path},
        "write_table": {"table": plan, "path": path},
    }
    for name, arguments in calls.items():
        function = getattr(nm, name)
        for argument in function.__annotations__.keys() - {"return"}:
            with pytest.raises(nm.InputError):
                function(**arguments | {argument: object()})


def test_rows_are_picked_and_framed(model, plan, counts):
    assert (plan[0].circuit, plan[-1].circuit, len(plan[2:5])) == ([plan.circuit[0]], [plan.circuit[-1]], 3)
    assert counts[3].to_frame()["count"].sum() == plan.shots[3]
    for table in (plan, counts, nm.make_trace_plan(model)):
        frame = table.to_frame()
        again = nm.read_table(frame, 2).to_frame()
        assert sorted(again.to_csv(index=False).splitlines()) == sorted(frame.to_csv(index=False).splitlines())
        assert frame.columns[0] in table._repr_html_()


def test_a_fit_is_a_frame_a_page_and_a_model(qubit):
    frame, t2 = qubit.to_frame(), qubit["T2*"]
    assert frame.loc["T2*[0]", ["value", "error", "unit"]].tolist() == [t2.value, t2.error, "µs"]
    assert not frame.loc["λ[Z0]", "sign_known"]
    assert all(word in qubit._repr_html_() for word in (qubit.summary, "T2*[0]", "±(", "sign unknown"))
    assert qubit.to_model().device.covariance("Z0", "Z0") == pytest.approx(qubit["Sigma"].value)
    assert qubit.to_model().structure.time_unit == "us"
    with pytest.raises(nm.InputError, match=r"nearest names are T2\*\[0\]"):
        qubit["T2"]


def test_users_text_stays_text(model, qubit):
    for value in (replace(model, name="<b>&"), replace(qubit, reasons=("<b>&",))):
        assert "&lt;b&gt;&amp;" in value._repr_html_()
        assert "<b>" not in value._repr_html_()


def test_a_fit_is_plotted_by_name(qubit):
    assert len(qubit.plot()) == 6  # three sweeps, each above its residuals
    for name, sweep in {"T1": "t1", "T2*": "ramsey", "T2echo": "echo", "Z0": "ramsey"}.items():
        assert sweep in qubit.plot(name).label
    assert len(plots.figures(qubit.plot("misfit"))) == 1
    with pytest.raises(nm.InputError, match='no "kernel"'):
        qubit.plot("kernel")
