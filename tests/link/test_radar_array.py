"""Arrays at the devices, through the whole link."""

import numpy as np
import pytest
from array_studies import TURNED, over_bounds
from scipy import stats

import linksim
from linksim import blocks
from linksim._job.extensions import Extensions
from linksim._job.job import Job

FLAT = {"design.method": "epa", "design.bound": "none", "radar.antennas": 8} | TURNED
SMALL = {"ofdm.subcarriers": 32, "ofdm.cyclic_prefix": 8, "uplink.taps": 4}
ALONE, BARE = {"radar.interference": "none"}, {"radar.direct_isolation_db": 0}
LONE = {"devices.positions_m": [[0, 0]], "devices.headings_deg": 90, "radar.antennas": 8, "design.bound": "none"}


def run(changes, trials, scenario="paper", **options):
    return linksim.run(scenario, changes=changes, trials=trials, workers=1, **options)


def approaching(angle_deg, range_m=40):
    direction = np.array([-np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))])
    return {"position_m": range_m * direction, "velocity_mps": -12 * direction, "rcs_m2": 10}


def test_the_samples_follow_the_stated_convention():
    changes = LONE | {"targets": [approaching(30)], "radar.noise_dbm": -np.inf, "precision": "double"}
    result = run(changes, 1, save="samples")
    samples, single = (
        result["radar_array_samples"][0, 0],
        run(changes | {"radar.antennas": 1, "devices.headings_deg": None}, 1, save="samples"),
    )
    expected = np.exp(1j * np.pi * (np.arange(8) - 3.5) * 0.5)[:, None] * single["radar_samples"][0, 0]
    np.testing.assert_allclose(samples, expected, atol=1e-18)
    np.testing.assert_array_equal(result["radar_samples"][0, 0], samples[0])
    assert result["angle_deg"].item() == pytest.approx(30) == result["angle_estimate_deg"].item()
    assert "angle_deg" not in list(single)


def test_without_noise_every_angle_is_exact():
    result = run(FLAT | ALONE | {"radar.noise_dbm": -np.inf}, 3)
    np.testing.assert_allclose(result["angle_estimate_deg"][..., 0], [[60, 30, 0, -45, -60]] * 3, atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("noise_dbm", [-93, -155])
def test_in_noise_all_three_reach_their_bounds(noise_dbm):
    np.testing.assert_allclose(over_bounds(SMALL | ALONE | {"radar.noise_dbm": noise_dbm}, 600), 1, atol=0.1)


def test_in_noise_the_bounds_fall_by_the_number_of_antennas():
    one, eight = (run({"design.method": "epa", "radar.antennas": count} | ALONE, 1) for count in (1, 8))
    for name in ("range_crlb_m2", "velocity_crlb_m2s2", "range_crlb_paper_m2"):
        np.testing.assert_allclose(eight[name], one[name] / 8)
    np.testing.assert_allclose(eight["echo_sinr_db"], one["echo_sinr_db"])


@pytest.mark.long
def test_without_isolation_the_nulls_cost_less_than_half_again():
    ratios = over_bounds(SMALL | BARE, 200)
    assert min(ratios) > 0.9 and max(ratios) < 1.5


@pytest.mark.long
def test_the_bound_has_the_covariance_that_the_samples_show():
    """A long frame's residual gives the covariance, and from that the SINR."""
    changes = FLAT | SMALL | BARE | {"ofdm.symbols": 2000, "targets.0.rcs_m2": 1e-6, "targets.0.velocity_mps": [0.3, 0]}
    result = run(changes, 1, save="samples,design")
    grids = blocks.demodulate(result["radar_array_samples"][0], result.scenario.numerology).astype(complex)
    inverse = np.linalg.inv(np.einsum("kpmn,kqmn->knpq", grids, grids.conj()) / 2000)
    toward = np.exp(1j * np.pi * np.sin(np.radians(result["angle_deg"][0])) * np.arange(8))
    left_mw = 8 / np.einsum("kp,knpq,kq->kn", toward.conj(), inverse, toward).real
    np.testing.assert_allclose(left_mw, result["radar_disturbance_mw"][0], rtol=0.12)


@pytest.mark.long
@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_the_design_meets_its_limits_on_the_safe_side_and_costs_less_with_more_antennas(antennas):
    result = run({"radar.antennas": antennas}, 60, "paper-no-isolation")
    for name, unit, square in (("range", "m", "m2"), ("velocity", "mps", "m2s2")):
        error = result[f"{name}_estimate_{unit}"] - result[f"{name}_{unit}"]
        assert np.mean(error**2) < np.mean(result[f"{name}_mse_predicted_{square}"])
    assert result["feasible"].mean() > 0.95
    assert result.summary["aircomp"]["limits_cost"] < {2: 2.7, 4: 0.8, 8: 0.02}[antennas]


def test_an_echo_on_a_few_private_tones_is_not_left_on_a_sidelobe():
    """The search's covariance holds the echo itself, and so slights the very tones that this design relies on."""
    job = Job.prepare(linksim.load_scenario("paper-no-isolation", {"radar.antennas": 3, "seed": 1}), Extensions())
    found = job.simulate(range(195, 196))
    assert np.abs(found["range_estimate_m"] - found["range_m"]).max() < 4


@pytest.mark.long
@pytest.mark.parametrize("changes", [ALONE | {"radar.window": "hann", "radar.clutter_removal": True}, BARE])
def test_detection_keeps_its_false_alarm_rate(changes):
    faint = {"targets.0.rcs_m2": 1e-9, "radar.false_alarm_rate": 0.1, "radar.antennas": 6}
    alarms = run(FLAT | SMALL | faint | changes, 300)["false_alarms"]
    assert stats.poisson.ppf(1e-3, 0.08 * alarms.size) < alarms.sum() < stats.poisson.isf(1e-3, 0.1 * alarms.size)


@pytest.mark.long
def test_one_device_tells_two_targets_apart_by_angle_and_places_them():
    result = run(LONE | {"targets": [approaching(-12), approaching(9)]}, 150)
    np.testing.assert_allclose(result["range_m"], 40)
    assert result["detected"].all() and result["false_alarms"].mean() < 0.05
    assert all(0.7 < view["angle"]["ratio"] < 1.4 for view in result.summary["sensing"])
    assert all(0.75 < entry["position"]["ratio"] < 1.3 for entry in result.summary["fusion"])
    assert "do not fix the velocity" in repr(result)


def test_in_space_one_device_needs_the_height():
    target = {"position_m": [10, 30, 1], "rcs_m2": 10}
    changes = LONE | {"devices.positions_m": [[0, 0, 6]]}
    assert "height_known" in run(changes | {"targets": [target]}, 2).summary["fusion"][0]["unsolvable"]
    result = run(changes | {"targets": [target | {"height_known": True}]}, 150)
    assert 0.75 < result.summary["fusion"][0]["position"]["ratio"] < 1.3


def assert_near_bound(ratios, errors, loss):
    """Each is a mean of so many squared errors, from the bound up to the receiver's known ``loss`` on it."""
    chance = 3 * np.sqrt(2 / errors)
    assert 1 - chance < min(ratios) and max(ratios) < loss * (1 + chance), ratios


# The losses: estimated beams cost 1.1, and their four nulls M/(M - 4) on top. The broadcast and clutter removal take
# three more symbols.
FAST = {"radar.clutter_removal": True, "targets.0.velocity_mps": [90, 200]}
FEW = {"radar.antennas": 2, "devices.count": 3, "devices.headings_deg": None}
FAR = {"radar.max_range_m": 900, "targets.0.position_m": [500, 0], "devices.headings_deg": 20, "radar.noise_dbm": -170}
HEADINGS = {"devices.headings_deg": {"low": [170, 240, 320, 20, 100], "high": [190, 260, 330, 50, 120]}}
OSCILLATORS = {"impairments.cfo_hz": [0, 300, -300, 100, 500], "impairments.phase_noise_linewidth_hz": 1e-3}


@pytest.mark.parametrize("trials", [16, pytest.param(400, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("changes", "loss"),
    [
        (BARE | FAST | {"radar.cancellation": "broadcast"}, 1.1 * 50 / 43),
        (BARE | FEW | {"radar.cancellation": "cooperative"}, 1.1),
        (BARE | OSCILLATORS, 1.1 * 50 / 46),
        (ALONE | FAR, 1.1),
        ({"uplink.antennas": 2, "draws": HEADINGS}, 1.1),
    ],
)
def test_it_works_with_the_other_features(changes, loss, trials):
    assert_near_bound(over_bounds(SMALL | changes, trials), trials * changes.get("devices.count", 5), loss)


def test_a_trial_does_not_depend_on_its_batch():
    changes = SMALL | {"radar.false_alarm_rate": 0.3, "design.method": "epa"}
    few, many = (run(changes, trials, "device-arrays") for trials in (3, 14))
    for name in few:
        np.testing.assert_array_equal(few[name], many[name][:3], name)


def test_the_angle_has_a_verdict_a_validation_and_figures(tmp_path):
    result = run(SMALL | {"design.max_angle_mse_deg2": 1e-5}, 30, "device-arrays", out=tmp_path / "run")
    assert result.summary["verdict"]["status"] == "missed" and "angle: Noise puts" in repr(result)
    loaded, measured = (one.summary["sensing"][0]["angle"] for one in (linksim.load(tmp_path / "run"), result))
    assert loaded["mse"] == pytest.approx(measured["mse"]) and loaded["status"] == "missed"
    assert "Angle error against the bounds" in (tmp_path / "run" / "report.html").read_text("utf-8")
    checked = linksim.validate("paper", snr_db=[-10], trials=40, changes=SMALL | FLAT | ALONE, workers=1)
    assert checked.passed and any(check["check"] == "angle efficiency" for check in checked.summary["checks"])
    assert checked.plot_errors("angle").get_ylabel() == "Angle MSE (deg²)"
    tuned = linksim.calibrate(
        "paper", trials=100, workers=1, changes=SMALL | ALONE | {"radar.antennas": 2, "design.max_angle_mse_deg2": 1e-4}
    )
    assert "misses another limit" in tuned.summary["verdict"]["headline"]


@pytest.mark.long
def test_a_sweep_over_the_antennas_has_angles_where_there_are_any(tmp_path):
    sweep = linksim.sweep("paper", over={"radar.antennas": [1, 2, 4]}, out=tmp_path, changes=SMALL, trials=8, workers=1)
    one, two, four = sweep["angle_crlb_deg2"][:, 0, 0]
    assert np.isnan(one) and two / four == pytest.approx(10, rel=0.1) and (tmp_path / "angle_mse_deg2.pdf").exists()


def test_a_users_estimator_gets_every_antenna_and_must_give_an_angle():
    def beam_scan(samples, sent, ofdm, disturbance_mw):
        found = blocks.estimate_target(samples[0], sent, ofdm, disturbance_mw)
        step = np.angle(np.vdot(samples[:-1], samples[1:]))
        return found.range_m, found.velocity_mps, np.degrees(np.arcsin(step / np.pi))

    result = run(FLAT | ALONE, 4, estimator=beam_scan)
    np.testing.assert_allclose(result["angle_estimate_deg"], result["angle_deg"], atol=1)
    np.testing.assert_allclose(result["target_position_estimate_m"], 0, atol=0.5)
    with pytest.raises(linksim.InputError, match=r"radar\.antennas.*angle_deg"):
        run(FLAT, 1, estimator=lambda *_: (1, 2))


def test_a_recording_of_every_antenna_gives_the_simulators_answer():
    result = run({}, 1, "device-arrays", save="samples,design")
    sent = blocks.precode(result["data"], result["precoder"])[0, 1]
    found = linksim.estimate(result["radar_array_samples"][0, 1], sent, "paper", changes={"radar.antennas": 8})
    assert found.summary["bounds_hold"] and not found.summary["warnings"] and "Angle" in repr(found)
    for name, unit, square in (("range", "m", "m2"), ("velocity", "mps", "m2s2"), ("angle", "deg", "deg2")):
        bound = result[f"{name}_crlb_{square}"][0, 1, 0]
        assert abs(found.targets[0][f"{name}_{unit}"] - result[f"{name}_estimate_{unit}"][0, 1, 0]) < bound**0.5
        assert 0.6 < found.targets[0][f"{name}_crlb_{square}"] / bound < 1.8
    with pytest.raises(linksim.InputError, match=r"radar\.antennas is 8"):
        linksim.estimate(result["radar_samples"][0, 1], sent, "device-arrays")


def test_export_writes_each_antenna(tmp_path):
    for _ in range(2):  # its own files are no obstacle
        paths = linksim.export("paper", tmp_path, changes=SMALL | {"radar.antennas": 2, "uplink.antennas": 2})
    names = [path.name for path in paths]
    assert "device4_antenna1_received.sigmf-meta" in names


@pytest.mark.long
def test_users_values_drive_the_arrays(rng):
    air = linksim.AirComp("device-arrays", changes=SMALL)
    air.compute(rng.normal(size=(5, 200 * 3200)), weights=[1, 2, 0, 1, 1], sense=True)
    views = air.report().summary["sensing"]
    assert views[2]["angle"]["mse"]["value"] is None
    assert_near_bound([np.mean([views[k]["angle"]["ratio"] for k in (0, 1, 3, 4)])], 4 * 200, loss=1.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radar.estimator": "matched"}, "matched"),
        ({"devices.headings_deg": [1, 2]}, "headings_deg"),
        ({"draws": {"radar.antennas": {"low": 2, "high": 4}}}, "cannot be drawn"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(changes, words):
    with pytest.raises(linksim.InputError, match=words):
        run(changes, 1, "device-arrays")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices.headings_deg": 0}, "behind its array"),
        ({"ofdm.symbols": 6, "design.bound": "none"}, "learns its nulls"),
        ({"radar.antennas": 1, "design.bound": "none"}, "max_angle_mse_deg2 has no effect"),
    ],
)
def test_what_an_array_cannot_do_gets_a_warning(changes, words):
    with pytest.warns(linksim.LinksimWarning) as caught:
        linksim.budget("device-arrays", changes=changes)
    assert any(words in str(warning.message) for warning in caught)
