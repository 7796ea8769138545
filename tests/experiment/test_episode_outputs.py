"""What is said and stored of episodes."""

import csv

import h5py
import numpy as np
import pytest
from command import ROOT, assert_same_arrays, linksim_command

import linksim
from linksim._experiment.statistics.means import EpisodeMean, Mean
from linksim._experiment.statistics.tracks import episode_counts

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
WALKS = {"track.frames": 6, "targets.0.process_noise_m2s3": 1, "targets.0.velocity_mps": [3, 2]}
FLAT = WALKS | {"design.method": "epa", "design.bound": "none"}


def test_intervals_are_those_of_the_episodes_means(rng):
    values = 1e6 + rng.normal(size=(12, 1, 3)) + 0.1 * rng.normal(size=(12, 20, 3))
    of_frames, of_episodes = EpisodeMean(20, 10), Mean()
    for block in (values[:5], values[5:]):
        of_frames.add(block.reshape(-1, 3))
    of_episodes.add(values.mean(1))
    np.testing.assert_allclose(of_frames.half_width(), of_episodes.half_width(), rtol=1e-6)


@pytest.mark.parametrize(("rate", "run"), [(0.02, 10), (0.1, 20), (0.05, 1)])
def test_the_interval_of_a_rate_covers_failures_that_come_in_runs(rate, run, rng):
    mean = EpisodeMean(40, 10)
    mean.add((rng.random((20, 40 // run, 2000)) < rate).repeat(run, 1).reshape(-1, 2000))
    for low, high in (mean.rate_interval(), mean.count_interval()):
        assert np.mean((low <= rate) & (rate <= high)) > 0.93 and np.median(high) < rate + 0.1 * np.sqrt(run * rate * 3)


def test_switches_and_waits_are_counted_through_gaps():
    ids = np.array([-1, -1, -1, 4, -1, 4, 6, -1, -1, 6, 2])[None, :, None]
    position_m = np.where(np.isin(np.arange(11), [0, 7]), np.nan, 0)[None, :, None, None]
    counts = episode_counts({"target_track_id": ids, "target_position_m": position_m}, 0.1)
    assert counts["identity_switches"] == 2 and counts["time_to_confirm_s"] == pytest.approx(0.15)


def test_the_networks_limit_judges_the_tracks():
    changes = FLAT | {"track.frames": 30, "design.judge": "network", "design.max_position_error_m": 0.22}
    changes |= {"targets.0.velocity_mps": [1, 0]}
    tracked = linksim.run("paper", changes=changes, trials=20, workers=1)
    single = linksim.run("paper", changes=changes | {"track": "none"}, trials=600, workers=1)
    assert (tracked.summary["verdict"]["status"], single.summary["verdict"]["status"]) == ("met", "missed")
    lone = linksim.run("paper", changes=changes, trials=1).summary
    assert lone["verdict"]["status"] == "undecided" and lone["tracks"]["gospa_m"]["low"] is None


def test_a_tracker_that_is_too_sure_is_named():
    changes = FLAT | {"track.frames": 25, "targets.0.process_noise_m2s3": 10, "track.process_noise_m2s3": 0.01}
    (remark, *_) = linksim.run("paper", changes=changes, trials=10, workers=1).summary["verdict"]["remarks"]
    assert "too sure" in remark and "track.process_noise_m2s3" in remark


def test_a_run_writes_format_2_with_its_reports_and_loads_again(tmp_path):
    changes = WALKS | {"draws": {"devices.power_dbm": {"low": 10, "high": 12}}, "devices.velocities_mps": [[0, 1]] * 5}
    result = linksim.run("paper", tmp_path / "run", changes=changes, trials=3, workers=1)
    assert not [one for one in result.summary["warnings"] if "could not be drawn" in one]
    with h5py.File(result.path) as file:
        assert file.attrs["format_version"] == 2 and file["drawn_devices_power_dbm"].shape == (3,)
        assert [axis[0].name for axis in file["track_position_m"].dims] == ["/trial", "/frame", "/track", "/axis"]
    loaded = linksim.load(tmp_path / "run")
    assert loaded.summary["verdict"] == result.summary["verdict"]
    assert loaded.summary["tracks"]["gospa_m"] == pytest.approx(result.summary["tracks"]["gospa_m"])
    assert loaded.to_xarray()["range_m"].dims == ("trial", "frame", "device", "target")
    with (tmp_path / "run" / "reports.csv").open() as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 3 * 6 * 5 and rows[-1] == {name: values[-1] for name, values in loaded.reports().items()}
    assert rows[-1]["range_m"] == result["range_estimate_m"][2, 5, 4, 0]
    assert (rows[-5]["time_s"], rows[-5]["device_y_m"], rows[-5]["device_vy_mps"]) == (0.25, 0.25, 1)
    assert loaded.save(tmp_path / "run.h5") and linksim.info(tmp_path / "run.h5", verify=2)["verification"]["identical"]
    assert linksim.info(linksim.run("paper", tmp_path / "one", trials=1).path)["format_version"] == 1


def test_a_dataset_gives_sequences_from_one_file_or_from_shards(tmp_path):
    options = {"changes": WALKS, "trials": 5, "save": "maps"}
    whole = linksim.dataset("paper", tmp_path / "whole.h5", workers=1, **options)
    linksim.dataset("paper", tmp_path / "shards", shard_trials=2, workers=2, **options)
    sequence = linksim.Dataset(tmp_path / "shards")[3]
    assert sequence["range_doppler_map"].shape[:2] == (6, 5)
    for name, values in sequence.items():
        np.testing.assert_array_equal(values, whole[name][3], err_msg=name)
    sizes = linksim.dataset_size("paper", **options)
    assert sizes == {name: whole[name].nbytes for name in whole}
    assert_same_arrays(whole.path, linksim.dataset("paper", tmp_path / "again.h5", workers=2, **options).path)


def test_a_sweep_pairs_episodes(tmp_path):
    over = {"design.knowledge": ["tracks", "truth"], "track.process_noise_m2s3": [1, 1000]}
    found = linksim.sweep("paper", tmp_path, over=over, changes=WALKS, trials=4, workers=1)
    assert (np.diff(found["tracked_position_mse_m2"]) > 0).all() and (tmp_path / "tracked_position_mse_m2.png").exists()
    assert found.summary["differences"][0]["trials"] == 4 and "gospa_m" in found.summary["differences"][0]
    assert "gospa_m" not in list(linksim.sweep("paper", over={"uplink.taps": [1, 2]}, trials=2, workers=1))


def test_readings_go_on_from_frame_to_frame(tmp_path, rng):
    np.savetxt(tmp_path / "own.csv", rng.normal(size=(9000, 5)), delimiter=",", header="a,b,c,d,e", comments="")
    changes = FLAT | {"devices.data": "file", "readings.file": tmp_path / "own.csv", "ofdm.symbols": 8}
    found = linksim.run("paper", changes=changes, trials=2, workers=1).readings()
    assert len(found["reading"]) == 9000 and found["error"].std() < 0.5 * found["mean"].std()


@pytest.mark.parametrize("command", ["design", "budget", "validate", "calibrate", "export", "coverage"])
def test_the_other_commands_refuse_episodes_by_name(command, tmp_path):
    grid = ["--x", "0:1:1", "--y", "0:1:1"] * (command == "coverage")
    done = linksim_command(command, "junction", "--out", "made", *grid, cwd=tmp_path, expect=2)
    assert f"{command} does not take a scenario with [track]" in " ".join(done.stderr.split())
    assert not list(tmp_path.iterdir())


def test_own_values_refuse_them_too_and_the_advice_works(tmp_path):
    with pytest.raises(linksim.InputError, match="AirComp does not take"):
        linksim.AirComp("junction")
    assert "Echo" in linksim_command("budget", "junction", "--set", "track=none", cwd=tmp_path).stdout


def test_the_stored_file_of_format_2_opens_and_repeats():
    path = ROOT / "tests" / "fixtures" / "format_2.h5"
    assert linksim.load(path).summary["tracks"]["frames"] == 4 and linksim.Dataset(path)[1]["precoder"].shape == (
        4,
        5,
        16,
    )
    assert linksim.info(path, verify=2)["verification"]["passed"]
