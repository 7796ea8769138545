"""The targets of TR 38.901: their cross-sections, and all that must allow for them."""

import csv

import h5py
import numpy as np
import pytest
from scipy import stats

import linksim
from linksim._channel.models.scatterers import Fluctuation, draw_log_normal
from linksim._channel.models.target_kinds import target_kind
from linksim._link.channels.radar import mean_radar
from linksim._scenario.geometry import cross_sections_m2, geometry_at
from linksim._scenario.trial_values import TrialValues

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
KINDS = ["small-uav", "large-uav", "human", "vehicle", "agv"]
FLAT = {"design.method": "epa", "design.bound": "none"}


def direction(azimuth_deg, zenith_deg):
    azimuth, zenith = np.radians([float(azimuth_deg), float(zenith_deg)])
    return np.array([np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def seen_dbsm(devices_m, **target):
    """``[receiver, source]``."""
    values = TrialValues(linksim.load_scenario({"devices": {"positions_m": devices_m}, "targets": [target]}))
    return 10 * np.log10(cross_sections_m2(values, geometry_at(values))[0, ..., 0])


def test_a_turned_and_shifted_scene_has_the_cross_sections_of_sionna_rt(real_data, rng):
    rows = table(real_data / "rcs_38901_values.csv")
    assert len(rows) == 70
    for row in rows:
        heading_deg, place_m = 45.0 * rng.integers(8), rng.integers(-20, 20, 3)
        devices_m = [
            (place_m + distance_m * direction(float(row[f"{end}_azimuth_deg"]) + heading_deg, row[f"{end}_zenith_deg"]))
            for end, distance_m in (("source", 30), ("receiver", 70))
        ]
        found = seen_dbsm(np.array(devices_m), kind=row["kind"], position_m=place_m, heading_deg=heading_deg)
        assert found[0, 1] == pytest.approx(found[1, 0])
        assert found[0, 1] == pytest.approx(float(row["rcs_dbsm"]), abs=0.01), row


def test_each_lobe_has_its_peak_at_its_centre(real_data):
    for row in table(real_data / "rcs_38901_lobes.csv"):
        kind, centre = target_kind(row["kind"]), direction(row["azimuth_deg"] or 0, row["zenith_deg"])[None]
        assert kind.rcs_dbsm(centre, centre) == pytest.approx(float(row["peak_dbsm"]))
        assert [*kind.bistatic, kind.fluctuation_db] == [float(row[name]) for name in ("k1", "k2", "fluctuation_db")]


@pytest.mark.parametrize("kind", KINDS)
def test_every_pair_of_directions_has_a_cross_section(kind, rng):
    ends = np.vstack([rng.normal(size=(200, 3)), np.eye(3), -np.eye(3), [[1, 1, 0], [1, -1, 0], [1, 0, 1]]])
    ends /= np.linalg.norm(ends, axis=-1, keepdims=True)
    found = target_kind(kind).rcs_dbsm(ends[:, None], ends)
    assert np.all((found > -16) & (found < 21.3))


def test_the_front_points_along_the_velocity_unless_it_is_given():
    side, front = 20.75 - 12 * (10.3 / 44.42) ** 2, 15.52 - 12 * (18.25 / 29.13) ** 2
    for target, expected in [
        ({"velocity_mps": [0, 5]}, side),
        ({"velocity_mps": [0, 0]}, front),
        ({"velocity_mps": [-0.0, 0]}, front),
        ({"velocity_mps": [0, 5], "heading_deg": 360}, front),
    ]:
        assert seen_dbsm([[30, 0]], kind="vehicle", **target).item() == pytest.approx(expected)


def test_a_plane_is_the_same_as_space_at_one_height(rng):
    devices_m = rng.uniform(-40, 40, (4, 2))
    level = seen_dbsm(np.c_[devices_m, [3] * 4], kind="agv", position_m=[1, 2, 3], velocity_mps=[1, 2, 0])
    np.testing.assert_allclose(seen_dbsm(devices_m, kind="agv", position_m=[1, 2], velocity_mps=[1, 2]), level)


def test_the_fluctuation_is_normal_in_decibels_clipped_and_alike_in_both_directions(rng):
    fades = draw_log_normal([Fluctuation(0, 3.41), Fluctuation(1)], (20_000, 2, 2, 2), rng)
    assert (fades[..., 1] == 1).all() and (fades[:, 0, 1] == fades[:, 1, 0]).all()
    centre_db, found_db = -np.log(10) / 20 * 3.41**2, 10 * np.log10(fades[..., 0])
    assert found_db.max() == pytest.approx(centre_db + 3 * 3.41)
    assert stats.kstest(found_db[:, 0, 0], stats.norm(centre_db, 3.41).cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(found_db.reshape(-1, 4).T)[0, 1:]).max() < 0.03


def test_the_samples_carry_the_aspect_and_the_fluctuation():
    changes = FLAT | {"targets.0.kind": "vehicle", "radar.interference": "none", "radar.noise_dbm": -200}
    result = linksim.run("paper", changes=changes | {"ofdm.symbols": 8}, trials=400, save="radar_samples")
    values = TrialValues(result.scenario)
    mean_mw = mean_radar(values, geometry_at(values)).echo_gain[0, :, 0] * values.power_mw[0] / 64
    over_db = 10 * np.log10((np.abs(result["radar_samples"]) ** 2).mean(-1) / mean_mw)
    assert np.ptp(10 * np.log10(mean_mw)) > 6
    np.testing.assert_allclose(over_db.mean(0), -np.log(10) / 20 * 3.41**2, atol=0.6)
    assert over_db.std() == pytest.approx(3.41, rel=0.05)


@pytest.mark.parametrize("other", [{"rcs_m2": 1.0}, {"swerling": 0}])
def test_a_kind_excludes_a_cross_section_of_ones_own(other):
    ((name, value),) = other.items()
    for load in (
        lambda: linksim.load_scenario({"targets": [{"kind": "human"} | other]}),
        lambda: linksim.load_scenario("paper", {"targets.0.kind": "human", f"targets.0.{name}": value}),
        lambda: linksim.load_scenario("drone-watch", {f"targets.0.{name}": value}),
        lambda: linksim.load_scenario(
            "drone-watch", {"draws": {f"targets.0.{name}": {"values": [1], "distribution": "choice"}}}
        ),
    ):
        with pytest.raises(linksim.InputError, match=f"(?s)kind.*{name}|{name}.*kind"):
            load()


def test_a_kind_that_is_set_later_replaces_the_cross_section_and_survives_its_file(tmp_path):
    scenario = linksim.load_scenario("street", {"targets.1.kind": "vehicle"})
    (tmp_path / "own.toml").write_text(scenario.to_toml())
    assert linksim.load_scenario(tmp_path / "own.toml").targets == scenario.targets
    assert [one.swerling for one in scenario.targets] == [3, 0, 0]


def test_drawn_kinds_and_headings_are_labels_that_repeat_as_stated_ones(tmp_path):
    draws = {
        "targets.0.kind": {"distribution": "choice", "values": ["human", "vehicle", "small-uav"]},
        "targets.0.heading_deg": {"low": 0, "high": 360},
    }
    changes = FLAT | {"ofdm.symbols": 8, "targets.0.rcs_m2": None}
    path = linksim.dataset("paper", tmp_path / "set.h5", changes=changes | {"draws": draws}, trials=8, save="none").path
    with h5py.File(path) as file:
        kinds, headings, snr_db = (
            file[name][()] for name in ("drawn_targets_0_kind", "drawn_targets_0_heading_deg", "echo_snr_db")
        )
    assert len(set(kinds)) > 1
    for trial in range(8):
        stated = {
            "targets.0.kind": draws["targets.0.kind"]["values"][kinds[trial]],
            "targets.0.heading_deg": headings[trial],
        }
        np.testing.assert_allclose(
            linksim.run("paper", changes=changes | stated, trials=8)["echo_snr_db"][trial], snr_db[trial]
        )


def test_the_assumptions_say_when_a_body_is_no_point():
    def said(changes):
        summary = linksim.run("paper", changes=FLAT | changes, trials=4).summary
        return " ".join(one for one in summary["assumptions"] if one.startswith("One point"))

    assert "far above the errors" in said({"targets.0.kind": "vehicle"})
    assert "range cells" not in said({"targets.0.kind": "vehicle"})
    assert "spans 3 range cells" in said({"targets.0.kind": "vehicle", "ofdm.spacing_hz": 1.5e6})
    assert not said({"targets.0.kind": "small-uav"}) and not said({})


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_prediction_and_the_ellipses_hold(kind):
    """With more noise, the prediction also counts outliers from fades that are too rare for any run to meet."""
    changes = {"targets.0.kind": kind, "targets.0.position_m": [3, -4], "radar.interference": "none"}
    changes |= {"radar.noise_dbm": -145, "design.max_velocity_mse_m2s2": 5, "design.method": "epa"}
    result = linksim.run("paper", changes=changes, trials=1500, workers=1)
    for name in ("range", "velocity"):
        ratios = [view[name]["mse"]["value"] / view[name]["predicted"] for view in result.summary["sensing"]]
        assert np.mean(ratios) == pytest.approx(1, abs=0.08) and max(ratios) < 1.25
    error_m = (result["target_position_estimate_m"] - result["target_position_m"])[:, 0]
    distance = np.vecdot(error_m, np.linalg.solve(result["target_position_crlb_m2"][:, 0], error_m[..., None])[..., 0])
    assert np.mean(distance < stats.chi2.ppf(0.99, 2)) > 0.98


@pytest.mark.long
@pytest.mark.parametrize("kind", ["small-uav", "vehicle"])
def test_the_budget_foresees_how_often_it_is_detected(kind):
    changes = FLAT | {"targets.0.kind": kind, "radar.interference": "none", "radar.false_alarm_rate": 0.01}
    snr_db = np.median(
        [one["snr_db"] for one in linksim.budget("paper", changes=changes).summary["link_budget"]["echoes"]]
    )
    result = linksim.run("paper", changes=changes | {"radar.noise_dbm": -115 + snr_db + 22}, trials=1000, workers=1)
    foreseen = [one["detection_probability"] for one in result.summary["link_budget"]["echoes"]]
    assert 0.2 < np.median(foreseen) < 0.9
    np.testing.assert_allclose(result["detected"].mean((0, 2)), foreseen, atol=0.05)
