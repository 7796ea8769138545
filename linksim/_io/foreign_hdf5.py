"""The numeric arrays of an HDF5 file, as the program that wrote it saw them: numpy, netCDF, MATLAB or Octave."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._io.netcdf_values import VALUE_ATTRIBUTES, decoded, text_of

MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
_DEEPEST = 32


class Found(NamedTuple):
    names: list[str]  # the first is the one to show; soft links give more
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], Array]  # masked where the file marks a value as missing
    axes: tuple[str, ...] = ()
    is_scale: bool = False
    units: str = ""


def hdf5_datasets(path: Path) -> list[Found]:
    import h5py

    found: dict[Any, Found] = {}
    with h5py.File(path, "r") as file:
        for stored_name, item, _ in sorted(_walk(file, "", [], path), key=lambda entry: entry[2]):
            if one := _found(path, stored_name, item):
                found.setdefault(item.id, one._replace(names=[])).names.extend([*one.names, stored_name])
        return list(found.values())


def refused(name: str, shape: tuple[int, ...], is_complex: bool, complaint: str) -> Found:
    """An array that is listed, so that no other is taken for it, and that says why it cannot be read."""

    def read() -> Array:
        raise InputError(complaint)

    return Found([name], shape, is_complex, read)


def sparse_array(path: Path, name: str) -> Found:
    return refused(name, (2, 2), True, f"{path}: {name} is a sparse matrix. Save full({name}).")


def _found(path: Path, stored_name: str, item: Any) -> Found | None:
    holder, _, own = stored_name.rpartition("/")
    variable = holder.removesuffix("/value").replace("/value/", ".").replace("/", ".")
    if "MATLAB_sparse" in item.parent.attrs or _octave_type(item.parent.parent).startswith("sparse"):
        return sparse_array(path, variable) if own == "data" else None
    if own == "value" and _octave_type(item.parent).endswith("range"):
        return _octave_range(variable, item)
    name, transposed = _as_its_author_saw(stored_name, item)
    parts = _complex_parts(item.dtype)
    if name is None or item.shape is None or not (parts or item.dtype.kind in "iufc"):
        return None
    shape, is_complex = item.shape[:: -1 if transposed else 1], bool(parts) or item.dtype.kind == "c"
    if item.external or (item.is_virtual and any(one.file_name != "." for one in item.virtual_sources())):
        complaint = f"{path}: the values of {name} lie in other files, which are not read. Save them in this one."
        return refused(name, shape, is_complex, complaint)
    axes = () if transposed else tuple(_axis_name(dimension) for dimension in item.dims)
    read = partial(_read, path, stored_name, parts, transposed)
    return Found([name], shape, is_complex, read, axes, item.is_scale, text_of(item.attrs.get("units", "")))


def _octave_type(group: Any) -> str:
    """Octave keeps a group for each variable, with its type and its value."""
    return text_of(group["type"][()]) if "OCTAVE_NEW_FORMAT" in group.attrs and "type" in group else ""


def _octave_range(name: str, item: Any) -> Found:
    """``base:increment:limit``. With an increment of 0, the limit is the count."""
    base, limit, step = (float(item[()][field]) for field in ("base", "limit", "increment"))
    count = int(item.attrs.get("OCTAVE_RANGE_NELEM", max((limit - base) / step + 1 + 1e-9, 0) if step else limit))
    return Found([name], (1, count), False, lambda: base + step * np.arange(count)[None])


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


def _as_its_author_saw(name: str, item: Any) -> tuple[str | None, bool]:
    """The array's name, or None if it is not numeric there; and whether its axes are stored in reverse."""
    if matlab_class := text_of(item.attrs.get("MATLAB_class", "")):
        is_numeric = matlab_class in MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs
        return name.replace("/", ".") if is_numeric else None, True
    holder, _, own = name.rpartition("/")
    if kind := _octave_type(item.parent):  # an empty matrix holds its shape in place of values
        is_numeric = own == "value" and kind.endswith(("matrix", "scalar")) and "bool" not in kind
        return holder.replace("/value/", ".") if is_numeric and "OCTAVE_EMPTY_MATRIX" not in item.attrs else None, True
    return name, False


def _axis_name(dimension: Any) -> str:
    return str(dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else ""))


def _read(path: Path, name: str, parts: tuple[str, ...], transposed: bool) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        stored = np.asarray(file[name][()])
        attributes = {key: file[name].attrs[key] for key in file[name].attrs if key in VALUE_ATTRIBUTES}
    if stored.dtype.kind != "c" and not parts:
        values = decoded(stored, attributes)
    else:  # each part is packed like a real variable, and may have its own mark for a missing value
        real, imag = (
            decoded(_part(stored, parts, i), {key: _part(value, parts, i) for key, value in attributes.items()})
            for i in (0, 1)
        )
        values = real + 1j * imag
    return values.T if transposed else values


def _part(values: Any, parts: tuple[str, ...], which: int) -> Any:
    """The real or the imaginary one. What has neither holds for both."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return array.imag if which else array.real
    return array[parts[which]] if array.dtype.names else values


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """The names of a compound type's real and imaginary fields, if it is such a pair."""
    fields = {name.lower(): name for name in dtype.names or ()}
    return next((tuple(fields[part] for part in pair) for pair in _PART_NAMES if set(pair) == set(fields)), ())
