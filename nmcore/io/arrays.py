"""Files of arrays: HDF5, netCDF 3 and 4, and `.npz`. Also workbooks, whose sheets are tables like any other.

Each is read from its bytes alone. Nothing that a file names is opened, imported or unpickled. The libraries take a
while to load, so each is imported when its first file is.
"""

import csv
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import read_array

from nmcore.errors import InputError
from nmcore.io.text import MAX_BYTES, check_bytes

HDF5 = b"\x89HDF"
NETCDF3 = b"CDF\x01", b"CDF\x02"
SUFFIXES = dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf"), "HDF5 or netCDF")
SUFFIXES |= {".npz": "a numpy archive", ".xlsx": "an Excel workbook"}

_BARE_AXIS = "not a netCDF variable"  # how netCDF 4 marks an axis that has no values
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_AS_NUMBERS: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


class Arrays(NamedTuple):
    """The `variables` of a file by name, each an `xarray.Variable` with named axes, and the file's `attributes`."""

    variables: dict[str, Any]
    attributes: dict[str, Any]


def is_binary(content: bytes) -> bool:
    """Whether a file starts as one of these formats does."""
    return content.startswith((HDF5, *NETCDF3, b"PK\x03\x04"))


@contextmanager
def unless_damaged(problem: str) -> Iterator[None]:
    """The libraries have a dozen kinds of error for a damaged file. To the user they all mean `problem`."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        raise InputError(problem) from None


def read_binary(content: bytes) -> Arrays | dict[str, str]:
    """The arrays of a file, or each visible sheet of a workbook as CSV. A variable in a group is named by its path."""
    if content.startswith(HDF5):
        with unless_damaged("the HDF5 file is damaged or cut short. Copy it again."):
            return _hdf5(content)
    if content.startswith(NETCDF3):
        from xarray import load_dataset

        with unless_damaged("the netCDF file is damaged or cut short. Copy it again."):
            return arrays_of(load_dataset(io.BytesIO(content), engine="scipy", **_AS_NUMBERS))
    with unless_damaged("the archive or workbook is damaged or cut short. Copy it again."):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_bytes(sum(member.file_size for member in archive.infolist()), MAX_BYTES)
        if "xl/workbook.xml" in (names := archive.namelist()):
            return dict(_sheets(content)) or {"1": ""}
    if not all(name.endswith(".npy") for name in names):
        raise InputError("this archive is neither numpy's .npz nor an .xlsx workbook. Unpack it, or save it as one.")
    damaged = "the archive is damaged, or holds Python objects, which are never loaded. Save numbers with numpy.savez."
    with unless_damaged(damaged):
        return Arrays({name[:-4]: variable(read_array(archive.open(name), allow_pickle=False)) for name in names}, {})


def _sheets(content: bytes) -> Iterator[tuple[str, str]]:
    """Row by row, since `pandas.read_excel` fills the whole rectangle out to one stray cell."""
    from openpyxl import load_workbook

    for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False).worksheets:
        sheet.reset_dimensions()
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for row in sheet.values:
            writer.writerow(row)
            check_bytes(text.tell(), MAX_BYTES)
        if sheet.sheet_state == "visible" and text.getvalue().strip(",\n"):
            yield sheet.title, text.getvalue()


def variable(values: Any, attributes: dict[str, Any] | None = None, axes: list[str] | None = None) -> Any:
    """An `xarray.Variable`. Axes without names are named by their lengths, so that arrays of one length share one."""
    from xarray import Variable

    shape = np.shape(values)
    by_length = [f"axis of {length}" + "'" * shape[:place].count(length) for place, length in enumerate(shape)]
    return Variable(axes or by_length, values, attributes)


def arrays_of(dataset: Any) -> Arrays:
    """Those of an `xarray.Dataset`."""
    return Arrays({str(name): one for name, one in dataset.copy().variables.items()}, dataset.attrs)


def _hdf5(content: bytes) -> Arrays:
    """netCDF 4 is HDF5 with named axes. `visititems` follows no link, and arrays kept in other files are left out."""
    import h5py
    from xarray import Dataset, decode_cf

    def unpacked(array: Any) -> Any:
        """With netCDF's scale, offset and mark for a missing value applied."""
        scales = [array] if array.is_scale else [axis[0] for axis in array.dims if len(axis)]
        axes = [PurePath(scale.name).name for scale in scales] if len(scales) == array.ndim else None
        stored = variable(array[()], dict(array.attrs), axes)
        return decode_cf(Dataset({"": stored}), **_AS_NUMBERS)[""].variable if _PACKING & set(array.attrs) else stored

    items: dict[str, Any] = {}
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(items.__setitem__)
        arrays = {
            name: one
            for name, one in items.items()
            if isinstance(one, h5py.Dataset) and one.size and not (one.external or one.is_virtual)
            if _BARE_AXIS not in str(one.attrs.get("NAME"))
        }
        check_bytes(sum(array.nbytes for array in arrays.values()), MAX_BYTES)
        # Only groups with arrays are asked for attributes: PycQED keeps thousands of settings in others.
        groups = dict.fromkeys([*(name.rpartition("/")[0] or "/" for name in arrays), "/"])
        attributes = {key: value for group in groups for key, value in file[group].attrs.items()}
        return Arrays({name: unpacked(array) for name, array in arrays.items()}, attributes)
