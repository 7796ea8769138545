"""The fusion stage. It sees the devices' reports, their own states, and the hints that the scenario gives."""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.models.target_kinds import target_kind
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import Scenario, fluctuations_of
from linksim._scenario.trial_values import TrialValues, stack_points
from linksim._sensing.fusion.association import fuse_reports, fuse_target
from linksim._sensing.fusion.location import Hints, Sides, sides_of
from linksim._sensing.fusion.model import array_lines
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.reports import Reports

Devices = tuple[FloatArray, FloatArray, FloatArray | None]  # positions, velocities, and any headings


def fuse(reports: Reports, geometry: Geometry, receiver: Receiver, values: TrialValues) -> FloatArray:
    """``[trial, fused target, position and velocity]``, padded with NaN. Without detection there is one target."""
    devices, hypotheses = devices_of(values, geometry), hypotheses_of(values, geometry)
    if not receiver.detects:
        only = Reports._make(array[..., 0] for array in reports)
        return fuse_target(only, *devices, hypotheses[0], values.ofdm, receiver.line)[:, None]
    return fuse_reports(reports, *devices, hypotheses, values.ofdm, receiver.line)


def hypotheses_of(values: TrialValues, geometry: Geometry) -> list[Hints]:
    """Any fused target may have any of the heights that are called known."""
    hypotheses, targets = {}, range(len(values.scenario.targets))
    for hints in [hints_for(values, geometry, target) for target in targets or [None]]:
        hypotheses[None if hints.vertical is None else hints.vertical.tobytes()] = hints
    return list(hypotheses.values())


def devices_of(values: TrialValues, geometry: Geometry) -> Devices:
    every, heading_rad = values.for_every_trial, _headings(values, geometry)
    position_m, velocity_mps = every(geometry.devices.position_m), every(geometry.devices.velocity_mps)
    return position_m, velocity_mps, None if heading_rad is None else every(heading_rad)


def hints_for(values: TrialValues, geometry: Geometry, target: int | None) -> Hints:
    bodies, every = geometry.targets, values.for_every_trial
    known = target is not None and values.scenario.targets[target].height_known and bodies.position_m.shape[-1] == 3
    sides = Sides._make(map(every, assumed_sides(values, geometry, known)))
    vertical = (
        every(np.stack([bodies.position_m[:, target, 2], bodies.velocity_mps[:, target, 2]], -1)) if known else None
    )
    return Hints(sides, vertical, _rcs_deviation(values.scenario))


def _rcs_deviation(scenario: Scenario) -> float:
    """The most of any target, since fusion is not told which is which. A kind's lobes count as spread evenly in dB."""
    depths = [target_kind(one.kind).depth_db * np.log(10) / 10 if one.kind else 0 for one in scenario.targets]
    deviations = [one.log_deviation for one in fluctuations_of(scenario)]
    return float(np.hypot(deviations, np.divide(depths, np.sqrt(12))).max(initial=0))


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
