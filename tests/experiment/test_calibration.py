import numpy as np
import pytest

import linksim

MATCHED = {
    "radar.estimator": "matched",
    "design.max_velocity_mse_m2s2": 2,
    "devices.count": 2,
}


@pytest.mark.long
def test_margins_make_the_matched_filter_meet_its_limits(tmp_path):
    changes = MATCHED | {"design.bound": "exact"}
    result = linksim.calibrate("noise-only", tmp_path, changes=changes, trials=2000, workers=1)
    rounds = result.summary["rounds"]
    assert result.passed
    assert not rounds[0]["holds"]
    assert rounds[-1]["seed"] not in [one["seed"] for one in rounds[:-1]]

    calibrated = linksim.load_scenario(tmp_path / "calibrated.toml")
    assert calibrated.design.max_range_mse_m2 == 0.05
    assert min(calibrated.design.range_margin_db) > 0 == max(calibrated.design.velocity_margin_db)
    again = linksim.run(calibrated, seed=12345, trials=4000, workers=1)
    errors = np.array([view["range"]["mse"]["value"] for view in again.summary["sensing"]])
    assert ((errors > 0.75 * 0.05) & (errors < 0.05)).all()  # met, and not at a needless cost


def test_limits_that_hold_already_get_no_margin():
    result = linksim.calibrate("paper", trials=500, workers=1)
    assert result.passed
    assert len(result.summary["rounds"]) == 2
    assert not np.any(result.scenario.design.velocity_margin_db)


@pytest.mark.long
def test_the_papers_bound_needs_a_margin_of_about_n():
    changes = {
        "design.bound": "paper",
        "uplink.gains_db": [30, 0],
        "devices.count": 2,
        "design.max_range_mse_m2": np.inf,
    }
    result = linksim.calibrate(
        "noise-only", changes=changes | {"design.max_velocity_mse_m2s2": 1.2}, trials=1000, workers=1
    )
    assert result.passed
    assert result.scenario.design.velocity_margin_db[0] == pytest.approx(10 * np.log10(64) + 1, abs=1)


@pytest.mark.long
def test_limits_out_of_reach_give_the_reason_and_the_best_figure(tmp_path):
    result = linksim.calibrate(
        "noise-only", tmp_path, changes={"design.max_velocity_mse_m2s2": 0.3}, trials=300, workers=1
    )
    assert not result.passed
    assert "best reachable in these rounds is 0." in result.summary["verdict"]["reasons"][0]
    assert "Noise" in result.summary["verdict"]["reasons"][0]
    assert not (tmp_path / "calibrated.toml").exists()


@pytest.mark.long
def test_outliers_under_another_bound_turn_it_to_the_receivers_error():
    changes = {"design.bound": "exact", "devices.count": 3}
    result = linksim.calibrate("paper-no-isolation", changes=changes, trials=200, workers=1)
    assert result.passed
    assert result.scenario.design.bound == "receiver"
    assert 'changed to "receiver"' in result.summary["verdict"]["reasons"][0]


@pytest.mark.long
def test_trials_are_added_when_sampling_error_alone_is_in_the_way():
    changes = MATCHED | {"design.method": "epa"}
    flat = linksim.design("noise-only", changes=changes, trials=1)["range_crlb_m2"].max()
    result = linksim.calibrate(
        "noise-only", changes=changes | {"design.max_range_mse_m2": 1.1 * flat}, trials=200, workers=1
    )
    assert result.passed
    assert result.summary["trials"] > 1000
    assert "trials were raised" in result.summary["verdict"]["reasons"][0]


@pytest.mark.long
def test_outliers_from_echo_multipath_raise_the_guard():
    paths = {"radar.echo_paths": 2, "radar.echo_path_power_db": -10, "radar.echo_spread_s": 2e-8}
    limits = {"design.max_range_mse_m2": 8, "design.max_velocity_mse_m2s2": 8}
    result = linksim.calibrate(
        "paper-no-isolation", changes=paths | limits | {"devices.count": 2}, trials=300, max_rounds=14, workers=1
    )
    assert result.passed
    assert not result.summary["rounds"][0]["holds"]
    assert max(result.scenario.design.outlier_guard_db) > 0


def test_limits_that_no_margin_mends_still_fail_a_calibration(tmp_path):
    changes = {"design.max_velocity_mse_m2s2": 4, "design.max_aircomp_mse": 1e-3}
    result = linksim.calibrate("paper", tmp_path, changes=changes, trials=100, workers=1)
    assert result.summary["rounds"][-1]["holds"] and not result.passed
    assert "against a limit of 0.001" in result.summary["verdict"]["reasons"][0]
    assert not (tmp_path / "calibrated.toml").exists()
