"""Work that an earlier release stored is still the same job, whatever keys and variables have come since."""

import collections
import contextlib
import json
import shutil
import tomllib

import h5py
import pytest
import tomli_w
from command import ROOT, assert_same_arrays, linksim_command
from pinned import DEFAULT_DESIGN

import linksim
from linksim import InputError, LinksimWarning
from linksim._experiment.running.corrections import corrections_since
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


def test_a_finished_dataset_of_the_default_design_is_complete_and_repeats(tmp_path):
    path = shutil.copy(FOLDER.with_name("release_1_1_0") / "dataset.h5", tmp_path)
    assert not linksim.dataset("paper", path, compression="gzip", **DEFAULT_DESIGN).summary["warnings"]
    assert_same_arrays(path, FOLDER.with_name("release_1_1_0") / "dataset.h5")
    checked = linksim.info(path, verify=3)["verification"]
    assert checked["passed"] and not checked["left_out"]


def test_the_command_that_made_a_file_under_an_earlier_default_finds_it_complete(tmp_path):
    path = shutil.copy(FOLDER / "plain-command.h5", tmp_path / "d.h5")
    command = "dataset", "paper", "--trials", 2, "--save", "none", "--out", path
    said = linksim_command(*command, cwd=tmp_path).stderr
    assert 'design.bound = "exact", which was the default in release 1.0.0' in said
    assert path.read_bytes() == (FOLDER / "plain-command.h5").read_bytes()
    for other, key in (("design.bound=receiver", "design.bound"), ("uplink.taps=3", "uplink.taps")):
        assert f"differs in {key}." in linksim_command(*command, "--set", other, cwd=tmp_path, expect=2).stderr


@pytest.mark.parametrize("stated", [{}, {"design.bound": "receiver"}])
def test_a_scenario_in_python_remembers_whether_it_stated_that_default(tmp_path, stated):
    path = shutil.copy(FOLDER / "plain-command.h5", tmp_path)
    scenario = linksim.load_scenario("paper", stated).replace({"trials": 5})
    with pytest.raises(InputError, match=r"design\.bound") if stated else pytest.warns(LinksimWarning, match="exact"):
        assert linksim.dataset(scenario, path, trials=2, save="none").scenario.design.bound == "exact"


def test_a_file_of_a_later_release_has_no_earlier_default(tmp_path):
    linksim.dataset("paper", tmp_path / "d.h5", trials=1, changes={"design.bound": "exact"})
    with pytest.raises(InputError, match=r"design\.bound"):
        linksim.dataset("paper", tmp_path / "d.h5", trials=1)


def test_verification_compares_what_was_not_corrected_and_says_what_it_left_out(tmp_path):
    path = shutil.copy(FOLDER / "many-devices.h5", tmp_path)
    checked = linksim.info(path, verify=1)["verification"]
    assert checked["passed"] and "aircomp_mse" in checked["corrected_since"]
    assert "From 25 devices on" in " ".join(linksim_command("info", path, "--verify", cwd=tmp_path).stdout.split())
    with h5py.File(path, "r+") as file:
        file["range_m"][0] += 1
    assert linksim.info(path, verify=1)["verification"]["differences"] == [{"trial": 0, "variable": "range_m"}]
    with h5py.File(path, "r+") as file:
        file.attrs["linksim_version"] = "1.1.0"
    assert {"trial": 0, "variable": "aircomp_mse"} in linksim.info(path, verify=1)["verification"]["differences"]


@pytest.mark.parametrize(
    ("changes", "corrected"),
    [
        ({}, set()),
        ({"radar.cancellation": "cooperative", "radar.false_alarm_rate": 0.1}, set()),
        ({"radar.cancellation": "cooperative", "design.method": "epa"}, {"feasible", "range_mse_predicted_m2"}),
        ({"radar.cancellation": "cooperative"}, {"feasible", "range_mse_predicted_m2", "precoder"}),
        ({"targets": [{}, {"position_m": [9, 9]}]}, {"feasible"}),
    ],
)
def test_only_what_a_correction_touches_is_left_out(changes, corrected):
    found = corrections_since("1.1.0", linksim.load_scenario("paper", changes))
    watched = {"feasible", "range_mse_predicted_m2", "precoder", "uplink_response"}
    assert {name for one in found for name in one.variables} & watched == corrected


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
        job["scenario"] = job["scenario"].replace('bound = "receiver"', 'bound = "exact"')
        job["saved variables"].remove("echo_snr_db")
    manifest.write_text(json.dumps(job))
    with pytest.warns(LinksimWarning, match="simulated again") if older else contextlib.nullcontext():
        assert len(make()["echo_snr_db"]) == 120
    assert (len(calls) - 100 == 120) == older
