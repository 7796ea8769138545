"""An array on ordinary scenes: never worse than one antenna, at any spacing, and with clutter past the prefix."""

from collections import Counter

import numpy as np
import pytest
from array_family import RATE, compare
from reference import assert_mean, complex_normal, over_bound
from scipy import stats

import linksim
from linksim._channel.paths import Paths
from linksim._sensing.receivers.array import fit
from linksim._sensing.receivers.array.static_returns import StaticReturns
from linksim.blocks import Numerology, demodulate, propagate

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning", "error::RuntimeWarning")
LONE = {"devices.positions_m": [[0, 0]], "design.method": "epa", "design.bound": "none", "radar.antennas": 4}
PLAIN = {"design.method": "epa", "design.bound": "none"}


def run(changes, trials, scenario="paper"):
    return linksim.run(scenario, changes=changes, trials=trials, workers=1)


def said(result):
    return " ".join([*result.summary["warnings"], *result.summary.get("verdict", {}).get("reasons", [])])


@pytest.mark.parametrize("seeds", [range(2000, 2012), pytest.param(range(2012, 2112), marks=pytest.mark.long)])
def test_on_random_scenes_it_does_all_that_one_antenna_does(seeds):
    total = Counter()
    for seed in seeds:
        total.update(compare(seed, 3))
    assert total["found by the array"] > 0.8 * total["targets"]
    assert total["by one antenna alone"] <= 0.005 * total["found by one antenna"]  # by luck, in a pair within one cell
    assert total["errors that are larger"] < total["errors that are smaller"] / 2
    assert total["frames with a false alarm of the array"] <= stats.binom.isf(1e-4, total["frames"], RATE)


@pytest.mark.parametrize("speed", [0, 15, 600])
def test_two_strong_targets_of_one_speed_are_found_under_a_direct_link(speed):
    places = np.array([[20, -10], [50, 35]])
    targets = [
        {"position_m": place, "velocity_mps": -speed * place / np.hypot(*place), "rcs_m2": rcs_m2}
        for place, rcs_m2 in zip(places, (10, 500), strict=True)
    ]
    scene = {"targets": targets, "devices.positions_m": [[0, 0], [3, -200]], "devices.headings_deg": [0, 90]}
    result = run(LONE | scene | {"devices.power_dbm": [35, 60], "radar.direct_isolation_db": 0}, 12)
    assert result["detected"][:, 0].all() and result["false_alarms"][:, 0].sum() <= 1
    assert result["fit_settled"].all()


def test_a_strong_echo_in_a_narrow_null_is_not_left_on_a_rival_lobe():
    """Each neighbour's flat link and echo carry the same data, so the nulls ripple over the band."""
    crowded = {"radar.antennas": 3, "devices.count": 3, "ofdm.symbols": 20, "targets.0.position_m": [3, 2]}
    result = run(
        PLAIN | crowded | {"radar.direct_isolation_db": 25, "radar.direct_taps": 1, "radar.noise_dbm": -140}, 60
    )
    assert (
        over_bound(result, "range").max() < 36 and np.abs(result["angle_estimate_deg"] - result["angle_deg"]).max() < 2
    )


def test_an_echo_just_past_the_search_raises_no_alarms():
    targets = [
        {"position_m": [range_m, 30], "rcs_m2": rcs_m2} for range_m, rcs_m2 in ((60, 10), (285, 1e4), (300, 1e4))
    ]
    result = run(LONE | {"targets": targets, "devices.power_dbm": 50}, 20)
    assert result["detected"][:, 0].all(0).tolist() == [True, False, False] and result["false_alarms"].sum() <= 2


def test_a_fit_that_runs_out_of_steps_stops_and_says_so(monkeypatch):
    monkeypatch.setattr(fit, "_STEPS_FOR_EACH_ECHO", 0)
    result = run(LONE | {"targets.0.position_m": [40, 9], "devices.power_dbm": 50}, 3)
    assert not result["fit_settled"].any() and "without settling 3 times in 3 trials" in said(result)


@pytest.mark.parametrize("ofdm", [Numerology(32, 8, 12), Numerology(33, 0, 9, null_subcarriers=(0, 15))])
def test_static_returns_from_past_the_prefix_are_projected_out(rng, ofdm):
    sent = complex_normal(rng, 1, ofdm.symbols, ofdm.subcarriers) * ofdm.used
    delays = np.array([0, 11.3, 11.9, 20.0])
    clutter = demodulate(propagate(sent, Paths(complex_normal(rng, 2, 1, 4), delays / ofdm.sample_rate_hz), ofdm), ofdm)
    static, views = StaticReturns(sent, ofdm), np.arange(1)
    assert np.abs(static.removed(clutter[None], views)).max() > 0.1
    assert static.add_late(0, [12]) and static.add_late(0, [20])
    assert np.abs(static.removed(clutter[None], views)).max() < 1e-4
    once = static.removed(noise := complex_normal(rng, 1, 2, *sent.shape[1:]), views)
    np.testing.assert_allclose(static.removed(once, views), once, atol=1e-9)
    assert abs(np.vdot(once, noise - once)) < 1e-8


@pytest.mark.long
def test_a_target_past_the_prefix_is_on_its_bounds_among_clutter_there():
    trials = 300
    clutter = [{"position_m": place, "rcs_m2": 3e4} for place in ([380, 60], [300, -200], [100, 0])]
    radar = {"radar.max_range_m": 450, "radar.clutter_removal": True, "radar.false_alarm_rate": 0.01}
    target = {"position_m": [390, 80], "velocity_mps": [-80, 0], "rcs_m2": 3}
    result = run(LONE | radar | {"clutter": clutter, "targets": [target], "devices.power_dbm": 50}, trials)
    assert result["detected"].all() and result["false_alarms"].sum() <= stats.poisson.isf(1e-4, 0.01 * trials)
    assert_mean([over_bound(result, name) for name in ("range", "velocity")], 1.04)


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_hovering_target_is_named_beforehand_and_its_prediction_is_infinite(antennas, tmp_path):
    hovering = {"targets.0.velocity_mps": [0, 0], "targets.0.swerling": 1, "radar.clutter_removal": True}
    changes = hovering | {"radar.antennas": antennas, "radar.false_alarm_rate": 0.01}
    assert "erases target 0 at every device" in said(linksim.budget("paper", changes=changes))
    result = linksim.run("paper", tmp_path, changes=changes, trials=3, workers=1)
    assert np.isposinf(result["range_mse_predicted_m2"]).all() and result.summary["verdict"]["status"] == "missed"
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("spacing", [0.25, 0.8])
def test_the_spacing_sets_the_phases_and_the_bound(spacing):
    changes = LONE | {"targets.0.position_m": [40, 15], "targets.0.rcs_m2": 10}
    usual, result = run(changes, 1), run(changes | {"radar.spacing_wavelengths": spacing}, 500)
    assert result["angle_crlb_deg2"][0] == pytest.approx(usual["angle_crlb_deg2"][0] * (0.5 / spacing) ** 2)
    assert_mean((result["angle_estimate_deg"] - result["angle_deg"]) ** 2 / result["angle_crlb_deg2"], 1.04)
    budget = linksim.budget("paper", changes=changes | {"radar.spacing_wavelengths": spacing}).summary["link_budget"]
    assert budget["echoes"][0]["best_angle_crlb_deg2"] == pytest.approx(result["angle_crlb_deg2"].mean())


def test_the_access_points_spacing_sets_the_phases_of_a_line_of_sight():
    changes = {"uplink.model": "rician", "uplink.k_factor_db": 150, "uplink.antennas": 3, "design.bound": "none"}

    def steps(model, spacing):
        found = linksim.design("paper", trials=1, changes=changes | model | {"uplink.spacing_wavelengths": spacing})
        return found["uplink_array_response"][0]

    half, wide = steps({}, 0.5), steps({}, 1.0)
    np.testing.assert_allclose(wide[:, 1] / wide[:, 0], (half[:, 1] / half[:, 0]) ** 2, atol=1e-5)
    half, wide = (steps({"uplink.model": "cdl-b"}, spacing) for spacing in (0.5, 1.0))
    np.testing.assert_allclose(wide[:, 1], half[:, 2], atol=1e-5)


@pytest.mark.parametrize("detection", [{}, {"radar.false_alarm_rate": 0.01}])
def test_an_angle_that_looks_like_another_is_named_and_the_ranges_settle_it(detection):
    headings = {"devices.headings_deg": [120, 222, 324, 81, 168], "design.max_angle_mse_deg2": 1}
    result = run(PLAIN | headings | detection | {"radar.antennas": 4, "radar.spacing_wavelengths": 1.2}, 60)
    assert "cannot tell target 0 at" in said(result) and "radar.spacing_wavelengths can tell apart" in said(result)
    assert np.abs(result["angle_estimate_deg"]).max() < 25 and result.summary["fusion"][0]["solved_trials"] == 60
    assert 0.6 < result.summary["fusion"][0]["position"]["ratio"] < 1.6


def test_the_spacing_can_be_drawn():
    draws = {"draws": {"radar.spacing_wavelengths": {"low": 0.2, "high": 0.5}}, "targets.0.position_m": [40, 15]}
    result = run(LONE | draws, 4)
    np.testing.assert_allclose(
        (values := result["angle_crlb_deg2"].ravel() * result["drawn_radar_spacing_wavelengths"] ** 2), values[0]
    )


def test_two_arrays_in_space_tell_two_targets_apart():
    targets = [{"position_m": place, "rcs_m2": 10} for place in ([20, 15, 0], [15, -12, 1])]
    devices = {"devices.positions_m": [[0, 0, 10], [40, 0, 10]], "devices.headings_deg": [0, 180]}
    result = run(LONE | devices | {"targets": targets, "radar.antennas": 8, "radar.interference": "none"}, 20)
    assert np.abs(result["target_position_estimate_m"] - result["target_position_m"]).max() < 3


def test_a_full_list_of_detections_is_named_as_the_cause_of_misses():
    targets = [{"position_m": [30 + 50 * i, 0], "rcs_m2": (2 + 3 * i) ** 4 / (1 + i)} for i in range(3)]
    result = run(LONE | {"radar.antennas": 1, "targets": targets, "radar.max_targets": 2}, 12)
    assert "Raise radar.max_targets" in said(result) and "already reported its 2 radar.max_targets" in said(result)


def test_a_dead_antenna_in_a_file_is_named(rng, tmp_path):
    np.save(tmp_path / "h.npy", (complex_normal(rng, 5, 8) * (np.arange(8) != 3))[..., None] * np.ones(64))
    uplink = {
        "uplink.model": "file",
        "uplink.file": tmp_path / "h.npy",
        "uplink.axes": ["device", "antenna", "subcarrier"],
    }
    warnings = linksim.design("paper", changes=PLAIN | uplink, trials=1).summary["warnings"]
    assert len(warnings) == 1 and "antennas [3] of 8" in warnings[0]
