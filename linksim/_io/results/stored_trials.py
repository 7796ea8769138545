"""The trials of one file, or of a folder of shards, read as one."""

import hashlib
import json
import os
from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from linksim._base.arrays import Array, IntArray
from linksim._base.errors import InputError
from linksim._io.results.hdf5 import DAMAGE, data_variables, is_damaged, open_file

SHARD_INDEX = "index.h5"  # it has the variables that are always kept, and the number of trials in each shard
SHARDS = "shard-[0-9][0-9][0-9][0-9][0-9].h5"
_MAIN_FILES = ("results.h5", SHARD_INDEX, "sweep.h5", "coverage.h5")
_SHARED_ATTRIBUTES = ("scenario", "input_sha256", "extensions", "linksim_version")
_MOST_OPEN = 128
_DENSE = 4  # rows that fill this share of their span are read in one piece


class Part(NamedTuple):
    path: Path
    trials: range  # as the job counted them
    origin: str  # a digest of all that fixes their values

    def is_in(self, file: h5py.File) -> bool:
        return "trial" in file and (_trials_in(file), origin_of(file.attrs)) == (self.trials, self.origin)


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
    if any(path.glob(SHARDS)) or (path / ".partial").exists():
        raise InputError(f"{path} has no {SHARD_INDEX}, so it is unfinished or damaged. Run its command again.")
    return path / _MAIN_FILES[0]


class Survey(NamedTuple):
    """The files that hold all variables of a main file."""

    parts: list[Part]
    layouts: dict[str, Layout]  # empty if no shard can be read
    broken: dict[Path, str]  # the shards that the job can make again, with what is wrong with each


def survey(path: Path) -> Survey:
    with open_file(path) as file:
        if "trial" not in file:
            raise InputError(
                f"{path} holds a sweep's statistics or maps of coverage, not trials. Open it with linksim.load."
            )
        if "shard_trials" not in file.attrs:
            return Survey([Part(path, _trials_in(file), origin_of(file.attrs))], _layouts(file), {})
        ranges, origin = shard_ranges(len(file["trial"]), int(file.attrs["shard_trials"])), origin_of(file.attrs)
    parts = [Part(path.with_name(shard_name(number)), trials, origin) for number, trials in enumerate(ranges)]
    layouts: dict[str, Layout] = {}
    broken, names, known = {}, {}, frozenset[str]()
    for part in parts:
        try:
            with open_file(part.path) as shard:
                if not part.is_in(shard):
                    raise InputError(f"{part.path} is of another dataset, or of another place in this one.")
                names[part.path] = frozenset(shard)
                if not names[part.path] <= known:
                    layouts, known = layouts | _layouts(shard), known | names[part.path]
        except (InputError, *DAMAGE):
            if part.path.exists() and not is_damaged(part.path):
                raise
            broken[part.path] = "is damaged or cut short" if part.path.exists() else "is missing"
    broken |= {file: f"lacks {min(lacks)}" for file, own in names.items() if (lacks := layouts.keys() - own)}
    return Survey(parts, layouts, broken)


def parts_of(path: Path) -> tuple[list[Part], dict[str, Layout]]:
    """As ``survey``, of a dataset that must be whole."""
    parts, layouts, broken = survey(path)
    for first, fault in sorted(broken.items()):
        raise InputError(
            f"{path.parent} lacks {len(broken)} of its {len(parts)} shards, starting with {first.name}, which {fault}. "
            "Run its dataset command again, which makes only those."
        )
    return parts, layouts


def _trials_in(file: h5py.File) -> range:
    return range(first := int(file["trial"][0]), first + len(file["trial"]))


def origin_of(attributes: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps([attributes.get(name) for name in _SHARED_ATTRIBUTES]).encode()).hexdigest()


def _layouts(file: h5py.File) -> dict[str, Layout]:
    return {name: Layout(file[name].shape[1:], file[name].dtype) for name in data_variables(file)}


class StoredTrials:
    """The rows of some parts, one after another. Each process opens the files for itself, and keeps the last few."""

    def __init__(self, parts: list[Part], layouts: dict[str, Layout]) -> None:
        self.parts, self.layouts = parts, layouts
        self._starts = np.cumsum([0, *(len(part.trials) for part in parts)])
        self._process, self._open = 0, OrderedDict[int, tuple[h5py.File, dict[str, Any], int | None]]()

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
        path, inode = self.parts[part].path, _inode(self.parts[part].path)
        if part in self._open and inode not in (None, self._open[part][2]):
            self._open.pop(part)[0].close()
        if part not in self._open:
            if len(self._open) == _MOST_OPEN:
                self._open.popitem(last=False)[1][0].close()
            file = open_file(path)
            if not self.parts[part].is_in(file):
                file.close()
                raise InputError(f"{path} was replaced by other trials after it was opened. Open it again.")
            self._open[part] = file, {}, inode
        self._open.move_to_end(part)
        file, datasets, _ = self._open[part]
        if name not in datasets:
            if name not in file:
                raise InputError(f"{path} was replaced by a file without {name} after it was opened. Open it again.")
            datasets[name] = file[name]
        return datasets[name]


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:  # an open file can still be read
        return None
