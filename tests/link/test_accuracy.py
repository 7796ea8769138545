"""Measured errors against theory."""

import numpy as np
import pytest
from reference import PAPER_ECHO_DBM, assert_mean, over_bound, simulate

ALONE = {"radar.interference": "none"}


def assert_on_bound(result, allowed=0.1):
    for quantity in ("range", "velocity"):
        ratios = over_bound(result, quantity)
        assert 4 * ratios.std() / np.sqrt(ratios.size) < allowed, "too few trials to tell"
        assert abs(ratios.mean() - 1) < allowed, (quantity, ratios.mean())


@pytest.mark.parametrize("method", ["epa", "opas", "sca", "two-phase", "optimal"])
@pytest.mark.parametrize("data", ["gaussian", "qam16"])
def test_aircomp_error_is_the_predicted_one(method, data):
    result = simulate({"design.method": method, "design.bound": "exact", "devices.data": data}, trials=150)
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)
    assert result.summary["aircomp"]["agrees"]


@pytest.mark.parametrize(
    ("snr_db", "speed_mps"), [(-15, 12), (0, 12), (20, 12), (-15, 50), (30, 50), (45, 12), (60, 50)]
)
def test_ml_attains_the_exact_bound(snr_db, speed_mps):
    changes = {"radar.noise_dbm": PAPER_ECHO_DBM - snr_db, "targets.0.velocity_mps": [speed_mps, 0]}
    result = simulate(ALONE | changes, trials=800)
    assert result["echo_snr_db"] == pytest.approx(snr_db)
    assert_on_bound(result)


@pytest.mark.long
@pytest.mark.parametrize("method", ["epa", "optimal"])
@pytest.mark.parametrize("changes", [{"radar.interference": "echoes"}, {"radar.direct_isolation_db": 25}])
def test_ml_attains_the_bound_under_interference(method, changes):
    assert_on_bound(simulate(changes | {"design.method": method, "radar.noise_dbm": -125}, trials=1000))


def test_four_equal_echoes_set_a_floor_that_power_cannot_lower():
    result = simulate({"radar.interference": "echoes", "devices.power_dbm": 80, "ofdm.carrier_hz": 5.9e9}, trials=1)
    assert np.sqrt(result["range_crlb_m2"]) == pytest.approx(2 * 0.103315, rel=1e-5)
    assert np.sqrt(result["velocity_crlb_m2s2"]) == pytest.approx(2 * 0.437811, rel=1e-5)


def test_outliers_start_below_minus_20_db():
    rates = [
        np.mean([view["outlier_rate"]["value"] for view in result.summary["sensing"]])
        for result in (simulate(ALONE | {"radar.noise_dbm": PAPER_ECHO_DBM - snr}, trials=400) for snr in (-18, -23))
    ]
    assert rates[0] < 0.002 < 0.03 < rates[1]


def test_the_matched_filter_loses_what_theory_says_on_an_uneven_spectrum():
    result = simulate(ALONE | {"design.method": "optimal", "radar.estimator": "matched"}, trials=1000, save="design")
    size = np.abs(result["precoder"])
    loss = np.mean(size**2, -1) / np.mean(size, -1) ** 2
    assert loss.mean() > 1.2
    assert_mean(over_bound(result, "velocity")[..., 0] / loss, 1.0)


def test_echo_multipath_breaks_the_bound():
    assert over_bound(simulate(ALONE | {"radar.echo_paths": 3}, trials=100), "range").mean() > 20


@pytest.mark.long
def test_the_long_range_receiver_reaches_three_prefixes():
    changes = {"devices.positions_m": [[719, 0], [0, 400]], "radar.max_range_m": 725, "radar.noise_dbm": -170}
    result = simulate(ALONE | changes, trials=400)
    assert max(over_bound(result, quantity).mean(0).max() for quantity in ("range", "velocity")) < 1.5


@pytest.mark.long
def test_cooperation_beats_direct_links_with_no_isolation():
    changes = {"radar.direct_isolation_db": 0, "targets.0.rcs_m2": 0.3, "radar.noise_dbm": -128}
    result = simulate(changes | {"radar.cancellation": "cooperative"}, trials=120)
    np.testing.assert_allclose(result["range_crlb_m2"], simulate(changes | ALONE, trials=120)["range_crlb_m2"])
    assert max(over_bound(result, quantity).mean() for quantity in ("range", "velocity")) < 1.3


@pytest.mark.long
def test_several_targets_are_found_scored_and_fused():
    targets = [
        {"position_m": [0, 0], "velocity_mps": [12, 0], "rcs_m2": 10},
        {"position_m": [0, 110], "velocity_mps": [0, -30], "rcs_m2": 400},
    ]
    result = simulate(ALONE | {"targets": targets, "radar.false_alarm_rate": 0.2}, trials=200)
    assert result["detected"].all()
    assert_mean(result["false_alarms"], 0.2)
    for quantity in ("range", "velocity"):
        assert_mean(over_bound(result, quantity), 1.0)
    error = result["target_position_estimate_m"] - result["target_position_m"]
    assert_mean((error**2).sum(-1) / np.trace(result["target_position_crlb_m2"], axis1=2, axis2=3), 1.0)


def test_a_missed_target_is_reported_and_not_scored():
    result = simulate(ALONE | {"radar.false_alarm_rate": 0.01, "radar.noise_dbm": PAPER_ECHO_DBM + 24}, trials=60)
    np.testing.assert_array_equal(np.isnan(result["range_estimate_m"]), ~result["detected"])
    assert (
        0.1 < result.summary["sensing"][0]["miss_rate"]["value"] == pytest.approx(1 - result["detected"][:, 0].mean())
    )
    assert "were missed" in result.summary["verdict"]["headline"]


def test_a_geometry_that_cannot_be_solved_is_named():
    summary = simulate({"devices.positions_m": [[-20, 10], [0, 10], [25, 10]]}, trials=2).summary
    assert "collinear" in summary["fusion"][0]["unsolvable"]
