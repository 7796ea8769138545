"""One definition of each receiver, and the variances that it reports."""

import numpy as np
import pytest
from reference import PAPER_ECHO_DBM, assert_mean, over_bound, simulate

import linksim
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._scenario.loading import load_with_functions
from linksim.blocks import estimate_target, matched_estimate

ALONE = {"radar.interference": "none", "design.bound": "none"}
FAST_AND_STRONG = ALONE | {
    "radar.noise_dbm": PAPER_ECHO_DBM - 62,
    "targets.0.velocity_mps": [50, 0],
    "radar.estimator": "matched",
}


@pytest.mark.parametrize("method", ["epa", "optimal"])
@pytest.mark.parametrize(
    "option",
    [
        {},
        {"radar.max_range_m": 239},
        {"radar.max_range_m": 600},
        {"radar.false_alarm_rate": 1e-9, "radar.window": "hann"},
    ],
    ids=str,
)
def test_the_matched_filter_is_the_papers_whatever_is_searched(option, method):
    result = simulate(FAST_AND_STRONG | option | {"design.method": method}, trials=8, save="design,samples")
    papers = matched_estimate(result["radar_samples"], result["data"], result["precoder"], result.scenario.numerology)
    np.testing.assert_allclose(result["range_estimate_m"][..., 0], papers.range_m, atol=1e-4)
    np.testing.assert_allclose(result["velocity_estimate_mps"][..., 0], papers.velocity_mps, atol=1e-4)
    assert over_bound(result, "range")[:, 0].mean() > 50  # its own inter-carrier interference is left in


@pytest.mark.parametrize("estimator", ["ml", "matched"])
@pytest.mark.parametrize("option", [{}, {"radar.max_range_m": 239}], ids=str)
def test_estimate_repeats_the_run_with_every_receiver(tmp_path, estimator, option):
    changes = option | {"radar.estimator": estimator, "design.bound": "none"}
    linksim.export("paper", tmp_path, changes=changes)
    (found,) = linksim.estimate(tmp_path / "device0_received", tmp_path / "device0_transmitted").targets
    run = linksim.run("paper", changes=changes, trials=1)
    assert found["range_m"] == pytest.approx(run["range_estimate_m"][0, 0, 0], abs=1e-4)


def first_batch(changes, trials, **functions):
    extensions = Extensions.of(functions)
    job = Job.prepare(load_with_functions("paper", changes, extensions.offered()), extensions)
    return next(job.links(range(trials)))


TWO_CLOSE = [{"rcs_m2": 30}, {"position_m": [0, 0.1], "velocity_mps": [12, 60], "rcs_m2": 30}]


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "functions"),
    [
        ({}, {}),
        ({"targets.0.swerling": 3, "targets.0.rcs_m2": 100}, {}),
        ({"radar.estimator": "matched"}, {}),
        ({"radar.estimator": "matched", "radar.false_alarm_rate": 1e-3}, {}),
        ({"radar.clutter_removal": True, "targets.0.velocity_mps": [30, 30], "devices.count": 4}, {}),
        ({"targets": TWO_CLOSE, "devices.positions_m": [[0, 25], [0, -25], [9, 20], [-9, -20]]}, {}),
        ({}, {"estimator": estimate_target}),
    ],
    ids=["ml", "fluctuating", "matched", "matched detector", "clutter removal", "two targets", "own"],
)
def test_the_reported_variances_are_those_of_the_errors(changes, functions):
    link = first_batch(ALONE | changes, 150, **functions)
    setup = link.set_up()
    estimates = link.simulate(setup, lambda _: None).sensing.estimates
    found = np.isfinite(estimates.range_m)
    assert_mean(((estimates.range_m - setup.scene.geometry.range_m) ** 2 / estimates.range_variance_m2)[found], 1)
    assert_mean(
        ((estimates.velocity_mps - setup.scene.geometry.closing_mps) ** 2 / estimates.velocity_variance_m2s2)[found], 1
    )


def test_fusion_reaches_its_bound_on_a_fluctuating_target():
    result = simulate(ALONE | {"targets.0.swerling": 3, "targets.0.rcs_m2": 100}, trials=1500)
    error = (result["target_position_estimate_m"] - result["target_position_m"])[:, 0]
    assert_mean(np.einsum("ti,tij,tj->t", error, np.linalg.inv(result["target_position_crlb_m2"][:, 0]), error), 2)


def test_a_view_on_a_far_peak_of_noise_does_not_drag_the_fused_position():
    result = linksim.run("direct-links", trials=600, workers=1)
    assert (np.abs(result["range_estimate_m"] - result["range_m"]) > 100).sum() > 5
    assert result.summary["fusion"][0]["position"]["ratio"] < 1.5


def test_an_estimator_of_range_alone_still_gives_a_good_position():
    changes = {"targets.0.velocity_mps": [80, 0], "design.bound": "none"}
    whole, ranges = (
        linksim.run("paper", changes=changes, trials=60, workers=1, estimator=own).summary["fusion"][0]["position"]
        for own in (None, lambda *seen: (estimate_target(*seen).range_m, 0.0))
    )
    assert ranges["mse"]["value"] < 1.5 * whole["mse"]["value"]


def test_leaving_out_the_radar_changes_nothing_of_the_uplink():
    link, seen = first_batch({}, 3), []
    setup = link.set_up()
    both, uplink = link.simulate(setup, seen.append), link.simulate(setup, seen.append, sensing=False)
    np.testing.assert_array_equal(both.aircomp, uplink.aircomp)
    assert uplink.sensing is None and seen[1].radar is None


def test_a_trial_without_an_estimate_is_not_left_out_of_the_verdict():
    def sometimes_silent(problem):
        return np.full((5, 64), 0.39) * (problem.response[0, 0].real > -1)

    result = linksim.run("paper", changes=ALONE, designer=sometimes_silent, trials=100, workers=1)
    assert 0 < np.isnan(result["range_estimate_m"]).mean() < 0.2
    assert result.summary["verdict"]["status"] == "missed"
    assert any("had no estimate" in reason for reason in result.summary["verdict"]["reasons"])
