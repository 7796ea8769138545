"""Beacon, pilots, gap and data share one clock, the same radios and one running channel."""

import numpy as np
import pytest

import linksim
from linksim.blocks import Paths

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
DEVICES, PERIOD_S = 4, 40 / (32 * 156.25e3)
SMALL = {"devices.count": DEVICES, "ofdm.subcarriers": 32, "ofdm.cyclic_prefix": 8, "ofdm.symbols": 6}
SMALL |= {"design.bound": "none", "radar.interference": "none", "uplink.noise_dbm": -40, "precision": "double"}


def run(changes, trials=6, **more):
    return linksim.run("paper", changes=SMALL | changes, trials=trials, workers=1, save="design", **more)


def channel_with(late_s=0.0, shift_hz=0.0):
    def channel(rng, devices, ofdm, antennas=1):
        gain = rng.normal(size=(devices, antennas, 3, 2)) @ [1, 1j] / 6**0.5
        late, shift = (np.reshape(one, (-1, 1, 1)) for one in (late_s, shift_hz))
        delay_s = np.array([0, 0.7, 2.2]) / ofdm.sample_rate_hz
        # A carrier's offset has turned the signal before it is delayed.
        paths = Paths(gain * np.exp(-2j * np.pi * shift * delay_s), delay_s + late, np.array([40, -90, 0]) + shift)
        return paths if antennas > 1 else paths[:, 0]

    return channel


@pytest.mark.parametrize("seed", range(4))
def test_offsets_are_the_same_physics_as_delays_and_doppler_shifts_in_the_channel(seed):
    rng = np.random.default_rng(seed)
    late_s, cfo_hz = rng.uniform(0, 1e-6, DEVICES), rng.uniform(-900, 900, DEVICES)
    frame = {"uplink.pilot_symbols": 1 + seed, "uplink.csi_age_s": 1e-4 * seed, "uplink.antennas": 1 + seed % 2}
    frame |= {"design.method": "epa"}
    faults = {"impairments.cfo_hz": cfo_hz.tolist(), "impairments.timing_offset_s": late_s.tolist()}
    in_radios = run(frame | faults, channel=channel_with())
    in_channel = run(frame, channel=channel_with(late_s, cfo_hz))
    np.testing.assert_allclose(in_radios["aircomp_mse"], in_channel["aircomp_mse"], rtol=1e-6)


def test_pilots_absorb_a_late_clock_and_without_them_it_has_arisen_since():
    late, pilots = {"impairments.timing_offset_s": [0, 1e-7, 2e-7, 5e-8], "uplink.taps": 4}, {"uplink.pilot_symbols": 2}
    ideal, measured, unmeasured = (
        run(changes, 40)["aircomp_mse"].mean() for changes in (pilots | {"uplink.taps": 4}, pilots | late, late)
    )
    assert measured == pytest.approx(ideal, rel=0.1) and unmeasured > 20 * ideal


@pytest.mark.parametrize(("pilots", "age_s"), [(0, 4e-4), (3, 0), (2, 2e-4)])
def test_a_carrier_turns_from_each_devices_own_pilots(pilots, age_s):
    cfo_hz = np.array([300, -200, 120, 250])
    changes = {"uplink.pilot_symbols": pilots, "uplink.csi_age_s": age_s, "impairments.cfo_hz": cfo_hz.tolist()}
    result = run(changes | {"uplink.noise_dbm": -np.inf, "design.method": "inversion"}, 60)
    learnt_s = -age_s - (DEVICES - np.arange(DEVICES) - 0.5) * pilots * PERIOD_S
    angle = 2 * np.pi * cfo_hz * ((np.arange(6)[:, None] + 0.5) * PERIOD_S - learnt_s)
    expected = (np.abs(np.exp(1j * angle) - 1) ** 2).mean() / DEVICES
    assert result["aircomp_mse"].mean() == pytest.approx(expected, rel=0.04)
    assert result.summary["aircomp"]["from_offsets"] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("pilots", [0, 4])
def test_phase_noise_walks_through_the_pilots_and_the_gap(pilots):
    linewidth_hz, age_s = 30, 3e-4
    changes = {"uplink.pilot_symbols": pilots, "uplink.csi_age_s": age_s, "uplink.noise_dbm": -np.inf}
    changes |= {"impairments.phase_noise_linewidth_hz": linewidth_hz, "design.method": "inversion"}
    walked_s = age_s + ((DEVICES - 1) / 2 + 1 / 3) * pilots * PERIOD_S + 3 * PERIOD_S
    mse = run(changes, 500)["aircomp_mse"]
    expected = 2 * (1 - np.exp(-np.pi * linewidth_hz * walked_s)) / DEVICES
    assert abs(mse.mean() - expected) < 4 * mse.std() / len(mse) ** 0.5


def test_pilots_pass_through_the_amplifier_and_the_converter():
    exact = {"uplink.pilot_symbols": 1, "uplink.noise_dbm": -np.inf}

    def error(changes):
        result = run(exact | changes)
        return np.abs(result["uplink_response_estimate"] - result["uplink_response"]).mean()

    assert error({}) < 1e-9
    assert error({"impairments.amplifier_backoff_db": 0}) > 0.05 and error({"impairments.adc_bits": 3}) > 0.05


def test_the_air_time_is_the_whole_line():
    changes = SMALL | {"uplink.beacon_symbols": 8, "uplink.pilot_symbols": 2, "uplink.csi_age_s": 1e-4}
    line_s = (8 + 2 * DEVICES + 6) * PERIOD_S + 1e-4
    assert run(changes).summary["aircomp"]["air_time_s"] == pytest.approx(line_s)
    budget = linksim.budget("paper", changes=changes).summary["link_budget"]
    assert (budget["air_time_s"], budget["overhead"]) == pytest.approx((line_s, 1 - 6 * PERIOD_S / line_s))
    air, values = linksim.AirComp("paper", changes=changes), np.arange(400.0).reshape(DEVICES, -1)
    assert air.compute(values).air_time_s == pytest.approx(line_s)
    assert air.compute(values, weights=[1, 0, 1, 1], sense=True).air_time_s == pytest.approx(line_s - 2 * PERIOD_S)
    assert air.report().summary["aircomp"]["air_time_s"] == pytest.approx(line_s - 2 * PERIOD_S)


def test_a_tolerance_is_a_uniform_draw_on_top_of_the_listed_offsets():
    changes = {"impairments.oscillator_ppm": [2, 1, 0, 2], "impairments.cfo_hz": 500, "design.method": "epa"}
    ppm = (run(changes, 400)["residual_cfo_hz"] - 500) / 5890
    np.testing.assert_allclose(np.abs(ppm).max(0), [2, 1, 0, 2], rtol=0.02, atol=1e-12)
    np.testing.assert_allclose(ppm.std(0), np.array([2, 1, 0, 2]) / 3**0.5, rtol=0.08, atol=1e-12)
    assert abs(np.corrcoef(ppm[:, 0], ppm[:, 3])[0, 1]) < 0.2
