import html
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import simulate

import linksim
from linksim import LinksimWarning
from linksim._report.figures import run as run_figures

LATE = {"uplink.taps": 20, "description": "<b>mine</b>"}


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (linksim.run, {"trials": 7}),
        (linksim.budget, {}),
        (linksim.validate, {"trials": 30, "snr_db": [0]}),
        (linksim.calibrate, {"trials": 100, "max_rounds": 2}),
        (linksim.sweep, {"trials": 7, "over": {"devices.count": [2, 3]}}),
    ],
)
def test_warnings_and_settings_are_in_the_summary_and_above_the_tables(command, options, tmp_path):
    with pytest.warns(LinksimWarning) as caught:
        command("paper", tmp_path, changes=LATE, seed=4321, workers=1, **options)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert summary["warnings"] == [str(warning.message) for warning in caught] and summary["changes"] == LATE
    page = (tmp_path / "report.html").read_text("utf-8")
    top = html.unescape(page[: page.index("<table>")])
    assert "<b>" not in page and summary["warnings"][0] in top and "uplink.taps = 20" in top
    assert command is linksim.budget or re.search(f"{summary['trials']} trials.*seed 4321, method optimal", top)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_a_filter_on_warnings_keeps_none_out_of_the_summary_or_the_file(tmp_path):
    summary = linksim.dataset("paper", tmp_path / "d.h5", changes=LATE, trials=2).summary
    assert summary["warnings"] and linksim.load(tmp_path / "d.h5").summary == summary


def test_a_sweep_marks_its_infeasible_points():
    with pytest.warns(LinksimWarning, match="out of reach"):
        sweep = linksim.sweep("paper", over={"design.max_velocity_mse_m2s2": [1e-3, 2]}, trials=5, workers=1)
    assert re.search(r"0\.001 .* 5 of 5 .*\n2 .* – ", repr(sweep))
    for name in ("aircomp_mse", "range_mse_m2"):
        ax = sweep.plot(name, ax=Figure().add_subplot())
        (crosses,) = (line for line in ax.lines if line.get_label().startswith("Infeasible"))
        assert list(crosses.get_xdata()) == [1e-3]


def test_the_map_shows_the_region_around_the_target():
    result = simulate(trials=1)
    ax, ofdm = result.plot_range_doppler(ax=Figure().add_subplot()), result.scenario.numerology
    assert ax.get_ylim() == pytest.approx(12 + np.array([-3, 3]) * ofdm.velocity_cell_mps)
    assert ax.get_xlim()[1] == pytest.approx(25 + 3 * ofdm.range_cell_m)
    lost = simulate({"radar.noise_dbm": -60}, trials=1).plot_range_doppler(ax=Figure().add_subplot())
    assert labels(lost) == ["True", "Estimated (1 off this view)"]


def test_a_figure_that_leaves_out_devices_says_so():
    result = simulate({"devices.count": 40, "radar.interference": "none", "ofdm.symbols": 4}, trials=1)
    assert "12 of 40" in run_figures.draw_all_power(Figure().add_subplot(), result._example).get_ylabel()
    assert "first 32" in labels(result.plot_scene(ax=Figure().add_subplot()))[0]
    assert "Device 0 of 40" in result._panels()[0].caption


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_run_that_detects_nothing_has_figures_that_say_so(tmp_path):
    faint = {"radar.antennas": 4, "radar.false_alarm_rate": 1e-6, "targets.0.rcs_m2": 1e-6, "design.bound": "none"}
    result = linksim.run("paper", tmp_path, changes=faint, trials=3, workers=1)
    assert not result.summary["warnings"] and "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
    for ax in (result.plot_errors("angle"), result.plot_errors("range"), result.plot_fusion()):
        assert [text for text in ax.texts if "detected" in text.get_text() or "never located" in text.get_text()]


@pytest.mark.parametrize(
    "broken",
    ["linksim._report.figures.run.draw_scene", "linksim._api.result.Result._panels", "linksim._report.page.tables_of"],
)
def test_a_report_that_fails_leaves_the_results_and_the_summary(tmp_path, monkeypatch, broken):
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    with pytest.warns(linksim.LinksimWarning, match="could not be drawn .ZeroDivisionError"):
        linksim.run("paper", tmp_path, trials=2, workers=1)
    assert {"results.h5", "summary.json", "report.html"} == {path.name for path in tmp_path.iterdir()}
    assert linksim.load(tmp_path)["aircomp_mse"].shape == (2,)
