"""HDF5 files whose variables sit in the root group, with named axes that netCDF readers understand."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError
from linksim._io.results.layout import AXES, EPISODES_FORMAT_VERSION, FORMAT_VERSION, Variable

Compression = Literal["none", "gzip", "lzf"]
_CHUNK_BYTES = 16384  # a variable with less than this in a trial shares its chunks between trials
_EPISODE_CHUNK_BYTES, _INDEX_BLOCK = 2**20, 2**18
DAMAGE = OSError, KeyError, RuntimeError, ValueError  # what h5py raises on reading damaged bytes


@contextmanager
def create_file(path: Path, attributes: Mapping[str, Any]) -> Iterator[h5py.File]:
    """A new file of this format. It is written through Python's own file object, so a full disk raises OSError."""
    with path.open("w+b", buffering=0) as raw:
        guarded = _FailOnce(raw)
        file = h5py.File(guarded, "w")
        try:
            file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
            yield file
        except Exception:
            guarded.raise_failure()
            raise
        finally:
            guarded.closing = True
            with suppress(OSError):
                file.close()
        guarded.raise_failure()


class _FailOnce:
    """Drops every write after one has failed: the HDF5 library can crash if it is unable to close a file."""

    def __init__(self, raw: Any) -> None:
        self._raw, self.closing = raw, False
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def write(self, data: Any) -> None:
        view = memoryview(data).cast("B")
        while view and self._failure is None:
            view = view[self._attempt(self._raw.write, view) :]

    def truncate(self, size: int) -> None:
        if self._failure is None:
            self._attempt(self._raw.truncate, size)

    def _attempt(self, action: Any, argument: Any) -> int:
        try:
            return action(argument)
        except OSError as error:
            self._failure = error
            if not self.closing:
                raise
        return 0

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure


def add_axis(file: h5py.File, name: str, values: Array, units: str, description: str) -> None:
    text = values.dtype.kind in "UO"
    scale = file.create_dataset(name, data=values.astype(h5py.string_dtype()) if text else values)
    scale.attrs.update(units=units, description=description)
    scale.make_scale(name)


def add_variable(
    file: h5py.File, name: str, axes: tuple[str, ...], units: str, description: str, **options: Any
) -> Any:
    """A dataset over axes that exist already."""
    dataset = file.create_dataset(name, shape=tuple(len(file[axis]) for axis in axes), **options)
    dataset.attrs.update(units=units, description=description)
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(file[axis])
    return dataset


def axis_values(name: str, size: int, coordinates: Mapping[str, Array]) -> Array:
    return coordinates[name] if name in coordinates else np.arange(size)


class TrialWriter:
    """Appends blocks of trials to an open file. The first block sets the variables and their shapes."""

    def __init__(
        self,
        file: h5py.File,
        trials: range,
        coordinates: Mapping[str, Array],
        layout: Mapping[str, Variable],
        compression: Compression = "none",
    ) -> None:
        self._file, self._trials, self._coordinates = file, len(trials), coordinates
        self._layout = layout
        if "frame" in layout["feasible"].axes:
            file.attrs["format_version"] = EPISODES_FORMAT_VERSION
        self._filters = {} if compression == "none" else {"compression": compression, "shuffle": True}
        self._datasets: dict[str, h5py.Dataset] = {}
        self._written = 0
        index = file.create_dataset("trial", (len(trials),), np.int64)
        index.attrs.update(units=AXES["trial"][0], description=AXES["trial"][1])
        index.make_scale("trial")
        for start in range(0, len(trials), _INDEX_BLOCK):
            some = trials[start : start + _INDEX_BLOCK]
            index[start : start + _INDEX_BLOCK] = np.arange(some.start, some.stop)
        # The chunk index is only appended to, so a small fixed cache keeps memory flat.
        cache = file.id.get_mdc_config()
        cache.set_initial_size, cache.initial_size, cache.min_size, cache.max_size = True, 2**19, 2**19, 2**19
        file.id.set_mdc_config(cache)

    def append(self, block: Mapping[str, Array]) -> None:
        count = len(next(iter(block.values())))
        for name, values in block.items():
            if name not in self._datasets:
                self._datasets[name] = self._create(name, values)
            if values.size:
                self._datasets[name][self._written : self._written + count] = values
        self._written += count

    def _create(self, name: str, values: Array) -> h5py.Dataset:
        variable = self._layout[name]
        for axis, size in zip(variable.axes, values.shape[1:], strict=True):
            if axis not in self._file:
                meaning = AXES.get(axis, ("1", "Index of the element"))
                add_axis(self._file, axis, axis_values(axis, size, self._coordinates), *meaning)
        rows = min(self._trials, max(1, _CHUNK_BYTES // max(values[:1].nbytes, 1)))
        chunks = [rows, *values.shape[1:]]
        if variable.axes[:1] == ("frame",):
            chunks[1] = min(chunks[1], max(1, _EPISODE_CHUNK_BYTES // max(values[:1, :1].nbytes, 1)))
        options = {"dtype": values.dtype, "chunks": tuple(chunks), "rdcc_nbytes": 4 * _CHUNK_BYTES}
        axes = ("trial", *variable.axes)
        options = options | self._filters if values.size else {"dtype": values.dtype}  # an empty scene has no targets
        return add_variable(self._file, name, axes, variable.units, variable.description, **options)


def open_file(path: Path) -> h5py.File:
    """Open a linksim file for reading, or say why it is not one that this release can read."""
    if not path.is_file():
        unfinished = path.with_name(f"{path.name}.partial").exists()
        raise InputError(f"{path}: " + ("it is unfinished. Run its command again." if unfinished else "no such file."))
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path}: cannot be read as HDF5; it may be damaged or of another kind ({error}).") from None
    version = file.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        problem = "linksim did not write this file: it has no valid format_version."
    elif version > EPISODES_FORMAT_VERSION:
        problem = (
            f"its format version is {version}, newer than the {EPISODES_FORMAT_VERSION} that this linksim reads. "
            "Upgrade linksim."
        )
    elif "scenario" not in file.attrs:
        problem = "it has no scenario attribute, so it is not a whole linksim file."
    else:
        return file
    file.close()
    raise InputError(f"{path}: {problem}")


def is_damaged(path: Path) -> bool:
    """Whether the file is there to be read, and is no whole HDF5 file. Its values are not checked."""
    try:
        with h5py.File(path, "r") as file:
            dict(file.attrs), [(item.name, dict(item.attrs)) for item in map(file.__getitem__, file)]
    except DAMAGE as error:
        return not getattr(error, "errno", None)  # as for a missing permission or a lock
    return False


def data_variables(file: h5py.File) -> list[str]:
    """The names of the variables, without the axes."""
    return [name for name, item in file.items() if isinstance(item, h5py.Dataset) and not item.is_scale]


def axes_of(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dimension[0].name.lstrip("/") if len(dimension) else "" for dimension in dataset.dims)
