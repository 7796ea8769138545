"""An access point with several antennas, sample by sample: its channels, its files, and every way to use it."""

import json

import numpy as np
import pytest
from command import ROOT

import linksim
from linksim import blocks
from linksim._link.channels.uplink import UplinkModel

pytestmark = pytest.mark.filterwarnings("error")
ARRAY = {"uplink.antennas": 3, "design.bound": "none", "radar.interference": "none"}
FLAT = {"design.method": "epa", "ofdm.subcarriers": 16, "ofdm.cyclic_prefix": 16, "ofdm.symbols": 4}


def responses(changes, trials=2, **options):
    return linksim.design("paper", changes=ARRAY | FLAT | changes, trials=trials, **options)["uplink_array_response"]


def test_the_estimate_is_the_aggregator_applied_to_each_antennas_samples():
    result = linksim.run("paper", changes=ARRAY, trials=12, save="design,samples,grids")
    ofdm, aggregator, response = result.scenario.numerology, result["array_aggregator"], result["uplink_array_response"]
    grids = blocks.demodulate(result["uplink_array_samples"], ofdm)
    np.testing.assert_allclose(np.einsum("tan,tamn->tmn", aggregator, grids) / 5, result["mean_estimate"], atol=1e-4)
    noise = grids - np.einsum("tkan,tkn,tkmn->tamn", response, result["precoder"], result["data"])
    np.testing.assert_allclose(np.cov(noise.swapaxes(0, 1).reshape(3, -1)), 0.01 * np.eye(3), atol=3e-4)
    # The variables without an antenna axis describe the beam's output, so the formulas for one antenna hold.
    beamed = [result[name] for name in ("uplink_response", "precoder", "aggregator")]
    np.testing.assert_allclose(blocks.predicted_mse(*beamed, 0.01, ofdm), result["aircomp_mse_predicted"])
    again = blocks.aggregate(result["uplink_samples"], result["aggregator"], 5, ofdm)
    np.testing.assert_allclose(again, result["mean_estimate"], atol=1e-4)
    assert result.summary["aircomp"]["agreement"] == "agrees"


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"uplink.pilot_symbols": 1},
        {"uplink.csi_error_db": -15, "uplink.model": "rician", "ofdm.null_subcarriers": [0, 31]},
        {"uplink.model": "cdl-d", "precision": "double", "design.method": "opas"},
        {"design.method": "truncated-inversion"},
        {"uplink.model": "cdl-c", "uplink.antennas": 8, "uplink.csi_error_db": -3},
    ],
)
def test_the_error_is_as_predicted(changes):
    ratio = linksim.run("paper", changes=ARRAY | changes, trials=60).summary["aircomp"]["ratio"]
    assert ratio["value"] == pytest.approx(1, abs=0.05)


def test_knowing_the_line_of_sight_lowers_the_error_and_the_prediction_stays_above_it(monkeypatch):
    changes = ARRAY | {
        "uplink.model": "rician",
        "uplink.k_factor_db": 20,
        "uplink.antennas": 8,
        "uplink.csi_error_db": -5,
    }
    jointly = linksim.run("paper", changes=changes, trials=20, workers=1).summary["aircomp"]
    monkeypatch.setattr(UplinkModel, "spatial_covariance", lambda self: None)
    apart = linksim.run("paper", changes=changes, trials=20, workers=1).summary["aircomp"]
    assert jointly["mse"]["high"] < min(jointly["predicted"], 0.7 * apart["mse"]["low"])


def test_no_gap_is_shown_to_a_certificate_that_leaves_out_the_channels_error():
    known, estimated = (linksim.run("paper", changes=ARRAY | {"uplink.pilot_symbols": n}, trials=2) for n in (0, 1))
    assert "gap" in repr(known) and "gap" not in repr(estimated)


def test_impairments_and_ageing_are_charged_to_their_own_causes():
    faults = {"impairments.phase_noise_linewidth_hz": 20, "impairments.adc_bits": 6, "uplink.doppler_hz": 200}
    result = linksim.run("paper", changes=ARRAY | faults, trials=6)
    budget = result.summary["aircomp"]["budget"]
    assert min(budget["impairments"], budget["channel_variation"]) > budget["noise"]
    assert budget["noise"] + budget["misalignment"] == pytest.approx(result["aircomp_mse_predicted"].mean(), rel=0.05)


@pytest.mark.parametrize("model", ["rayleigh", "rician", "tdl-d", "cdl-b"])
def test_more_antennas_keep_the_channels_and_noise_of_fewer(model):
    one, two, four = (
        linksim.run(
            "paper",
            changes=FLAT
            | {"design.bound": "none", "uplink.model": model, "uplink.antennas": count, "ofdm.subcarriers": 64},
            trials=2,
            save="all",
        )
        for count in (1, 2, 4)
    )

    def noise(result):
        sent = np.einsum("tkan,tkn,tkmn->tamn", result["uplink_array_response"], result["precoder"], result["data"])
        return blocks.demodulate(result["uplink_array_samples"], result.scenario.numerology) - sent

    np.testing.assert_allclose(four["uplink_array_response"][:, :, :2], two["uplink_array_response"], atol=1e-12)
    np.testing.assert_allclose(two["uplink_array_response"][:, :, 0], one["uplink_response"], atol=1e-12)
    np.testing.assert_allclose(noise(four)[:, :2], noise(two), atol=1e-4)
    assert "uplink_array_response" not in list(one)


@pytest.mark.parametrize(("heading_deg", "sine"), [(None, 0.5), (0, -(0.75**0.5))])
def test_a_line_of_sight_comes_from_the_devices_direction(heading_deg, sine):
    """The access point is at (0, 50). Facing the origin, it has the device 30° to its left."""
    place = {
        "devices.positions_m": [[50 / 3**0.5, 0]],
        "devices.ring_radius_m": None,
        "uplink.heading_deg": heading_deg,
    }
    response = responses({"uplink.model": "rician", "uplink.k_factor_db": 120, **place})
    np.testing.assert_allclose(response[:, :, 1:] / response[:, :, :-1], np.exp(1j * np.pi * sine), atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("model", ["cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"])
def test_the_spatial_correlation_of_the_cdl_models_is_sionnas(model):
    stored = json.loads((ROOT / "tests" / "fixtures" / "sionna_cdl_correlation.json").read_text("utf-8"))
    ahead = {
        "devices.positions_m": [[0, y] for y in range(5, 45)],
        "devices.ring_radius_m": None,
        "design.method": "inversion",
    }
    response = responses({"uplink.model": model, "uplink.antennas": 8, "uplink.delay_spread_s": 2e-7, **ahead}, 200)
    np.testing.assert_allclose(
        (response * response[:, :, :1].conj()).mean((0, 1, 3)), np.dot(stored[model], [1, 1j]), atol=0.04
    )


@pytest.mark.long
def test_a_moving_cdl_channel_ages_as_jakes_says_for_level_rays():
    changes = {"uplink.model": "cdl-a", "uplink.doppler_hz": 100, "uplink.csi_age_s": 2e-3, "uplink.csi_error_db": -200}
    result = linksim.design("paper", changes=ARRAY | FLAT | changes, trials=300)
    now, before = result["uplink_array_response"], result["uplink_array_response_estimate"]
    assert np.mean(now * before.conj()).real == pytest.approx(0.65, abs=0.05)  # J0(2π·0.2) is 0.643


def test_a_users_channel_and_designer_are_told_of_the_array():
    def channel(rng, devices, ofdm, antennas):
        return linksim.Paths(np.arange(1, 1 + devices * antennas).reshape(devices, antennas, 1), 0)

    def designer(problem):
        assert (problem.antennas, problem.response.shape) == (3, (5, 3, 16))
        return np.full((5, 16), 0.5), np.ones((3, 16))

    changes = ARRAY | FLAT | {"design.method": "custom"}
    result = linksim.design("paper", changes=changes, trials=1, channel=channel, designer=designer)
    np.testing.assert_allclose(result["uplink_array_response"][0, :, :, 3], np.arange(1, 16).reshape(5, 3))
    np.testing.assert_array_equal(result["array_aggregator"], 1)
    with pytest.raises(linksim.InputError, match="no parameter named antennas"):
        responses({}, channel=lambda rng, devices, ofdm: None)


def test_a_file_with_an_antenna_axis_and_a_stored_design_replay(tmp_path):
    drawn = linksim.design("paper", tmp_path / "design.h5", changes=ARRAY | FLAT, trials=2)["uplink_array_response"]
    np.save(tmp_path / "H.npy", drawn.transpose(3, 2, 0, 1))
    file = {"uplink.model": "file", "uplink.file": str(tmp_path / "H.npy"), "uplink.antennas": None}
    file["uplink.axes"] = ["subcarrier", "antenna", "snapshot", "device"]
    np.testing.assert_allclose(responses(file), drawn, atol=1e-4)
    np.testing.assert_allclose(responses(file | {"uplink.antennas": 2}), drawn[:, :, :2], atol=1e-4)
    stored = {
        "uplink.file": str(tmp_path / "design.h5"),
        "uplink.variable": "uplink_array_response",
        "uplink.axes": None,
    }
    np.testing.assert_allclose(responses(file | stored), drawn, atol=1e-4)
    with pytest.raises(linksim.InputError, match=r"uplink\.antennas is 4, and .* has 3"):
        responses(file | {"uplink.antennas": 4})


@pytest.mark.parametrize("layout", ["own", "sionna", "downlink"])
def test_path_lists_keep_their_antennas(layout, rng, tmp_path):
    gain, delay_s = rng.normal(size=(5, 3, 4, 2)) @ [1, 1j], rng.uniform(0, 1e-6, (5, 4))
    arrays = {
        "own": (gain[None], delay_s),
        "sionna": (gain.swapaxes(0, 1)[None, :, :, None, :, None], delay_s[None]),
        "downlink": (gain[:, None, None, :, :, None], delay_s[:, None]),
    }
    np.savez(tmp_path / "paths.npz", a=arrays[layout][0], tau=arrays[layout][1])
    file = {
        "uplink.model": "paths",
        "uplink.file": str(tmp_path / "paths.npz"),
        "uplink.downlink": layout == "downlink",
    }
    wanted = blocks.frequency_response(blocks.Paths(gain, delay_s[:, None]), blocks.Numerology(16, 16))
    np.testing.assert_allclose(responses(file)[0], wanted, atol=1e-9)
    with pytest.warns(linksim.LinksimWarning, match="uplink.antennas to use up to 3"):
        linksim.budget("paper", changes=file)


def test_the_measured_three_antenna_responses(real_data, tmp_path):
    np.save(tmp_path / "H.npy", np.load(real_data / "atheros_H_80x6x64.npy").reshape(80, 3, 2, 64))
    changes = {"uplink.model": "file", "uplink.file": str(tmp_path / "H.npy"), "devices.count": 2}
    changes |= {"uplink.axes": ["snapshot", "antenna", "device", "subcarrier"], "ofdm.spacing_hz": 312.5e3}
    changes |= {"radar.noise_figure_db": 4, "design.bound": "none"}
    three, one = (
        linksim.run("paper", changes=changes | {"uplink.antennas": n}, trials=80).summary["aircomp"] for n in (3, 1)
    )
    assert three["agreement"] == "agrees" and three["gap"] < 0.02
    assert three["mse"]["high"] < one["mse"]["low"]


def test_own_values_and_export_use_the_array(rng, tmp_path):
    values, weights = rng.normal(size=(5, 60_000)), [1, 2, 0, 1, 3]
    three, one = (
        linksim.AirComp("paper", changes={"uplink.antennas": count}).compute(values, weights=weights, unbiased=True)
        for count in (3, 1)
    )
    assert three.mse == pytest.approx(three.mse_predicted, rel=0.03)
    assert three.mse < one.mse / 5
    names = [path.name for path in linksim.export("paper", tmp_path, changes=ARRAY)]
    assert names[:3] == [f"uplink_antenna{a}_received.sigmf-meta" for a in range(3)]
