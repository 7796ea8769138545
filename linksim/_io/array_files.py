"""Numeric arrays in numpy, MATLAB and HDF5 files, listed before any is loaded."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, did_you_mean
from linksim._io.foreign_hdf5 import MATLAB_NUMBERS, Found, hdf5_datasets, sparse_array
from linksim._io.results.layout import HDF5_SIGNATURE
from linksim._io.text import read_start

MAX_VALUES = 2**26  # 1 GiB as complex128

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nc")


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. ``shape`` is as its author saw it, in numpy or in MATLAB. A .npy file's has no name."""

    path: Path
    name: str
    shape: tuple[int, ...]
    is_complex: bool
    _read: Callable[[], Array]
    aliases: tuple[str, ...] = ()  # its other names in the file
    axes: tuple[str, ...] = ()  # the names that the file gives its axes, if it gives any
    is_scale: bool = False  # whether it labels an axis of another array
    units: str = ""  # as its attribute has them

    @property
    def label(self) -> str:
        """How a message names it."""
        return f"{self.path} (variable {self.name})" if self.name else str(self.path)

    def unit(self, sizes: Mapping[str, float], by_name: float | None = None) -> float | None:
        """The size of its unit, among these in lower case; or else the one that its name gives."""
        if self.units in ("", "1"):
            return by_name
        word = self.units.lower().strip("[]()").replace("hertz", "hz")
        size = sizes.get(word, sizes.get(word.removesuffix("s")))
        if size is None or by_name not in (None, size):
            fault = "which its name contradicts" if size else f"and linksim knows {', '.join(sizes)} for it"
            raise InputError(f"{self.label} has the units {self.units!r}, {fault}. Mend that attribute.")
        return size

    def load(self, missing: float = np.nan) -> Array:
        """The values, as float64 or complex128, with ``missing`` where the file marks one so."""
        check_size(self.shape, self.label)
        if 0 in self.shape:
            raise InputError(f"{self.label} is empty: its shape is {self.shape}. Save it again with its values.")
        with _explained_failures(self.path):
            return np.ma.filled(np.asanyarray(self._read(), complex if self.is_complex else float), missing)


def check_size(shape: Sequence[int], label: str) -> None:
    """Refuse an array past the limit, before it is allocated."""
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{label} has shape {tuple(shape)}, over the limit of {MAX_VALUES:,} values. Save a part of it."
        )


def check_values(values: Array, label: str, axes: Sequence[str], advice: str = "Mend or remove it.") -> None:
    """Refuse NaN, infinity, and an array of nothing but zeros."""
    finite = np.isfinite(values)
    if not finite.all():
        first = np.unravel_index(np.argmin(finite), values.shape)
        place = ", ".join(f"{axis} {index}" for axis, index in zip(axes, first, strict=True))
        raise InputError(f"{label} holds {values[first]} at {place} (from 0), which is not a finite number. {advice}")
    if not values.any():
        raise InputError(f"{label} holds only zeros where it is read. Check how it was saved, and what is selected.")


def select_links(values: Array, links: Sequence[int] | None, label: str) -> Array:
    """The chosen entries of axis 1, the device axis."""
    if links is None:
        return values
    count = values.shape[1]
    if not links or not all(0 <= link < count for link in links):
        raise InputError(
            f"{label} has {count} links, but uplink.links is {list(links)}. List indices from 0 to {count - 1}."
        )
    return values[:, list(links)]


def is_array_file(path: Path) -> bool:
    """Whether the file is, or is named as, a numpy, MATLAB or HDF5 file."""
    return _lister(path) is not None or path.suffix.lower() in _ARRAY_SUFFIXES


def list_arrays(path: Path, with_scales: bool = False) -> dict[str, StoredArray]:
    """The file's numeric arrays by name. Its content decides its format, whatever its suffix."""
    lister = _lister(path)
    if lister is None and read_start(path, 4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        raise InputError(f"{path} is a classic netCDF file. Save it as netCDF-4, as with nccopy -k nc4.")
    if lister is None:
        raise InputError(
            f"{path} is not a numpy, MATLAB (v5 to v7.3) or HDF5 file: it starts with {read_start(path, 12)!r}. "
            "Save it with numpy.save, or with save -v7 in MATLAB or Octave; name a text table .csv."
        )
    with _explained_failures(path):
        arrays = {array.name: array for array in lister(path) if with_scales or not array.is_scale}
    if not arrays:
        raise InputError(
            f"{path} holds no numeric array. Text, cell arrays and pickled objects are never read: "
            "save the values as one plain array of numbers."
        )
    return arrays


def pick_array(path: Path, variable: str | None, key: str, own_name: str) -> StoredArray:
    """The named array; else the one that linksim calls ``own_name``, the only complex one, or the only one."""
    arrays = list_arrays(path)
    if variable is not None:
        if "" in arrays:
            raise InputError(f"{path} holds one array without a name, but {key} is {variable!r}. Remove that key.")
        by_name = {name: array for array in arrays.values() for name in (*array.aliases, array.name)}
        if variable.lstrip("/") not in by_name:
            raise InputError(f"{path} has no numeric array {variable!r} ({key}). {did_you_mean(variable, by_name)}")
        return by_name[variable.lstrip("/")]
    if own_name in arrays:
        return arrays[own_name]
    candidates = [array for array in arrays.values() if array.is_complex]
    reals = [array for array in arrays.values() if math.prod(array.shape) > 1 or len(arrays) == 1]
    candidates = candidates or reals
    if len(candidates) != 1:
        raise InputError(
            f"{path} holds several arrays that could be meant: {describe(candidates or list(arrays.values()))}. "
            f"Set {key} to one of them."
        )
    return candidates[0]


def describe(arrays: Sequence[StoredArray]) -> str:
    """Names and shapes for a message."""
    shown = ", ".join(f"{array.name or 'one unnamed array'} {array.shape}" for array in arrays[:12])
    return shown + (f" and {len(arrays) - 12} more" if len(arrays) > 12 else "")


@contextmanager
def _explained_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # on damaged bytes these libraries raise a dozen unrelated types
        raise InputError(f"{path} is damaged or cut short ({error}). Copy or save it again.") from error


def _lister(path: Path) -> Callable[[Path], Iterator[StoredArray]] | None:
    start = read_start(path, 520)
    if start.startswith(b"\x93NUMPY"):
        return _npy_arrays
    if start.startswith(b"PK") and start[2:4] in (b"\x03\x04", b"\x05\x06"):
        return _npz_arrays
    if HDF5_SIGNATURE in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3 MAT"):
        return _hdf5_arrays
    if start.startswith(b"MATLAB 5.0 MAT"):
        return _matlab_arrays
    return None


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _npy_arrays(path: Path) -> Iterator[StoredArray]:
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
    if dtype.kind in "iufc":
        yield StoredArray(path, "", shape, dtype.kind == "c", partial(np.load, path, allow_pickle=False))


def _npz_arrays(path: Path) -> Iterator[StoredArray]:
    def read(member: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise InputError(f"{path} is an Excel workbook. Save the sheet as CSV.")
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _npy_header(file)
                if dtype.kind in "iufc":
                    yield StoredArray(path, member[:-4], shape, dtype.kind == "c", partial(read, member))


def _matlab_arrays(path: Path) -> Iterator[StoredArray]:
    import scipy.io

    def fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield name, value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from fields(f"{name}.{field}", value[field].item())

    def contents(variable: str) -> dict[str, Array]:
        return dict(fields(variable, scipy.io.loadmat(path, variable_names=[variable])[variable]))

    def read(variable: str, name: str) -> Array:
        return contents(variable)[name]

    # Only loading a variable tells whether it is complex, so one past the limit is taken to be.
    for variable, shape, matlab_class in scipy.io.whosmat(path):
        if matlab_class == "sparse":
            yield _stored(path, sparse_array(path, variable))
        elif matlab_class in MATLAB_NUMBERS and math.prod(shape) > MAX_VALUES:
            yield StoredArray(path, variable, shape, True, partial(read, variable, variable))
        elif matlab_class in MATLAB_NUMBERS or (matlab_class == "struct" and math.prod(shape) == 1):
            for name, value in contents(variable).items():
                yield StoredArray(path, name, value.shape, value.dtype.kind == "c", partial(read, variable, name))


def _hdf5_arrays(path: Path) -> Iterator[StoredArray]:
    return (_stored(path, found) for found in hdf5_datasets(path))


def _stored(path: Path, found: Found) -> StoredArray:
    (name, *aliases), shape, is_complex, read, axes, is_scale, units = found
    return StoredArray(path, name, shape, is_complex, read, tuple(aliases), axes, is_scale, units)
