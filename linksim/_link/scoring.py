"""The scoring of the radar: matching the receivers' reports to the true targets, and fusing each target's views."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._link.sensing_bounds import SensingBounds
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues, stack_points
from linksim._sensing.association import match_detections
from linksim._sensing.cross_section import pooled_variances
from linksim._sensing.fusion import state_crlb
from linksim._sensing.receiver import Reports
from linksim._sensing.sided_fusion import Frames, frames_of, fuse_with_hints
from linksim._waveform.numerology import Numerology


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
    estimates, detection = _associate(reports, geometry, values.ofdm) if detects else (reports, None)
    return SensingScores(estimates, detection, _fuse(estimates, geometry, bounds, values))


def _associate(reports: Reports, geometry: Geometry, ofdm: Numerology) -> tuple[Reports, DetectionScores]:
    reported = np.isfinite(reports.range_m)
    match = np.empty((*reported.shape[:2], geometry.range_m.shape[-1]), int)
    truth = [np.broadcast_to(values, match.shape) for values in (geometry.range_m, geometry.closing_mps)]
    for view in np.ndindex(match.shape[:2]):
        found = reports.range_m[view][reported[view]], reports.velocity_mps[view][reported[view]]
        match[view] = match_detections(*found, truth[0][view], truth[1][view], ofdm)
    detected = match >= 0
    estimates = Reports._make(np.where(detected, np.take_along_axis(values, match, -1), np.nan) for values in reports)
    return estimates, DetectionScores(reports, detected, (reported.sum(-1) - detected.sum(-1)).astype(np.int32))


def assumed_sides(values: TrialValues, geometry: Geometry, target: int) -> Frames:
    """The side of the devices on which fusion looks for a target, in each trial."""
    position_m = geometry.devices.position_m
    side_m = _side_point_m(values, geometry)
    if side_m is not None and len(side_m) > len(position_m):
        position_m = values.for_every_trial(position_m)
    return frames_of(position_m, values.scenario.targets[target].height_known and position_m.shape[-1] == 3, side_m)


def _side_point_m(values: TrialValues, geometry: Geometry) -> FloatArray | None:
    """``[trial, axis]``: the point that the scenario gives on the targets' side of the devices."""
    point = values.points("radar.target_side_m")
    return stack_points([point], geometry.devices.position_m.shape[-1])[:, 0] if point else None


def _fuse(estimates: Reports, geometry: Geometry, bounds: SensingBounds, values: TrialValues) -> FusedTargets:
    """The fused estimate uses the reports, the devices' own states, and any height that the scenario calls known."""
    views = Reports._make(array.swapaxes(1, 2) for array in estimates)
    measured = np.stack(
        np.broadcast_arrays(views.range_m, views.velocity_mps, *pooled_variances(views, values.ofdm)), -2
    )
    devices, targets = (
        values.for_every_trial(np.concatenate([bodies.position_m, bodies.velocity_mps], -1))
        for bodies in (geometry.devices, geometry.targets)
    )
    axes, side_m, parts = devices.shape[-1] // 2, _side_point_m(values, geometry), []
    for index, target in enumerate(values.scenario.targets):
        known, (position_m, velocity_mps) = target.height_known and axes == 3, np.split(targets[:, index], 2, -1)
        state = fuse_with_hints(devices, measured[:, index], targets[:, index, [2, 5]] if known else None, side_m)
        crlbs = bounds.range_m2[..., index], bounds.velocity_m2s2[..., index]
        parts.append([*np.split(state, 2, -1), *state_crlb(devices, position_m, velocity_mps, *crlbs, known)])
    return FusedTargets._make(np.stack(part, 1) for part in zip(*parts, strict=True))
