"""The scoring of the radar: matching the receivers' reports to the true targets, and fusing each target's views."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._channel.antennas import beams_between
from linksim._link.sensing_bounds import SensingBounds
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues, stack_points
from linksim._sensing.association import match_detections
from linksim._sensing.cross_section import pooled_variances
from linksim._sensing.fusion_model import array_lines, state_covariance, views_of
from linksim._sensing.location import Hints, Sides, locate, sides_of
from linksim._sensing.receiver import Reports


class DetectionScores(NamedTuple):
    reports: Reports  # [trial, device, detection]
    detected: BoolArray  # [trial, device, target]
    false_alarms: IntArray  # [trial, device]


class FusedTargets(NamedTuple):
    """Each target's state ``[trial, target, axis]`` from all devices, and the bounds on its covariance."""

    position_m: FloatArray
    velocity_mps: FloatArray
    position_crlb_m2: FloatArray
    velocity_crlb_m2s2: FloatArray


class SensingScores(NamedTuple):
    estimates: Reports  # [trial, device, target]: the report that belongs to each target, or NaN for a miss
    detection: DetectionScores | None
    fused: FusedTargets


def score_sensing(
    reports: Reports, geometry: Geometry, bounds: SensingBounds, detects: bool, values: TrialValues
) -> SensingScores:
    """Without detection there is one target, and each device's one report is taken to be of it."""
    estimates, detection = _associate(reports, geometry, values) if detects else (reports, None)
    return SensingScores(estimates, detection, _fuse(estimates, geometry, bounds, values))


def _associate(reports: Reports, geometry: Geometry, values: TrialValues) -> tuple[Reports, DetectionScores]:
    reported, antennas = np.isfinite(reports.range_m), values.scenario.radar.antennas
    match = np.empty((*reported.shape[:2], geometry.range_m.shape[-1]), int)
    truth = [np.broadcast_to(array, match.shape) for array in (geometry.range_m, geometry.closing_mps)]
    apart = np.nan_to_num(beams_between(geometry.angle_deg[..., None], reports.angle_deg[:, :, None], antennas))
    for view in np.ndindex(match.shape[:2]):
        found = reports.range_m[view][reported[view]], reports.velocity_mps[view][reported[view]]
        match[view] = match_detections(
            *found, truth[0][view], truth[1][view], values.ofdm, beams_apart=apart[view][:, reported[view]]
        )
    detected = match >= 0
    estimates = Reports._make(np.where(detected, np.take_along_axis(array, match, -1), np.nan) for array in reports)
    return estimates, DetectionScores(reports, detected, (reported.sum(-1) - detected.sum(-1)).astype(np.int32))


def assumed_sides(values: TrialValues, geometry: Geometry, height_known: bool) -> Sides:
    """The side of the devices on which fusion looks for a target, in each trial."""
    position_m, axes = geometry.devices.position_m, geometry.devices.position_m.shape[-1]
    point, heading_rad = values.points("radar.target_side_m"), _headings(values, geometry)
    side_m = stack_points([point], axes)[:, 0] if point else None
    if values.drawn:
        position_m = values.for_every_trial(position_m)
    return sides_of(position_m, array_lines(position_m, heading_rad), height_known and axes == 3, side_m)


def _headings(values: TrialValues, geometry: Geometry) -> FloatArray | None:
    return geometry.heading_rad if values.scenario.radar.antennas > 1 else None


def _fuse(estimates: Reports, geometry: Geometry, bounds: SensingBounds, values: TrialValues) -> FusedTargets:
    """The fused estimate uses the reports, the devices' own states, and any height that the scenario calls known."""
    heading_rad, every = _headings(values, geometry), values.for_every_trial
    devices = every(geometry.devices.position_m), every(geometry.devices.velocity_mps), heading_rad
    targets = every(np.concatenate([geometry.targets.position_m, geometry.targets.velocity_mps], -1))
    axes, quantities, parts = targets.shape[-1] // 2, 2 if heading_rad is None else 3, []
    crlbs = np.stack([b for b in (bounds.range_m2, bounds.velocity_m2s2, bounds.angle_deg2) if b is not None], -1)
    truth = np.zeros_like(crlbs) + (0.0 if heading_rad is None else geometry.angle_deg[..., None])
    for index, target in enumerate(values.scenario.targets):
        known, own = target.height_known and axes == 3, Reports._make(array[..., index] for array in estimates)
        sides = Sides._make(map(every, assumed_sides(values, geometry, known)))
        hints = Hints(sides, targets[:, index, [2, 5]] if known else None)
        measured = np.stack([own.range_m, own.velocity_mps, own.angle_deg][:quantities], -1)
        state = locate(views_of(*devices, measured, pooled_variances(own, values.ofdm)[..., :quantities]), hints)
        bound = state_covariance(
            targets[:, index], views_of(*devices, truth[:, :, index], crlbs[:, :, index]), hints.free
        )
        parts.append([state[:, :axes], state[:, axes:], bound[:, :axes, :axes], bound[:, axes:, axes:]])
    return FusedTargets._make(np.stack(part, 1) for part in zip(*parts, strict=True))
