"""Paired differences between a sweep's methods. Their trials share channels, data and noise, which a pair takes out."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from linksim._base.arrays import FloatArray
from linksim._experiment.running.monte_carlo import Block
from linksim._experiment.statistics.means import Mean, measured
from linksim._experiment.statistics.quantities import quantities_in
from linksim._experiment.studies.sweeping import Grid, json_label
from linksim._experiment.verdict.summary import Summary
from linksim._job.job import Job
from linksim._job.variables import Variables, as_frames, joined
from linksim._link.channels.presence import where_present
from linksim._scenario.scenario import frames_in_trial

FIGURES = ("aircomp_mse", "range_mse_m2", "velocity_mse_m2s2", "angle_mse_deg2", "miss_rate", "gospa_m")
_KEPT_VALUES = 2**25  # of each figure, over all points
_BY_OUTLIERS = 0.9  # the share of the squared differences that the largest fifth have; Gaussian ones have 0.65
_RANK_LEVEL, _FEWEST_RANKS = 0.005, 8  # on one side; fewer trials cannot reach that level
_MOST_PAIRS = 2000  # past this, each value is paired with the first alone


def compared_keys(grid: Grid) -> list[str]:
    """Those whose values are choices, or the parameters of a user's function."""
    return [
        key
        for key, values in grid.items()
        if len(values) > 1 and (".parameters." in key or all(isinstance(value, str | bool) for value in values))
    ]


class Pairing:
    """Keeps each trial's errors, for as many of the first trials as fit in memory."""

    def __init__(self, grid: Grid, jobs: Sequence[Job]) -> None:
        views = sum(
            job.scenario.device_count * max(len(job.scenario.targets), 1) * frames_in_trial(job.scenario)
            for job in jobs
        )
        self._grid, self._kept_trials = grid, max(_KEPT_VALUES // views, 2) if compared_keys(grid) else 0
        self._blocks: list[list[Variables]] = [[] for _ in jobs]

    def add(self, block: Block) -> None:
        if (count := self._kept_trials - block.trials.start) > 0:
            self._blocks[block.job].append({name: values[:count] for name, values in _errors(block.variables).items()})

    def differences(self) -> list[Summary]:
        """``first`` less ``second``, with the other keys ``at`` each of their values."""
        if not self._kept_trials:
            return []
        grid, errors = self._grid, [joined(blocks) for blocks in self._blocks]
        self._blocks, shape = [], tuple(map(len, grid.values()))
        found = []
        for key, first, second in self._pairs(shape):
            one, other = (errors[np.ravel_multi_index(index, shape)] for index in (first, second))
            at, values = (
                {name: json_label(grid[name][i]) for name, i in zip(grid, index, strict=True)}
                for index in (first, second)
            )
            entry = {"key": key, "first": at.pop(key), "second": values[key], "at": at}
            entry["trials"] = len(one["aircomp_mse"])
            shared = (name for name in one if name in other and one[name].shape == other[name].shape)
            found.append(entry | {name: _difference(one[name], other[name]) for name in shared})
        return found

    def _pairs(self, shape: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...], tuple[int, ...]]]:
        for key in compared_keys(self._grid):
            axis = list(self._grid).index(key)
            pairs = list(itertools.combinations(range(shape[axis]), 2))
            if math.prod(shape) * (shape[axis] - 1) > 2 * _MOST_PAIRS:
                pairs = pairs[: shape[axis] - 1]
            for rest, (i, j) in itertools.product(np.ndindex(shape[:axis] + shape[axis + 1 :]), pairs):
                yield key, (*rest[:axis], i, *rest[axis:]), (*rest[:axis], j, *rest[axis:])


def _errors(block: Variables) -> Variables:
    """``[trial, view]``, with NaN for a missed or absent target."""
    trials, block = len(block["aircomp_mse"]), as_frames(block)
    errors: Variables = {name: block[name] for name in ("aircomp_mse", "gospa_m") if name in block}
    for q in quantities_in(block):
        squares = (block[f"{q.name}_estimate_{q.unit}"] - block[f"{q.name}_{q.unit}"]) ** 2
        unanswered = np.isnan(squares) & ("detected" not in block)
        errors[f"{q.name}_mse_{q.square}"] = np.where(unanswered, np.inf, squares)
    if "detected" in block:
        errors["miss_rate"] = where_present(1.0 - block["detected"], block.get("present"))
    return {name: values.reshape(trials, -1) for name, values in errors.items() if values.size}


def _difference(first: FloatArray, second: FloatArray) -> dict[str, Any]:
    """Over the views that both measured. A trial is one sample, since its views are not independent."""
    mean = Mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        difference = first - second
        counts = (~np.isnan(difference)).sum(-1)
        value = np.nansum(difference) / counts.sum()
        # The delta method for a ratio of sums: with equal counts, these are just the trials' own means.
        shifted = value + (np.nansum(difference, -1) - value * counts) / counts.mean()
    mean.add(shifted)
    entry: dict[str, Any] = measured(mean, mean.interval()) | {"value": float(value)}
    if entry["low"] > 0 or entry["high"] < 0:
        return entry | {"lower": "second" if value > 0 else "first", "test": "interval"}
    with np.errstate(invalid="ignore"):
        lower = _lower_by_ranks(np.nansum(difference, -1)[counts > 0] / counts[counts > 0], value)
    return entry | {"lower": lower, "test": lower and "ranks"}


def _lower_by_ranks(differences: FloatArray, mean: float) -> str | None:
    """Wilcoxon's signed-rank test, where a few trials make the interval. It may only confirm the mean's own sign.

    It is stricter than the interval, so that equal methods are not told apart much more often than by that alone.
    """
    differences = differences[~np.isnan(differences) & (differences != 0)]
    squares = np.sort(differences**2)
    if (
        len(squares) < _FEWEST_RANKS
        or not squares[-(1 + len(squares) // 5) :].sum() >= _BY_OUTLIERS * squares.sum()
        or np.isnan(mean)
    ):
        return None
    test = scipy.stats.wilcoxon(differences, alternative="greater" if mean > 0 else "less")
    return ("second" if mean > 0 else "first") if test.pvalue < _RANK_LEVEL else None


def difference_rows(summary: Summary) -> list[dict[str, Any]]:
    pairs, ends = summary["differences"], {"value": "", "low": "_low", "high": "_high"}
    figures = [name for name in FIGURES if any(name in pair for pair in pairs)]
    keys = [key for key in summary["over"] if any(key in pair["at"] for pair in pairs)]
    return [
        {key: pair["at"].get(key) for key in keys}
        | {name: pair[name] for name in ("key", "first", "second", "trials")}
        | {name + suffix: pair.get(name, {}).get(end) for name in figures for end, suffix in ends.items()}
        | {f"{name}_lower": pair.get(pair.get(name, {}).get("lower")) for name in figures}
        for pair in pairs
    ]
