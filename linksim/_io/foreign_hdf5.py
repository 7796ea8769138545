"""The numeric arrays of an HDF5 file, as the program that wrote it saw them: numpy, netCDF, MATLAB or Octave."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import warn

MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
_DEEPEST = 32


class Found(NamedTuple):
    names: list[str]  # the first is the one to show; soft links give more
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], Array]
    axes: tuple[str, ...]
    is_scale: bool


def hdf5_datasets(path: Path) -> list[Found]:
    import h5py

    found: dict[Any, Found] = {}
    with h5py.File(path, "r") as file:
        for stored_name, item, _ in sorted(_walk(file, "", [], path), key=lambda entry: entry[2]):
            name, transposed = _as_its_author_saw(stored_name, item, file)
            parts = _complex_parts(item.dtype)
            if name is None or item.shape is None or not (parts or item.dtype.kind in "iufc"):
                continue
            if item.id not in found:
                shape, read = (
                    item.shape[:: -1 if transposed else 1],
                    partial(_read, path, stored_name, parts, transposed),
                )
                axes = () if transposed else tuple(_axis_name(dimension) for dimension in item.dims)
                found[item.id] = Found([], shape, bool(parts) or item.dtype.kind == "c", read, axes, item.is_scale)
            found[item.id].names.extend([name, stored_name])
        return list(found.values())


def _walk(group: Any, prefix: str, above: list[Any], path: Path) -> Iterator[tuple[str, Any, bool]]:
    """Each dataset under each of its names, and whether a soft link led to it."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            warn(f"{path}: {prefix}{name} is a link into {link.filename}, and is not read. Name that file itself.")
            continue
        try:
            item = group[name]
        except (KeyError, RuntimeError):  # a soft link to nothing, or to itself
            continue
        is_link = isinstance(link, h5py.SoftLink)
        if isinstance(item, h5py.Dataset):
            yield prefix + name, item, is_link
        elif (
            isinstance(item, h5py.Group)
            and name[0] != "#"
            and item not in (chain := [*above, group])
            and len(chain) < _DEEPEST
        ):
            yield from ((n, i, is_link or linked) for n, i, linked in _walk(item, f"{prefix}{name}/", chain, path))


def _as_its_author_saw(name: str, item: Any, file: Any) -> tuple[str | None, bool]:
    """The array's name, or None if it is not numeric there; and whether its axes are stored in reverse."""
    if matlab_class := _text(item.attrs.get("MATLAB_class", "")):
        is_numeric = matlab_class in MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs
        return name.replace("/", ".") if is_numeric else None, True
    holder, _, own = name.rpartition("/")
    if holder and "OCTAVE_NEW_FORMAT" in file[holder].attrs:  # a group for each variable, with its type and its value
        kind = _text(file[holder]["type"][()])
        is_numeric = own == "value" and kind.endswith(("matrix", "scalar")) and "bool" not in kind
        return holder.replace("/value/", ".") if is_numeric else None, True
    return name, False


def _text(value: Any) -> str:
    return str(np.asarray(value).astype(str).item())


def _axis_name(dimension: Any) -> str:
    return str(dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else ""))


def _read(path: Path, name: str, parts: tuple[str, ...], transposed: bool) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        stored = file[name][()]
    values = np.asarray(stored[parts[0]] + 1j * stored[parts[1]] if parts else stored)
    return values.T if transposed else values


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """The names of a compound type's real and imaginary fields, if it is such a pair."""
    fields = {name.lower(): name for name in dtype.names or ()}
    return next((tuple(fields[part] for part in pair) for pair in _PART_NAMES if set(pair) == set(fields)), ())
