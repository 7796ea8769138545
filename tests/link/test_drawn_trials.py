"""Drawn values have a trial axis: such trials run in batches, and each is judged by its own values."""

import numpy as np
import pytest
from reference import simulate

import linksim
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._scenario.drawing import label_name

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
SMALL = {
    "ofdm.subcarriers": 32,
    "ofdm.cyclic_prefix": 8,
    "ofdm.symbols": 20,
    "devices.count": 3,
    "design.bound": "none",
}
LIMITED = {"design.bound": "exact", "design.max_velocity_mse_m2s2": 4}
ALONE = {"radar.interference": "none"}


def between(low, high, **more):
    return {"low": low, "high": high, **more}


def one_of(*values):
    return {"distribution": "choice", "values": values}


CASES = {
    "numerology": ({}, {"ofdm.carrier_hz": one_of(3e9, 6e9), "ofdm.spacing_hz": one_of(1e5, 2e5)}),
    "moving or not": ({}, {"devices.velocities_mps": one_of([[0, 0]] * 3, [[3, 1]] * 3)}),
    "parts of lists": (
        {"devices.positions_m": [[20, 0], [0, 20, 3], [-9, -9]], "devices.power_dbm": [10, 11, 12]},
        {
            "devices.positions_m.1": between(10, 20),
            "devices.positions_m.0.1": between(-3, 3),
            "devices.power_dbm.1": between(8, 14),
        },
    ),
    "delay spread, some past the prefix": (
        {"uplink.model": "tdl-c", "impairments.cfo_hz": 5},
        {"uplink.delay_spread_s": between(2e-8, 4e-7)},
    ),
    "pilots": (
        {"uplink.model": "rician", "uplink.doppler_hz": 100},
        {
            "uplink.pilot_symbols": between(0, 2),
            "uplink.csi_age_s": one_of(0, 1e-4, 1e-3),
            "uplink.k_factor_db": between(0, 9),
        },
    ),
    "path loss": (
        {"uplink.csi_error_db": -15},
        {
            "uplink.path_loss_exponent": between(2, 3),
            "uplink.access_point_m": between(30, 50),
            "uplink.noise_dbm": between(-110, -100),
        },
    ),
    "radar": (
        {"clutter": [{"rcs_m2": 0.01}]},
        {
            "radar.antenna_gain_db": between(0, 5),
            "radar.leakage_db": between(-150, -130),
            "radar.echo_paths": between(0, 1),
            "radar.echo_path_power_db": between(-20, -10),
            "radar.echo_spread_s": between(0, 1e-7),
            "targets.0.swerling": one_of(0, 3),
            "clutter.0.position_m": between(30, 40),
        },
    ),
    "limits": (
        LIMITED,
        {
            "design.velocity_margin_db": between(0, 1, per_device=True),
            "design.max_range_mse_m2": between(0.5, 1),
            "radar.noise_dbm": between(-120, -114),
        },
    ),
    "impairments": (
        {"impairments.adc_bits": 8},
        {
            "impairments.timing_offset_s": between(0, 1e-8, per_device=True),
            "impairments.phase_noise_linewidth_hz": one_of(0, 20, 50),
            "impairments.iq_gain_db": between(0, 0.5),
            "impairments.amplifier_backoff_db": between(3, 8),
            "impairments.adc_backoff_db": between(9, 12),
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_trial_in_a_batch_is_the_one_that_its_values_give_when_they_are_set(case):
    changes, draws = CASES[case]
    drawn = linksim.run(
        "paper", changes=SMALL | changes | {"draws": draws}, trials=12, save="design,samples", workers=1
    )
    for trial in (0, 7, 11):
        values = {key: drawn[label_name(key)][trial] for key in draws}
        job = Job.prepare(drawn.scenario.replace({"draws": None, **values}), Extensions(), "design,samples")
        for name, alone in job.simulate(range(trial, trial + 1)).items():
            np.testing.assert_array_equal(drawn[name][trial], alone[0], err_msg=name)


def test_drawn_scenes_run_in_whole_batches():
    job = Job.prepare(linksim.load_scenario("random-geometry"), Extensions())
    assert [len(link.values.trials) for link in job.links(range(100))] == [100]


def test_a_trial_without_pilots_stores_the_true_response_as_its_estimate(tmp_path):
    changes = SMALL | {"draws": {"uplink.pilot_symbols": between(0, 1)}}
    result = linksim.dataset("paper", tmp_path / "d.h5", changes=changes, trials=20, save="design", workers=1)
    exact = (result["uplink_response_estimate"] == result["uplink_response"]).all((1, 2))
    np.testing.assert_array_equal(exact, result["drawn_uplink_pilot_symbols"] == 0)
    assert 0 < exact.sum() < 20
    assert result.summary["aircomp"]["channel_estimated"]


def test_a_trial_that_draws_an_impossible_scene_is_named():
    changes = {"draws": {"targets.0.position_m": one_of(*[[0, 1]] * 20, [25, 0])}}
    places = linksim.design("paper", changes=changes | {"devices.ring_radius_m": 20}, trials=200)[
        "drawn_targets_0_position_m"
    ]
    with pytest.raises(linksim.InputError, match=f"trial {np.flatnonzero(places[:, 0])[0]} drew .* is on device 0"):
        simulate(changes, trials=200)


def test_a_drawn_numerology_is_diagnosed_and_warned_of_as_when_it_is_set(tmp_path):
    fixed = simulate({"ofdm.spacing_hz": 2e6}, trials=40).summary
    with pytest.warns(linksim.LinksimWarning, match="the receiver searches 19 m"):
        drawn = simulate({"draws": {"ofdm.spacing_hz": one_of(2e6)}}, trials=40, out=tmp_path / "run").summary
    assert "past the prefix" in drawn["verdict"]["reasons"][0]
    assert drawn["verdict"] == fixed["verdict"]
    assert drawn["sensing"][0]["outlier_rate"] == pytest.approx(fixed["sensing"][0]["outlier_rate"])
    assert linksim.load(tmp_path / "run").summary["verdict"] == fixed["verdict"]


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        ({"targets.0.velocity_mps": one_of([2000, 0], [-2000, 0], [0, 0])}, "can tell apart in"),
        ({"radar.echo_paths": one_of(4), "design.max_range_mse_m2": one_of(0.05)}, "multipath on the echo"),
    ],
)
def test_a_cause_that_was_drawn_is_found(draws, cause):
    assert cause in simulate(ALONE | {"draws": draws}, trials=100).summary["verdict"]["reasons"][0]


def test_drawn_limits_are_judged_trial_by_trial():
    """The range MSE is about 0.006 m²: under the mean limit and the scenario's own, and over half of those drawn."""
    result = simulate(ALONE | {"draws": {"design.max_range_mse_m2": one_of(0.001, 10)}}, trials=200)
    squares = (result["range_estimate_m"] - result["range_m"])[:, 0, 0] ** 2
    entry = result.summary["sensing"][0]["range"]
    assert entry["mse_over_limit"]["value"] == pytest.approx(np.mean(squares / result["drawn_design_max_range_mse_m2"]))
    assert entry["status"] == "missed"
    assert "Over its limit" in repr(result)


def test_validation_puts_every_trials_weakest_echo_at_the_asked_snr():
    changes = {
        "design.method": "epa",
        "radar.interference": "none",
        "devices.count": 1,
        "draws": {"targets.0.rcs_m2": between(1, 100)},
    }
    (point,) = linksim.validate("paper", changes=changes, snr_db=[3], trials=40, workers=1).summary["radar"]
    assert point["sensing"][0]["snr_db"] == pytest.approx(3)
