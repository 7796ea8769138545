"""A sweep's results, as labelled arrays and as rows."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import warn
from linksim._experiment.statistics.quantities import DESIGNED, QUANTITIES
from linksim._experiment.studies.sweeping import Grid, grid_points, label_of
from linksim._experiment.verdict.aircomp_summary import CAUSES
from linksim._experiment.verdict.summary import Summary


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
    "aircomp_mse_offsets": Column(
        ("aircomp", "from_offsets"), "1", "Of the impairments' part, that of the oscillators"
    ),
    "residual_cfo_rms_hz": Column(("aircomp", "residual_cfo", "rms_hz"), "Hz", "Carrier offset in the data"),
    "aircomp_mse_limit": Column(("aircomp_limit",), "1", "design.max_aircomp_mse"),
    "ghosts_per_frame": Column(("detection", "ghosts_per_frame", "value"), "1", "Fused targets that match none"),
    "position_error_m": Column(
        ("position_error_m",), "m", "The worst target's fused or tracked error at design.position_percentile"
    ),
}
TRACK_COLUMNS = {
    "frames": Column(("tracks", "frames"), "1", "Frames in each trial (with [track])"),
    **_with_interval("gospa_m", ("tracks", "gospa_m"), "m", "Mean GOSPA of the tracks"),
    "ghost_tracks_per_frame": Column(("tracks", "ghosts_per_frame", "value"), "1", "Tracks that follow no target"),
    **_with_interval("tracked_position_mse_m2", ("worst_track", "position", "mse"), "m^2", "That of the worst target"),
    "position_pcrb_m2": Column(("worst_track", "position", "pcrb"), "m^2", "Its mean posterior bound"),
    "nees": Column(("worst_track", "nees", "value"), "1", "Its normalised squared error"),
}
POINT_COLUMNS |= TRACK_COLUMNS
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
    **{
        f"{q.name}_mse_limit_{q.square}": Column((q.name, "limit"), units, "The verdict's limit")
        for q, units in zip(QUANTITIES, ("m^2", "m^2/s^2", "deg^2"), strict=True)
    },
}


def statistics(grid: Grid, summaries: list[Summary]) -> dict[str, Array]:
    """Each column over the grid's axes, then device and target for the views. NaN where it does not apply."""
    shape = tuple(map(len, grid.values()))
    views = max(s["devices"] for s in summaries), max(len(s["fusion"]) for s in summaries)
    summaries = [
        s
        | {
            "aircomp_limit": s["aircomp"]["limit"] if s["aircomp"]["limit_given"] else None,
            "position_error_m": _worst_position_m(s),
            "worst_track": _worst_track(s),
        }
        for s in summaries
    ]
    arrays = {name: np.reshape([_follow(s, c.path) for s in summaries], shape) for name, c in POINT_COLUMNS.items()}
    if not any("tracks" in summary for summary in summaries):
        arrays = {name: values for name, values in arrays.items() if name not in TRACK_COLUMNS}
    has_angles = any("angle" in view for summary in summaries for view in summary["sensing"])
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


def _worst_position_m(summary: Summary) -> float | None:
    errors = [entry["position_error_m"]["value"] for entry in summary["fusion"] if entry["present_trials"]]
    return max((math.inf if error is None else error for error in errors), default=None)


def _worst_track(summary: Summary) -> Summary | None:
    followed = summary.get("tracks", {}).get("targets", [])
    return max(followed, key=lambda one: one["position"]["mse"]["value"] or 0, default=None)


def warn_of_idle_keys(grid: Grid, arrays: dict[str, Array]) -> None:
    for axis, (key, values) in enumerate(grid.items()):
        along = [
            np.moveaxis(array, axis, 0)
            for name, array in arrays.items()
            if "_limit" not in name.removesuffix("_limits")
        ]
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


def point_rows(grid: Grid, statuses: Sequence[str], arrays: dict[str, Array]) -> list[dict[str, Any]]:
    """One row for each point, with the views' columns averaged over devices and targets."""
    columns = {name: arrays[name] for name in POINT_COLUMNS if name in arrays}
    columns |= {
        name: mean_over_views(arrays[name]) for name in _of_views(arrays) if not name.endswith(("_low", "_high"))
    }
    return [
        _labels(point) | {"status": status} | {name: _cell(values.flat[i]) for name, values in columns.items()}
        for i, (point, status) in enumerate(zip(grid_points(grid), statuses, strict=True))
    ]


def view_rows(grid: Grid, arrays: dict[str, Array]) -> list[dict[str, Any]]:
    """One row for each point, and each device and target that it has."""
    indices, exists = np.ndindex(*map(len, grid.values())), ~np.isnan(arrays["outlier_rate"])
    return [
        _labels(point)
        | {"device": device, "target": target}
        | {name: _cell(arrays[name][(*index, device, target)]) for name in _of_views(arrays)}
        for index, point in zip(indices, grid_points(grid), strict=True)
        for device, target in np.argwhere(exists[index]).tolist()
    ]


def _of_views(arrays: dict[str, Array]) -> list[str]:
    return [name for name in VIEW_COLUMNS if name in arrays]


def _labels(point: dict[str, Any]) -> dict[str, Any]:
    return {key: label_of(value) for key, value in point.items()}


def _cell(value: Any) -> Any:
    return None if np.isnan(value) else value.item()
