"""Users' own values as the radar's waveform: the verdict of many rounds, correlated data, and the broadcast."""

import json
import runpy

import numpy as np
import pytest
from command import ROOT

import linksim
from linksim._link import link


def correlated(rng, correlation, frames, devices=5):
    common, own = rng.normal(size=6400 * frames), rng.normal(size=(devices, 6400 * frames))
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def sensed(values, changes=None):
    air = linksim.AirComp("paper", changes=changes)
    air.compute(values, sense=True)
    return air.report()


def range_error_over(name, result):
    return np.mean((result["range_estimate_m"] - result["range_m"]) ** 2) / result[f"range_{name}_m2"].mean()


@pytest.mark.filterwarnings("error")
def test_rounds_add_up_to_a_verdict_and_a_report(rng, tmp_path):
    air = linksim.AirComp("paper", changes={"design.max_velocity_mse_m2s2": 2})
    with pytest.raises(linksim.InputError, match="sense=True"):
        air.report()
    for sense in (True, False, True):
        air.compute(correlated(rng, 0, 80), sense=sense)
    result = air.report(tmp_path / "rounds")
    summary = json.loads((tmp_path / "rounds" / "summary.json").read_text("utf-8"))
    assert (summary["trials"], summary["rounds"]["count"], summary["verdict"]["status"]) == (160, 2, "met")
    assert "Range-Doppler map" in (tmp_path / "rounds" / "report.html").read_text("utf-8")
    assert range_error_over("crlb", result) == pytest.approx(1, abs=0.15)
    air.position = 100
    assert air.report().summary["trials"] == 80


def test_no_radar_is_simulated_without_sensing(rng, monkeypatch):
    monkeypatch.setattr(link, "capture_echoes", None)
    air = linksim.AirComp("paper")
    assert air.compute(correlated(rng, 0, 1)).frames == 1
    with pytest.raises(TypeError):
        air.compute(correlated(rng, 0, 1), sense=True)


@pytest.mark.long
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [{}, {"radar.false_alarm_rate": 0.01, "radar.cancellation": "cooperative"}])
def test_a_device_is_judged_only_in_the_rounds_that_it_joins(changes, rng, tmp_path):
    air = linksim.AirComp("paper", changes={"design.max_velocity_mse_m2s2": 20, "design.method": "epa", **changes})
    air.compute(correlated(rng, 0, 10), weights=[0, 1, 1, 1, 0], sense=True)
    air.compute(correlated(rng, 0, 10), weights=[1, 1, 1, 1, 0], sense=True)
    views = air.report(tmp_path / "rounds").summary["sensing"]
    assert [view["velocity"]["status"] for view in views] == ["met"] * 4 + ["undecided"]
    assert "sat out every round" in views[4]["range"]["reason"]


def test_each_frame_has_its_own_drawn_scene(rng):
    air = linksim.AirComp("random-geometry")
    air.position = 3
    air.compute(correlated(rng, 0, 6, devices=4), sense=True)
    np.testing.assert_array_equal(air.report()["range_m"], linksim.design("random-geometry", trials=9)["range_m"][3:])


@pytest.mark.parametrize(("correlation", "least", "low", "high"), [(0.2, 4, 0.8, 1.25), (0.5, 25, 0.2, 5)])
def test_correlated_values_are_flagged_and_their_error_is_foreseen(correlation, least, low, high, rng):
    with pytest.warns(linksim.LinksimWarning, match=f"correlation of {correlation}"):
        result = sensed(correlated(rng, correlation, 100))
    assert range_error_over("crlb", result) > least
    assert low < range_error_over("mse_predicted", result) < high
    assert result.summary["aircomp"]["agreement"] == "agrees"
    assert any("broadcast" in warning for warning in result.summary["warnings"])
    if correlation == 0.5:
        assert result.summary["verdict"]["status"] == "missed"
        assert result.summary["infeasible"][0]["cause"] == "correlation"
        assert not result["feasible"][result["range_mse_predicted_m2"][..., 0] > 1.05].any()


@pytest.mark.long
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("correlation", "most"), [(0, 1.1), (0.2, 1.1), (0.5, 1.2), (0.8, 2.2)])
def test_the_broadcast_restores_the_radar(correlation, most, rng):
    result = sensed(correlated(rng, correlation, 300), {"radar.cancellation": "broadcast"})
    assert range_error_over("crlb", result) < most
    assert range_error_over("mse_predicted", result) == pytest.approx(1, abs=0.2)
    velocity_mse = np.mean((result["velocity_estimate_mps"] - result["velocity_mps"]) ** 2)
    assert velocity_mse / result["velocity_mse_predicted_m2s2"].mean() == pytest.approx(1, abs=0.25)


def test_what_only_pairs_have_in_common_survives_the_broadcast_and_is_flagged(rng):
    pairs = np.concatenate([correlated(rng, 0.4, 60, devices) for devices in (2, 2, 1)])
    with pytest.warns(linksim.LinksimWarning, match="even after the broadcast"):
        result = sensed(pairs, {"radar.cancellation": "broadcast"})
    assert range_error_over("crlb", result) > 3
    assert range_error_over("mse_predicted", result) == pytest.approx(1, abs=0.4)


@pytest.mark.filterwarnings("error")
def test_a_few_values_in_a_frame_range_as_well_as_many(rng):
    air = linksim.AirComp("paper", changes={"design.method": "epa"})
    for _ in range(60):
        air.compute(rng.normal(size=(5, 30)), sense=True)
    assert range_error_over("crlb", air.report()) == pytest.approx(1, abs=0.25)


def test_values_that_are_large_at_the_same_time_disturb_more_as_predicted(rng):
    values = correlated(rng, 0, 100)
    result = sensed(values * (rng.random(values.shape[1]) < 0.2), {"design.method": "epa"})
    assert range_error_over("crlb", result) > 2
    assert range_error_over("mse_predicted", result) == pytest.approx(1, abs=0.2)


def test_the_broadcast_works_with_detection_and_strong_static_returns(rng):
    scene = {"radar.false_alarm_rate": 0.01, "radar.clutter_removal": True, "radar.leakage_db": -70}
    changes = {"radar.cancellation": "broadcast", "design.method": "epa", "targets.0.velocity_mps": [90, 50]}
    result = sensed(correlated(rng, 0.5, 20), changes | scene)
    assert result["detected"].mean() > 0.95
    assert result["false_alarms"].mean() < 0.1
    assert range_error_over("crlb", result) < 2


def test_correlated_readings_get_the_same_warning_and_cure(rng, tmp_path):
    np.save(tmp_path / "readings.npy", correlated(rng, 0.5, 5).T)
    changes = {"devices.data": "file", "readings.file": str(tmp_path / "readings.npy")}
    with pytest.warns(linksim.LinksimWarning, match="have a correlation of"):
        assert linksim.design("paper", changes=changes, trials=10).summary["infeasible_trials"] == 10
    cured = linksim.run("paper", changes=changes | {"radar.cancellation": "broadcast"}, trials=60)
    assert range_error_over("crlb", cured) < 1.3


def test_a_broadcast_needs_a_few_symbols():
    with pytest.raises(linksim.InputError, match="at least 4"):
        linksim.load_scenario("paper", {"radar.cancellation": "broadcast", "ofdm.symbols": 3})


@pytest.mark.long
def test_the_digits_example_learns_as_well_as_without_a_channel(capsys):
    runpy.run_path(str(ROOT / "examples" / "federated_digits.py"), run_name="__main__")
    ideal, over_the_air = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[:2])
    assert over_the_air > ideal - 0.02 > 0.9
