"""Work that an earlier release stored is still the same job, whatever keys and variables have come since."""

import collections
import contextlib
import json
import shutil
import tomllib

import h5py
import pytest
import tomli_w
from command import ROOT, assert_same_arrays

import linksim
from linksim import InputError, LinksimWarning
from linksim._io.results.layout import VARIABLES

FOLDER = ROOT / "tests" / "fixtures" / "release_1_0_0"


@pytest.fixture
def stored(tmp_path):
    return shutil.copy(FOLDER / "dataset.h5", tmp_path)


def again(path, **options):
    return linksim.dataset(FOLDER / "dataset.h5", path, **{"compression": "gzip", **options})


def without_key(scenario, table, key):
    tree = tomllib.loads(scenario)
    del tree[table][key]
    return tomli_w.dumps(tree)


def test_a_finished_dataset_is_complete_opens_and_repeats(stored):
    assert again(stored).summary["trials"] == 3
    assert_same_arrays(stored, FOLDER / "dataset.h5")
    assert linksim.info(stored, verify=3)["verification"]["passed"]


def test_a_design_for_many_devices_repeats_with_the_search_that_made_it(tmp_path):
    path = shutil.copy(FOLDER / "many-devices.h5", tmp_path)
    assert linksim.info(path, verify=1)["verification"]["passed"]
    with h5py.File(path, "r+") as file:
        file.attrs["linksim_version"] = "1.1.0"
    assert not linksim.info(path, verify=1)["verification"]["passed"]


def test_a_key_that_the_file_does_not_know_counts_as_its_default(stored):
    with h5py.File(stored, "r+") as file:
        file.attrs["scenario"] = without_key(file.attrs["scenario"], "radar", "direct_taps")
    again(stored)
    with pytest.raises(InputError, match=r"differs in radar\.direct_taps"):
        again(stored, changes={"radar.direct_taps": 5})


def test_a_missing_variable_is_a_difference_only_if_the_file_could_have_had_it(stored, monkeypatch):
    with h5py.File(stored, "r+") as file:
        del file["aggregator"]
    with pytest.raises(InputError, match="differs in --save"):
        again(stored)
    monkeypatch.setitem(VARIABLES, "aggregator", VARIABLES["aggregator"]._replace(since="1.0.1"))
    with pytest.warns(LinksimWarning, match="lacks aggregator"):
        again(stored)


def test_an_old_file_with_values_that_were_wrong_says_so(tmp_path):
    options = {"trials": 2, "changes": {"radar.estimator": "matched", "radar.max_range_m": 200}}
    with h5py.File(path := linksim.dataset("paper", tmp_path / "d.h5", **options).path, "r+") as file:
        file.attrs["linksim_version"] = "1.0.0"
        file["range_estimate_m"][0] += 1
    with pytest.warns(LinksimWarning, match="range_estimate_m.* were corrected"):
        linksim.dataset("paper", path, **options)
    assert "range_estimate_m" in linksim.info(path, verify=2)["verification"]["corrected_since"]


def test_asking_for_less_or_more_still_differs(stored):
    for save in ("design", "design,samples,maps"):
        with pytest.raises(InputError, match="differs in --save"):
            again(stored, save=save)


def test_each_new_variable_says_which_release_added_it():
    released = set((FOLDER / "variables.txt").read_text().split())
    assert {name for name, variable in VARIABLES.items() if variable.since == "1.0.0"} == released


@pytest.mark.parametrize("older", [False, True])
def test_unfinished_work_is_finished_and_never_mixes_two_releases(tmp_path, older):
    class Stop(BaseException):
        pass

    calls = collections.deque()

    def designer(problem):
        calls.append(1)
        if len(calls) == 100:
            raise Stop
        return problem.response.conj() / 10

    def make():
        return linksim.dataset("paper", tmp_path / "d.h5", designer=designer, trials=120, workers=1)

    with pytest.raises(Stop):
        make()
    manifest = tmp_path / "d.h5.partial" / "job.json"
    job = json.loads(manifest.read_text())
    job["scenario"] = without_key(job["scenario"], "radar", "direct_taps")
    if older:
        job["linksim_version"] = "1.0.0"
        job["saved variables"].remove("echo_snr_db")
    manifest.write_text(json.dumps(job))
    with pytest.warns(LinksimWarning, match="simulated again") if older else contextlib.nullcontext():
        assert len(make()["echo_snr_db"]) == 120
    assert (len(calls) - 100 == 120) == older
