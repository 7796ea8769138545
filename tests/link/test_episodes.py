"""Episodes: how the scene runs on, what the designer is told, and how they meet the other features."""

import numpy as np
import pytest
from scipy import special
from tracking_studies import WIDE_BAND, crossing, kept_share, random_scene

import linksim
from linksim._job.extensions import Extensions
from linksim._job.job import Job

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
TINY = {"ofdm.subcarriers": 16, "ofdm.cyclic_prefix": 8, "ofdm.symbols": 8}
FLAT = {"design.method": "epa", "design.bound": "none"}
WALKS = {"track.frames": 6, "targets.0.process_noise_m2s3": 1, "targets.0.velocity_mps": [3, 2]}


def run(changes, trials=2, **options):
    return linksim.run("paper", changes=changes, trials=trials, workers=1, **options)


def way(tmp_path, *rows):
    np.savetxt(path := tmp_path / "way.csv", rows, delimiter=",", header="time_s,x_m,y_m", comments="")
    return str(path)


def test_a_frame_is_the_trial_of_the_scene_as_it_then_is():
    moving = FLAT | {"devices.velocities_mps": [[0, 2]] * 5, "uplink.doppler_hz": 0, "radar.interference": "echoes"}
    moving |= {"uplink.taps": 1, "uplink.model": "rician", "uplink.k_factor_db": 200}
    episodes = run(moving | {"track.frames": 3, "track.interval_s": 0.25}, save="data")
    then = {"targets.0.position_m": [6, 0], "devices.positions_m": episodes["device_position_m"][0, 0] + [0, 1]}
    single = run(moving | then, trials=6, save="data")
    for name in ("data", "range_m", "velocity_mps", "range_crlb_m2", "target_position_m", "device_position_m"):
        expected = then["devices.positions_m"] if name == "device_position_m" else single[name][5]
        np.testing.assert_allclose(episodes[name][1, 2], expected, rtol=1e-6, atol=1e-9, err_msg=name)


def test_a_random_walk_has_the_covariance_of_its_model():
    changes = FLAT | TINY | {"track.frames": 5, "track.interval_s": 0.5, "targets.0.process_noise_m2s3": 3}
    result = run(changes | {"targets.0.position_m": [0, 0, 4], "targets.0.height_known": True}, trials=1000)
    states = np.stack([result["target_position_m"][:, 4, 0], result["target_velocity_mps"][:, 4, 0]])
    np.testing.assert_allclose(np.cov(states[..., 1]), 3 * np.array([[8 / 3, 2], [2, 2]]), rtol=0.15)
    assert (states[..., 2].T == [4, 0]).all() and states[0, :, 0].mean() == pytest.approx(24, abs=0.3)


def test_fading_and_oscillators_run_on():
    changes = FLAT | TINY | {"uplink.doppler_hz": 4, "impairments.oscillator_ppm": 0.01}
    result = run(changes | {"track.frames": 5}, trials=150, save="design")
    response, offset_hz = result["uplink_response"], result["residual_cfo_hz"]
    correlation = (response * response[:, :1].conj()).mean((0, 2, 3))
    np.testing.assert_allclose(correlation, special.j0(2 * np.pi * 4 * 0.05 * np.arange(5)), atol=0.06)
    assert (offset_hz == offset_hz[:, :1]).all() and (offset_hz[0] != offset_hz[1]).all()
    np.testing.assert_array_equal(response[:, 0], run(changes, trials=150, save="design")["uplink_response"])


BESIDE = {
    "plain": {},
    "the truth": {"design.knowledge": "truth"},
    "detection": {"radar.false_alarm_rate": 0.3, "targets.0.kind": "vehicle", "track.search_every_frames": 4},
    "arrays": {"radar.antennas": 2, "uplink.antennas": 2, "design.bound": "exact", "design.max_velocity_mse_m2s2": 5},
    "radios": {"uplink.beacon_symbols": 8, "uplink.pilot_symbols": 1, "impairments.oscillator_ppm": 2},
    "the paper's": {"design.method": "two-phase", "design.bound": "paper", "radar.estimator": "matched"},
    "a broadcast": {"radar.cancellation": "broadcast"},
    "draws": {"draws": {"targets.0.position_m": {"low": -5, "high": 5}, "uplink.taps": {"low": 1, "high": 2}}},
    "absence": {"targets.0.presence": 0.5, "design.knowledge": "truth"},
    "space": {
        "targets.0.position_m": [0, 0, -9],
        "devices.velocities_mps": [[1, 0, 0]] * 5,
        "radar.target_side_m": [0, 0, -1],
    },
    "no noise": {"radar.noise_dbm": -np.inf, "radar.interference": "none", "precision": "double"},
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", BESIDE)
def test_an_episode_is_the_same_in_any_batch_and_follows_its_target(name):
    job = Job.read(linksim.load_scenario("paper", WALKS | BESIDE[name]), Extensions(), "design")
    together, alone = job.simulate(range(4)), job.simulate(range(2, 3))
    assert together.keys() == alone.keys() == job.first_frame.keys()
    for variable, values in alone.items():
        np.testing.assert_array_equal(together[variable][2:3], values, err_msg=variable)
    error_m = np.linalg.norm(together["target_position_tracked_m"] - together["target_position_m"], axis=-1)[:, -1]
    there = np.isfinite(together["target_position_m"][:, -1, :, 0])
    assert there.any() and (error_m[there] < 1).all() and not together["ghost_tracks"].any()


def test_long_episodes_do_not_depend_on_their_windows():
    changes = FLAT | WALKS | {"track.frames": 130, "track.interval_s": 0.005, "ofdm.symbols": 8}
    job = Job.read(linksim.load_scenario("paper", changes), Extensions())
    together, alone = job.simulate(range(4)), job.simulate(range(3, 4))
    for name in ("target_position_m", "track_position_m", "target_position_pcrb_m2"):
        np.testing.assert_array_equal(together[name][3:], alone[name])


def test_the_stored_bound_follows_from_the_frames_own():
    result = run(FLAT | WALKS | {"targets.0.process_noise_m2s3": 2}, trials=1)
    transition, noise = (
        np.kron([[1, 0.05], [0, 1]], np.eye(2)),
        np.kron([[0.05**2 / 3, 0.025], [0.025, 1]], 0.1 * np.eye(2)),
    )
    information = None
    for frame in range(6):
        offset = result["target_position_m"][0, frame] - result["device_position_m"][0, frame]
        toward, velocity = offset / (range_m := result["range_m"][0, frame]), result["target_velocity_mps"][0, frame]
        turning = -(velocity + result["velocity_mps"][0, frame] * toward) / range_m
        rows = np.vstack([np.c_[toward, 0 * toward], np.c_[turning, -toward]])
        rows /= np.sqrt(np.vstack([result["range_crlb_m2"][0, frame], result["velocity_crlb_m2s2"][0, frame]]))
        before = (
            0 if information is None else np.linalg.inv(transition @ np.linalg.inv(information) @ transition.T + noise)
        )
        information = before + rows.T @ rows
        np.testing.assert_allclose(
            result["target_position_pcrb_m2"][0, frame, 0], np.linalg.inv(information)[:2, :2], rtol=1e-5
        )


def test_the_designer_searches_first_and_is_then_told_estimates():
    told = []

    def designer(problem):
        told.append((problem.sensing.echo_gain, problem.sensing.receiver.range_m[:, 0]))
        return np.sqrt(problem.power_mw[:, None] / 65) * np.exp(-1j * np.angle(problem.response))

    result = run(
        WALKS | {"track.frames": 10, "track.search_every_frames": 6}, trials=1, designer=designer, save="design"
    )
    designed = ~result["searching"][0]
    assert np.flatnonzero(~designed).tolist() == [0, 6] and len(told) == 8
    np.testing.assert_allclose(np.abs(result["precoder"][0, ~designed]) ** 2, 10 / 64)
    gain, range_m = np.array(told).swapaxes(0, 1)
    true_m = result["range_m"][0, designed, :, 0]
    true_gain = 10 * result.scenario.numerology.wavelength_m**2 / ((4 * np.pi) ** 3 * true_m**4)
    assert np.abs(range_m - true_m).min() > 1e-6 and np.abs(range_m - true_m).max() < 0.6
    assert np.abs(gain / true_gain - 1).min() > 1e-6 and np.abs(gain / true_gain - 1).max() < 0.25
    assert not any("told the truth: it knows each" in one for one in result.summary["assumptions"])


def test_targets_enter_and_leave_with_their_rows_and_a_hidden_one_is_coasted(tmp_path):
    rows = [(t, 4 * t - 4, 1) for t in np.arange(0.1, 1.51, 0.02) if not 0.61 < t < 0.79]
    changes = {"targets.0.trajectory": way(tmp_path, *rows), "track.frames": 45, "design.max_ghosts": 0.01}
    result = run(changes, trials=3)
    there = [2 <= frame <= 30 and not 12 < frame < 16 for frame in range(45)]
    assert (result["present"][..., 0] == there).all()
    assert (result["target_track_id"][..., 0] == np.where(there, 0, -1)).all()
    assert ((result["track_id"] >= 0).sum(-1) == [2 <= frame <= 40 for frame in range(45)]).all()
    assert (result["searching"] == [not 2 < frame <= 41 for frame in range(45)]).all()
    np.testing.assert_allclose(result["gospa_m"][:, [0, 14, 35]], [[0, 50**0.5, 50**0.5]] * 3)
    tracks = result.summary["tracks"]
    assert (
        tracks["ghosts_per_frame"]["value"] == pytest.approx(13 / 45)
        and tracks["ghosts_per_frame"]["status"] == "missed"
    )
    assert tracks["targets"][0]["identity_switches"]["value"] == tracks["targets"][0]["time_to_confirm_s"]["value"] == 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("changes", [{}, {"targets.0.kind": "vehicle", "radar.antennas": 2} | FLAT])
def test_a_target_that_drives_through_a_device_gets_a_warning_and_keeps_its_track(changes):
    result = run(changes | {"track.frames": 18, "targets.0.position_m": [19, 0]})
    assert result["range_m"][0, 10, 0, 0] == 0 and (result["target_track_id"][:, -1] == 0).all()
    assert any(one.startswith("In frame") and "too near" in one for one in result.summary["warnings"])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_trajectory_may_begin_on_a_device_or_after_the_episode(tmp_path):
    changes = {"targets.0.trajectory": way(tmp_path, (0, 25, 0), (1, 5, 0)), "track.frames": 12}
    assert (run(changes)["target_track_id"][:, -1] >= 0).all()
    summary = run(changes | {"track.start_s": -5, "design.max_position_error_m": 1}).summary
    assert summary["verdict"]["status"] == "undecided" and any("is in no frame" in one for one in summary["warnings"])


@pytest.mark.parametrize("changes", [{}, FLAT])
def test_an_empty_scene_has_no_tracks(changes):
    result = run(changes | {"targets": [], "track.frames": 3})
    assert not result["gospa_m"].any() and (result["searching"] != bool(changes)).all()
    assert result.summary["tracks"]["targets"] == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"track.interval_s": 1e-4}, "would overlap"),
        ({"design.knowledge": "tracks"}, r"needs the table \[track\]"),
        ({"track.frames": 2, "targets.0.trajectory_id": 3}, "needs a table"),
        ({"track.frames": 2, "targets.0.trajectory": "none.csv"}, "does not exist"),
        (WALKS | {"targets.0.trajectory": "a.csv"}, "both say how it moves"),
        ({"track.frames": 2, "draws": {"track.interval_s": {"low": 1, "high": 2}}}, "cannot be drawn"),
    ],
)
def test_what_does_not_fit_is_refused(changes, words):
    with pytest.raises(linksim.InputError, match=words):
        run(changes)


@pytest.mark.long
@pytest.mark.parametrize("seed", [4, 9, 11])
def test_on_random_scenes_the_error_is_at_its_bound_and_the_covariance_is_honest(seed):
    for one in linksim.run(random_scene(seed), trials=60, workers=1).summary["tracks"]["targets"]:
        assert 0.9 < one["position"]["ratio"] < 1.2 and 0.9 < one["nees"]["value"] < 1.1


@pytest.mark.long
def test_two_targets_that_cross_keep_their_tracks():
    assert kept_share(run(crossing(90, 10, {}) | WIDE_BAND, trials=20)) >= 0.95


@pytest.mark.long
def test_designs_from_tracks_hold_the_limits_at_the_price_of_those_from_the_truth():
    changes = WALKS | {"track.frames": 25, "targets.0.velocity_mps": [1, 1], "design.max_velocity_mse_m2s2": 0.6}
    tracked, told = (run(changes | {"design.knowledge": one}, trials=60) for one in ("tracks", "truth"))
    squares = (tracked["velocity_estimate_mps"] - tracked["velocity_mps"])[:, 5:] ** 2
    assert 0.9 < squares.mean((0, 1)).max() / 0.6 < 1 + 3 * np.sqrt(2 / 1200)
    assert told["aircomp_mse"].mean() > 1.02 * told["aircomp_mse_without_limits"].mean()
    assert tracked["aircomp_mse"][:, 5:].mean() == pytest.approx(told["aircomp_mse"][:, 5:].mean(), rel=0.1)
