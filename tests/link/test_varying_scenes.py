"""Targets that come and go, empty scenes, drawn channel models and splits."""

import h5py
import numpy as np
import pytest
import xarray
from scipy import stats

import linksim
from linksim import InputError

SMALL = {"ofdm.subcarriers": 32, "ofdm.cyclic_prefix": 8, "ofdm.symbols": 32, "devices.count": 3, "uplink.taps": 4}
DETECTS = SMALL | {"radar.false_alarm_rate": 0.05, "radar.noise_dbm": -125}
TWO = {"targets": [{"position_m": [2, 1], "swerling": 1}, {"position_m": [-5, 3], "velocity_mps": [-200, 90]}]}
TOLD = "precoder aggregator radar_disturbance_mw feasible range_mse_predicted_m2 aircomp_mse uplink_samples data"


def run(changes, trials, scenario="paper", **options):
    return linksim.run(scenario, changes=changes, trials=trials, workers=1, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    "more", [{}, TWO | {"radar.echo_paths": 2}, {"radar.antennas": 2, "radar.clutter_removal": True}]
)
@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_nothing_but_the_echo_tells_whether_a_target_is_there(more):
    loose = {"design.max_range_mse_m2": 30, "design.max_velocity_mse_m2s2": 300}
    always, some, never = (
        run(DETECTS | loose | more | {"targets.0.presence": presence}, 8, save="design,samples")
        for presence in (1, 0.5, 0)
    )
    for name in TOLD.split():
        np.testing.assert_array_equal(never[name], always[name], name)
        np.testing.assert_array_equal(some[name], always[name], name)
    there = some["present"][:, 0]
    assert 0 < there.sum() < 8
    for name in ("radar_samples", "range_crlb_m2", "range_m", "range_estimate_m", "target_position_m"):
        np.testing.assert_array_equal(some[name][there], always[name][there], name)
        np.testing.assert_array_equal(some[name][~there], never[name][~there], name)
    assert np.isnan(never["range_m"][..., 0]).all() and not never["detected"][..., 0].any()


def test_an_estimator_is_told_the_same_either_way():
    told = []

    def estimator(samples, sent, ofdm, disturbance_mw):
        told.append(np.append(sent, disturbance_mw))
        return [], []

    for presence in (0, 1):
        run(DETECTS | {"targets.0.presence": presence}, 1, estimator=estimator)
    np.testing.assert_array_equal(told[:3], told[3:])


@pytest.mark.parametrize("antennas", [1, 2])
def test_an_absent_neighbour_is_not_in_the_bound(antennas):
    changes = DETECTS | {"design.method": "epa", "design.bound": "none", "radar.antennas": antennas}
    changes |= {"radar.interference": "none"}
    near = [{"position_m": [0, 0]}, {"position_m": [1, 0], "presence": 0}]
    alone, beside = (
        linksim.design("paper", changes=changes | {"targets": targets}, trials=2) for targets in (near[:1], near)
    )
    np.testing.assert_allclose(beside["range_crlb_m2"][..., 0], alone["range_crlb_m2"][..., 0], rtol=1e-6)


@pytest.mark.long
def test_the_statistics_count_only_the_trials_with_the_target(tmp_path):
    result = run(
        DETECTS | {"design.method": "epa", "design.max_velocity_mse_m2s2": 9, "targets.0.presence": 0.3},
        500,
        out=tmp_path,
    )
    there = result["present"][:, 0]
    assert stats.binomtest(int(there.sum()), 500, 0.3).pvalue > 1e-3
    for summary in (result.summary, linksim.load(tmp_path).summary):
        assert summary["verdict"]["status"] == "met" and summary["fusion"][0]["present_trials"] == there.sum()
        assert all(v["miss_rate"]["value"] == 0 and 0.7 < v["range"]["ratio"] < 1.4 for v in summary["sensing"])
    alarms = result["false_alarms"][~there]
    assert stats.poisson.ppf(1e-3, 0.05 * alarms.size) < alarms.sum() < stats.poisson.isf(1e-3, 0.05 * alarms.size)


@pytest.mark.long
def test_a_target_that_never_came_is_not_passed_and_one_that_never_can_is_not_judged(tmp_path):
    rare, never = (run(DETECTS | {"targets.0.presence": p}, 40, out=tmp_path / str(p)) for p in (1e-9, 0))
    assert rare.summary["verdict"]["status"] == "undecided" and "in none of these trials" in repr(rare)
    assert "all 3 sensing limits are met" in repr(never)  # one for each device's false alarms


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"radar.interference": "none"},
        {"radar.antennas": 2},
        {"radar.cancellation": "broadcast"},
        {"radar.antennas": 2, "radar.interference": "echoes"},
        {"radar.cancellation": "cooperative", "radar.echo_paths": 1, "radar.clutter_removal": True},
    ],
)
def test_an_empty_scene_gives_false_alarms_alone(tmp_path, more):
    result = run(DETECTS | more | {"targets": [], "radar.false_alarm_rate": 0.3}, 100, out=tmp_path, save="all")
    assert result["range_m"].shape == (100, 3, 0) and 60 < result["false_alarms"].sum() < 125
    assert result.summary["verdict"]["status"] == "met" and "False alarms" in repr(linksim.load(tmp_path))
    assert (
        linksim.load_scenario(result.path).targets == () and linksim.info(tmp_path, verify=1)["verification"]["passed"]
    )
    assert linksim.Dataset(tmp_path)[[3, 1]]["detected"].shape == (2, 3, 0)
    with xarray.open_dataset(result.path, engine="h5netcdf") as stored:
        assert stored.load().sizes["target"] == 0


def test_every_command_takes_an_empty_scene_or_says_why_not(tmp_path):
    options = {"changes": SMALL | {"targets": []}, "trials": 30, "workers": 1}
    assert "Uplink SNR" in repr(linksim.budget("paper", tmp_path / "budget", **options))
    assert "AirComp" in repr(linksim.design("paper", tmp_path / "d.h5", **options))
    assert linksim.export("paper", tmp_path / "frame", **options)
    assert "AirComp" in repr(linksim.sweep("paper", tmp_path / "s", over={"design.method": ["epa", "sca"]}, **options))
    air = linksim.AirComp("paper", changes=options["changes"])
    air.compute(np.arange(3000.0).reshape(3, -1) % 7, sense=True)
    assert air.report().summary["sensing"] == []
    for command in (linksim.validate, linksim.calibrate):
        with pytest.raises(InputError, match="empty scene"):
            command("paper", **options)


@pytest.mark.long
def test_the_other_commands_take_targets_that_come_and_go(tmp_path):
    options = {"changes": DETECTS | {"targets.0.presence": 0.5}, "workers": 1}
    with pytest.warns(linksim.LinksimWarning, match="every target in every trial"):
        assert linksim.validate("paper", snr_db=[0], trials=40, **options).passed
    assert linksim.calibrate("paper", trials=120, **options).passed
    sweep = linksim.sweep("paper", tmp_path, over={"targets.0.presence": [0, 1]}, trials=5, **options)
    assert np.isnan(sweep["miss_rate"][0]).all() and not sweep["miss_rate"][1].any()


def test_a_drawn_channel_model_gives_that_models_own_trials(tmp_path):
    def flat(rng, devices, ofdm):
        return linksim.Paths(np.ones((devices, 1)), 0)

    models = ["rayleigh", "tdl-c", "cdl-flat"]
    draws = {"draws": {"uplink.model": {"distribution": "choice", "values": models}}}
    drawn = linksim.design("paper", tmp_path / "d.h5", changes=draws, channel={"cdl-flat": flat}, trials=12)
    assert set(drawn["drawn_uplink_model"]) == {0, 1, 2}
    for index, model in enumerate(models):
        own = {"channel": flat} if index == 2 else {"changes": {"uplink.model": model}}
        fixed, rows = linksim.design("paper", trials=12, **own), drawn["drawn_uplink_model"] == index
        np.testing.assert_array_equal(drawn["precoder"][rows], fixed["precoder"][rows])
    assert "1 is tdl-c" in linksim.info(drawn.path)["variables"]["drawn_uplink_model"]["description"]
    assert linksim.load(drawn.path).summary["trials"] == 12


@pytest.mark.parametrize(
    ("key", "draw", "words"),
    [
        ("uplink.model", {"distribution": "choice", "values": ["tdl-a", "tdl-x"]}, "not a choice"),
        ("uplink.model", {"distribution": "choice", "values": ["tdl-a", "file"]}, 'with "file"'),
        ("uplink.model", {"low": 0, "high": 1}, "is text"),
        ("uplink.taps", {"distribution": "choice", "values": ["two"]}, "must be numbers"),
        ("design.method", {"distribution": "choice", "values": ["epa"]}, "cannot be drawn"),
        ("targets.0.presence", {"low": 0, "high": 2}, "outside its range"),
    ],
)
def test_draws_that_make_no_sense(key, draw, words):
    with pytest.raises(InputError, match=words):
        linksim.load_scenario("paper", {"draws": {key: draw}})


def test_splits_share_no_random_number_and_are_stored(tmp_path):
    made = [
        linksim.dataset("detection", tmp_path / f"{split}.h5", split=split, trials=4, workers=1)
        for split in (None, "train", "test")
    ]
    for name in ("data", "drawn_targets_0_position_m", "uplink_response", "radar_samples"):
        values = np.concatenate([one[name].reshape(4, -1)[:, 0] for one in made])
        assert len(np.unique(values)) == 12
    with h5py.File(made[2].path) as file:
        assert file.attrs["split"] == "test"
    assert linksim.info(made[2].path, verify=2)["verification"]["identical"]
    with pytest.raises(InputError, match=r"differs in.*split"):
        linksim.dataset("detection", made[1].path, split="test", trials=4)
    with pytest.raises(InputError, match="split: must not be blank"):
        linksim.dataset("detection", tmp_path / "x.h5", split=" ")


def test_splits_of_one_channel_file_get_a_warning(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((2, 5, 64), complex))
    with pytest.warns(linksim.LinksimWarning, match="Every split takes the same contents of uplink.file"):
        linksim.dataset(
            "paper",
            tmp_path / "d.h5",
            split="a",
            trials=1,
            changes={"uplink.file": tmp_path / "h.npy"} | {"uplink.model": "file"},
        )
