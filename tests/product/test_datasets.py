import collections
import functools
import multiprocessing
import os
import resource
import shutil
import signal
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
import pytest
from command import ROOT, assert_same_arrays, in_own_process, linksim_command, start, wait_until

import linksim
from linksim import InputError

FLAGS = "--trials", 600, "--set", "design.method=epa"
OPTIONS = {"trials": 600, "changes": {"design.method": "epa"}}
DATASET = "dataset", "paper", "--out", "d.h5", *FLAGS


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return linksim.dataset("paper", tmp_path_factory.mktemp("whole") / "d.h5", workers=1, **OPTIONS).path


def interrupt(arguments, folder, partial, number, group=True):
    process = start(*arguments, cwd=folder)
    wait_until(lambda: len(list((folder / partial).glob("*.npz"))) >= 2, process)
    (os.killpg if group else os.kill)(process.pid, number)
    errors = process.communicate(timeout=60)[1]  # returns only when the workers have gone too
    assert process.returncode in (-number, 128 + number)
    assert "Traceback" not in errors


@pytest.mark.long
@pytest.mark.parametrize(("number", "group"), [(signal.SIGKILL, False), (signal.SIGINT, True)])
def test_an_interrupted_dataset_resumes_with_any_workers(tmp_path, unbroken, number, group):
    interrupt((*DATASET, "--workers", 2), tmp_path, "d.h5.partial", number, group)
    assert not (tmp_path / "d.h5").exists()
    with pytest.raises(InputError, match=r"differs in seed.*--overwrite"):
        linksim.dataset("paper", tmp_path / "d.h5", seed=2, **OPTIONS)
    damaged = min((tmp_path / "d.h5.partial").glob("*.npz"))
    with damaged.open("r+b") as file:
        file.seek(damaged.stat().st_size // 2)
        file.write(b"rot!")
    assert "Resuming" in linksim_command(*DATASET, "--workers", 1, cwd=tmp_path).stderr
    assert_same_arrays(tmp_path / "d.h5", unbroken)
    assert [file.name for file in tmp_path.iterdir()] == ["d.h5"]


@pytest.mark.long
def test_a_dataset_resumes_after_the_disk_fills(tmp_path, unbroken):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000_000, 60_000_000))

    assert "Finished trials are kept" in in_own_process(*DATASET, cwd=tmp_path, expect=2, preexec_fn=small_disk).stderr
    assert not (tmp_path / "d.h5").exists()
    linksim.dataset("paper", tmp_path / "d.h5", **OPTIONS)
    assert_same_arrays(tmp_path / "d.h5", unbroken)


def test_saved_trials_are_not_simulated_again_and_a_changed_input_file_is_refused(tmp_path, rng):
    class Stop(BaseException):
        pass

    calls = collections.deque()

    def designer(problem):
        calls.append(1)
        if len(calls) == 120:
            raise Stop
        return problem.response * 0

    def make():
        changes = {"uplink.model": "file", "uplink.file": tmp_path / "h.npy", "uplink.domain": "taps"}
        return linksim.dataset("paper", tmp_path / "d.h5", changes=changes, designer=designer, trials=150, workers=1)

    taps = rng.normal(size=(5, 4)) + 1j
    np.save(tmp_path / "h.npy", taps)
    with pytest.raises(Stop):
        make()
    np.save(tmp_path / "h.npy", 2 * taps)
    with pytest.raises(InputError, match=r"the contents of uplink\.file"):
        make()
    np.save(tmp_path / "h.npy", taps)
    calls.clear()
    assert len(make()["aircomp_mse"]) == 150
    assert len(calls) < 60


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (("run", "paper", "--trials", 4000), "results.h5"),
        (("sweep", "paper", "--over", "seed=1:4:1", "--trials", 900), "sweep.h5"),
    ],
)
def test_runs_and_sweeps_resume_too(tmp_path, arguments, file):
    arguments = *arguments, "--set", "design.method=epa"
    interrupt((*arguments, "--out", "broken", "--workers", 1), tmp_path, "broken.partial", signal.SIGKILL)
    assert not (tmp_path / "broken").exists()
    assert "Resuming" in linksim_command(*arguments, "--out", "broken", cwd=tmp_path).stderr
    linksim_command(*arguments, "--out", "whole", cwd=tmp_path)
    assert_same_arrays(tmp_path / "broken" / file, tmp_path / "whole" / file)
    assert (tmp_path / "broken" / "summary.json").read_bytes() == (tmp_path / "whole" / "summary.json").read_bytes()


@pytest.mark.long
def test_a_second_writer_is_turned_away(tmp_path, unbroken):
    first = start(*DATASET, "--workers", 1, cwd=tmp_path)
    wait_until(lambda: any((tmp_path / "d.h5.partial").glob("*.npz")), first)
    first.send_signal(signal.SIGSTOP)
    with pytest.raises(InputError, match="another linksim is writing"):
        linksim.dataset("paper", tmp_path / "d.h5", overwrite=True, trials=1)
    first.send_signal(signal.SIGCONT)
    first.communicate(timeout=120)
    assert_same_arrays(tmp_path / "d.h5", unbroken)


def test_nothing_is_overwritten_unasked(tmp_path):
    path = linksim.dataset("paper", tmp_path / "results.h5", trials=2).path
    before = path.stat().st_mtime_ns
    linksim.dataset("paper", path, trials=2)
    for other in ({"trials": 3}, {"trials": 2, "save": "design"}):
        with pytest.raises(InputError, match="finished dataset that differs"):
            linksim.dataset("paper", path, **other)
    for command, out in ((linksim.design, path), (linksim.run, tmp_path)):
        with pytest.raises(InputError, match="--overwrite"):
            command("paper", out, trials=2)
    assert path.stat().st_mtime_ns == before
    assert len(linksim.dataset("paper", path, trials=3, overwrite=True)["aircomp_mse"]) == 3
    (tmp_path / "thesis.h5").write_text("mine")
    with pytest.raises(InputError, match="not a dataset"):
        linksim.dataset("paper", tmp_path / "thesis.h5", trials=2)


SHARE = 1.0


def flat(problem, scale=1.0):
    return np.full((5, 64), 0.1 * scale * SHARE)


def test_a_changed_function_is_refused(tmp_path, monkeypatch):
    def make(designer):
        return linksim.dataset("paper", tmp_path / "d.h5", trials=1, designer=designer)

    make(functools.partial(flat, scale=0.5))
    make(functools.partial(flat, scale=0.5))
    with pytest.raises(InputError, match="differs in extensions"):
        make(functools.partial(flat, scale=0.6))
    monkeypatch.setitem(globals(), "SHARE", 0.5)
    with pytest.raises(InputError, match="differs in extensions"):
        make(functools.partial(flat, scale=0.5))


def test_fields_chunks_compression_and_the_size_in_advance(tmp_path):
    options = {"save": "maps,radar_grid", "trials": 12}
    path = linksim.dataset("random-geometry", tmp_path / "d.h5", compression="gzip", **options).path
    with h5py.File(path) as file:
        assert {name: file[name].nbytes for name in file if not file[name].is_scale} == linksim.dataset_size(
            "random-geometry", **options
        )
        assert "radar_samples" not in file
        assert (file["radar_grid"].chunks, file["radar_grid"].compression) == ((1, 4, 50, 64), "gzip")
        assert file["drawn_targets_0_rcs_m2"].attrs["units"] == "m^2"
        peak = np.unravel_index(file["range_doppler_map"][0, 0].argmax(), (100, 33))
        assert file["map_range"][peak[1]] == pytest.approx(file["range_m"][0, 0, 0], abs=7.5)
    with pytest.raises(InputError, match="maps share their axes"):
        linksim.dataset_size("paper", save="maps", changes={"draws.ofdm.carrier_hz": {"low": 2e9, "high": 6e9}})
    with pytest.raises(InputError, match="TB"):
        linksim.dataset("paper", tmp_path / "huge.h5", trials=10**9)


def test_verification_finds_a_changed_value(tmp_path):
    path = linksim.dataset("paper", tmp_path / "d.h5", trials=9).path
    assert "bit for bit" in linksim_command("info", path, "--verify", cwd=tmp_path).stdout
    with h5py.File(path, "r+") as file:
        file["radar_samples"][8, 2, 100] *= -1
    assert "radar_samples in trial 8" in linksim_command("info", path, "--verify", cwd=tmp_path, expect=1).stdout


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_reader_works_in_worker_processes(unbroken, method):
    reader = linksim.Dataset(unbroken, ["radar_samples", "range_m"])
    assert (len(reader), set(reader[-1])) == (600, {"radar_samples", "range_m"})
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool,
        h5py.File(unbroken) as file,
    ):
        for trial, item in zip([5, 599, 0], pool.map(reader.__getitem__, [5, 599, 0]), strict=True):
            np.testing.assert_array_equal(item["radar_samples"], file["radar_samples"][trial])
    with pytest.raises(IndexError):
        reader[600]


FIXTURE = ROOT / "tests" / "fixtures" / "format_1.h5"


def test_a_file_of_format_1_opens_whole_and_its_trials_repeat():
    result = linksim.load(FIXTURE)
    with h5py.File(FIXTURE) as file:
        assert file.attrs["format_version"] == 1
        for name, values in linksim.Dataset(FIXTURE)[1].items():
            np.testing.assert_array_equal(values, file[name][1])
            np.testing.assert_array_equal(result.to_xarray()[name], file[name])
    assert result.summary["trials"] == 2
    assert linksim.info(FIXTURE, verify=2)["verification"]["passed"]


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    for reader in (linksim.load, linksim.info, linksim.Dataset, linksim.load_scenario):
        with pytest.raises(InputError, match=r"version is 3.*Upgrade"):
            reader(path)


def test_a_dataset_without_a_suffix_is_found_complete_and_verified(tmp_path):
    for _ in range(2):
        assert linksim.dataset("paper", tmp_path / "train", trials=2, workers=1).summary["trials"] == 2
    assert linksim.load_scenario(tmp_path / "train").trials == 2
