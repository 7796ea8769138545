"""The maps of coverage: against closed forms, against runs, and as files."""

import h5py
import numpy as np
import pytest
from command import linksim_command, strict_json
from coverage_family import compared

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
QUIET = {"radar.interference": "none", "design.method": "epa", "design.bound": "none", "radar.false_alarm_rate": 0.01}
NETWORK = {"design.judge": "network", "design.max_position_error_m": 0.5}


def at(x, y, changes, scenario="paper"):
    maps = linksim.coverage(scenario, x=[x], y=[y], changes=changes)
    return {name: maps[name][0, 0] for name in maps if name not in ("x_m", "y_m")}


def test_the_command_writes_maps_that_load_again(tmp_path):
    arguments = "coverage", "drone-watch", "--out", "map", "--x", "-300:300:150", "--y", "-100:100:100", "--json"
    summary = strict_json(linksim_command(*arguments, cwd=tmp_path).stdout)
    with h5py.File(tmp_path / "map" / "coverage.h5") as file:
        assert file["x_m"][()].tolist() == [-300, -150, 0, 150, 300] and file["y_m"].shape == (3,)
        assert file["detection_probability"].shape == (3, 5, 4)
        stored = {name: file[name][()] for name in ("location_probability", "position_bound_m", "power_needed_dbm")}
    loaded = linksim.load(tmp_path / "map")
    for name, values in stored.items():
        assert values.shape == (3, 5) and not np.isnan(values).any()
        np.testing.assert_array_equal(loaded[name], values)
    assert loaded.summary["coverage"] == summary["coverage"] and 0 < summary["coverage"]["covered_share"] < 1
    assert any("isolation" in one for one in summary["assumptions"])
    assert "of the area is covered" in (tmp_path / "map" / "report.html").read_text("utf-8")
    assert "power_needed_dbm" in linksim_command("info", "map/coverage.h5", cwd=tmp_path).stdout


def test_a_point_does_not_depend_on_its_grid():
    maps = linksim.coverage("paper", x=[-30, 5, 40], y=[7, -2], changes=NETWORK)
    for name, value in at(40, 7, NETWORK).items():
        np.testing.assert_allclose(maps[name][0, 2], value, rtol=1e-6)


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_bound_of_a_strong_steady_echo_is_that_of_a_run(antennas):
    changes = QUIET | {"radar.antennas": antennas, "targets.0.position_m": [4, -6]}
    bound_m2 = linksim.run("paper", changes=changes, trials=4)["target_position_crlb_m2"].mean(0)[0].trace()
    assert at(4, -6, changes)["position_bound_m"] == pytest.approx(np.sqrt(bound_m2), rel=0.05)


def test_a_device_that_cannot_see_a_point_adds_nothing():
    three = [[20, 0], [-10, 17], [-10, -17]]
    near, with_far = (
        at(1, 2, QUIET | {"devices.positions_m": places, "targets.0.rcs_m2": 1e4})
        for places in (three, [*three, [300, 0]])
    )
    assert with_far["detection_probability"].tolist() == [1, 1, 1, 0]
    assert with_far["position_bound_m"] == pytest.approx(near["position_bound_m"])
    lost = at(1, 2, QUIET | {"radar.clutter_removal": True, "targets.0.velocity_mps": [0, 0]})
    assert (lost["location_probability"], lost["position_bound_m"], lost["power_needed_dbm"]) == (0, np.inf, np.inf)


def test_the_power_needed_is_where_the_limits_begin_to_hold():
    changes = QUIET | {"radar.noise_dbm": -105}
    needed_dbm = at(9, 3, changes)["power_needed_dbm"]
    assert at(9, 3, changes | {"radar.noise_dbm": -95})["power_needed_dbm"] == pytest.approx(needed_dbm + 10, abs=0.1)
    there = changes | {"targets.0.position_m": [9, 3], "devices.power_dbm": needed_dbm}
    assert linksim.run("paper", changes=there, trials=2)["velocity_crlb_m2s2"].max() == pytest.approx(1, rel=0.03)
    assert at(9, 3, {"radar.direct_isolation_db": 0})["power_needed_dbm"] == np.inf


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x": range(10**9)}, "at most 250,000 points"),
        ({"x": range(600), "y": range(600)}, "360,000 points, past the limit"),
        ({"x": []}, "x must be a flat list"),
        ({"y": [0, np.nan]}, "y must be a flat list"),
        ({"x": [0, 2, 1]}, "rise or fall"),
        ({"x": "0:5:1"}, "list of numbers"),
        ({"check": -1}, "number of points"),
        ({"changes": {"targets": []}}, "has none"),
        ({"changes": {"radar.cancellation": "broadcast"}}, "radar.cancellation"),
        ({"changes": {"draws": {"radar.noise_dbm": {"low": -120, "high": -110}}}}, "radar.noise_dbm is drawn"),
    ],
)
def test_what_cannot_be_mapped_is_refused_by_name(arguments, words, tmp_path):
    with pytest.raises(linksim.InputError, match=words):
        linksim.coverage("paper", tmp_path / "map", **{"x": [0], "y": [0]} | arguments)
    assert not list(tmp_path.iterdir())


def test_a_check_shows_what_the_formulas_leave_out():
    options = {"x": [3], "y": [4], "check": 1, "trials": 60}
    assert not linksim.coverage("paper", changes=QUIET, **options).summary["checks"][0]["differs"]
    summary = linksim.coverage("paper", changes=QUIET | {"radar.echo_paths": 3}, **options).summary
    assert summary["checks"][0]["differs"] and "formulas are off" in summary["warnings"][-1]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(100, 104))
def test_the_formulas_agree_with_simulation_on_random_networks(seed):
    checks = compared(seed, 2, 300).summary["checks"]
    assert len(checks) == 2 and not any(one["differs"] for one in checks)


@pytest.mark.long
def test_the_power_needed_for_a_position_is_enough_and_little_less_is_not():
    changes = QUIET | NETWORK | {"targets.0.kind": "human", "targets.0.position_m": [12, 25], "radar.noise_dbm": -100}
    needed_dbm = at(12, 25, changes)["power_needed_dbm"]
    for more_db, status in ((1.5, "met"), (-1.5, "missed")):
        result = linksim.run(
            "paper", changes=changes | {"devices.power_dbm": needed_dbm + more_db}, trials=800, workers=1
        )
        assert result.summary["fusion"][0]["position_error_m"]["status"] == status
