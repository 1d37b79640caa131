"""Raw sweeps of simulated transmons, saved as laboratory programs save them.

`python -m tests.saved_files assets/today` writes the README's example.
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from tests.sweep_tables import Transmon

CHIP = {"q0": Transmon(31.0, 38.0, 8e-4, 0.55), "q1": Transmon(18.0, 25.0, 2e-3, 0.9)}
DELAYS = np.linspace(0.2, 40, 60)  # µs


def raw(transmon, experiment, rng, delays=DELAYS, calibration=()):
    """I + iQ in volts, along a random line in the plane. The `calibration` points are P(1) = 0 or 1."""
    p1 = np.append(transmon.p1(experiment, delays, start=experiment != "echo"), calibration)
    origin, span = 0.01 * np.exp(2j * np.pi * rng.random(2)) * [2, 1]
    return origin + span * p1 + 1.2e-4 * ([1, 1j] @ rng.normal(size=(2, len(p1))))


def seconds(delays, n_points):
    """The delays, continued in even steps for any calibration points."""
    return 1e-6 * (delays[0] + (delays[1] - delays[0]) * np.arange(n_points))


def quantify(folder, title, signal, delays=DELAYS, polar=False):
    """netCDF 4, in a folder that is named by the time and the title."""
    channels = [("I", "Voltage I", "V", signal.real), ("Q", "Voltage Q", "V", signal.imag)]
    if polar:
        channels = [("magn", "Magnitude", "V", abs(signal)), ("phase", "Phase", "deg", np.angle(signal, deg=True))]
    x0, *readings = (
        ("dim_0", values, {"name": name, "long_name": long_name, "units": unit})
        for name, long_name, unit, values in [("tau", "Delay time", "s", seconds(delays, len(signal))), *channels]
    )
    folder.mkdir(parents=True, exist_ok=True)
    dataset = xr.Dataset(
        dict(zip(("y0", "y1"), readings, strict=True)), {"x0": x0}, {"name": title, "tuid": folder.name[:15]}
    )
    dataset.to_netcdf(folder / "dataset.hdf5", engine="h5netcdf")
    return folder / "dataset.hdf5"


def pycqed(path, title, signal, delays=DELAYS):
    with h5py.File(path, "w") as file:
        group = file.create_group("Experimental Data")
        group["Data"] = np.column_stack([seconds(delays, len(signal)), signal.real, signal.imag])
        names = {"sweep_parameter_names": ["Time"], "sweep_parameter_units": ["s"]}
        for key, words in (names | {"value_names": ["raw w0", "raw w1"], "value_units": ["V", "V"]}).items():
            group.attrs[key] = np.array(words, "S")
        file["MC settings/begintime"] = np.zeros((9, 1))
        file["MC settings"].attrs["measurement_name"] = title
        file["Analysis/Corrected data"] = np.zeros(len(signal))
    return path


def tergite(path, title, signals, delays=DELAYS):
    """netCDF 3, with axes of their own for each qubit."""
    dataset = xr.Dataset(attrs={"name": title, "tuid": "20250101-120000-000"})
    for qubit, signal in signals.items():
        about, axes = {"qubit": qubit, "units": "NA"}, (f"delays{qubit}", f"repeat{qubit}", "ReIm")
        dataset = dataset.assign_coords({axes[0]: (axes[0], 1e-6 * delays, about), axes[1]: (axes[1], [0], about)})
        dataset[f"y{qubit}"] = axes, np.column_stack([signal.real, signal.imag])[:, None], about
    dataset.to_netcdf(path, engine="scipy")
    return path


def qibocal(folder, signals, delays=DELAYS):
    folder.mkdir(parents=True)
    records = {
        json.dumps(qubit): np.rec.fromarrays([1e3 * delays, abs(signal), np.angle(signal)], names="wait,signal,phase")
        for qubit, signal in signals.items()
    }
    np.savez(folder / "data.npz", **records)
    (folder / "data.json").write_text('{"\\"detuning\\"": 1000000}')
    return folder / "data.npz"


def write_example(folder):
    """A T1, a Ramsey and an echo of each qubit of `CHIP`, each ending in two calibration points."""
    rng, minute = np.random.default_rng(0), 10
    for qubit, transmon in CHIP.items():
        for experiment, longest in (("T1", 100), ("Ramsey", 30), ("Echo", 100)):
            delays, title, minute = np.linspace(0.2, longest, 80), f"{experiment} {qubit}", minute + 2
            signal = raw(transmon, experiment.lower(), rng, delays, calibration=[0, 1])
            quantify(Path(folder, f"20250101-09{minute}00-{experiment}-{qubit}"), title, signal, delays)


if __name__ == "__main__":
    write_example(sys.argv[1])
