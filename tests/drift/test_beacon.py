"""What the devices make of the beacon."""

import warnings

import numpy as np
import pytest

import linksim
from linksim.blocks import Paths

QUICK = {"design.bound": "none", "radar.interference": "none", "ofdm.symbols": 4, "design.method": "epa"}
BEACON = {"uplink.beacon_symbols": 16, "impairments.oscillator_ppm": 2}
NR = {"ofdm.carrier_hz": 3.5e9, "ofdm.spacing_hz": 30e3, "ofdm.subcarriers": 72}
NR |= {"radar.noise_figure_db": 7, "uplink.noise_dbm": -21, "ofdm.cyclic_prefix": 6}
NR |= {"uplink.model": "tdl-c", "uplink.delay_spread_s": 100e-9, "ofdm.null_subcarriers": [-36, 0, 35]}


def run(changes, trials, **more):
    return linksim.run("paper", changes=QUICK | changes, trials=trials, workers=1, **more)


def warnings_of(changes, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        return " ".join(linksim.budget("paper", changes=QUICK | changes, **more).summary["warnings"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("symbols", "more"),
    [
        (8, {}),
        (8, {"impairments.cfo_hz": [-61e3, 61e3, 31.25e3, -47e3, 0], "impairments.oscillator_ppm": 0.1}),
        (16, {"impairments.oscillator_ppm": 10.4, "impairments.timing_offset_s": [-1.6e-6, 1.6e-6, 7.3e-7, 0, -2e-8]}),
        pytest.param(32, {"uplink.beacon_power_dbm": 0, "uplink.antennas": 2}, marks=pytest.mark.long),
        pytest.param(9, NR | {"impairments.oscillator_ppm": 3.8, "precision": "double"}, marks=pytest.mark.long),
    ],
)
def test_the_offset_that_is_left_is_on_its_bound_over_the_whole_span(symbols, more):
    result = run(BEACON | {"uplink.beacon_symbols": symbols} | more, 600)
    assert 0.9 < np.mean(result["residual_cfo_hz"] ** 2 / result["residual_cfo_crlb_hz2"]) < 1.1


def test_the_bound_is_that_of_the_beacons_snr_on_each_subcarrier():
    result = run(BEACON | {"devices.power_dbm": [10, 10, 13, 10, 7]}, 3, save="design")
    snr = np.mean(10 ** np.array([1, 1, 1.3, 1, 0.7])) / 64 * np.abs(result["uplink_response"]) ** 2 / 0.01
    expected = 6 / ((2 * np.pi * 8e-6) ** 2 * 16 * (16**2 - 1) * snr.sum(-1))
    np.testing.assert_allclose(result["residual_cfo_crlb_hz2"], expected, rtol=1e-5)


def test_sixteen_symbols_bring_the_paper_within_a_tenth_of_ideal_radios():
    paper = {"uplink.pilot_symbols": 2, "ofdm.symbols": 50, "design.method": "optimal"}
    ideal, drifting, corrected = (
        run(paper | changes, 60)["aircomp_mse"].mean() for changes in ({}, {"impairments.oscillator_ppm": 2}, BEACON)
    )
    assert drifting > 0.3 and 0.95 < corrected / ideal < 1.1


@pytest.mark.parametrize("pilots", [0, 2])
def test_a_clock_that_is_off_by_up_to_a_prefix_costs_nothing(pilots):
    frame = {"uplink.pilot_symbols": pilots, "design.method": "optimal", "uplink.noise_dbm": -40}
    clocks = {"impairments.timing_offset_s": [-1.6e-6, 1.6e-6, -7.5e-7, 1.03e-6, 0]}
    ideal, corrected = (run(frame | changes, 100)["aircomp_mse"].mean() for changes in ({}, BEACON | clocks))
    assert corrected == pytest.approx(ideal, rel=0.1)


@pytest.mark.parametrize(
    ("subcarriers", "prefix", "taps"), [(16, 4, 2), (16, 8, 6), (32, 12, 8), (64, 16, 12), (63, 20, 1)]
)
def test_the_clocks_are_set_at_a_high_snr_wherever_the_prefix_has_room(subcarriers, prefix, taps):
    frame = {"ofdm.subcarriers": subcarriers, "ofdm.cyclic_prefix": prefix, "uplink.taps": taps}
    frame |= {"uplink.pilot_symbols": 2, "uplink.noise_dbm": -40, "design.method": "optimal"}
    prefix_s = prefix / (subcarriers * 156.25e3) * (0.8 if 2 * prefix == subcarriers else 1)
    clocks = {"draws": {"impairments.timing_offset_s": {"low": -prefix_s, "high": prefix_s, "per_device": True}}}
    ideal, corrected = (run(frame | changes, 100)["aircomp_mse"].mean() for changes in ({}, BEACON | clocks))
    assert corrected == pytest.approx(ideal, rel=0.1)


def test_a_moving_device_takes_its_doppler_shift_for_an_offset_and_so_doubles_it():
    shift_hz = np.array([400, -250, 0, 120, 900])

    def channel(rng, devices, ofdm):
        return Paths(np.ones((devices, 1)), 0, shift_hz[:, None])

    quiet = {"uplink.noise_dbm": -90, "design.method": "inversion"}
    misled = run(BEACON | quiet | {"design.allow_for_drift": False}, 20, channel=channel)
    np.testing.assert_allclose(misled["residual_cfo_hz"], shift_hz * np.ones((20, 1)), atol=0.1)
    assert misled["aircomp_mse"].mean() == pytest.approx(
        4 * run(quiet, 20, channel=channel)["aircomp_mse"].mean(), 0.02
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"impairments.oscillator_ppm": 10.7}, "past the unambiguous span of ±62,500 Hz (±10.6 ppm)"),
        ({"impairments.cfo_hz": [0, 0, -52e3, 0, 0]}, "Device 2 may hear the beacon 63,780 Hz off"),
        ({"impairments.oscillator_ppm": 10.5, "uplink.doppler_hz": 700}, "past the unambiguous span"),
        ({"impairments.oscillator_ppm": 10.6}, "at the edge of the unambiguous span"),
        ({"draws": {"impairments.oscillator_ppm": {"low": 1, "high": 12}}}, "past the unambiguous span"),
        ({"uplink.taps": 16}, "ofdm.cyclic_prefix has 1 to spare"),
        ({"uplink.beacon_symbols": 1}, "it takes two to measure a carrier"),
        ({"uplink.beacon_power_dbm": -20}, "too weak at device"),
        ({"impairments.timing_offset_s": -3.3e-6}, "finds a clock only within ±3.2 µs"),
        ({"uplink.beacon_symbols": 0, "uplink.beacon_power_dbm": 20}, "uplink.beacon_power_dbm has no effect"),
    ],
)
def test_what_a_beacon_cannot_do_gets_a_warning(changes, words):
    assert words in warnings_of(BEACON | changes)


def test_a_beacon_within_its_limits_gets_none():
    assert not warnings_of(BEACON | {"impairments.oscillator_ppm": 10.5, "uplink.csi_age_s": 1e-4})


def test_a_files_first_path_that_doubles_past_the_prefix_gets_a_warning(tmp_path):
    taps = np.zeros((2, 5, 14), complex)
    taps[..., 9], taps[..., 12] = 1, 0.5
    np.save(tmp_path / "taps.npy", taps)
    stored = {"uplink.model": "file", "uplink.file": str(tmp_path / "taps.npy"), "uplink.domain": "taps"}
    assert "doubles the first path's delay" in warnings_of(BEACON | stored)
    assert "doubles" not in warnings_of(BEACON | stored | {"ofdm.cyclic_prefix": 24})
