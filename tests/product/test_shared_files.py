"""No job destroys what it reads, two jobs share an output safely, and a reader notices what changed under it."""

import multiprocessing
import os
import pickle
import shutil
from contextlib import nullcontext

import numpy as np
import pytest

import linksim
from linksim import InputError, LinksimWarning

SMALL = {"design.method": "epa", "design.bound": "none", "ofdm.symbols": 4}


def make(out, trials=3, changes=None, scenario="paper", **options):
    return linksim.dataset(scenario, out, trials=trials, changes=SMALL | (changes or {}), workers=1, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("role", ["channels", "a link to them", "scenario"])
def test_a_surplus_shard_that_the_job_reads_is_not_removed(tmp_path, role):
    shard = make(tmp_path / "set", shard_trials=1).path.with_name("shard-00002.h5")
    (link := tmp_path / "link.h5").symlink_to(shard)
    reads = {"changes": {"uplink.model": "file", "uplink.file": str(shard if role == "channels" else link)}}
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"shard-00002\.h5 would be removed, and this job reads it"):
        make(
            tmp_path / "set",
            1,
            shard_trials=1,
            overwrite=True,
            **({"scenario": shard} if role == "scenario" else reads),
        )
    assert contents(tmp_path) == before and not (tmp_path / "set" / ".partial").exists()


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(("out", "workspace"), [("d.h5", "d.h5.partial"), ("run", "run/.partial")])
def test_nor_is_a_file_in_its_workspace(tmp_path, rng, out, workspace, overwrite):
    (tmp_path / workspace).mkdir(parents=True)
    (tmp_path / workspace / "lock").touch()
    np.savez(path := tmp_path / workspace / "h.npz", rng.normal(size=(5, 3)) + 1j)
    changes = SMALL | {"uplink.model": "file", "uplink.domain": "taps", "uplink.file": str(path)}
    before, command = contents(tmp_path), linksim.dataset if out == "d.h5" else linksim.run
    with pytest.raises(InputError, match="would be removed with"):
        command("paper", tmp_path / out, trials=2, changes=changes, overwrite=overwrite)
    assert contents(tmp_path) == before


def test_a_result_is_not_saved_over_one_of_its_own_shards(tmp_path):
    result = make(tmp_path / "set", shard_trials=2)
    with pytest.raises(InputError, match="this job reads it"):
        result.save(tmp_path / "set" / "shard-00001.h5", overwrite=True)


def write_in_step(folder, barrier, messages, rounds):
    make(folder / f"warm-{os.getpid()}.h5")
    for number in range(rounds):
        barrier.wait()
        try:
            make(folder / f"set{number}", shard_trials=2) if number % 2 else make(folder / f"set{number}.h5")
        except InputError as error:
            messages.put(str(error))


@pytest.mark.long
def test_two_jobs_on_one_output_finish_it_or_name_each_other(tmp_path):
    context, rounds = multiprocessing.get_context("spawn"), 16
    barrier, messages = context.Barrier(2, timeout=300), context.SimpleQueue()
    jobs = [
        context.Process(target=exec, args=(program(tmp_path), {"shared": (barrier, messages, rounds)})) for _ in "ab"
    ]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0, 0]
    while not messages.empty():
        assert "another linksim is writing" in messages.get()
    assert not list(tmp_path.rglob("*.partial"))
    assert [len(linksim.Dataset(path)) for path in tmp_path.glob("set*")] == [3] * rounds


def program(folder):
    """A spawned process cannot import this module by pytest's name for it."""
    return (
        f"import pathlib, runpy; runpy.run_path({__file__!r})['write_in_step'](pathlib.Path({str(folder)!r}), *shared)"
    )


def models(*words):
    return {"draws": {"uplink.model": {"distribution": "choice", "values": list(words)}}}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("first", "second", "variable", "words"),
    [
        (models("rayleigh", "tdl-a"), models("tdl-d", "rayleigh"), "drawn_uplink_model", "0 is tdl-d, 1 is rayleigh"),
        (models("rayleigh", "tdl-a"), models("rayleigh", "tdl-a", "tdl-d"), "drawn_uplink_model", None),
        ({}, {"ofdm.carrier_hz": 2.4e9}, "range_doppler_map", "The axis map_velocity"),
        ({}, {"ofdm.spacing_hz": 120e3, "radar.noise_figure_db": 7}, "radar_samples", "the spacing is 120000 Hz"),
        ({}, {"ofdm.carrier_hz": 2.4e9}, "range_m", None),
    ],
)
def test_files_whose_labels_or_axes_differ_in_meaning_get_a_warning(tmp_path, first, second, variable, words):
    files = [make(tmp_path / "a.h5", 2, first, save="maps,samples").path]
    files += [make(tmp_path / "b", 2, second, save="maps,samples", split="b", shard_trials=1).path]
    with pytest.warns(LinksimWarning, match=words) if words else nullcontext():
        assert len(linksim.Dataset(files, variable)) == 4


@pytest.mark.parametrize("shard_trials", [None, 2])
def test_a_file_that_is_replaced_under_a_reader_is_an_error_in_every_process(tmp_path, shard_trials):
    out = tmp_path / ("set" if shard_trials else "set.h5")
    make(out, shard_trials=shard_trials)
    opened = linksim.Dataset(out, "data")
    before = opened[0]["data"]
    make(out, shard_trials=shard_trials, overwrite=True)
    np.testing.assert_array_equal(opened[0]["data"], before)  # the same trials again do no harm
    make(out, shard_trials=shard_trials, overwrite=True, split="test")
    for read in (lambda: opened[0], lambda: pickle.loads(pickle.dumps(opened))[:2]):
        with pytest.raises(InputError, match="was replaced"):
            read()


def test_a_file_that_is_open_can_still_be_read_after_it_is_deleted(tmp_path):
    opened = linksim.Dataset(make(tmp_path / "in" / "set.h5").path, "data")
    before = opened[1]["data"]
    shutil.rmtree(tmp_path / "in")
    np.testing.assert_array_equal(opened[1]["data"], before)
