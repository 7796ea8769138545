"""Devices in one plane or on one line locate a target, given its height or its side."""

import numpy as np
import pytest
from reference import assert_mean, simulate

import linksim
from linksim import LinksimWarning

CEILING = [[-12, -9, 8], [14, -8, 8], [11, 12, 8], [-10, 11, 8], [1, 2, 8]]
WALL = [[0, -9, 1], [0, 8, 2], [0, 6, 12], [0, -7, 11]]
CLEAN = {
    "devices.ring_radius_m": None,
    "radar.interference": "none",
    "radar.noise_dbm": -130,
    "targets.0.velocity_mps": [3, -2, 1],
}
CASES = {
    "below a ceiling": {"devices.positions_m": CEILING, "targets.0.position_m": [3, 4, 1]},
    "above the ground": {"devices.positions_m": [p[:2] for p in CEILING], "targets.0.position_m": [3, 4, 9]},
    "above a ceiling": {
        "devices.positions_m": CEILING,
        "targets.0.position_m": [3, 4, 15],
        "radar.target_side_m": [0, 0, 99],
    },
    "known height": {
        "devices.positions_m": CEILING[:3],
        "targets.0.position_m": [3, 4, 7.5],
        "targets.0.height_known": True,
    },
    "known height, uneven devices": {
        "devices.positions_m": [*CEILING[:3], [0, 0, 0]],
        "targets.0.position_m": [3, 4, 2],
        "targets.0.height_known": True,
    },
    "before a wall": {
        "devices.positions_m": WALL,
        "targets.0.position_m": [-9, 1, 2],
        "radar.target_side_m": [-1, 0, 0],
    },
    "nearly level": {
        "devices.positions_m": [*CEILING[:4], [1, 2, 8.01]],
        "targets.0.position_m": [3, 4, 1],
        "radar.target_side_m": [0, 0, 0],
    },
    "beside a road": {
        "devices.positions_m": [[-10, -5], [0, 0], [12, 6]],
        "targets.0.position_m": [3, -9],
        "targets.0.velocity_mps": [3, 1],
        "radar.target_side_m": [0, -1],
    },
    "beside a row of masts": {
        "devices.positions_m": [[-10, 0, 5], [0, 0, 6], [12, 0, 5]],
        "targets.0.position_m": [3, 9, 1],
        "targets.0.height_known": True,
        "radar.target_side_m": [0, 1],
    },
    "drawn": {
        "devices.positions_m": CEILING,
        "targets.0.position_m": [0, 0, 0],
        "draws.targets.0.position_m": {"low": [-5, -5, 0], "high": [5, 5, 2]},
    },
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_the_position_and_velocity_reach_their_bounds(case):
    result = simulate(CLEAN | CASES[case], trials=500)
    assert result.summary["fusion"][0]["solved_trials"] == 500 and not result.summary["warnings"]
    for name, unit, square in (("position", "m", "m2"), ("velocity", "mps", "m2s2")):
        error = result[f"target_{name}_estimate_{unit}"] - result[f"target_{name}_{unit}"]
        assert_mean((error**2).sum(-1) / np.einsum("...ii", result[f"target_{name}_crlb_{square}"]), 1)


def test_a_known_height_has_no_error_and_no_variance_and_the_report_says_what_was_assumed():
    known, sided = (simulate(CLEAN | CASES[case], trials=3) for case in ("known height", "below a ceiling"))
    np.testing.assert_allclose(known["target_position_estimate_m"][..., 2], 7.5)
    assert not known["target_position_crlb_m2"][..., 2].any()
    assert "has a known height" in repr(known) and "taken to be below the devices" in repr(sided)


def test_fusion_is_not_told_the_side_and_a_wrong_one_gets_a_warning():
    with pytest.warns(LinksimWarning, match="7 m behind the devices"):
        result = simulate(CLEAN | CASES["above a ceiling"] | {"radar.target_side_m": None}, trials=5)
    np.testing.assert_allclose(result["target_position_estimate_m"][..., 2], 1, atol=0.2)


def test_a_target_in_the_devices_plane_is_located_in_every_trial():
    result = simulate(CLEAN | {"devices.positions_m": CEILING, "targets.0.position_m": [3, 4, 8]}, trials=100)
    error = result["target_position_estimate_m"] - result["target_position_m"]
    assert np.abs(error[..., :2]).max() < 0.1 and -1.5 < error[..., 2].min() <= error[..., 2].max() <= 1e-9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices.positions_m": WALL}, "radar.target_side_m"),
        ({"devices.positions_m": [[0, 0, 3], [5, 0, 3], [9, 0, 3]]}, "at least 4"),
        ({"devices.positions_m": [[0, 0, 3], [5, 0, 3], [9, 0, 4]], "targets.0.height_known": True}, "collinear"),
    ],
)
def test_without_the_needed_hint_there_is_no_position(changes, words):
    result = simulate(CLEAN | changes | {"targets.0.position_m": [5, 5, 1]}, trials=3)
    assert np.isnan(result["target_position_estimate_m"]).all()
    assert words in result.summary["fusion"][0]["unsolvable"]


def test_a_trial_does_not_depend_on_its_batch():
    scenario = linksim.load_scenario("paper", CLEAN | CASES["drawn"])
    few, many = (simulate({}, scenario, trials=n)["target_position_estimate_m"] for n in (2, 9))
    np.testing.assert_array_equal(few, many[:2])
