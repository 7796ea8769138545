"""A grid of scenarios, and its results as rows and as labelled arrays."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim._base.activity import note_progress
from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._experiment.aircomp_summary import CAUSES
from linksim._experiment.quantities import DESIGNED
from linksim._experiment.summary import Summary
from linksim._io.hdf5 import add_axis, add_variable, create_file
from linksim._io.layout import AXES
from linksim._link.extensions import Extensions
from linksim._link.idle_keys import IDLE
from linksim._link.job import Job
from linksim._link.validity import Finding, refuse_impossible, worst_of_each
from linksim._scenario.keys import plain, require_sane, split_key, unit_of
from linksim._scenario.loading import ScenarioSource, load_scenario
from linksim._scenario.noise import noise_warnings
from linksim._scenario.scenario import merged_changes

MAX_POINTS = 10_000
Grid = dict[str, list[Any]]


class Column(NamedTuple):
    """One statistic, and the way to it in a run's summary or in one of its views."""

    path: tuple[str, ...]
    units: str
    description: str


def _with_interval(name: str, path: tuple[str, ...], units: str, description: str) -> dict[str, Column]:
    ends = {
        f"{name}_{end}": Column((*path, end), units, f"{end.capitalize()} end of its 95% interval")
        for end in ("low", "high")
    }
    return {name: Column((*path, "value"), units, description), **ends}


POINT_COLUMNS = {
    "trials": Column(("trials",), "1", "Trials simulated"),
    "infeasible_trials": Column(("infeasible_trials",), "1", "Trials in which some device's design missed its limits"),
    **_with_interval("aircomp_mse", ("aircomp", "mse"), "1", "Measured AirComp MSE"),
    "aircomp_mse_predicted": Column(("aircomp", "predicted"), "1", "Predicted AirComp MSE"),
    "aircomp_mse_without_limits": Column(("aircomp", "without_limits"), "1", "Optimum without the sensing limits"),
    "aircomp_mse_lower_bound": Column(("aircomp", "lower_bound"), "1", "Certified lower bound (method optimal)"),
    **{
        f"aircomp_mse_{cause}": Column(("aircomp", "budget", cause), "1", "Part of the measured MSE")
        for cause in CAUSES
    },
}
VIEW_COLUMNS = {
    **{
        name: column
        for q, units in zip(DESIGNED, ("m^2", "m^2/s^2"), strict=True)
        for name, column in {
            **_with_interval(f"{q.name}_mse_{q.square}", (q.name, "mse"), units, f"Measured {q.name} MSE"),
            f"{q.name}_mse_predicted_{q.square}": Column(
                (q.name, "predicted"), units, "Mean predicted MSE (bound receiver)"
            ),
            f"{q.name}_crlb_{q.square}": Column((q.name, "crlb"), units, "Mean exact bound"),
            f"{q.name}_crlb_paper_{q.square}": Column((q.name, "crlb_paper"), units, "Mean of the paper's bound"),
        }.items()
    },
    **_with_interval("angle_mse_deg2", ("angle", "mse"), "deg^2", "Measured angle MSE (with radar.antennas)"),
    "angle_crlb_deg2": Column(("angle", "crlb"), "deg^2", "Mean exact bound"),
    "outlier_rate": Column(("outlier_rate", "value"), "1", "Share of estimates more than a cell from the truth"),
    "miss_rate": Column(("miss_rate", "value"), "1", "Share of frames in which the target was not detected"),
    "false_alarms_per_frame": Column(("false_alarms", "value"), "1", "The device's false alarms per frame"),
}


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
            jobs.append(Job.read(load_scenario(source, merged_changes(changes, point)), extensions))
            refuse_impossible(jobs[-1].findings)
        except InputError as error:
            raise InputError(f"At {_named(point)}: {error}") from None
        try:
            jobs[-1].require_reachable()
        except InputError as error:
            unreachable.append(f"At {_named(point)}: {str(error).splitlines()[0]}")
        for message in noise_warnings(jobs[-1].scenario, {*changes, *grid}):
            warn(message)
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


def statistics(grid: Grid, summaries: list[Summary]) -> dict[str, Array]:
    """Each column over the grid's axes, then device and target for the views. NaN where it does not apply."""
    shape = tuple(map(len, grid.values()))
    views = max(s["devices"] for s in summaries), max(len(s["fusion"]) for s in summaries)
    arrays = {name: np.reshape([_follow(s, c.path) for s in summaries], shape) for name, c in POINT_COLUMNS.items()}
    has_angles = any("angle" in summary["sensing"][0] for summary in summaries)
    columns = {name: column for name, column in VIEW_COLUMNS.items() if has_angles or column.path[0] != "angle"}
    arrays |= {name: np.full((*shape, *views), np.nan) for name in columns}
    for point, summary in zip(np.ndindex(shape), summaries, strict=True):
        for view in summary["sensing"]:
            alarms = (
                {"false_alarms": summary["detection"]["false_alarms_per_frame"][view["device"]]}
                if "detection" in summary
                else {}
            )
            for name, column in columns.items():
                arrays[name][(*point, view["device"], view["target"])] = _follow(view | alarms, column.path)
    return arrays


def warn_of_idle_keys(grid: Grid, arrays: dict[str, Array]) -> None:
    for axis, (key, values) in enumerate(grid.items()):
        along = [np.moveaxis(array, axis, 0) for array in arrays.values()]
        if len(values) > 1 and all(np.array_equal(a[1:], a[:-1], equal_nan=True) for a in along):
            message = f"--over {key}: every value gave the same results. Does this scenario use that key?"
            warn(message)


def _follow(entry: Any, path: tuple[str, ...]) -> float:
    for key in path:
        entry = entry.get(key) if entry else None
    return math.nan if entry is None else entry


def mean_over_views(values: Array) -> Array:
    known = ~np.isnan(values)
    count = known.sum((-2, -1))
    return np.where(count > 0, np.where(known, values, 0).sum((-2, -1)) / np.maximum(count, 1), np.nan)


def point_rows(grid: Grid, summaries: list[Summary], arrays: dict[str, Array]) -> list[dict[str, Any]]:
    """One row for each point, with the views' columns averaged over devices and targets."""
    columns = {name: arrays[name] for name in POINT_COLUMNS}
    columns |= {
        name: mean_over_views(arrays[name]) for name in _of_views(arrays) if not name.endswith(("_low", "_high"))
    }
    return [
        _labels(point)
        | {"status": summary["verdict"]["status"]}
        | {name: _cell(values.flat[i]) for name, values in columns.items()}
        for i, (point, summary) in enumerate(zip(grid_points(grid), summaries, strict=True))
    ]


def view_rows(grid: Grid, summaries: list[Summary], arrays: dict[str, Array]) -> list[dict[str, Any]]:
    """One row for each point, device and target."""
    indices = np.ndindex(*map(len, grid.values()))
    return [
        _labels(point)
        | {"device": view["device"], "target": view["target"]}
        | {name: _cell(arrays[name][(*index, view["device"], view["target"])]) for name in _of_views(arrays)}
        for index, point, summary in zip(indices, grid_points(grid), summaries, strict=True)
        for view in summary["sensing"]
    ]


def _of_views(arrays: dict[str, Array]) -> list[str]:
    return [name for name in arrays if name in VIEW_COLUMNS]


def _labels(point: dict[str, Any]) -> dict[str, Any]:
    return {key: label_of(value) for key, value in point.items()}


def _cell(value: Any) -> Any:
    return None if np.isnan(value) else value.item()


def write_sweep(path: Path, grid: Grid, arrays: dict[str, Array], first: Job) -> None:
    """``first`` is the first point: with the ``over`` attribute, its scenario gives all the others."""
    with create_file(path, first.provenance() | {"command": "sweep", "over": json.dumps(grid, default=str)}) as file:
        for key, values in grid.items():
            add_axis(file, axis_name(key), axis_labels(values), unit_of(key), f"The scenario's {key}")
        for axis, size in zip(("device", "target"), arrays["outlier_rate"].shape[-2:], strict=True):
            add_axis(file, axis, np.arange(size), *AXES[axis])
        for name in arrays:
            column = (POINT_COLUMNS | VIEW_COLUMNS)[name]
            axes = (*map(axis_name, grid), *(("device", "target") if name in VIEW_COLUMNS else ()))
            add_variable(file, name, axes, column.units, column.description, data=arrays[name])
