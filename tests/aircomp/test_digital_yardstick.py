"""The air time of an ideal digital uplink, in runs and in rounds."""

import numpy as np
import pytest
from command import ROOT
from reference import simulate

import linksim
from linksim._aircomp.schemes.digital import bits_for

FRAME_S = 400e-6


def test_the_papers_link_would_take_nearly_four_times_as_long():
    aircomp = linksim.design("paper", changes={"design.bound": "none"}, trials=600, workers=1).summary["aircomp"]
    assert aircomp["digital_air_time_s"] / aircomp["air_time_s"] == pytest.approx(3.87, rel=0.02)


def test_twenty_devices_would_take_eleven_and_a_half_times_as_long_for_their_error():
    rate_bps = simulate({"devices.count": 20}, trials=200)["digital_rate_bps"].mean(0)
    bits = 50 * 64 * bits_for(np.full(20, 1 / 400), 1 / 20, 0.0025)
    assert (bits / rate_bps).max() / FRAME_S == pytest.approx(11.5, rel=0.02)


def test_a_run_gives_the_formula_on_its_own_channels_and_a_stored_one_the_same(tmp_path):
    changes = {"uplink.antennas": 2, "uplink.pilot_symbols": 2, "uplink.gains_db": [0, -9, 0, 0, 3]}
    result = simulate(changes | {"ofdm.null_subcarriers": [0, 1]}, trials=20, save="design", out=tmp_path / "run.h5")
    gain, aircomp = (np.abs(result["uplink_array_response"]) ** 2).sum(2), result.summary["aircomp"]
    bits_in_symbol = np.log2(1 + 5 * 10 * gain / (62 * 0.01)).sum(-1).mean(0) / 5
    bits = 50 * 62 * np.log2(1 / (5 * aircomp["mse"]["value"]))
    assert aircomp["digital_air_time_s"] == pytest.approx(bits / bits_in_symbol[1] * 8e-6)
    assert aircomp["air_time_s"] == pytest.approx(60 * 8e-6)
    assert linksim.load(tmp_path / "run.h5").summary["aircomp"] == aircomp
    assert "a formula for the same error" in " ".join(repr(result).split())


def test_an_older_file_has_no_yardstick():
    result = linksim.load(ROOT / "tests" / "fixtures" / "release_1_1_0" / "dataset.h5")
    assert result.summary["aircomp"]["digital_air_time_s"] is None and "Ideal digital" in repr(result)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    ("changes", "time_s"),
    [
        ({"uplink.noise_dbm": -np.inf}, 0),
        ({"impairments.cfo_hz": 9e3}, 0),
        ({"uplink.gains_db": [0] * 4 + [-np.inf]}, None),
    ],
)
def test_no_noise_or_a_useless_result_takes_no_time_and_a_dead_link_forever(changes, time_s):
    assert simulate(changes, trials=3).summary["aircomp"]["digital_air_time_s"] == time_s


@pytest.mark.parametrize("function", ["mean", "sum"])
def test_a_round_gives_what_a_run_of_the_same_frames_gives(function, rng):
    air = linksim.AirComp("paper")
    result = air.compute(
        {"a": 9 + 1e3 * rng.normal(size=(5, 64_000)), "b": rng.normal(size=(5, 64_000))}, function, sense=True
    )
    of_run = linksim.run("paper", trials=20).summary["aircomp"]["digital_air_time_s"]
    assert result.digital_air_time_s == pytest.approx(20 * of_run, rel=0.01)
    assert air.report().summary["aircomp"]["digital_air_time_s"] == pytest.approx(result.digital_air_time_s / 20)


def test_devices_that_sit_out_leave_their_share_of_the_band(rng):
    values, changes = rng.normal(size=(5, 64_000)), {"design.bound": "none"}
    some = linksim.AirComp("paper", changes=changes).compute(values, weights=[1, 1, 1, 0, 0])
    three = linksim.AirComp("paper", changes=changes | {"devices.count": 3}).compute(values[:3])
    assert some.digital_air_time_s == pytest.approx(three.digital_air_time_s, rel=0.1)


def test_a_vote_needs_no_more_than_a_bit(rng):
    result = linksim.AirComp("paper", changes={"design.bound": "none"}).compute(rng.normal(size=(5, 6400)), "majority")
    assert result.digital_air_time_s == pytest.approx(6400 / simulate(trials=1)["digital_rate_bps"].min())


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_the_bits_leave_the_error_through_gaussian_test_channels(share, correlation, rng):
    """With R bits, an ideal code delivers a value with independent noise of 1/(2^R - 1) times its variance."""
    values = np.sqrt(correlation) * rng.normal(size=200_000) + np.sqrt(1 - correlation) * rng.normal(size=(8, 200_000))
    total = values.sum(0)
    bits = bits_for(np.ones(8), total.var(), share * total.var())
    received = (values + rng.normal(size=values.shape) / np.sqrt(2**bits - 1)[:, None]).sum(0)
    assert 1 - np.corrcoef(received, total)[0, 1] ** 2 == pytest.approx(share, rel=0.02)


def test_a_device_that_adds_little_gets_no_bits():
    np.testing.assert_allclose(bits_for(np.array([4, 0.01, 1]), 5.01, 0.51), [4, 0, 2])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_link_without_noise_takes_no_time():
    assert simulate({"uplink.noise_dbm": -np.inf}, trials=3).summary["aircomp"]["digital_air_time_s"] == 0
