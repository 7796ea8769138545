"""Named functions, their parameters, paired differences, and saving and loading."""

import csv
import json
import shutil

import numpy as np
import pytest
from command import ROOT, assert_same_arrays, linksim_command
from matplotlib import image
from scipy import stats

import linksim
from linksim import InputError

OPTIONS = {"trials": 12, "workers": 1}
SOURCE = """
def flat(problem, share=1.0):
    return (share * problem.power_mw[:, None] / 64) ** 0.5 * problem.response.conj() / abs(problem.response)

def faint(problem):
    return 0.01 * problem.response.conj()
"""
exec(SOURCE, functions := {})
flat, faint = functions["flat"], functions["faint"]


@pytest.mark.long
def test_named_designers_and_their_parameters_in_one_sweep(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    named = "--designer", "flat=mine.py:flat", "--designer", "faint=mine.py:faint"
    over = "--over", "design.method=flat,faint,epa", "--over", "design.parameters.share=0.25,1"
    linksim_command("sweep", "paper", *named, *over, "--trials", 12, "--out", "s", cwd=tmp_path)
    stored = linksim.load(tmp_path / "s")
    (quarter, full), (faint_one, faint_other), (epa, _) = stored["aircomp_mse"]
    assert full == pytest.approx(epa, rel=1e-5) and quarter > full and faint_one == faint_other != epa
    assert stored.to_xarray()["design_method"].values.tolist() == ["flat", "faint", "epa"]
    assert set(linksim.info(tmp_path / "s")["extensions"]) == {"designer flat", "designer faint"}
    assert "flat less faint" in (tmp_path / "s" / "report.html").read_text("utf-8")
    twice = "--designer", "a=mine.py:flat", "--designer", "a=mine.py:faint"
    assert "the name a twice" in linksim_command("run", "paper", *twice, cwd=tmp_path, expect=2).stderr


def test_a_function_that_is_passed_and_not_chosen_gets_a_warning(tmp_path):
    with pytest.warns(linksim.LinksimWarning, match="never used"):
        passed = linksim.design("paper", designer=flat, changes={"design.method": "epa"}, trials=2)
    plain = linksim.design("paper", changes={"design.method": "epa"}, trials=2)
    np.testing.assert_array_equal(passed["precoder"], plain["precoder"])
    with pytest.warns(linksim.LinksimWarning, match="designer b .* never used"):
        linksim.sweep("paper", over={"design.method": ["a"]}, designer={"a": flat, "b": faint}, trials=2)

    (tmp_path / "mine.py").write_text(SOURCE)
    repeated = "--designer", "mine.py:flat", "--designer", "mine.py:faint", "--trials", 2, "--out", "d.h5"
    assert "only the last function is used" in linksim_command("design", "paper", *repeated, cwd=tmp_path).stderr
    last = linksim.design("paper", designer=faint, trials=2)
    np.testing.assert_array_equal(linksim.load(tmp_path / "d.h5")["precoder"], last["precoder"])


def test_a_run_carries_the_names_and_opens_without_the_functions(tmp_path):
    def fixed(samples, sent, ofdm, disturbance_mw, *, range_m=1.0):
        return range_m, 0

    def rays(rng, devices, ofdm, **settings):
        return linksim.Paths(np.full((devices, 1), settings["gain"]), 0)

    own = {"designer": {"flat": flat}, "estimator": {"fixed": fixed}, "channel": {"tdl-mine": rays}}
    changes = {"radar.parameters.range_m": 7, "uplink.parameters": {"gain": 2}}
    linksim.run("paper", tmp_path, changes=changes, save="design", **own, **OPTIONS)
    stored = linksim.load(tmp_path)
    assert [stored.summary[name] for name in ("method", "estimator", "channel")] == ["flat", "fixed", "tdl-mine"]
    assert (stored["range_estimate_m"] == 7).all() and np.allclose(stored["uplink_response"], 2)
    assert linksim.info(tmp_path, verify=2, **own)["verification"]["identical"]
    with pytest.raises(InputError, match="--designer flat=FILE"):
        linksim.run(stored.path, estimator=own["estimator"], channel=own["channel"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"designer": {"epa": flat}}, "built-in"),
        ({"designer": {"a,b": flat}}, "cannot name"),
        ({"designer": {"inf": flat}}, "cannot name"),
        ({"designer": {"a": 3}}, "must be a function"),
        ({"designer": flat, "changes": {"design.parameters.shar": 1}}, "Did you mean share"),
        ({"designer": flat, "changes": {"design.parameters.problem": 1}}, "no designer that you passed"),
        ({"designer": flat, "changes": {"design.parameters.share": object()}}, "numbers, text and lists"),
        ({"estimator": {"a": flat}, "changes": {"design.method": "a", "radar.estimator": "a"}}, "--designer a="),
    ],
)
def test_what_cannot_be_meant_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        linksim.sweep("paper", over={"seed": [1]}, **options)


def test_a_parameter_without_a_function_gets_a_warning():
    with pytest.warns(linksim.LinksimWarning, match="design.parameters has no effect"):
        linksim.design("paper", changes={"design.parameters.share": 1}, trials=1)


@pytest.mark.long
def test_differences_are_the_paired_t_intervals_of_the_separate_runs(tmp_path):
    methods, options = ["opas", "two-phase", "optimal"], {"trials": 60, "workers": 1}
    sweep = linksim.sweep("paper", tmp_path, over={"uplink.taps": [2, 8], "design.method": methods}, **options)
    pairs = sweep.summary["differences"]
    assert len(pairs) == 6 and (pairs[-1]["first"], pairs[-1]["second"], pairs[-1]["at"]) == (
        *methods[1:],
        {"uplink.taps": 8},
    )
    runs = [linksim.run("paper", changes={"design.method": method}, **options) for method in methods[1:]]
    for name, of_run in (
        ("aircomp_mse", lambda run: run["aircomp_mse"]),
        ("range_mse_m2", lambda run: ((run["range_estimate_m"] - run["range_m"]) ** 2).mean((1, 2))),
    ):
        expected = stats.ttest_rel(*map(of_run, runs)).confidence_interval()
        assert (pairs[-1][name]["low"], pairs[-1][name]["high"]) == pytest.approx(expected)
    separate = (sweep["aircomp_mse_high"] - sweep["aircomp_mse_low"])[1, 2]
    assert pairs[-1]["aircomp_mse"]["high"] - pairs[-1]["aircomp_mse"]["low"] < separate / 2
    row = list(csv.DictReader((tmp_path / "sweep_differences.csv").read_text().splitlines()))[-1]
    assert float(row["aircomp_mse_low"]) == pairs[-1]["aircomp_mse"]["low"]


def test_with_detection_a_pair_is_compared_on_what_both_found():
    def shy(samples, sent, ofdm, disturbance_mw):
        found = linksim.blocks.estimate_target(samples, sent, ofdm, disturbance_mw)
        return ([found.range_m + 2], [found.velocity_mps]) if samples[0].real > 0 else ([], [])

    changes = {"targets.0.presence": 0.7, "design.method": "epa"}
    sweep = linksim.sweep(
        "paper", over={"radar.estimator": ["shy", "ml"]}, estimator={"shy": shy}, changes=changes, trials=40, workers=1
    )
    (pair,) = sweep.summary["differences"]
    assert pair["range_mse_m2"]["low"] < 4 < pair["range_mse_m2"]["high"] < 5
    assert pair["miss_rate"]["value"] == pytest.approx(sweep["miss_rate"][0].mean() - sweep["miss_rate"][1].mean())


@pytest.mark.long
def test_a_sweeps_figures_fit_a_column_and_show_the_limits(tmp_path):
    over = {"design.method": ["epa", "sca", "optimal"], "devices.power_dbm": [10, 15]}
    sweep = linksim.sweep("paper", tmp_path, over=over, changes={"design.max_range_mse_m2": 0.5}, **OPTIONS)
    assert image.imread(tmp_path / "range_mse_m2.png").shape[1] == 3.5 * 300
    ax = sweep.plot("range_mse_m2")
    lines = {line.get_label(): line for line in ax.lines}
    assert ax.get_xlabel() == "Transmit power (dBm)" and list(lines["Limit"].get_ydata()) == [0.5, 0.5]
    assert len({lines[method].get_marker() for method in over["design.method"]}) == 3


def test_results_in_memory_are_saved_as_if_they_had_been_written(tmp_path):
    options = OPTIONS | {"save": "design", "designer": flat, "changes": {"uplink.taps": 4}}
    result, written = linksim.run("paper", **options), linksim.run("paper", tmp_path / "direct", **options)
    for path in (result.save(tmp_path / "saved"), result.save(tmp_path / "one.h5")):
        assert_same_arrays(path, written.path)
        assert linksim.load(path).summary == linksim.load(written.path).summary
    assert json.loads((tmp_path / "saved" / "summary.json").read_text()) == result.summary
    assert (tmp_path / "saved" / "report.html").exists()
    (tmp_path / "mine.h5").write_text("mine")
    for path in (tmp_path / "mine.h5", linksim.dataset("paper", tmp_path / "d.h5", trials=1).path):
        with pytest.raises(InputError, match="overwrite"):
            result.save(path)


@pytest.mark.long
def test_a_sweep_is_saved_and_loaded_whole(tmp_path):
    over = {"design.method": ["epa", "optimal"], "radar.noise_dbm": [-np.inf, -115]}
    sweep = linksim.sweep("paper", over=over, **OPTIONS)
    linksim.sweep("paper", tmp_path / "direct", over=over, **OPTIONS)
    loaded = linksim.load(sweep.save(tmp_path / "saved"))
    loaded.save(tmp_path / "again")
    assert loaded.summary == sweep.summary and loaded.to_xarray().equals(sweep.to_xarray())
    for name in ("sweep.csv", "sweep_devices.csv", "sweep_differences.csv", "summary.json", "report.html"):
        assert len({(tmp_path / folder / name).read_bytes() for folder in ("direct", "saved", "again")}) == 1


def test_a_sweep_of_the_first_release_opens(tmp_path):
    folder = ROOT / "tests" / "fixtures" / "release_1_0_0" / "sweep"
    old, loaded = json.loads((folder / "summary.json").read_text()), linksim.load(folder)
    assert loaded.summary["points"] == old["points"] and "optimal" in repr(loaded)
    assert linksim.load(loaded.save(tmp_path / "new")).summary == loaded.summary
    assert linksim.load(shutil.copy(folder / "sweep.h5", tmp_path)).summary["points"][0]["status"] == "unknown"
