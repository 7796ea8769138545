"""Fusion from the reports alone."""

import numpy as np
import pytest
from scene_studies import within_ellipse

import linksim
from linksim._channel.antennas import AntennaLine
from linksim._sensing.fusion.association import fuse_reports
from linksim._sensing.fusion.location import no_hints
from linksim._sensing.reports import Reports

OFDM = linksim.Numerology(256, 32, 256)
DEVICES = np.array([[-30, -9], [28, -10], [32, 11], [-27, 12], [0, 30.0]])
STATES = np.array([[-10, -3, 14, 0], [12, 3, -12, 2], [1, -1, 22, -9.0]])
SPREAD = 0.05, 0.2


def measured(rng, frames):
    """``[range or speed, frame, device, target]``."""
    offset = STATES[:, :2] - DEVICES[:, None]
    range_m = np.linalg.norm(offset, axis=-1)
    truth = np.array([range_m, -(offset * STATES[:, 2:]).sum(-1) / range_m])[:, None]
    return truth + np.reshape(SPREAD, (2, 1, 1, 1)) * rng.normal(size=(2, frames, 5, 3))


def fused(values, rng):
    """With a false alarm at one device in four, and the detections in any order."""
    frames = values.shape[1]
    alarms = rng.uniform([[[5]], [[-30]]], [[[60]], [[30]]], (2, frames, 5))
    values = np.concatenate([values, np.where(rng.random((frames, 5)) < 0.25, alarms, np.nan)[..., None]], -1)
    values = np.take_along_axis(values, rng.random((1, frames, 5, 4)).argsort(-1), -1)
    like = 0 * values[0]
    reports = Reports(*values, values[0] ** -4, like + SPREAD[0] ** 2, like + SPREAD[1] ** 2, *[like * np.nan] * 3)
    position_m = np.tile(DEVICES, (frames, 1, 1))
    return fuse_reports(reports, position_m, 0 * position_m, None, [no_hints(frames, 2)], OFDM, AntennaLine())


def errors(states):
    """``[frame, target]``: the distance to the nearest fused target."""
    return np.nanmin(np.linalg.norm(states[:, :, None, :2] - STATES[:, :2], axis=-1), 1)


@pytest.mark.long
def test_shuffled_detections_with_misses_and_false_alarms_give_each_target_once(rng):
    values = measured(rng, 200)
    values[:, np.arange(200), rng.integers(5, size=200), rng.integers(3, size=200)] = np.nan
    states = fused(values, rng)
    assert (np.isfinite(states[..., 0]).sum(-1) == 3).all() and errors(states).max() < 0.3


@pytest.mark.long
@pytest.mark.parametrize("error_m", [0.5, 3])
def test_a_view_that_is_off_is_left_out(rng, error_m):
    values = measured(rng, 200)
    values[0, :, 4, 0] += error_m  # the one device that sees along y: with it, the error would be most of this
    assert np.quantile(errors(fused(values, rng))[:, 0], 0.9) < 0.2


def test_two_targets_that_one_device_cannot_resolve_are_not_split_into_more(rng):
    angle, states = 2 * np.pi * np.arange(30) / 30, np.array([[6, -8, 5, 2], [6, 8, 5, -2.0]])
    devices = 35 * np.c_[np.cos(angle), np.sin(angle)]
    offset = states[:, :2] - devices[:, None]
    range_m = np.linalg.norm(offset, axis=-1)
    values = np.array([range_m, -(offset * states[:, 2:]).sum(-1) / range_m])[:, None] + 0.3 * rng.normal(
        size=(2, 40, 30, 2)
    )
    values = np.concatenate([values, np.full((2, 40, 30, 4), np.nan)], -1)
    values[:, :, [0, 15], 1] = np.nan  # on the mirror's line, both have one range and speed
    like, position_m = 0 * values[0], np.tile(devices, (40, 1, 1))
    reports = Reports(*values, values[0] ** -4, like + 0.09, like + 0.09, *[like * np.nan] * 3)
    found = fuse_reports(reports, position_m, 0 * position_m, None, [no_hints(40, 2)], OFDM, AntennaLine())
    assert (np.isfinite(found[..., 0]).sum(-1) == 2).all()


def test_false_alarms_alone_seldom_give_a_target(rng):
    assert (
        np.isfinite(fused(measured(rng, 1000) * np.nan, rng)[..., 0]).sum() < 50
    )  # a tenth of these frames have three alarms or more


CEILING = {"devices.positions_m": [[-26, -21, 8], [24, -25, 8], [27, 22, 8], [-22, 26, 8], [0, 30, 8]]}


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "changes", "trials", "least_views"),
    [
        ("street", {}, 20, 3),
        ("detection", {"radar.false_alarm_rate": 0.3}, 80, 3),
        ("detection", CEILING | {"targets.0.height_known": True}, 60, 4),
        ("detection", {"devices.positions_m": [[-30, -30], [30, -30]], "radar.antennas": 4}, 60, 1),
    ],
)
def test_targets_are_placed_within_their_ellipses_with_few_ghosts(scenario, changes, trials, least_views):
    result = linksim.run(scenario, changes=changes, trials=trials, workers=1)
    assert within_ellipse(result, least_views) > 0.9 and result["ghosts"].mean() < 0.1
    assert result.summary["detection"]["ghosts_per_frame"]["value"] == pytest.approx(result["ghosts"].mean())
    located = np.isfinite(result["target_position_estimate_m"][..., 0]).sum(-1)
    np.testing.assert_array_equal(np.isfinite(result["fused_position_m"][..., 0]).sum(-1), located + result["ghosts"])


def test_reports_that_agree_on_a_wrong_place_are_a_ghost_and_a_miss():
    def estimator(*_):
        return [45.0], [0.0]  # the four devices stand 30 m from the origin, and 45 m from a point above it

    devices = {"devices.positions_m": [[30, 0, 0], [0, 30, 0], [-30, 0, 0], [0, -30, 0]]}
    result = linksim.run(
        "paper",
        changes=devices | {"radar.false_alarm_rate": 0.1, "design.bound": "none"},
        estimator=estimator,
        trials=2,
    )
    np.testing.assert_allclose(result["fused_position_m"][:, 0], [[0, 0, 1125**0.5]] * 2, atol=1e-3)
    assert result["ghosts"].tolist() == [1, 1] and result.summary["fusion"][0]["miss_rate"]["value"] == 1


def test_a_frame_does_not_depend_on_its_batch():
    few, many = (linksim.run("detection", trials=trials, workers=1) for trials in (5, 30))
    for name in few:
        np.testing.assert_array_equal(few[name], many[name][:5], name)
