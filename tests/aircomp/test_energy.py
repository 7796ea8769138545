"""The energy scheme against its closed forms, its prediction, and the link's other features."""

import tracemalloc

import numpy as np
import pytest
from scipy import special

import linksim
from linksim.blocks import Paths

PAIRS, QUIET = 1600, {"uplink.noise_dbm": -np.inf}
DRIFT = {"impairments.oscillator_ppm": 2}


def energy(values, function="mean", changes=None, seed=1, **options):
    air = linksim.AirComp("paper", changes={"devices.count": len(values), **(changes or {})}, seed=seed)
    return air.compute(values, function, scheme="energy", **options)


def agreeing(rng, count, devices=5, correlation=0.8):
    return np.sqrt(correlation) * rng.normal(size=count) + np.sqrt(1 - correlation) * rng.normal(size=(devices, count))


def seven_to_three(count):
    return np.outer([1] * 7 + [-1] * 3, np.ones(count))


@pytest.mark.parametrize("changes", [{}, DRIFT], ids=["ideal", "2 ppm"])
@pytest.mark.parametrize(("noise_dbm", "repeats", "antennas"), [(-np.inf, 1, 1), (0, 1, 1), (-5, 4, 1), (-5, 2, 3)])
@pytest.mark.filterwarnings("error")
def test_the_sum_has_the_variance_of_the_closed_form(noise_dbm, repeats, antennas, changes, rng):
    """The frames' fading leaves 25% over the root of their number, which is 1.5%."""
    values = 3 + 7 * agreeing(rng, 300 // repeats * PAIRS)
    changes = changes | {"uplink.noise_dbm": noise_dbm, "uplink.antennas": antennas}
    result = energy(values, "sum", changes, repeats=repeats)
    noise = 10 ** (noise_dbm / 10) * np.abs(values).mean(1).max() / (2 * 10 / 64)  # in the values' units
    above, below = (np.maximum(side * values, 0).sum(0) + noise for side in (1, -1))
    assert result.mse == pytest.approx(np.mean(above**2 + below**2) / (repeats * antennas), rel=0.06)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.03)
    assert result.value @ result.exact / (result.exact @ result.exact) == pytest.approx(1, abs=0.04)
    assert (result.frames, result.air_time_s) == (300, pytest.approx(300 * 400e-6))


@pytest.mark.parametrize("changes", [{}, DRIFT], ids=["ideal", "2 ppm"])
@pytest.mark.parametrize("repeats", [1, 9])
def test_a_vote_of_seven_to_three_is_wrong_as_often_as_on_rayleigh_fading(repeats, changes):
    result = energy(seven_to_three(60 * PAIRS), "majority", QUIET | changes, repeats=repeats)
    assert set(result.value) == {-1, 1}
    assert np.mean(result.value < 0) == pytest.approx(special.betainc(repeats, repeats, 0.3), rel=0.07)  # 0.3, 0.040
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.07)


def test_repeats_within_one_frame_share_its_fading_as_predicted():
    air = linksim.AirComp("paper", changes=QUIET | {"devices.count": 10})
    results = [air.compute(seven_to_three(PAIRS // 9), "majority", scheme="energy", repeats=9) for _ in range(300)]
    assert air.position == 300
    mse, predicted = np.mean([(one.mse, one.mse_predicted) for one in results], 0)
    assert 0.045 < mse / 4 < 0.06 and mse == pytest.approx(predicted, rel=0.08)


def random_case(seed):
    rng = np.random.default_rng(seed)
    devices, tones = int(rng.integers(2, 12)), int(rng.choice([33, 64, 128]))
    changes = {
        "ofdm.subcarriers": tones,
        "ofdm.symbols": int(rng.integers(9, 60)),
        "ofdm.null_subcarriers": [[], [0], [-16, 0]][rng.integers(3)],
        "uplink.model": (model := str(rng.choice(["rayleigh", "rician", "tdl-c", "cdl-b", "cdl-d"]))),
        "uplink.antennas": int(rng.choice([1, 1, 2, 4])),
        "uplink.gains_db": rng.uniform(-10, 5, devices).tolist(),
        "uplink.noise_dbm": rng.uniform(-35, -15),
        "uplink.doppler_hz": rng.choice([0, 200]) * (not model.startswith("cdl")),  # that would take long
        "devices.power_dbm": rng.uniform(8, 14, devices).tolist(),
        "impairments.oscillator_ppm": rng.choice([0, 2]),
        "impairments.phase_noise_linewidth_hz": rng.choice([0, 100]),
        "precision": str(rng.choice(["single", "double"])),
        "design.bound": "none",
    }
    weights = rng.uniform(0.2, 1, devices) * (np.arange(devices) != 2)
    options = {"weights": weights if seed % 2 else None, "repeats": int(rng.choice([1, 2, 5]))}
    return agreeing(rng, 60_001, devices, rng.uniform(0, 0.9)), changes, options


@pytest.mark.filterwarnings("ignore:.*has no effect", "ignore:.*past the prefix")
@pytest.mark.parametrize("function", ["mean", "majority"])
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 20))])
def test_the_error_is_as_predicted_on_random_links(seed, function):
    values, changes, options = random_case(seed)
    result = energy(values, function, changes, seed, **options)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.1)


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_vote_of_few_devices_in_line_of_sight_is_as_predicted(repeats, rng):
    result = energy(
        agreeing(rng, 60_000, 3), "majority", {"uplink.model": "rician", "uplink.k_factor_db": 20}, repeats=repeats
    )
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.07)


def test_a_flat_channel_and_a_lone_device_give_the_values_themselves(rng, tmp_path):
    np.save(tmp_path / "flat.npy", np.full((1, 64), 0.01j))
    changes = QUIET | {"uplink.model": "file", "uplink.file": tmp_path / "flat.npy", "precision": "double"}
    values = [{"a": rng.normal(size=(50, 70)), "b": 1e-8j + 1e-9 * rng.normal(size=999), "zero": np.zeros(5)}]
    result = energy(values, "mean", changes, repeats=3)
    for name, array in values[0].items():
        np.testing.assert_allclose(result.value[name], array, atol=1e-9 * np.abs(array).max())


def test_it_sends_no_beacon_or_pilots_and_does_not_notice_old_knowledge(rng):
    values = agreeing(rng, 5000)
    preamble = {"uplink.pilot_symbols": 2, "uplink.beacon_symbols": 16, "uplink.csi_age_s": 3e-3}
    plain, other = (energy(values, changes=DRIFT | {"uplink.doppler_hz": 100} | more) for more in ({}, preamble))
    np.testing.assert_array_equal(other.value, plain.value)
    assert other.air_time_s == pytest.approx(4 * 400e-6)


def test_weights_are_the_same_as_weighting_beforehand_and_free_a_weak_device(rng):
    values, weights = agreeing(rng, 20_000), np.array([1, 2, 1, 1, 0.001])
    weak = {"uplink.gains_db": [0, 0, 0, 0, -30]}
    given, before = energy(values, "sum", weak, weights=weights), energy(values * weights[:, None], "sum", weak)
    np.testing.assert_allclose(given.value, before.value, atol=1e-3)
    assert given.mse == pytest.approx(energy(values, "sum", weights=weights).mse, rel=0.05)


@pytest.mark.parametrize("sparse", [False, True])
def test_every_frame_keeps_its_budget_and_the_weakest_device_uses_it(sparse, rng):
    values = np.zeros((3, 5 * PAIRS + 7)) if sparse else np.abs(agreeing(rng, 5 * PAIRS + 7, 3))
    values[:, 123] = 1
    air = linksim.AirComp("paper", changes={"devices.count": 3, "uplink.gains_db": [0, -6, 3], "design.bound": "none"})
    air.compute(values, scheme="energy", sense=True)
    full_db = linksim.design("paper", changes={"design.method": "epa"}, trials=1)["echo_snr_db"][0, 0, 0]
    mean_db = air.report()["echo_snr_db"][0, :, 0] - full_db
    share_db = 10 * np.log10(PAIRS / values.shape[1]) * sparse  # of the mean frame in the fullest
    np.testing.assert_allclose(mean_db, np.array([-6, 0, -9]) + share_db, atol=0.1)


@pytest.mark.filterwarnings("error")
def test_its_random_phases_cure_the_radar_of_correlated_values(rng):
    def over(values, scheme, name):
        air = linksim.AirComp("paper", changes={"design.method": "epa"})
        air.compute(values, scheme=scheme, sense=True)
        report = air.report()
        return np.mean((report["range_estimate_m"] - report["range_m"]) ** 2) / report[f"range_{name}_m2"].mean()

    with pytest.warns(linksim.LinksimWarning, match="correlation"):
        assert over(agreeing(rng, 30 * 4 * PAIRS), "coherent", "crlb") > 100
    values = agreeing(rng, 150 * PAIRS)
    assert over(values, "energy", "mse_predicted") == pytest.approx(1, abs=0.2)
    assert 1.3 < over(values, "energy", "crlb") < 3  # values that agree are large on the same elements


def test_the_report_judges_the_result_after_its_repeats(rng, tmp_path):
    values, changes = agreeing(rng, 30 * PAIRS), {"design.max_velocity_mse_m2s2": 5}
    reports = []
    for repeats in (1, 6):
        air = linksim.AirComp("paper", changes=changes)
        result = air.compute(values, scheme="energy", repeats=repeats, sense=True)
        np.testing.assert_array_equal(energy(values, changes=changes, repeats=repeats).value, result.value)
        reports.append(summary := air.report(tmp_path / str(repeats)).summary)
        aircomp = summary["aircomp"]
        assert aircomp["mse"]["value"] / aircomp["zero_answer"] == pytest.approx(
            result.mse / np.mean(result.exact**2), rel=1e-3
        )
        assert (aircomp["agreement"], summary["method"], summary["trials"]) == ("agrees", "energy", 30 * repeats)
    assert [one["verdict"]["status"] for one in reports] == ["missed", "met"]
    assert "more repeats" in reports[0]["aircomp"]["limit_reason"]
    assumed = " ".join(summary["assumptions"])
    assert "Known mean gains" in assumed and "channel knowledge" not in assumed and "designer" not in assumed
    assert "From fading and random phases" in (tmp_path / "6" / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"uplink.noise_dbm": 0}, "noise"),
        ({"impairments.cfo_hz": 70e3}, "offsets"),
        ({"impairments.amplifier_backoff_db": -6}, "impairments"),
        ({"uplink.doppler_hz": 80e3}, "channel_variation"),
    ],
)
def test_the_error_budget_finds_each_cause(changes, cause, rng):
    air = linksim.AirComp("paper", changes=changes | {"design.bound": "none"})
    air.compute(agreeing(rng, 2 * PAIRS), scheme="energy", repeats=12, sense=True)
    report = air.report()
    parts = {name: report[f"aircomp_mse_{name}"].mean() for name in report.summary["aircomp"]["budget"]}
    assert sum(parts.values()) == pytest.approx(report["aircomp_mse"].mean())
    assert report[f"aircomp_mse_{cause}"].mean() > 0.3 * report["aircomp_mse"].mean()
    assert parts["misalignment"] < 0.2


@pytest.mark.filterwarnings("ignore:devices.data has no effect")
@pytest.mark.parametrize("name", ["random-geometry", "device-arrays", "antenna-array", "impaired-radio", "vehicular"])
def test_it_drives_the_radar_of_the_bundled_scenarios(name, rng):
    air, devices = linksim.AirComp(name), linksim.load_scenario(name).device_count
    result = air.compute([None, *agreeing(rng, 9000, devices - 1)], scheme="energy", repeats=2, sense=True)
    # The prediction leaves out that an amplifier compresses the peaks.
    assert (result.mse == pytest.approx(result.mse_predicted, rel=0.15)) == (name != "impaired-radio")
    errors = (air.report()["range_estimate_m"] - air.report()["range_m"])[:, 1:]
    assert np.median(errors**2 / air.report()["range_crlb_m2"][:, 1:]) < 4


def test_a_device_that_is_not_heard_and_a_model_with_a_gain_of_its_own_are_named(rng):
    values = agreeing(rng, 20 * PAIRS)
    with pytest.warns(linksim.LinksimWarning, match="Device 3 does not reach"):
        assert np.isfinite(energy(values, changes={"uplink.gains_db": [0, 0, 0, -np.inf, 0]}).mse)

    def faint(rng, devices, ofdm):
        return Paths(np.full((devices, 1), 0.1 + 0j), np.zeros((devices, 1)), np.zeros((devices, 1)))

    with pytest.warns(linksim.LinksimWarning, match="had -20 dB"):
        linksim.AirComp("paper", channel=faint).compute(values, scheme="energy")


def test_repeats_take_no_more_memory(rng):
    values, air, peaks = rng.standard_normal((5, 400_000), np.float32), linksim.AirComp("paper"), []
    air.compute(values[:, :100], scheme="energy")
    for repeats in (4, 8):  # both fill whole batches of frames
        tracemalloc.start()
        air.compute(values, scheme="energy", repeats=repeats)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + values.nbytes


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"scheme": "energi"}, "Did you mean energy"),
        ({}, {"scheme": None}, "Choose from: coherent, energy"),
        ({}, {"function": "norm"}, 'not "norm"'),
        ({}, {"function": (np.exp, np.log)}, "not your own pair"),
        ({}, {"repeats": 0}, "whole number from 1"),
        ({}, {"repeats": 2.5}, "whole number from 1"),
        ({}, {"scheme": "coherent", "repeats": 2}, 'is for scheme="energy"'),
        ({"radar.cancellation": "broadcast"}, {"sense": True}, '"broadcast" does not work'),
    ],
)
def test_what_it_does_not_do_is_refused_by_name(changes, options, message, rng):
    air = linksim.AirComp("paper", changes=changes)
    with pytest.raises(linksim.InputError, match=message):
        air.compute(agreeing(rng, 100), **{"scheme": "energy"} | options)
    assert air.position == 0


def test_one_report_judges_one_scheme(rng):
    air, values = linksim.AirComp("paper"), rng.normal(size=(5, 100))
    air.compute(values, sense=True)
    air.compute(values, scheme="energy")
    with pytest.raises(linksim.InputError, match="a report judges one scheme"):
        air.compute(values, scheme="energy", sense=True)
    air.position = 0
    air.compute(values, scheme="energy", sense=True)
    assert air.report().summary["rounds"]["scheme"] == "energy"
