"""A laboratory's files as its programs save them. Each must give the sweep that a plain table of its numbers gives."""

import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import nmcore as nm
from dashboard.cli import main
from nmcore import plots
from nmcore.data.digest import digest
from nmcore.io.datasets import read_data, variables_in
from nmcore.io.follow import Follower
from nmcore.lab.sweeps import sweeps_of
from tests import saved_files as saved
from tests.saved_files import CHIP, DELAYS
from tests.sweep_tables import Transmon

SIGNAL = saved.raw(CHIP["q1"], "t1", np.random.default_rng(0))
TABLE = pd.DataFrame({"delay_us": DELAYS, "i": SIGNAL.real, "q": SIGNAL.imag})
LABELLED = xr.Dataset({"s21": ("delay", SIGNAL)}, {"delay": ("delay", 1e3 * DELAYS, {"units": "ns"})}, {"title": "T1"})
PARTS = LABELLED.assign(I=LABELLED.s21.real, Q=LABELLED.s21.imag).drop_vars("s21")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    monkeypatch.chdir(tmp_path / "lab")


def hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        file.update({key.replace("__", "/"): array for key, array in arrays.items()})
    return name


def written(name, write, **options):
    write(name, **options)
    return name


def workbook(name, **sheets):
    with pd.ExcelWriter(name) as file:
        for title, table in sheets.items():
            table.to_excel(file, sheet_name=title, index=False)
    return name


def names(counts):
    return [str(sweep) for sweep in sweeps_of(counts)]


def assert_is_the_table(counts):
    clean = nm.read_sweeps(TABLE, experiment="t1")
    assert [sweep.experiment for sweep in sweeps_of(counts)] == ["t1"]
    assert counts.duration == pytest.approx(DELAYS)
    assert counts.sweeps["signal"] == pytest.approx(clean.sweeps["signal"], abs=1e-3)


PACKED = {"dtype": "int16", "scale_factor": 2e-6, "_FillValue": -32768}
FILES = {
    "quantify": lambda: saved.quantify(Path("run"), "T1 experiment", SIGNAL),
    "quantify, polar": lambda: saved.quantify(Path("run"), "T1 at 5 GHz", SIGNAL, polar=True),
    "pycqed": lambda: saved.pycqed("120000.hdf5", "T1_QL", SIGNAL),
    "tergite": lambda: saved.tergite("dataset.hdf5", "T1", {"q16": SIGNAL}),
    "qibocal": lambda: saved.qibocal(Path("t1_signal-0"), {"B4": SIGNAL}),
    "xarray": lambda: LABELLED,
    "timedelta": lambda: LABELLED.assign_coords(delay=pd.to_timedelta(DELAYS, unit="us").round("ns") * 1),
    "netCDF 3": lambda: written("a.nc", PARTS.to_netcdf, engine="scipy"),
    "packed netCDF 4": lambda: written("a.nc", PARTS.to_netcdf, engine="h5netcdf", encoding={"I": PACKED, "Q": PACKED}),
    "HDF5": lambda: hdf5("t1.h5", run__wait_us=DELAYS, run__iq=SIGNAL, scope=np.zeros(500)),
    "HDF5 records": lambda: hdf5("t1.h5", table=TABLE.to_records(index=False)),
    "npz": lambda: written("t1.npz", np.savez, **TABLE),
    "xlsx": lambda: workbook("t1.xlsx", Notes=pd.DataFrame({"Cooled down": ["Monday"]}), Sheet2=TABLE),
}
FORMATS = ["pycqed", "packed netCDF 4", "netCDF 3", "npz", "xlsx"]


@pytest.mark.parametrize("kind", [kind for kind in FILES if kind != "timedelta"])
def test_each_format_and_layout_gives_the_same_sweep(kind):
    assert_is_the_table(nm.read_sweeps(FILES[kind]()))


def test_delays_may_be_timedeltas():
    assert nm.read_sweeps(FILES["timedelta"]()).duration == pytest.approx(DELAYS, abs=1e-3)


def test_layouts_name_their_qubits_and_experiments():
    fringe = saved.raw(CHIP["q0"], "ramsey", np.random.default_rng(1))
    saved.tergite("a.hdf5", "T2", {"q16": fringe, "q9": fringe})
    saved.pycqed("b.hdf5", "echo_QL", SIGNAL)
    saved.qibocal(Path("t1-3"), {"B4": SIGNAL})
    saved.quantify(Path("run"), "T1 experiment q9", SIGNAL)
    workbook("q2.xlsx", T1=TABLE, Echo=TABLE)
    expected = {"ramsey": ["q16", "q9"], "echo": ["QL", "q2"], "t1": ["B4", "q9", "q2"]}
    counts = nm.read_sweeps(".")
    assert sorted(names(counts)) == sorted(f"{kind} of qubit {one}" for kind in expected for one in expected[kind])
    assert counts.plan.n_sites == 5


@pytest.mark.parametrize(
    ("name", "experiment"),
    [("T1_q0/data.csv", "t1"), ("T1/echo.csv", "echo"), ("T1/t2.csv", None), ("T1/no_echo.csv", None)],
)
def test_a_folder_names_the_experiment_only_if_the_file_says_nothing(name, experiment, monkeypatch):
    Path(name).parent.mkdir()
    TABLE.to_csv(name, index=False)
    monkeypatch.chdir(Path(name).parent)
    if experiment:
        assert sweeps_of(nm.read_sweeps(Path(name).name))[0].experiment == experiment
    else:
        with pytest.raises(nm.InputError, match="which experiment"):
            nm.read_sweeps(Path(name).name)


@pytest.mark.parametrize(
    ("make", "listed"),
    [
        (lambda: hdf5("t1.h5", scope=np.zeros(9), a__x=DELAYS, a__ch1=SIGNAL.real, a__ch2=SIGNAL.imag), '"scope" (9)'),
        (lambda: hdf5("t1.h5", data=TABLE.to_numpy()), '"data.2" (60)'),
        (lambda: written("t1.npz", lambda name: np.savez(name, DELAYS, SIGNAL)), '"arr_1" (60)'),
    ],
)
def test_an_unknown_layout_lists_its_variables_with_flags_that_work(make, listed):
    result = CliRunner().invoke(main, ["explain", name := make()])
    assert result.exit_code == 2 and listed in result.stderr
    flags = (flag.split('"')[0].replace("UNIT", "us") for flag in result.stderr.split('--column "')[1:])
    columns = dict(flag.split("=") for flag in flags)
    assert_is_the_table(nm.read_sweeps(name, columns=columns))
    assert set(columns.values()) <= set(variables_in(name, Path(name).read_bytes()))


def test_named_columns_overrule_a_layout():
    file = FILES["quantify"]()
    assert nm.read_sweeps(file, columns={"delay_ms": "x0"}).duration == pytest.approx(DELAYS / 1e3)
    (sweep,) = sweeps_of(nm.read_sweeps(FILES["qibocal"](), columns={"signal": "magnitude"}))
    assert sweep.signal == "raw"
    with pytest.raises(nm.InputError, match=r'no variable "x7".*"y1" \(60\)'):
        nm.read_sweeps(file, columns={"delay": "x7"})


def test_groups_and_variables_may_each_be_of_one_qubit_or_experiment():
    groups = hdf5("day.h5", delay_us=DELAYS, q0__T1__iq=SIGNAL, q1__T1__iq=SIGNAL, q1__echo__iq=SIGNAL)
    assert names(nm.read_sweeps(groups)) == ["t1 of qubit q0", "t1 of qubit q1", "echo of qubit q1"]
    assert names(nm.read_sweeps(groups, columns={"signal": "q1/T1/iq"})) == ["t1 of qubit q1"]
    wide = hdf5("t1.h5", delay_us=DELAYS, signal_q0=SIGNAL.real, signal_q1=SIGNAL.imag)
    assert names(nm.read_sweeps(wide)) == ["t1 of qubit q0", "t1 of qubit q1"]
    assert len(nm.read_sweeps(hdf5("t1.h5", delay_us=DELAYS, a__iq=SIGNAL, b__iq=SIGNAL)).plan.prep_bits.T) == 2


def test_a_further_axis_is_never_pooled():
    assert len(names(nm.read_sweeps(xr.concat([LABELLED] * 3, "repeat")))) == 3
    with pytest.raises(nm.InputError, match="two axes of the signal have one length"):
        nm.read_sweeps(hdf5("t1.h5", delay_us=DELAYS, signal=np.outer(DELAYS, SIGNAL.real)))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_truncated_file_and_one_of_the_wrong_kind_name_the_cause(kind):
    path = Path(FILES[kind]())
    whole = path.read_bytes()
    for content, cause in [
        *((whole[: int(share * len(whole))], "cut short") for share in (0.02, 0.5, 0.99)),
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(99), "of another kind"),
    ]:
        path.write_bytes(content)
        with pytest.raises(nm.InputError, match=f"{path.name}.*{cause}"):
            nm.read_sweeps(path)


def test_archives_of_other_things_are_refused():
    with zipfile.ZipFile("t1.xlsx", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(nm.InputError, match="neither numpy's"):
        nm.read_sweeps("t1.xlsx")
    with pytest.raises(nm.InputError, match="never loaded"):
        nm.read_sweeps(written("t1.npz", np.savez, delay_us=DELAYS, signal=np.array([{}])))


@pytest.mark.parametrize("kind", ["HDF5", "npz", "xlsx"])
def test_the_limit_on_size_holds_once_unpacked(kind, monkeypatch):
    name = FILES[kind]()
    monkeypatch.setattr("nmcore.io.arrays.MAX_BYTES", 1000)
    with pytest.raises(nm.InputError, match="larger than the limit"):
        nm.read_sweeps(name)


@pytest.mark.parametrize("how", ["link", "storage", "virtual"])
def test_no_other_file_is_read(how):
    other = str(Path(hdf5("other.h5", signal=SIGNAL.real)).absolute())
    with h5py.File(hdf5("t1.h5", delay_us=DELAYS), "a") as file:
        if how == "link":
            file["signal"] = h5py.ExternalLink(other, "signal")
        elif how == "storage":
            file.create_dataset("signal", DELAYS.shape, float, external=[(other, 0, DELAYS.nbytes)])
        else:
            layout = h5py.VirtualLayout(DELAYS.shape, float)
            layout[:] = h5py.VirtualSource(other, "signal", DELAYS.shape)
            file.create_virtual_dataset("signal", layout)
    with pytest.raises(nm.InputError, match=r'The file has "delay_us" \(60\)\.'):
        nm.read_sweeps("t1.h5")


def test_a_workbook_may_hold_counts():
    example = Path(__file__).parents[2] / "assets/lab/counts.csv"
    book = workbook("counts.xlsx", Sheet1=pd.read_csv(example))
    assert digest(read_data(book).data) == digest(read_data(example, 2).data)


def test_a_folder_is_one_table_with_repeats_apart_and_a_bad_file_passed_over():
    rng, lifetimes = np.random.default_rng(2), {"q0, run=1": 20, "q0, run=2": 9, "q3": 14}
    for place, (label, t1) in enumerate(lifetimes.items()):
        file = saved.quantify(Path(f"day/run{9 + place}"), f"T1 {label[:2]}", saved.raw(Transmon(t1), "t1", rng))
    (file.parent / "snapshot.json").write_text("{}")
    saved.quantify(file.parent / "analysis_T1Analysis", "T1 q3", SIGNAL)
    Path("day/cut.hdf5").write_bytes(file.read_bytes()[:999])
    TABLE.rename(columns={"delay_us": "delay"}).to_csv("day/t1_q7.csv")
    printed = CliRunner().invoke(main, ["explain", "day", "-o", "chip.json"], catch_exceptions=False).stdout
    fit = nm.read_result("chip.json")
    for label, t1 in lifetimes.items():
        assert abs(fit[f"T1[{label}]"].value - t1) < 4 * fit[f"T1[{label}]"].error < 0.2 * t1
    assert [line.split("  ")[0] for line in printed.splitlines()[2:6]] == ["qubit", *lifetimes]
    passed_over, no_unit = (note for note in fit.notes if "Passed over" in note)
    assert "cut.hdf5: the HDF5 file is damaged" in passed_over and passed_over in printed
    assert "t1_q7.csv: the delays have no unit" in no_unit
    result = CliRunner().invoke(main, ["explain", "day", "--report", str(file)])
    assert result.exit_code == 2 and "would overwrite" in result.stderr


def test_a_scan_is_fitted_for_each_value_and_drawn_against_it():
    rng, fluxes, lifetimes = np.random.default_rng(3), [-0.2, 0.1, 0.25], [16, 6, 12]
    signals = [saved.raw(Transmon(t1), "t1", rng) for t1 in lifetimes]
    hdf5("t1.h5", x=DELAYS, flux=fluxes, s21=signals)
    result = CliRunner().invoke(main, ["explain", "t1.h5", "--column", "delay_us=x", "--json"], catch_exceptions=False)
    Path("scan.json").write_text(result.stdout, encoding="utf-8")
    plot = nm.read_result("scan.json").plot("scan")
    _, x, y, low, high = zip(*sorted(line.split(",") for line in plots.csv(plot).splitlines()[1:]), strict=True)
    drawn = np.array(sorted(np.array([x, y, low, high], float).T.tolist())).T
    assert plot.label == "T1 against flux" and plots.figures(plot)
    assert drawn[0].tolist() == fluxes and (abs(drawn[1] - lifetimes) < 2 * (drawn[3] - drawn[2])).all()
    assert len(json.loads(result.stdout)["labels"]) == 3


def test_following_takes_subfolders_and_waits_for_a_file_to_be_whole():
    follower = Follower(".", 0, settle=0)
    whole = (file := saved.qibocal(Path("today/t1-0"), {"B4": SIGNAL})).read_bytes()
    file.write_bytes(whole[:200])
    assert follower.poll() is None and "cut short" in follower.problems[file]
    file.write_bytes(whole)
    assert_is_the_table(follower.poll()[file].data)
    assert not follower.problems


def test_the_readmes_example_is_what_its_generator_writes():
    saved.write_example(".")
    kept = nm.read_sweeps(Path(__file__).parents[2] / "assets/today")
    assert kept.sweeps["signal"] == pytest.approx(nm.read_sweeps(".").sweeps["signal"])
