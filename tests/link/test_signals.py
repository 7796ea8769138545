"""The stored samples against the model, rebuilt from the scenario's own numbers."""

import numpy as np
import pytest
from reference import assert_mean, continuous_time, demodulated, error_db, simulate

C = 299792458.0
QUIET = {"uplink.noise_dbm": -np.inf, "radar.noise_dbm": -np.inf, "ofdm.carrier_hz": 5.9e9}
ONE_DEVICE = {"devices.positions_m": [[20, 0]], "targets.0.velocity_mps": [30, 0], "targets.0.rcs_m2": 1}


def sent_grids(result):
    return result["data"] * result["precoder"][:, :, None]


@pytest.mark.parametrize(("precision", "floor_db"), [("single", -90), ("double", -200)])
@pytest.mark.parametrize("tones", [64, 33])
def test_noiseless_samples_equal_the_formula(precision, floor_db, tones):
    positions = np.array([[31.0, 2, 5], [-3, 44, 0], [-20, -11, 1]])
    changes = {"precision": precision, "devices.positions_m": positions, "radar.interference": "echoes"}
    result = simulate(
        QUIET | changes | {"ofdm.subcarriers": tones, "ofdm.null_subcarriers": [0, 9]}, trials=1, save="design,samples"
    )
    ofdm, sent = result.scenario.numerology, sent_grids(result)[0]
    uplink = (sent * result["uplink_response"][0][:, None]).sum(0)
    assert error_db(demodulated(result["uplink_samples"][0], ofdm), uplink) < floor_db

    distance, time = np.linalg.norm(positions, axis=1), np.arange(ofdm.frame_samples)
    closing = 12 * positions[:, 0] / distance
    for k in range(3):
        echoes = [
            continuous_time(sent[j], time - (distance[j] + distance[k]) / C * ofdm.sample_rate_hz, ofdm)
            * np.exp(2j * np.pi * (closing[j] + closing[k]) * 5.9e9 / C * time / ofdm.sample_rate_hz)
            for j in range(3)
        ]
        heard = result["radar_samples"][0, k]
        phases = np.angle(np.linalg.lstsq(np.transpose(echoes), heard)[0])  # the one thing that is random
        sizes = np.sqrt((C / 5.9e9) ** 2 * 10 / (4 * np.pi) ** 3) / (distance * distance[k])
        assert error_db(heard, sizes * np.exp(1j * phases) @ echoes) < floor_db


def test_echo_power_and_doppler_read_from_the_samples():
    result = simulate(QUIET | ONE_DEVICE | {"precision": "double"}, trials=1, save="design,samples")
    delayed = continuous_time(sent_grids(result)[0, 0], np.arange(2, 4000) - 40 / C * 1e7, result.scenario.numerology)
    ratio = result["radar_samples"][0, 0, 2:] / delayed
    assert 20 * np.log10(np.abs(ratio).mean()) == pytest.approx(-110.898, abs=1e-3)
    assert np.angle(ratio[1:] / ratio[:-1]).mean() * 1e7 / (2 * np.pi) == pytest.approx(1180.82, abs=0.01)
    assert result["velocity_mps"].item() == 30


def test_a_moving_device_sees_the_relative_speed():
    result = simulate(QUIET | ONE_DEVICE | {"devices.velocities_mps": [[-7, 3]]}, trials=1)
    assert result["velocity_estimate_mps"].item() == pytest.approx(37, abs=1e-3)


def test_direct_links_have_free_space_power_less_the_isolation():
    changes = {"devices.positions_m": [[0, 90], [60, 90]], "targets.0.rcs_m2": 1e-9, "radar.direct_isolation_db": 20}
    result = simulate(QUIET | changes, trials=400, save="design,samples")
    heard = result["radar_samples"][:, 0]
    assert_mean(np.mean(np.abs(heard) ** 2, -1), 10 / 64 * (C / 5.9e9 / (4 * np.pi * 60)) ** 2 / 100)
    assert not heard[:, :2].any()  # 60 m is two samples
    assert heard[:, 2].all()
    # What the receiver is told of the interference is what arrives.
    measured = np.mean(np.abs(demodulated(heard, result.scenario.numerology)) ** 2, 1)
    assert_mean(np.mean(measured / result["radar_disturbance_mw"][:, 0], -1), 1.0)


def test_noise_has_the_stated_variance_per_sample():
    result = simulate(
        {"devices.power_dbm": -150, "uplink.noise_dbm": -20, "radar.noise_dbm": -100}, trials=2, save="samples"
    )
    assert_mean(np.abs(result["uplink_samples"]) ** 2, 1e-2)
    assert_mean(np.abs(result["radar_samples"].astype(complex)) ** 2, 1e-10)


@pytest.mark.parametrize(("kind", "points"), [("qpsk", 4), ("qam16", 16), ("qam64", 64)])
def test_qam_data_are_uniform_over_the_constellation(kind, points):
    data = simulate({"devices.data": kind, "ofdm.subcarriers": 61}, trials=3, save="data")["data"]
    _, counts = np.unique(data, return_counts=True)
    assert len(counts) == points
    assert np.abs(counts - data.size / points).max() < 4.5 * np.sqrt(data.size / points)


@pytest.mark.long
@pytest.mark.parametrize(("case", "variance"), [(1, 1.0), (3, 0.5)])
def test_swerling_cross_sections(case, variance):
    snr = [
        10 ** (simulate({"targets.0.swerling": c, "ofdm.symbols": 2}, trials=2000)["echo_snr_db"] / 10)
        for c in (case, 0)
    ]
    assert_mean(snr[0] / snr[1], 1.0)
    assert_mean((snr[0] / snr[1] - 1) ** 2, variance)


def test_leakage_and_clutter_arrive_with_their_powers():
    faint = QUIET | ONE_DEVICE | {"targets.0.rcs_m2": 1e-12, "devices.data": "qpsk"}
    for extra, gain_db in (
        ({"radar.leakage_db": -70}, -70),
        ({"clutter": [{"position_m": [20, 20], "rcs_m2": 1}]}, -110.898),
    ):
        result = simulate(faint | extra, trials=1, save="grids")
        assert 10 * np.log10(np.mean(np.abs(result["radar_grid"]) ** 2) * 6.4) == pytest.approx(gain_db, abs=2e-3)


def test_path_loss_follows_the_distance_to_the_access_point():
    changes = {
        "uplink.path_loss_exponent": 3,
        "uplink.access_point_m": [20, 100],
        "uplink.noise_dbm": -130,
        "ofdm.symbols": 1,
    }
    response = simulate(ONE_DEVICE | changes, trials=500, save="design")["uplink_response"]
    assert_mean(np.mean(np.abs(response) ** 2, -1), (C / 5.89e9 / (4 * np.pi)) ** 2 / 100**3)
