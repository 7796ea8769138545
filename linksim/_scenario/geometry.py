"""Where everything is in each trial, and how it moves."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.units import from_db
from linksim._channel.antennas import facing_origin, sine_of
from linksim._channel.geometry import Bodies, sight_lines
from linksim._channel.models.target_kinds import target_kind
from linksim._scenario.trial_values import TrialValues, stack_points

_POINT_KEYS = (
    "devices.positions_m",
    "devices.velocities_mps",
    "targets.position_m",
    "targets.velocity_mps",
    "clutter.position_m",
)


class Geometry(NamedTuple):
    """Every array starts with a trial axis, which has length 1 if no position or velocity is drawn or moves."""

    devices: Bodies
    targets: Bodies
    clutter: Bodies
    range_m: FloatArray  # [trial, device, target]
    closing_mps: FloatArray
    access_point_m: FloatArray  # [trial, 3]
    from_access_point_m: FloatArray  # [trial, device, 3]: where each device is, seen from there
    heading_rad: FloatArray  # [trial, device]: the broadside of each one's array

    def sines_of(self, bodies: Bodies) -> FloatArray:
        """``[trial, device, body]``: the sine of the angle at which each device's array sees each body."""
        return sine_of(bodies.position_m[:, None] - self.devices.position_m[:, :, None], self.heading_rad[..., None])

    @property
    def angle_deg(self) -> FloatArray:
        """``[trial, device, target]``. A target behind an array has the angle of its mirror image in front."""
        return np.degrees(np.arcsin(self.sines_of(self.targets)))

    @property
    def access_point_distance_m(self) -> FloatArray:
        return np.linalg.norm(self.from_access_point_m, axis=-1)


def geometry_at(values: TrialValues) -> Geometry:
    """If any point is given in 3-D, the others lie in the plane z = 0."""
    count, listed = values.scenario.device_count, [values.points(key) for key in _POINT_KEYS]
    if not listed[0]:
        radius_m = values.number("devices.ring_radius_m")
        listed[0] = [[radius_m * np.cos(a), radius_m * np.sin(a)] for a in 2 * np.pi * np.arange(count) / count]
    listed[1] = listed[1] or [[]] * count
    axes = max(len(point) for points in listed for point in points)
    arrays = [stack_points(points, axes) for points in listed]
    heading_rad = facing_origin(arrays[0])
    if moments := values.moments:
        arrays[0] = arrays[0] + arrays[1] * values.time_s[:, None, None]
        arrays[2:4] = moments.position_m, moments.velocity_mps
    trials = max(map(len, arrays))
    heading_rad, *arrays = (np.broadcast_to(array, (trials, *array.shape[1:])) for array in (heading_rad, *arrays))
    devices, targets, clutter = Bodies(*arrays[:2]), Bodies(*arrays[2:4]), Bodies(arrays[4], 0 * arrays[4])
    access_point_m = stack_points([values.points("uplink.access_point_m")], 3)
    offset_m = np.pad(devices.position_m, [(0, 0), (0, 0), (0, 3 - axes)]) - access_point_m
    if values.scenario.devices.headings_deg is not None:
        heading_rad = np.radians(values.per_device("devices.headings_deg"))
    return Geometry(
        devices, targets, clutter, *sight_lines(devices, targets), access_point_m[:, 0], offset_m, heading_rad
    )


def cross_sections_m2(values: TrialValues, geometry: Geometry, table: str = "targets") -> FloatArray:
    """The mean ones of the targets or the clutter, which broadcast against ``[trial, receiver, source, body]``."""
    stated, targets = values.of_each(table, "rcs_m2")[:, None, None], values.scenario.targets
    if table != "targets" or not any(target.kind for target in targets):
        return stated
    velocity_mps, heading_rad = geometry.targets.velocity_mps + 0.0, np.radians(values.of_each(table, "heading_deg"))
    heading_rad = np.where(np.isnan(heading_rad), np.arctan2(velocity_mps[..., 1], velocity_mps[..., 0]), heading_rad)
    offset_m = geometry.devices.position_m[:, None] - geometry.targets.position_m[:, :, None]
    each = [
        from_db(target_kind(one.kind).between_devices_dbsm(offset_m[:, t], heading_rad[:, t]))
        if one.kind
        else stated[..., t]
        for t, one in enumerate(targets)
    ]
    return np.stack(np.broadcast_arrays(*each), -1)
