import numpy as np
import pytest

import linksim
from linksim.blocks import estimate_target

FLAT = {"design.method": "epa", "design.bound": "none", "devices.count": 2}


def validate(**options):
    return linksim.validate("noise-only", **{"changes": FLAT, "snr_db": [0], "trials": 400, "workers": 1, **options})


def test_ml_passes_and_each_point_stops_at_its_precision(tmp_path):
    result = validate(out=tmp_path, snr_db=[-10, 40], trials=5000, precision=0.12)
    assert result.passed
    for point in result.summary["radar"]:
        assert 400 < point["trials"] < 1100
        assert point["precision"] <= 0.12
    assert {file.name for file in tmp_path.iterdir()} == {"report.html", "summary.json", "validation.csv"}


@pytest.mark.long
def test_interval_errors_predict_the_threshold_region():
    for point in validate(snr_db=[-26, -24, -22], trials=1500).summary["radar"]:
        view = point["sensing"][0]
        assert not view["above_threshold"]
        # An approximation: it is held to 40%, where the error itself is a thousand times the bound.
        assert view["outlier_rate_predicted"] == pytest.approx(view["outlier_rate"]["value"], rel=0.4)
        assert view["range"]["predicted"] == pytest.approx(view["range"]["mse"]["value"], rel=0.4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "snr_db"),
    [
        (FLAT | {"targets.0.swerling": 1}, [-10, -5, 0]),
        ({"uplink.noise_dbm": -np.inf}, [-15, -5]),
    ],
    ids=["deep fades", "sparse spectra of the default design"],
)
def test_single_trials_in_the_threshold_region_do_not_fail_a_sound_receiver(changes, snr_db):
    result = validate(changes=changes, snr_db=snr_db, trials=1500)
    assert result.passed
    assert any(
        view["above_threshold"] and view["outlier_rate"]["value"]
        for p in result.summary["radar"]
        for view in p["sensing"]
    )


@pytest.mark.long
def test_a_biased_estimator_fails():
    def biased(samples, sent, ofdm, disturbance_mw):
        found = estimate_target(samples, sent, ofdm, disturbance_mw)
        return found.range_m + 0.05, found.velocity_mps  # half a standard deviation

    result = validate(estimator=biased)
    assert not result.passed
    assert any("range estimate is biased" in reason for reason in result.summary["verdict"]["reasons"])


@pytest.mark.long
def test_an_estimator_that_beats_the_bound_by_cheating_fails():
    def cheat(samples, sent, ofdm, disturbance_mw):
        found = estimate_target(samples, sent, ofdm, disturbance_mw)
        return (found.range_m + 22) / 2, found.velocity_mps  # it has been told the range

    reasons = validate(estimator=cheat).summary["verdict"]["reasons"]
    assert reasons
    assert all("range MSE" in reason and "no honest" in reason for reason in reasons)


def test_an_unmodelled_uplink_fault_fails_the_aircomp_check():
    reasons = validate(changes=FLAT | {"impairments.cfo_hz": 300}).summary["verdict"]["reasons"]
    assert reasons
    assert all("because of the carrier offsets" in reason for reason in reasons)


def test_nothing_above_the_threshold_is_not_a_pass():
    assert "unchecked" in validate(snr_db=[-30], trials=50).summary["verdict"]["reasons"][0]


@pytest.mark.parametrize("options", [{"precision": 5}, {"snr_db": []}, {"snr_db": [np.nan]}, {"trials": 3}])
def test_bad_settings(options):
    with pytest.raises(linksim.InputError, match="--"):
        validate(**options)
