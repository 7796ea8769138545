"""Random access to the trials of datasets."""

import itertools
import operator
import tomllib
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array, IntArray
from linksim._base.errors import InputError, did_you_mean, warn
from linksim._io.results.hdf5 import axes_of, open_file
from linksim._io.results.stored_trials import Part, StoredTrials, main_file, parts_of, shard_name

PathArgument = str | PathLike[str]
_ON_THE_GRID = "subcarrier", "symbol", "sample"  # these axes count steps whose size ofdm.spacing_hz sets


class Dataset:
    """A map-style dataset for PyTorch or a plain loop: ``dataset[trial]`` is a dict of numpy arrays.

    A slice, a list of indices or a boolean mask gives arrays that start with a trial axis. Each process opens the files
    for itself, so worker processes are safe, whether forked or spawned. A file that is replaced meanwhile is an error.
    Files whose labels or axes mean different things get a warning.

    Args:
        path: An HDF5 file of trials or a folder of shards, or a list of these, which are read one after another.
        variables: The names to read. By default it reads all.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = linksim.dataset("paper", f"{folder}/train.h5", trials=3).path
        ...     trials = linksim.Dataset(path, ["range_m"])
        ...     trials[1]["range_m"].shape, trials[[2, 0]]["range_m"].shape
        ((5, 1), (2, 5, 1))
    """

    def __init__(self, path: PathArgument | Iterable[PathArgument], variables: Sequence[str] | None = None) -> None:
        files = [main_file(one).absolute() for one in ([path] if isinstance(path, str | PathLike) else path)]
        if not files:
            raise InputError("Dataset: the list of files is empty.")
        self.path, stored = files[0], [parts_of(file) for file in files]
        named = [variables] if isinstance(variables, str) else variables
        self.variables = tuple(
            dict.fromkeys(name for _, layouts in stored for name in layouts) if named is None else named
        )
        first, advice = stored[0][1], " Name the variables that all the files share." * (len(files) > 1)
        for (file, (_, layouts)), name in itertools.product(zip(files, stored, strict=True), self.variables):
            if name not in layouts:
                raise InputError(f"{file} has no variable {name!r}.{advice or ' ' + did_you_mean(name, layouts)}")
            if layouts[name] != first[name]:
                own, other = (f"{one[name].dtype} {one[name].shape}" for one in (layouts, first))
                raise InputError(f"{name} is {own} in a trial of {file}, and {other} in {files[0]}.{advice}")
        _warn_of_unlike_meanings(files, self.variables)
        _warn_of_shared_trials(files, [parts for parts, _ in stored])
        self._trials = StoredTrials([part for parts, _ in stored for part in parts], first)

    def __len__(self) -> int:
        return len(self._trials)

    def __getitem__(self, trial: Any) -> dict[str, Array]:
        if isinstance(trial, slice) or np.ndim(trial):
            rows = self._rows(trial)
            return {name: self._trials.rows(name, rows) for name in self.variables}
        row = range(len(self))[operator.index(trial)]
        return {name: self._trials.row(name, row) for name in self.variables}

    def _rows(self, trials: Any) -> IntArray:
        count = len(self)
        if isinstance(trials, slice):
            return np.arange(*trials.indices(count))
        rows = np.asarray(trials)
        if rows.dtype == bool and rows.shape == (count,):
            return np.flatnonzero(rows)
        if rows.ndim > 1 or (rows.size and rows.dtype.kind not in "iu"):
            raise IndexError(f"Give a whole number, a slice, a list of whole numbers or a mask of length {count}.")
        for row in rows[(rows < -count) | (rows >= count)]:
            raise IndexError(f"There is no trial {row} among {count}.")
        return rows.astype(int) % count

    def __repr__(self) -> str:
        others = len(self._trials.parts) - 1
        where = f"{self._trials.parts[0].path}" + f" and {others} more files" * bool(others)
        return f"<Dataset of {len(self)} trials and {len(self.variables)} variables in {where}>"


def _warn_of_unlike_meanings(files: list[Path], variables: Sequence[str]) -> None:
    first, *others = [_meanings(path, variables) for path in files] if len(files) > 1 else [{}]
    for what, (values, words) in first.items():
        for path, other in zip(files[1:], others, strict=True):
            if what in other and not _agree(values, other[what][0]):
                warn(
                    f"{what} does not mean the same in all the files. In {files[0]} {words}, and in {path} "
                    f"{other[what][1]}. Make them with the same settings, or leave out the variables that it affects."
                )
                break


def _meanings(path: Path, variables: Sequence[str]) -> dict[str, tuple[Any, str]]:
    """What the variables' numbers and positions stand for: values to compare, and the same in words."""
    meanings: dict[str, tuple[Any, str]] = {}
    with open_file(path) as main:
        holder = path.with_name(shard_name(0)) if "shard_trials" in main.attrs else path
    with open_file(holder) as file:
        spacing_hz = tomllib.loads(file.attrs["scenario"])["ofdm"]["spacing_hz"]
        for name in variables:
            if name.startswith("drawn_"):
                words = str(file[name].attrs["description"]).partition(": ")[2]
                meanings[f"The label {name}"] = words.split(", "), words or "it is the drawn number"
        for axis in {axis for name in variables for axis in axes_of(file[name])[1:] if axis}:
            values, unit = file[axis][()], str(file[axis].attrs["units"])
            if axis in _ON_THE_GRID:
                meanings["The grid of subcarriers and samples"] = spacing_hz, f"the spacing is {spacing_hz:g} Hz"
            elif unit != "1" and values.size:
                meanings[f"The axis {axis}"] = values, f"it runs from {values[0]:.4g} to {values[-1]:.4g} {unit}"
    return meanings


def _agree(one: Any, other: Any) -> bool:
    """One file may have more words for a label than another."""
    if isinstance(one, list):
        return all(mine == theirs for mine, theirs in zip(one, other, strict=False))
    return bool(np.allclose(one, other, rtol=1e-9, atol=0))


def _warn_of_shared_trials(files: list[Path], parts: list[list[Part]]) -> None:
    spans: dict[Any, list[tuple[int, int, Path]]] = {}
    for path, own in zip(files, parts, strict=True) if len(files) > 1 else ():
        with open_file(path) as file:
            scenario = tomllib.loads(file.attrs["scenario"])
        span = own[0].trials.start, own[-1].trials.stop, path
        spans.setdefault((scenario.get("seed"), scenario.get("split")), []).append(span)
    for one, other in (pair for alike in spans.values() for pair in itertools.pairwise(sorted(alike))):
        if other[0] < one[1]:
            warn(f"{one[2]} and {other[2]} have one seed and split, so their trials share their random numbers.")
            return
