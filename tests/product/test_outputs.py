"""No output replaces what its job reads, nor unasked what linksim did not write."""

import shutil
from collections import namedtuple

import numpy as np
import pytest

import linksim
from linksim import InputError, LinksimWarning

QUICK = {"trials": 2, "workers": 1}
JOBS = {
    "run": lambda out, **more: linksim.run("paper", out, **QUICK, **more),
    "budget": lambda out, **more: linksim.budget("paper", out, **more),
    "sweep": lambda out, **more: linksim.sweep("paper", out, over={"uplink.taps": [1, 2]}, **QUICK, **more),
    "validate": lambda out, **more: linksim.validate("noise-only", out, snr_db=[0], trials=30, workers=1, **more),
    "calibrate": lambda out, **more: linksim.calibrate(
        "paper", out, changes={"design.max_velocity_mse_m2s2": 4}, trials=100, workers=1, **more
    ),
    "export": lambda out, **more: linksim.export("impaired-radio", out, **more),
}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.long
@pytest.mark.parametrize("job", JOBS)
def test_a_job_replaces_its_own_files_and_no_one_elses(tmp_path, job):
    JOBS[job](out := tmp_path / "out")
    JOBS[job](out)
    for name in contents(out):
        shutil.rmtree(other := tmp_path / "other", ignore_errors=True)
        other.mkdir()
        (other / name).write_text("mine")
        with pytest.raises(InputError, match=f"{name} exists, and linksim did not write it"):
            JOBS[job](other)
        assert contents(other) == {name: b"mine"}
    JOBS[job](other, overwrite=True)
    assert contents(other).keys() == contents(out).keys()


@pytest.mark.parametrize("overwrite", [False, True])
def test_no_input_is_replaced_under_any_name(tmp_path, overwrite):
    np.savetxt(readings := tmp_path / "readings.csv", np.arange(60).reshape(12, 5) % 7 + 0.5, delimiter=",")
    (link := tmp_path / "link.csv").symlink_to(readings)
    stored = linksim.design("paper", tmp_path / "design.h5", **QUICK).path
    run = linksim.run("paper", tmp_path / "run", **QUICK).path
    before = [file.read_bytes() for file in (readings, stored, run)]
    precoders = {"design.method": "file", "design.file": stored}
    for job in (
        lambda **more: linksim.run("paper", tmp_path, changes={"devices.data": "file", "readings.file": link}, **more),
        lambda **more: linksim.design("paper", stored, changes=precoders, **more),
        lambda **more: linksim.run(run, run.parent, **more),
        lambda **more: linksim.dataset(stored, stored, **more | {"overwrite": True}),
    ):
        with pytest.raises(InputError, match="this job reads it"):
            job(overwrite=overwrite, **QUICK)
    assert before == [file.read_bytes() for file in (readings, stored, run)]


@pytest.mark.long
def test_files_of_an_earlier_job_are_named_and_kept(tmp_path):
    JOBS["run"](tmp_path)
    (tmp_path / "validation.csv").write_text("mine")
    with pytest.warns(LinksimWarning, match="also holds results.h5, from an earlier job"):
        assert JOBS["sweep"](tmp_path).summary["warnings"]
    assert linksim.load(tmp_path).summary["trials"] == 2


def test_the_disk_must_hold_both_copies(tmp_path, monkeypatch):
    size = sum(linksim.dataset_size("paper", trials=4).values())
    for share, fits in ((1.9, False), (2.1, True)):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=share * size: namedtuple("Usage", "free")(free))
        if fits:
            linksim.dataset("paper", tmp_path / "d.h5", trials=4)
        else:
            with pytest.raises(InputError, match="with what lets the job resume"):
                linksim.dataset("paper", tmp_path / "d.h5", trials=4)
