"""The devices' reports in episodes, as a table that another tracker can read."""

from collections.abc import Callable

import numpy as np

from linksim._base.arrays import Array
from linksim._job.variables import as_frames
from linksim._link.episodes.motion import track_of
from linksim._scenario.batching import stored_values
from linksim._scenario.drawing import label_name
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario

_MEASURED = {
    "range_m": "detection_range_m",
    "range_variance_m2": "detection_range_variance_m2",
    "closing_speed_mps": "detection_velocity_mps",
    "closing_speed_variance_m2s2": "detection_velocity_variance_m2s2",
    "gain": "detection_gain",
}
_OF_ARRAYS = {"angle_deg": "detection_angle_deg", "angle_variance_deg2": "detection_angle_variance_deg2"}


def report_table(scenario: Scenario, read: Callable[[str], Array], first_episode: int) -> dict[str, Array]:
    """A row for each report in the episodes that are ``read``, with its device's state."""
    has_arrays = scenario.radar.antennas > 1
    measured = _MEASURED | (_OF_ARRAYS if has_arrays else {})
    names = [*measured.values(), *map(label_name, scenario.draws), "device_position_m", "gospa_m"]
    frames = as_frames(
        {name: read(name) for name in [*names, "target_position_m", "target_velocity_mps"]}, first_episode
    )
    position_m = frames["device_position_m"]
    velocity_mps, heading_rad = np.empty(position_m.shape), np.empty(position_m.shape[:2])
    for values in stored_values(scenario, frames, len(position_m)):
        geometry = geometry_at(values)
        velocity_mps[values.trials], heading_rad[values.trials] = geometry.devices.velocity_mps, geometry.heading_rad
    row, device, _ = at = np.nonzero(np.isfinite(frames["detection_range_m"]))
    table = {name: frames[name][row] for name in ("episode", "frame")}
    table |= {"time_s": (table["frame"] * track_of(scenario).interval_s).round(9), "device": device}
    table |= {name: frames[variable][at] for name, variable in measured.items()}
    for pattern, vectors in (("device_{}_m", position_m), ("device_v{}_mps", velocity_mps)):
        table |= {pattern.format(axis): one for axis, one in zip("xyz", vectors[row, device].T, strict=False)}
    return table | {"device_heading_deg": np.degrees(heading_rad[row, device])} if has_arrays else table
