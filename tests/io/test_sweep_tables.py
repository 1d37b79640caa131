import numpy as np
import pandas as pd
import pytest

import nmcore as nm
from nmcore.data.digest import digest
from nmcore.data.sweep import each_sweep, scan_of
from nmcore.data.sweeping import placed, sweep_points
from nmcore.io.datasets import read_data
from nmcore.io.sweeps import parse_sweeps
from nmcore.io.tables import parse_table
from tests.sweep_tables import Transmon, as_saved_abroad, in_the_plane

ROWS = "0.5,0.9,100\n1.5,0.6,100\n"
AMBIGUOUS = ["cpmg_2024-03-01", "cpmg20240301", "cpmg_03_01", "cpmg_2024", "echo_cpmg", "xy8_4", "XY-8-2", "no_echo"]
AMBIGUOUS += [
    "withoutEcho",
    "noecho",
    "Rabi-n3",
    "ramsey_ef",
    "rabi_before_t1",
    "cpmg_70a986",
    "cpmg_100us",
    "t2_e3a9f1",
]


def described(counts):
    return [(sweep.experiment, sweep.qubit, sweep.errors, len(rows)) for sweep, rows in each_sweep(counts.sweeps)]


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("delay_us", 0.5),
        ("Delay (ns)", 5e-4),
        ("time [s]", 5e5),
        ("Duration / µs", 0.5),
        ("delay in milliseconds", 500),
        ("# delay_s", 5e5),
        ("Delays (μs)", 0.5),
    ],
)
def test_the_header_gives_the_unit(header, first):
    counts = parse_table(f"{header},P(1),shots\n{ROWS}", 1, name="t1.csv")
    assert (counts.duration[0], counts.sweeps["sweep"][0].unit) == (first, "us")


@pytest.mark.parametrize("header", ["delay", "delays", "times", "duration"])
def test_a_header_may_leave_the_unit_to_the_model(header):
    counts = parse_table(f"{header},p1,shots\n{ROWS}", 1, name="t1.csv")
    assert (counts.duration[0], counts.sweeps["sweep"][0].unit) == (0.5, None)


@pytest.mark.parametrize(
    ("name", "experiment"),
    [
        ("echo_q3.csv", "echo"),
        ("t1_runs/2024-05-01T101500_RamseyQ3.csv", "ramsey"),
        ("Q2 T1.csv.gz", "t1"),
        ("T2_star.txt", "ramsey"),
        ("t2_echo_2.csv", "echo"),
        ("cpmg16_3.csv", "cpmg16"),
        ("XY-8.csv", "xy8"),
        ("t1_2.csv", "t1"),
        ("xy8_2024-03-01.csv", "xy8"),
        ("2024-03-01_cpmg_16.csv", "cpmg16"),
        ("cpmg_N16.csv", "cpmg16"),
        ("T2R.csv", "ramsey"),
        ("t1_3ef.csv", "t1"),
        ("T1_rho_q2.csv", "spinlock"),
        ("t1rho.csv", "spinlock"),
    ],
)
def test_the_name_of_the_file_gives_the_experiment(name, experiment):
    assert parse_sweeps(f"delay_us,p1,shots\n{ROWS}", name=name).sweeps["sweep"][0].experiment == experiment


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (f"tau_ns,p1,shots\n{ROWS}", "echo", 'half of it.*"delay_ns"'),
        (f"delay_us,p1,shots\n{ROWS}", "t2.csv", "which experiment"),
        (f"delay_us,p1,shots\n{ROWS}", "ramsey_and_echo.csv", "which experiment"),
        (f"delay_us,p1,shots\n{ROWS}", "qubit1_test1.csv", "which experiment"),
        *((f"delay_us,p1,shots\n{ROWS}", f"{name}.csv", "which experiment") for name in AMBIGUOUS),
        (f"delay_us,y0,shots\n{ROWS}", "t1", 'has "delay_us", "y0", "shots".*--column "signal=y0"'),
        (f"x,p1,shots\n{ROWS}", "t1", '--column "delay=x"'),
        ("delay_us,p1,delay_ns\n1,1,5\n2,1,6\n", "t1", "may both be the delay"),
        ("delay_us,p1\n1,0.9\n2,0.5\n", "t1", "too few to tell their errors"),
        ("Delay (ns),P(1)\n1,93\n", "t1", r"line 2, P\(1\).*far from a chance"),
        ("delay_us,p1\n-1,0.9\n", "t1", "line 2, delay_us.*not a delay"),
        ("delay_us,p1\n", "t1", "no rows"),
        ("# delay time (us) p1 p1_error\n1 0.9 0.01\n2 0.5 0.01\n", "t1", "no header.*with commas"),
        ("delay_us,p1,p1_error\n1,1,-0.1\n", "t1", "not an error"),
        ("delay_us,p1,p1_error\n1,1,0.1\n2,0.5,\n", "t1", "line 3.*this one none"),
        ("experiment,delay_us,p1\nrb,1,1\n", "t1", "not an experiment"),
        ("experiment,delay_us,p1\ncal0,0,0\nt1,1,1\n", "", "has none"),
        ("qubit,delay_us,p1,shots\n3,1,1,9\n", "t1", "need 4 sites"),
        ("delay_us,p1\n1,\n2,nan\n", "t1", "no row has a signal"),
        ("delay_us,p1\n,0.5\n", "t1", "line 2, delay_us.*not a delay"),
        ("delay_us,detuning,p1\n1,1,1\n", "ramsey", "detuning needs a unit"),
        ("delay,detuning_MHz,p1\n1,1,1\n", "ramsey", "delays need a unit"),
        ("delay_us,detuning_MHz,p1,shots\n1,1,1,9\n1,2,1,9\n", "rabi", "needs several durations"),
    ],
)
def test_refusals_name_the_cause(text, name, message):
    with pytest.raises(nm.InputError, match=message):
        parse_table(text, 2, name=name)


@pytest.mark.parametrize("seed", range(20))
def test_a_clock_is_never_taken_for_the_delay(seed):
    rng = np.random.default_rng(seed)
    table = Transmon.random(rng).counted("t1", rng)
    clock, unit = [("time_s", 1), ("Time (s)", 1), ("time_ms", 1e3), ("duration_s", 1), ("time", 1)][seed % 5]
    delay = ["t_us", "idle_spacing_us", "wait_us", "x_us"][seed % 4] if seed != 15 else "x"
    columns = {clock: unit * np.cumsum(rng.uniform(1, 2, len(table))), delay: table.delay_us, "p1": table.p1}
    try:
        durations = nm.read_sweeps(dict(list(columns.items())[:: rng.choice([1, -1])]), experiment="t1").duration
    except nm.InputError as error:
        durations = str(error)
    if isinstance(durations, str):
        assert f'"{clock}" and "{delay}" may both be the delay' in durations
    else:
        assert durations == pytest.approx(table.delay_us)


@pytest.mark.parametrize("seed", range(20))
def test_sweeps_that_differ_are_never_pooled(seed):
    rng = np.random.default_rng(seed)
    column, values = [("flux", [-0.1, 0.1, 0.25]), ("cooldown", ["a", "b"]), ("repeat", range(8, 12))][seed % 3]
    table = pd.concat(
        Transmon.random(rng)
        .counted(["t1", "ramsey"][seed % 2], rng, first=0.2 + rng.random() * (seed % 5 == 0))
        .assign(**{column: value})
        for value in values
    ).drop(columns=["shots"] * (seed % 4 < 2))
    counts = nm.read_sweeps(table if seed % 5 == 0 else table.sample(frac=1, random_state=seed))
    sweeps = sorted((sweep for sweep, _ in each_sweep(counts.sweeps)), key=lambda sweep: sweep.qubit)
    assert [scan_of(sweep.label) for sweep in sweeps] == [("", {column: str(value)}) for value in values]


def test_a_log_beside_one_sweep_is_passed_over():
    rng = np.random.default_rng(0)
    table = Transmon().counted("t1", rng)
    rows = np.arange(len(table))
    log = {"time_s": 1.5 * rows, "minute": rows // 20, "fridge_mK": rng.choice([10.1, 10.2], len(rows)), "row": rows}
    assert digest(nm.read_sweeps(table.assign(**log))) == digest(nm.read_sweeps(table))


def test_calibration_points_end_the_sweep_above_them():
    rows = ["t1,0,1,0.9", "t1,1,1,0.8", "echo,0,1,0.1", "t1,0,2,0.7", "cal0,0,,0", "cal1,0,,1", "cal0,1,,0"]
    text = "\n".join(["experiment,qubit,delay_us,p1,p1_error", *(f"{row},0.01" for row in [*rows, "t1,0,1,0.9"])])
    found = [("t1", 0, "given", 4), ("t1", 1, "given", 2), ("echo", 0, "given", 1), ("t1", 0, "given", 1)]
    assert described(parse_sweeps(text)) == found


@pytest.mark.parametrize("experiment", ["echo", "cpmg4", "xy2"])
@pytest.mark.parametrize("start", [0, 1])
def test_the_circuits_start_where_the_curve_does(experiment, start):
    table = Transmon(field=1.3).counted(experiment, np.random.default_rng(start), start=start, first=1.2)
    plan = nm.read_sweeps(table).plan
    still = nm.run_plan(nm.Model(nm.Structure(nm.Lattice(((0, 0),))), nm.Parameters()), plan, seed=0).views[0]
    assert set(still.outcome[still.count > 0, 0]) == {start}


def test_errors_from_the_scatter_are_the_noise_even_under_a_fast_fringe():
    rng = np.random.default_rng(0)
    for experiment in ("t1", "ramsey"):
        tables = (Transmon(field=1.6).averaged(experiment, rng, noise=0.01).drop(columns="p1_error") for _ in range(8))
        errors = [0.5 / np.sqrt(nm.read_sweeps(table).plan.shots.mean()) for table in tables]
        assert np.mean(errors) == pytest.approx(0.01, rel=0.15)


def test_files_frames_and_arrays_read_alike_and_are_written_back(tmp_path):
    rng = np.random.default_rng(1)
    rising = Transmon().counted("t1", rng, start=0).assign(qubit=1)
    tables = [*Transmon().afternoon(rng).values(), rising, Transmon().counted("cpmg4", rng)]
    counts = nm.read_sweeps(tables[0]) + nm.read_sweeps(*tables[1:3]) + nm.read_sweeps(tables[3:])
    pd.concat(tables).fillna({"qubit": 0}).to_csv(tmp_path / "all.csv", index=False)
    assert digest(nm.read_table(tmp_path / "all.csv", 2)) == digest(counts)
    arrays = {"delay_us": rising.delay_us.to_numpy(), "p1": list(rising.p1), "shots": 1000, "qubit": 1}
    assert digest(nm.read_sweeps(arrays, experiment="T1")) == digest(nm.read_sweeps(rising))

    nm.write_table(counts, tmp_path / "again.csv")
    for points, table in zip(sweep_points(nm.read_sweeps(tmp_path / "again.csv")), tables, strict=True):
        assert sorted(1 - points.signal if points.sweep.inverted else points.signal) == pytest.approx(
            sorted(table.p1), abs=1e-9
        )


def test_the_files_of_one_afternoon_are_one_run_and_repeats_are_several():
    rng = np.random.default_rng(2)
    files = [(f"{name}_q3.csv", as_saved_abroad(table).encode()) for name, table in Transmon().afternoon(rng).items()]
    dataset = read_data(files, 1)
    assert described(dataset.data) == [(name, 0, "scatter", 60) for name in ("t1", "ramsey", "echo")]
    assert (dataset.runs, dataset.doubts) == ((), ())
    later = as_saved_abroad(Transmon().averaged("t1", rng)).encode()
    dataset = read_data([files[0], ("later.csv", later)], 1, experiment="t1")
    assert (len(dataset.runs), dataset.doubts) == (2, ())


def labelled(counts):
    return {sweep.label: sweep.qubit for sweep, _ in each_sweep(counts.sweeps)}


T1 = Transmon().counted("t1", np.random.default_rng(0)).drop(columns="experiment")


@pytest.mark.parametrize(
    "text",
    [
        *(T1.rename(columns={"delay_us": name}).to_csv() for name in ("t (us)", "Delay time (us)", "wait_us")),
        *(T1.rename(columns={"p1": name}).to_csv() for name in ("P_e", "population", "probability")),
        T1.assign(p1=100 * T1.p1).rename(columns={"p1": "P1 (%)"}).to_csv(),
        T1.assign(p1=T1.p1.map("{:.2%}".format)).to_csv(),
        T1.assign(p1=T1.p1.map("{:.2%}".format).str.replace(".", ",")).to_csv(sep=";", decimal=","),
        "# delay_us p1 shots\n" + T1.to_csv(sep=" ", float_format="%.18e", header=False, index=False),
        "# delay (us), p1, shots\n" + T1.to_csv(sep=" ", header=False, index=False),
        "# Delay time (us), p1, shots\n" + T1.to_csv(sep=" ", header=False, index=False),
        "# The signal of a T1\n# delay_us p1 shots\n" + T1.to_csv(sep=" ", header=False, index=False),
        T1.to_csv() + "60,46,,1000\n61,47,nan,1000\n",
    ],
)
def test_ordinary_tables_read_as_the_clean_one(text):
    counts = parse_sweeps(text, name="t1.csv")
    assert digest(counts) == digest(nm.read_sweeps(T1, experiment="t1"))
    assert counts.sweeps["sweep"][0].remarks == ("2 of its rows left out for lack of a value",) * ("nan" in text)


@pytest.mark.parametrize(
    ("rows", "delays"),
    [
        ("1.125\t1.000\t100\n2.250\t0.6\t100", [1.125, 2.25]),
        ("1,125;1,000;100\n2,250;0,6;100", [1.125, 2.25]),
        ('"1,125","0,9",100\n"2,250","0,6",100', [1.125, 2.25]),
        ('"1,125",0.9,100\n"2,250",0.6,100', [1125, 2250]),
    ],
)
def test_the_signal_shows_which_mark_is_the_decimal_one(rows, delays):
    header = rows[rows.index("100") - 1].join(["delay_us", "p1", "shots"])
    assert parse_sweeps(f"{header}\n{rows}", name="t1.csv").duration.tolist() == delays


def test_errors_are_in_percent_if_p1_is():
    counts = parse_sweeps("delay_us,P1 (%),p1_error\n1,90,0.9\n2,70,1.2\n", name="t1.csv")
    assert counts.sweeps["error"] == pytest.approx([0.009, 0.012])


def test_columns_may_be_named_by_the_user():
    text = T1.assign(time=1.0, signal=0).rename(columns={"delay_us": "x0 (us)", "p1": "y0"}).to_csv()
    clean = digest(nm.read_sweeps(T1, experiment="t1"))
    assert digest(parse_sweeps(text, experiment="t1", columns={"delay": "x0", "p1": "y0"})) == clean
    in_ns = parse_sweeps(text, experiment="t1", columns={"delay_ns": "x0", "p1": "y0"})
    assert in_ns.duration.max() == pytest.approx(0.045)
    for columns, message in (({"delay": "x9"}, 'no column "x9".*"y0"'), ({"when": "x0"}, "none of delay, p1")):
        with pytest.raises(nm.InputError, match=message):
            parse_sweeps(text, experiment="t1", columns=columns)


def test_errors_of_zero_give_way_to_sound_ones():
    delay = np.linspace(0, 80, 40)
    p1 = np.random.default_rng(0).binomial(200, np.exp(-delay / 10)) / 200
    counted = nm.read_sweeps({"delay_us": delay, "p1": p1, "p1_error": np.sqrt(p1 * (1 - p1) / 200)}, experiment="t1")
    assert digest(counted) == digest(nm.read_sweeps({"delay_us": delay, "p1": p1, "shots": 200}, experiment="t1"))
    clipped = nm.read_sweeps({"delay_us": delay, "p1": 0.9871 * p1, "p1_error": 0.02 * (p1 > 0)}, experiment="t1")
    assert set(clipped.sweeps["error"]) == {0.02}


def test_each_label_gets_a_site():
    def of(name, **columns):
        return parse_sweeps(T1.assign(**columns).to_csv(), name=name)

    wide = T1.rename(columns={"p1": "p1_q10"}).assign(p1_q9=T1.p1[::-1].to_numpy())
    assert labelled(parse_sweeps(wide.to_csv(), name="t1.csv")) == {"q9": 0, "q10": 1}
    assert labelled(placed(of("t1_q_70a986.csv") + of("echo_q_251f28.csv"))) == {"": 0}
    assert labelled(placed(of("t1.csv", qubit="Q0") + of("echo_q0.csv") + of("echo.csv"))) == {"Q0": 0}
    two = placed(of("t1_q41.csv") + of("t1_q42.csv"))
    assert labelled(two) == {"q41": 0, "q42": 1}
    assert labelled(placed(two[len(T1) :])) == {"q42": 1}
    chip = nm.Structure(nm.Lattice.of("chain", 3), hardware=nm.Hardware(qubits=(42, 7, 41)))
    assert labelled(placed(two, chip)) == {"q41": 2, "q42": 0}


def test_a_scan_is_seen_though_calibration_points_end_each_sweep():
    rng = np.random.default_rng(0)
    table = pd.concat(Transmon().averaged("t1", rng).assign(flux=flux, qubit="B4") for flux in (0.5, 1.5))
    assert labelled(counts := nm.read_sweeps(table)) == {"B4, flux=0.5": 0, "B4, flux=1.5": 1}
    assert described(counts) == [("t1", 0, "given", 62), ("t1", 1, "given", 62)]


@pytest.mark.parametrize("experiment", ["t1", "ramsey", "echo"])
@pytest.mark.parametrize("ending", [(), (0, 1), (0, 0, 1, 1)])
def test_calibration_points_are_recognised_under_made_up_delays(experiment, ending):
    rng, delay = np.random.default_rng(len(ending)), np.linspace(0, 30, 60)
    for _ in range(5):
        p1 = Transmon.random(rng).p1(experiment, delay, 1 if experiment == "t1" else rng.integers(2))
        p1[len(p1) - len(ending) :] = ending
        counts = nm.read_sweeps({"delay_us": delay, **in_the_plane(p1, rng)}, experiment=experiment)
        assert (counts.duration > 0).sum() == 59 - len(ending)
