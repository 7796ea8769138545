"""The trials of one file, or of a folder of shards, read as one."""

import json
import os
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from linksim._base.arrays import Array, IntArray
from linksim._base.errors import InputError
from linksim._io.results.hdf5 import data_variables, open_file

SHARD_INDEX = "index.h5"  # it has the variables that are always kept, and the number of trials in each shard
_MAIN_FILES = ("results.h5", SHARD_INDEX, "sweep.h5")
_SHARED_ATTRIBUTES = ("scenario", "input_sha256", "extensions", "linksim_version")
_MOST_OPEN = 128
_DENSE = 4  # rows that fill this share of their span are read in one piece


class Part(NamedTuple):
    path: Path
    trials: range  # as the job counted them


class Layout(NamedTuple):
    shape: tuple[int, ...]  # of one trial
    dtype: np.dtype[Any]


def shard_name(number: int) -> str:
    return f"shard-{number:05}.h5"


def shard_ranges(trials: int, size: int) -> list[range]:
    return [range(start, min(start + size, trials)) for start in range(0, trials, size)]


def main_file(path: str | os.PathLike[str]) -> Path:
    """The file itself, or the one that describes a command's folder."""
    path = Path(path).expanduser()
    if not path.is_dir():
        return path
    if found := [path / name for name in _MAIN_FILES if (path / name).is_file()]:
        return found[0]
    if any(path.glob("shard-*.h5")) or (path / ".partial").exists():
        raise InputError(f"{path} has no {SHARD_INDEX}, so it is unfinished or damaged. Run its command again.")
    return path / _MAIN_FILES[0]


def parts_of(path: Path) -> tuple[list[Part], dict[str, Layout]]:
    """The files that hold all variables of a main file, and those variables. Every shard is checked."""
    with open_file(path) as file:
        if "trial" not in file:
            raise InputError(f"{path} holds a sweep's statistics, not trials. Open it with linksim.load.")
        if "shard_trials" not in file.attrs:
            return [Part(path, _trials_in(file))], _layouts(file)
        ranges, shared = shard_ranges(len(file["trial"]), int(file.attrs["shard_trials"])), _shared(file)
    parts = [Part(path.with_name(shard_name(number)), trials) for number, trials in enumerate(ranges)]
    if missing := [part.path.name for part in parts if not part.path.is_file()]:
        raise InputError(
            f"{path.parent} lacks {len(missing)} of its {len(parts)} shards, starting with {missing[0]}. Put them "
            "back, or write the dataset again with --overwrite."
        )
    layouts: dict[str, Layout] = {}
    for part in parts:
        with open_file(part.path) as shard:
            layouts = layouts or _layouts(shard)
            if "trial" not in shard or (_trials_in(shard), _shared(shard)) != (part.trials, shared):
                raise InputError(f"{part.path} is of another dataset, or of another place in this one.")
            if lacking := layouts.keys() - set(shard):
                raise InputError(f"{part.path} lacks {min(lacking)}, which the other shards have.")
    return parts, layouts


def _trials_in(file: h5py.File) -> range:
    return range(first := int(file["trial"][0]), first + len(file["trial"]))


def _shared(file: h5py.File) -> str:
    return json.dumps([file.attrs.get(name) for name in _SHARED_ATTRIBUTES])


def _layouts(file: h5py.File) -> dict[str, Layout]:
    return {name: Layout(file[name].shape[1:], file[name].dtype) for name in data_variables(file)}


class StoredTrials:
    """The rows of some parts, one after another. Each process opens the files for itself, and keeps the last few."""

    def __init__(self, parts: list[Part], layouts: dict[str, Layout]) -> None:
        self.parts, self.layouts = parts, layouts
        self._starts = np.cumsum([0, *(len(part.trials) for part in parts)])
        self._process, self._open = 0, OrderedDict[int, tuple[h5py.File, dict[str, Any]]]()

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_open": OrderedDict()}

    def __enter__(self) -> "StoredTrials":
        return self

    def __exit__(self, *_: object) -> None:
        while self._open:
            self._open.popitem()[1][0].close()

    def row(self, name: str, row: int) -> Array:
        part = int(np.searchsorted(self._starts, row, "right")) - 1
        return np.asarray(self._dataset(part, name)[row - self._starts[part]])

    def rows(self, name: str, rows: IntArray) -> Array:
        """In any order, and with repeats."""
        shape, dtype = self.layouts[name]
        values, part_of = np.empty((len(rows), *shape), dtype), np.searchsorted(self._starts, rows, "right") - 1
        for part in np.unique(part_of) if values.size else ():
            places = np.flatnonzero(part_of == part)
            dataset, own = self._dataset(int(part), name), rows[places] - self._starts[part]
            span = slice(own.min(), own.max() + 1)
            if np.ptp(places) < len(places) and (np.diff(own) == 1).all():
                dataset.read_direct(values, span, slice(places[0], places[-1] + 1))
            elif span.stop - span.start <= _DENSE * len(own):
                values[places] = dataset[span][own - span.start]
            else:
                for place, row in zip(places, own, strict=True):
                    values[place] = dataset[row]
        return values

    def _dataset(self, part: int, name: str) -> Any:
        if self._process != os.getpid():
            self._process, self._open = os.getpid(), OrderedDict()
        if part not in self._open:
            if len(self._open) == _MOST_OPEN:
                self._open.popitem(last=False)[1][0].close()
            self._open[part] = open_file(self.parts[part].path), {}
        self._open.move_to_end(part)
        file, datasets = self._open[part]
        if name not in datasets:
            datasets[name] = file[name]
        return datasets[name]
