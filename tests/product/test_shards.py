"""Datasets in shards, and reading several files as one."""

import os
import pickle
import resource
import shutil
import signal

import h5py
import numpy as np
import pytest
from command import in_own_process, linksim_command, start, wait_until

import linksim
from linksim import InputError
from linksim._experiment.running.shards import shard_blocks
from linksim._experiment.running.workers import Workers
from linksim._job.extensions import Extensions
from linksim._job.job import Job

SMALL = {"design.method": "epa", "design.bound": "none", "ofdm.symbols": 8}


def make(out, trials=23, **options):
    return linksim.dataset("random-geometry", out, trials=trials, changes=SMALL, **{"workers": 1} | options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return make(tmp_path_factory.mktemp("whole") / "d.h5")


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    return make(tmp_path_factory.mktemp("sharded") / "set", shard_trials=5, workers=2).path.parent


def test_shards_hold_the_arrays_of_one_file(whole, sharded, tmp_path):
    assert sorted(file.name for file in sharded.iterdir()) == ["index.h5", *(f"shard-0000{i}.h5" for i in range(5))]
    loaded = linksim.load(sharded)
    joined = linksim.load(loaded.save(tmp_path / "joined.h5"))
    assert sorted(loaded) == sorted(whole) == sorted(joined)
    for name in whole:
        np.testing.assert_array_equal(loaded[name], whole[name], name)
        np.testing.assert_array_equal(joined[name], whole[name], name)
    assert loaded.summary["aircomp"]["mse"] == pytest.approx(whole.summary["aircomp"]["mse"])
    for path, trials in ((sharded, [0, 11, 22]), (sharded / "shard-00001.h5", [5, 7, 9])):
        check = linksim.info(path, verify=3)["verification"]
        assert check["identical"] and check["trials"] == trials
    assert linksim.info(sharded)["variables"] == linksim.info(whole.path)["variables"]


@pytest.mark.long
@pytest.mark.parametrize(
    "index",
    [7, -1, slice(None), slice(3, 17), slice(20, 2, -3), slice(5, 5), [22, 0, 4, 4, -2], [], np.arange(23) % 3 == 0],
    ids=str,
)
def test_indexing_is_numpys(whole, sharded, index):
    for path in (whole.path, sharded, sorted(sharded.glob("shard-*"))):
        trials = pickle.loads(pickle.dumps(linksim.Dataset(path, ["radar_samples", "aircomp_mse"])))
        for name, values in trials[index].items():
            np.testing.assert_array_equal(values, whole[name][index], strict=True)


@pytest.mark.parametrize("index", [23, [0, 23], [-24], [0.5], [[0]], [True, False]], ids=str)
def test_a_bad_index(sharded, index):
    with pytest.raises(IndexError):
        linksim.Dataset(sharded)[index]


def test_several_files_are_one_unless_they_differ_and_shared_trials_get_a_warning(whole, tmp_path):
    other = make(tmp_path / "other.h5", 3, split="test", save="samples")
    both = linksim.Dataset([whole.path, other.path], "data")
    np.testing.assert_array_equal(both[21:]["data"], np.concatenate([whole["data"][21:], other["data"]]))
    with pytest.raises(InputError, match=r"other\.h5 has no variable"):
        linksim.Dataset([whole.path, other.path])
    with pytest.raises(InputError, match=r"data is complex64 \(5, 50, 64\)"):
        linksim.Dataset([whole.path, linksim.dataset("paper", tmp_path / "p.h5", trials=1).path], "data")
    with pytest.warns(linksim.LinksimWarning, match="one seed and split"):
        linksim.Dataset([whole.path, make(tmp_path / "first.h5", 2).path])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda folder: (folder / "shard-00004.h5").unlink(), "lacks 1 of its 5 shards, starting with shard-00004"),
        (lambda folder: shutil.copy(folder / "shard-00000.h5", folder / "shard-00001.h5"), "another place"),
        (lambda folder: os.truncate(folder / "shard-00002.h5", 9000), "shard-00002.h5"),
    ],
)
def test_a_missing_or_wrong_shard_is_an_error(sharded, tmp_path, damage, words):
    damage(folder := shutil.copytree(sharded, tmp_path / "set"))
    for read in (linksim.Dataset, linksim.load, linksim.info):
        with pytest.raises(InputError, match=words):
            read(folder)


def without_data(path):
    with h5py.File(path, "r+") as file:
        del file["data"]


@pytest.mark.parametrize("names", [["shard-00000.h5"], ["shard-00002.h5", "shard-00004.h5"], ["index.h5"]], ids=str)
@pytest.mark.parametrize("damage", [os.unlink, lambda f: os.truncate(f, 9000), lambda f: f.write_bytes(bytes(5000))])
def test_the_same_command_makes_only_what_is_lost_again(whole, sharded, tmp_path, names, damage):
    folder = shutil.copytree(sharded, tmp_path / "set")
    for name in names:
        damage(folder / name)
    others = {file: file.stat() for file in folder.glob("shard-*") if file.name not in names}
    with pytest.warns(linksim.LinksimWarning, match=f"{len(others)} of its 5 shards are kept"):
        make(folder, shard_trials=5)
    assert all((file.stat().st_ino, file.stat().st_mtime_ns) == (s.st_ino, s.st_mtime_ns) for file, s in others.items())
    assert {file.name for file in folder.iterdir()} == {file.name for file in sharded.iterdir()}
    for name in ("radar_samples", "aircomp_mse"):
        np.testing.assert_array_equal(linksim.load(folder)[name], whole[name])


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_a_repair_is_of_that_very_dataset_and_replaces_no_sound_file(whole, sharded, tmp_path):
    folder = shutil.copytree(sharded, tmp_path / "set")
    without_data(folder / "shard-00000.h5")
    with pytest.raises(InputError, match="differs in seed"):
        make(folder, shard_trials=5, seed=9)
    np.testing.assert_array_equal(make(folder, shard_trials=5)["data"], whole["data"])
    shutil.copy(folder / "shard-00000.h5", folder / "shard-00001.h5")
    with pytest.raises(InputError, match="another place"):
        make(folder, shard_trials=5)
    (folder / "shard-00001.h5").unlink()
    for path in folder.iterdir():
        with h5py.File(path, "r+") as file:
            file.attrs["linksim_version"] = "1.1.0"
    with pytest.raises(InputError, match=r"only linksim 1\.1\.0"):
        make(folder, shard_trials=5)


def test_a_damaged_index_does_not_let_another_job_replace_the_shards(sharded, tmp_path):
    folder = shutil.copytree(sharded, tmp_path / "set")
    os.truncate(folder / "index.h5", 9000)
    with pytest.raises(InputError, match="not this job's"):
        make(folder, shard_trials=5, seed=9)
    assert all(file.read_bytes() == (folder / file.name).read_bytes() for file in sharded.glob("shard-*"))


def test_a_finished_folder_is_kept_unless_it_is_overwritten(sharded, tmp_path):
    folder = shutil.copytree(sharded, tmp_path / "set")
    (folder / "notes.txt").write_text("mine")
    before = (folder / "shard-00000.h5").stat().st_mtime_ns
    make(folder, shard_trials=5)
    assert (folder / "shard-00000.h5").stat().st_mtime_ns == before
    with pytest.raises(InputError, match="differs in --shard-trials"):
        make(folder, shard_trials=12)
    make(folder, shard_trials=12, overwrite=True)
    assert sorted(file.name for file in folder.iterdir()) == [
        "index.h5",
        "notes.txt",
        "shard-00000.h5",
        "shard-00001.h5",
    ]
    with pytest.raises(InputError, match="--shard-trials must be"):
        make(folder, shard_trials=0)


@pytest.mark.long
def test_shards_survive_a_kill_and_a_full_disk(tmp_path):
    flags = "dataset", "paper", "--out", "set", "--trials", 900, "--shard-trials", 20, "--set", "design.method=epa"

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    def finished():
        return sorted(tmp_path.glob("set.partial/shards-*/shard-*.h5"))

    process = start(*flags, "--workers", 2, cwd=tmp_path)
    wait_until(lambda: len(finished()) >= 3, process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    damaged, kept, *_ = finished()
    os.truncate(damaged, 5000)
    written = kept.stat().st_mtime_ns
    with pytest.raises(InputError, match="unfinished"):
        linksim.Dataset(tmp_path / "set")
    assert "Finished shards are kept" in in_own_process(*flags, cwd=tmp_path, expect=2, preexec_fn=small_disk).stderr
    assert "Resuming" in linksim_command(*flags, cwd=tmp_path).stderr
    assert (tmp_path / "set" / kept.name).stat().st_mtime_ns == written
    assert [file.name for file in tmp_path.iterdir()] == ["set"] and len(list((tmp_path / "set").iterdir())) == 46
    unbroken = linksim.run("paper", trials=900, changes={"design.method": "epa"}, save="uplink_samples")
    np.testing.assert_array_equal(linksim.load(tmp_path / "set")["uplink_samples"], unbroken["uplink_samples"])


def test_a_worker_that_cannot_see_the_folder_says_so(tmp_path):
    job = Job.prepare(linksim.load_scenario("paper"), Extensions())
    with pytest.raises(InputError, match="a worker cannot see"):
        next(shard_blocks(job, tmp_path / "elsewhere", 2, "none", Workers(1), lambda *_: None))
