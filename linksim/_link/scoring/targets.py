"""The scoring of the radar: matching the receivers' reports, and the fused targets, to the true targets."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._link.channels.presence import where_present
from linksim._link.scoring.bounds import SensingBounds
from linksim._link.stages.fusing import devices_of, hints_for
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.fusion.model import Views, state_covariance, views_of
from linksim._sensing.matching import match_fused, matched, score_detections
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.reports import Reports


class DetectionScores(NamedTuple):
    detected: BoolArray  # [trial, device, target]
    false_alarms: IntArray  # [trial, device]
    ghosts: IntArray  # [trial]


class FusedTargets(NamedTuple):
    """Each true target's fused state ``[trial, target, axis]``, and the bounds on its covariance."""

    position_m: FloatArray
    velocity_mps: FloatArray
    position_crlb_m2: FloatArray
    velocity_crlb_m2s2: FloatArray


class SensingScores(NamedTuple):
    reports: Reports  # [trial, device, detection]
    states: FloatArray  # [trial, fused target, position and velocity]
    estimates: Reports  # [trial, device, target]: the report that belongs to each target, or NaN for a miss
    detection: DetectionScores | None
    fused: FusedTargets
    settled: BoolArray | None  # [trial, device]: whether an array's fit did


def score_sensing(
    reports: Reports,
    fused: FloatArray,
    geometry: Geometry,
    present: BoolArray | None,
    bounds: SensingBounds,
    receiver: Receiver,
    values: TrialValues,
) -> SensingScores:
    """Without detection there is one target, and each device's one report is taken to be of it."""
    targets, axes = geometry.targets, geometry.targets.position_m.shape[-1]
    states = values.for_every_trial(np.concatenate([targets.position_m, targets.velocity_mps], -1))
    bound = where_present(_fusion_bounds(states, geometry, bounds, receiver, values), present, 1)
    estimates, detection, crlbs = reports, None, (bound[..., :axes, :axes], bound[..., axes:, axes:])
    own, settled = fused, reports.settled[..., 0] != 0 if receiver.antennas > 1 else None
    if receiver.detects:
        true_range_m, (antennas, spacing) = where_present(geometry.range_m, present), receiver.line
        angles = (reports.angle_deg, geometry.angle_deg, antennas, spacing) if antennas > 1 else None
        score = score_detections(*reports[:2], true_range_m, geometry.closing_mps, values.ofdm, angles=angles)
        estimates = Reports._make(matched(array, score.detection) for array in reports)
        index = match_fused(fused, where_present(states, present, 1), crlbs[0], values.ofdm)
        ghosts = (np.isfinite(fused[..., 0]).sum(-1) - (index >= 0).sum(-1)).astype(np.int32)
        detection = DetectionScores(score.detected, score.false_alarms, ghosts)
        own = matched(fused.mT, index[:, None]).mT
    return SensingScores(
        reports, fused, estimates, detection, FusedTargets(own[..., :axes], own[..., axes:], *crlbs), settled
    )


def true_views(geometry: Geometry, bounds: SensingBounds, receiver: Receiver, values: TrialValues) -> list[Views]:
    """Each target's, weighted by their bounds, from the devices that search that far. A user's estimator has no end."""
    devices = devices_of(values, geometry)
    crlbs = np.stack([b for b in (bounds.range_m2, bounds.velocity_m2s2, bounds.angle_deg2) if b is not None], -1)
    if values.scenario.radar.kind != "custom":
        crlbs = np.where((geometry.range_m > receiver.reach_m + values.ofdm.range_cell_m / 2)[..., None], np.inf, crlbs)
    truth = np.zeros_like(crlbs) + (0.0 if bounds.angle_deg2 is None else geometry.angle_deg[..., None])
    return [views_of(*devices, truth[:, :, target], crlbs[:, :, target]) for target in range(crlbs.shape[2])]


def _fusion_bounds(
    states: FloatArray, geometry: Geometry, bounds: SensingBounds, receiver: Receiver, values: TrialValues
) -> FloatArray:
    """``[trial, target, state, state]``."""
    covariance = np.empty((*states.shape, states.shape[-1]))
    for target, views in enumerate(true_views(geometry, bounds, receiver, values)):
        covariance[:, target] = state_covariance(states[:, target], views, hints_for(values, geometry, target).free)
    return covariance
