"""The paper's assumptions, removed one at a time."""

import csv

import numpy as np
import pytest
from reference import assert_mean, complex_normal, error_db, simulate

import linksim

OPTIMAL = {"design.method": "optimal"}
CAUSES = ("misalignment", "noise", "channel_knowledge", "channel_variation", "impairments")


@pytest.mark.parametrize("knowledge", [{"uplink.csi_error_db": -12}, {"uplink.pilot_symbols": 1}])
def test_prediction_includes_the_channel_error_and_the_robust_design_gains(knowledge):
    robust, naive = (
        simulate(OPTIMAL | knowledge | {"design.robust": flag}, trials=400, save="design") for flag in (True, False)
    )
    for result in (robust, naive):
        assert_mean(
            result["aircomp_mse"] - result["aircomp_mse_predicted"] + result["aircomp_mse_predicted"].mean(),
            result["aircomp_mse_predicted"].mean(),
        )
    assert robust["aircomp_mse"].mean() < 0.93 * naive["aircomp_mse"].mean()
    variance = 10**-1.2 if "uplink.csi_error_db" in knowledge else 0.01 * 64 / 10
    assert_mean(np.abs(robust["uplink_response_estimate"] - robust["uplink_response"]) ** 2, variance)


@pytest.mark.long
@pytest.mark.parametrize("model", ["rician", "tdl-d", "tdl-a"])
def test_the_prediction_knows_a_line_of_sight(model):
    result = simulate({"uplink.model": model, "uplink.csi_error_db": -10}, trials=600)
    assert_mean(result["aircomp_mse"] - result["aircomp_mse_predicted"], 0)


@pytest.mark.parametrize("spacing_s", [1e-9, 2e-7])
def test_the_prediction_knows_a_files_fades(tmp_path, spacing_s):
    """Two paths that nearly cancel: over the whole band if they are close, and in deep notches if not."""
    second = -0.9 * np.exp(0.2j * np.arange(5))
    np.savez(path := tmp_path / "paths.npz", gains=np.stack([np.ones(5), second], 1), delays=[0, spacing_s])
    changes = {"uplink.model": "paths", "uplink.file": path, "uplink.csi_error_db": -20, "uplink.gains_db": 3}
    result = simulate(OPTIMAL | changes, trials=200)
    assert_mean(result["aircomp_mse"] - result["aircomp_mse_predicted"], 0)


def test_the_designer_sees_only_the_estimate():
    seen = []

    def designer(problem):
        seen.append(problem.response)
        return np.zeros_like(problem.response)

    changes = {"uplink.csi_error_db": -10, "design.method": "custom", "design.robust": False}
    result = simulate(changes, trials=1, designer=designer, save="design")
    np.testing.assert_array_equal(seen[-1], result["uplink_response_estimate"][0])
    assert error_db(seen[-1], result["uplink_response"][0]) > -13


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"uplink.csi_error_db": -10}, "channel_knowledge"),
        ({"uplink.doppler_hz": 300}, "channel_variation"),
        ({"uplink.doppler_hz": 3, "uplink.csi_age_s": 0.02}, "channel_variation"),
        ({"impairments.cfo_hz": 200}, "impairments"),
        ({"impairments.timing_offset_s": 30e-9}, "impairments"),
        ({"impairments.phase_noise_linewidth_hz": 100}, "impairments"),
        ({"impairments.amplifier_backoff_db": 0}, "impairments"),
        ({"impairments.iq_phase_deg": 25}, "impairments"),
        ({"impairments.adc_bits": 2}, "impairments"),
    ],
)
def test_the_error_budget_adds_up_and_blames_the_right_cause(changes, cause):
    result, clean = simulate(OPTIMAL | changes, trials=20), simulate(OPTIMAL, trials=20)
    parts = {name: result[f"aircomp_mse_{name}"] for name in CAUSES}
    np.testing.assert_allclose(sum(parts.values()), result["aircomp_mse"])
    assert parts[cause].mean() > 0.3 * clean["aircomp_mse"].mean()
    assert not any(parts[other].any() for other in CAUSES[2:] if other != cause)
    if cause == "impairments":
        np.testing.assert_allclose(parts["noise"], clean["aircomp_mse_noise"], rtol=1e-4)


def test_a_common_carrier_offset_costs_what_its_rotation_predicts():
    changes = {"impairments.cfo_hz": 300, "uplink.noise_dbm": -np.inf, "uplink.taps": 1, "devices.count": 1}
    turn = 2 * np.pi * 300 * (np.arange(4000).reshape(50, 80)[:, 16:]) / 1e7
    assert_mean(simulate(changes, trials=50)["aircomp_mse"], np.mean(2 - 2 * np.cos(turn)))


@pytest.mark.parametrize(
    "key", ["phase_noise_linewidth_hz", "amplifier_backoff_db", "iq_gain_db", "adc_bits", "cfo_hz"]
)
def test_each_impairment_reaches_the_radar_of_its_own_device(key):
    off, on = {"amplifier_backoff_db": (100, 0), "adc_bits": (24, 3), "iq_gain_db": (0, 2)}.get(key, (0, 30_000))
    base = {
        "radar.interference": "none",
        "devices.count": 2,
        "radar.noise_dbm": -np.inf,
        "impairments.adc_backoff_db": 18,
    }
    clean, impaired = (
        simulate(base | extra, trials=1, save="samples")["radar_samples"][0]
        for extra in ({}, {f"impairments.{key}": [off, on]})
    )
    assert error_db(impaired[0], clean[0]) < -80 < -35 < error_db(impaired[1], clean[1])


def test_ageing_follows_the_bessel_function():
    from scipy.special import j0

    changes = {"uplink.doppler_hz": 10, "uplink.csi_age_s": 0.02, "uplink.csi_error_db": -np.inf, "ofdm.symbols": 1}
    result = simulate(changes, trials=300, save="design")
    assert_mean(np.mean(result["uplink_response"] * result["uplink_response_estimate"].conj(), -1), j0(2 * np.pi * 0.2))


def test_a_channel_past_the_prefix_is_simulated_with_a_warning():
    with pytest.warns(linksim.LinksimWarning, match="past the prefix"):
        result = simulate(OPTIMAL | {"uplink.model": "tdl-c", "uplink.delay_spread_s": 1e-6}, trials=20)
    assert "past the prefix" in result.summary["aircomp"]["reason"]


def test_a_response_file_is_applied_snapshot_by_snapshot(tmp_path, rng):
    response = np.fft.fftshift(np.fft.fft(complex_normal(rng, 3, 5, 6), 64), axes=-1)
    response[..., [0, 32]] = 0
    np.save(tmp_path / "h.npy", response)
    result = simulate({"uplink.model": "file", "uplink.file": tmp_path / "h.npy"}, trials=40, save="design")
    assert result.scenario.ofdm.null_subcarriers == (-32, 0)
    assert error_db(result["uplink_response"][:7], response[[0, 1, 2, 0, 1, 2, 0]]) < -100
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)


def test_correlated_readings_need_their_covariance_and_return_in_their_units(tmp_path, rng):
    readings = 20 + np.arange(5) + 3 * rng.normal(size=(9000, 1)) + rng.normal(size=(9000, 5))
    np.save(tmp_path / "r.npy", readings)
    changes = {"devices.data": "file", "readings.file": tmp_path / "r.npy", "radar.interference": "none"}
    result = simulate(OPTIMAL | changes | {"uplink.noise_dbm": -5}, trials=100, out=tmp_path / "out")
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)
    assert result["aircomp_mse"].mean() > 1.3 * result["aircomp_mse_predicted_white"].mean()
    rows = list(csv.DictReader((tmp_path / "out" / "readings.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["mean"]) for row in rows], readings.mean(1))
    quiet = simulate(OPTIMAL | changes | {"uplink.noise_dbm": -120}, trials=2)
    np.testing.assert_allclose(quiet.readings()["estimate"], readings.mean(1), atol=1e-2)
    first = simulate(OPTIMAL | changes, trials=1)
    assert first.summary["readings"]["rms_error"]["value"] == pytest.approx(
        np.sqrt(np.mean(first.readings()["error"] ** 2)), rel=1e-4
    )


def test_measured_wifi_channels(real_data):
    changes = {
        "uplink.model": "file",
        "uplink.file": real_data / "atheros_H_80x6x64.npy",
        "uplink.links": [0, 1, 2, 3, 4],
    }
    result = simulate(OPTIMAL | changes, trials=160)
    assert result.summary["uplink_fit"]["residual_db"] < -29
    assert result.scenario.numerology.used_count == 56
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)
    assert simulate(OPTIMAL | changes | {"uplink.csi_error_db": -15}, trials=480).summary["aircomp"]["agrees"]


def test_ray_traced_paths(real_data):
    changes = {"uplink.model": "paths", "uplink.file": real_data / "nist_hotspot_paths.jsonl", "devices.count": 15}
    result = simulate(OPTIMAL | changes | {"uplink.normalise": True, "uplink.timing_advance": True}, trials=40)
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_telosb_temperatures(real_data):
    columns = {
        "file": real_data / "telosb_singlehop.csv",
        "value_column": "temperature",
        "device_column": "mote_id",
        "index_column": "reading",
    }
    changes = {f"readings.{key}": value for key, value in columns.items()} | {
        "devices.data": "file",
        "devices.count": 4,
    }
    result = simulate(OPTIMAL | changes, trials=200)
    assert_mean(result["aircomp_mse"] / result["aircomp_mse_predicted"], 1.0)
    assert 20 < result.readings()["estimate"].mean() < 35
