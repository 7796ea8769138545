"""A grid of scenarios: its points, their checks and their labels."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from linksim._base.activity import note_progress
from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._link.checks.findings import Finding, refuse_impossible, worst_of_each
from linksim._link.checks.idle_keys import IDLE
from linksim._scenario.keys import plain, require_sane, split_key
from linksim._scenario.loading import ScenarioSource, load_with_functions
from linksim._scenario.noise import noise_warnings
from linksim._scenario.scenario import merged_changes

MAX_POINTS = 10_000
Grid = dict[str, list[Any]]


def checked_grid(over: Mapping[str, Sequence[Any]]) -> Grid:
    grid = {key: plain(require_sane(values, f"--over {key}")) for key, values in over.items()}
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"--over {key} needs a list of values, as in {key}=1,2,3.")
        if any(value in values[:i] for i, value in enumerate(values[:MAX_POINTS])):
            raise InputError(f"--over {key} lists a value twice.")
    if len(set(map(axis_name, grid))) < len(grid):
        raise InputError("--over names one key in two ways. List its values once.")
    if not grid:
        raise InputError("--over: name a key and its values, as in --over devices.power_dbm=0,5,10.")
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"--over: the grid has {count:,} points, past the limit of {MAX_POINTS:,}.")
    return grid


def grid_points(grid: Grid) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def prepare_points(source: ScenarioSource, changes: Mapping[str, Any], grid: Grid, extensions: Extensions) -> list[Job]:
    """Check every point before any is run. One whose limits are out of reach runs at best effort, with a warning."""
    jobs: list[Job] = []
    unreachable = []
    for point in (points := grid_points(grid)):
        note_progress(f"Checking point {len(jobs) + 1:,} of {len(points):,}")
        try:
            scenario = load_with_functions(source, merged_changes(changes, point), extensions.offered())
            jobs.append(Job.read(scenario, extensions))
            refuse_impossible(jobs[-1].findings)
        except InputError as error:
            raise InputError(f"At {_named(point)}: {error}") from None
        try:
            jobs[-1].require_reachable()
        except InputError as error:
            unreachable.append(f"At {_named(point)}: {str(error).splitlines()[0]}")
        for message in noise_warnings(jobs[-1].scenario, {*changes, *grid}):
            warn(message)
    extensions.check_use([job.scenario for job in jobs])
    warn_of_points(grid, [job.findings for job in jobs])
    if unreachable:
        warn(
            f"{len(unreachable)} of {len(jobs)} points have limits out of reach; they get the best effort, "
            f"marked infeasible. {unreachable[0]}"
        )
    return jobs


def warn_of_points(grid: Grid, findings: Sequence[Sequence[Finding]]) -> None:
    """One warning on each topic, for the point where it is worst."""
    points = grid_points(grid)
    for topic, worst in worst_of_each(one for found in findings for one in found).items():
        affected = [
            (point, one) for point, found in zip(points, findings, strict=True) for one in found if one.topic == topic
        ]
        if len(affected) == len(points) and (topic.startswith(IDLE) or all(one == worst for _, one in affected)):
            warn(worst.message)
        elif not topic.startswith(IDLE):  # a key may be there for only some points
            point = next(point for point, one in affected if one is worst)
            others = f", the worst of {len(affected)} such points" * (len(affected) > 1)
            warn(f"At {_named(point)}{others}: {worst.message}")


def _named(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={label_of(value)}" for key, value in point.items())


def label_of(value: Any) -> str | float:
    """A swept value as a coordinate: a number, or text."""
    if isinstance(value, str) or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    return json.dumps(value, default=str)


def json_label(value: Any) -> str | float:
    """As ``label_of``, with infinity as text, since JSON has none."""
    label = label_of(value)
    return str(label) if label in (math.inf, -math.inf) else label


def axis_name(key: str) -> str:
    return "_".join(split_key(key)) + "_asked" * (key == "trials")


def axis_labels(values: list[Any]) -> Array:
    labels = [label_of(value) for value in values]
    return np.array([str(label) for label in labels] if any(isinstance(label, str) for label in labels) else labels)
