"""A design that allows for drift, and its prediction."""

import numpy as np
import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
PLAIN = {"design.bound": "none", "radar.interference": "none"}
SMALL = PLAIN | {"ofdm.subcarriers": 32, "ofdm.cyclic_prefix": 12, "ofdm.symbols": 8}
ALLOW = {"design.allow_for_drift": True}
AGED = {"uplink.doppler_hz": 100, "uplink.csi_age_s": 1e-3}
BEACON = {"uplink.beacon_symbols": 16, "impairments.oscillator_ppm": 2, "uplink.pilot_symbols": 2}
MODELS = [f"tdl-{letter}" for letter in "abcde"] + [
    f"v2v-{name}"
    for name in ("rural-los", "urban-approaching-los", "urban-crossing-nlos", "highway-los", "highway-nlos")
]


def run(changes, trials, **more):
    return linksim.run("paper", changes=changes, trials=trials, workers=1, **more)


def aircomp(changes, trials):
    return run(changes, trials).summary["aircomp"]


def fresh_scenario(seed):
    rng = np.random.default_rng([7, seed])

    def one_of(*values):
        return values[rng.integers(len(values))]

    changes = {"seed": seed, "devices.count": one_of(2, 3, 5, 8, 12, 20), "uplink.model": MODELS[seed % len(MODELS)]}
    changes |= {"uplink.antennas": one_of(1, 2, 3, 4), "uplink.pilot_symbols": one_of(0, 1, 2, 4)}
    changes |= {"uplink.csi_age_s": one_of(0, 1e-4, 3e-4, 1e-3), "uplink.noise_dbm": rng.uniform(-35, -15)}
    changes |= {"uplink.doppler_hz": one_of(0, 30, 100, 400), "uplink.delay_spread_s": one_of(30e-9, 100e-9)}
    changes |= {"impairments.phase_noise_linewidth_hz": one_of(0, 0, 2, 30), "uplink.beacon_symbols": one_of(0, 8, 16)}
    return changes | {"impairments.oscillator_ppm": 2 if changes["uplink.beacon_symbols"] else one_of(0, 0.03)}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_the_measured_mse_is_within_a_tenth_of_the_prediction(seed):
    changes = SMALL | ALLOW | fresh_scenario(seed)
    devices, air = changes["devices.count"], linksim.AirComp("paper", changes=changes)
    frames = 2400 // devices
    result = air.compute(np.random.default_rng(0).standard_normal((devices, frames * 2 * 32 * 8), "f"))
    assert 0.9 < result.mse / result.mse_predicted < 1.1


def test_at_100_hz_and_1_ms_it_halves_the_mse():
    before, after = (aircomp(PLAIN | AGED | changes, 60) for changes in ({}, ALLOW))
    assert before["mse"]["value"] == pytest.approx(0.168, rel=0.1) and before["agreement"] == "differs"
    assert after["mse"]["value"] == pytest.approx(0.079, rel=0.06) and after["agreement"] == "agrees"
    assert after["budget"]["channel_variation"] > 0.7 * after["mse"]["value"]


@pytest.mark.parametrize("method", ["optimal", "epa", "two-phase", "inversion", "truncated-inversion"])
@pytest.mark.parametrize(
    "drift", [AGED | {"uplink.csi_age_s": 3.8e-3}, {"impairments.oscillator_ppm": 2, "uplink.csi_age_s": 1e-4}]
)
def test_no_method_is_then_worse_than_answering_zero(method, drift):
    before, after = (run(SMALL | drift | {"design.method": method} | more, 80) for more in ({}, ALLOW))
    assert before["aircomp_mse"].mean() > 0.25
    assert after["aircomp_mse_predicted"].max() < 0.2 + 1e-9 and after["aircomp_mse"].mean() < 0.2 * 1.03


def test_it_is_on_with_a_beacon_and_off_without():
    def predicted(changes):
        return linksim.design("paper", changes=SMALL | AGED | changes, trials=2)["aircomp_mse_predicted"].tolist()

    off = {"design.allow_for_drift": False}
    assert predicted({}) == predicted(off) != predicted(ALLOW)
    assert predicted(BEACON) == predicted(BEACON | ALLOW) != predicted(BEACON | off)


def test_where_nothing_drifts_it_changes_nothing():
    plain, allowing = (run(SMALL | {"uplink.pilot_symbols": 1} | more, 3) for more in ({}, ALLOW))
    np.testing.assert_array_equal(plain["aircomp_mse"], allowing["aircomp_mse"])
    assert "design.allow_for_drift has no effect" in allowing.summary["warnings"][0]


def test_the_designer_is_never_told_whose_offset_is_which():
    def precoder(cfo_hz):
        changes = SMALL | ALLOW | {"impairments.cfo_hz": cfo_hz}
        return linksim.design("paper", changes=changes, trials=2)["precoder"]

    np.testing.assert_allclose(precoder([3000, -500, 0, 0, 90]), precoder([0, 90, 500, -3000, 0]))


@pytest.mark.long
@pytest.mark.parametrize("more", [{}, {"uplink.antennas": 2}])
def test_the_sensing_limits_hold_as_before(more):
    limits = {"design.max_range_mse_m2": 0.06, "design.max_velocity_mse_m2s2": 0.8}
    result = run(BEACON | {"uplink.doppler_hz": 100} | limits | more, 300)
    assert result["feasible"].mean() > 0.98 and result.summary["aircomp"]["agreement"] == "agrees"
    for view in result.summary["sensing"]:
        assert "missed" not in (view["range"]["status"], view["velocity"]["status"])


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    [
        {"radar.antennas": 2},
        {"radar.cancellation": "cooperative", "devices.count": 3},
        {"radar.false_alarm_rate": 0.01},
    ],
)
def test_a_beacon_leaves_the_radars_as_they_are_on_ideal_radios(more):
    shared = {"design.bound": "none", "design.method": "epa", "uplink.pilot_symbols": 2} | more
    clocks = {"impairments.timing_offset_s": 1e-6}
    ideal, corrected = (run(shared | changes, 100) for changes in ({}, BEACON | clocks))
    errors = [np.nanmean((one["range_estimate_m"] - one["range_m"]) ** 2) for one in (ideal, corrected)]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)


@pytest.mark.parametrize("options", [{"weights": [3, 0, 2, 2, 1]}, {"unbiased": True}])
def test_rounds_of_own_values_are_predicted_too(options, rng):
    air = linksim.AirComp("paper", changes=SMALL | BEACON | {"uplink.beacon_symbols": 4, "uplink.doppler_hz": 100})
    result = air.compute(rng.normal(size=(5, 200_000)) + rng.normal(size=200_000), **options)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.1)


def test_drawn_values_give_each_trial_what_its_own_scenario_gives():
    draws = {"uplink.beacon_symbols": {"distribution": "choice", "values": [0, 8]}}
    draws |= {"impairments.oscillator_ppm": {"low": 0, "high": 2}, "uplink.beacon_power_dbm": {"low": 5, "high": 20}}
    draws |= {"uplink.csi_age_s": {"low": 0, "high": 1e-4}, "uplink.doppler_hz": {"low": 0, "high": 200}}
    fixed = SMALL | {"uplink.pilot_symbols": 1, "impairments.phase_noise_linewidth_hz": 5}
    drawn = run(fixed | {"draws": draws}, 6)
    assert set(drawn["drawn_uplink_beacon_symbols"].tolist()) == {0, 8}
    for trial in range(6):
        own = run(fixed | {key: drawn[f"drawn_{key.replace('.', '_')}"][trial].item() for key in draws}, trial + 1)
        for name in ("aircomp_mse", "aircomp_mse_predicted", "aircomp_mse_offsets", "residual_cfo_hz"):
            np.testing.assert_allclose(drawn[name][trial], own[name][trial], rtol=1e-4, err_msg=name)
