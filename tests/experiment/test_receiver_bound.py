"""The predicted error of the scenario's own receiver, against the error that is measured from samples."""

from dataclasses import replace

import numpy as np
import pytest
import receiver_family

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

ALONE = {"radar.interference": "none", "design.max_range_mse_m2": np.inf, "design.max_velocity_mse_m2s2": np.inf}
MATCHED = {"radar.estimator": "matched"}


def aim(share):
    margins = {"design.range_margin_db": 0, "design.velocity_margin_db": 0}
    return margins | {"design.max_range_mse_m2": share, "design.max_velocity_mse_m2s2": share}


def assert_as_predicted(result):
    for quantity in receiver_family.QUANTITIES:
        ratios = receiver_family.over_prediction(result, quantity)
        # The standard error is that of Gaussian errors, so that an outlier cannot excuse itself.
        assert abs(np.nanmean(ratios) - 1) < 0.1 + 3 * np.sqrt(2 / len(ratios)), quantity


@pytest.mark.long
def test_with_no_isolation_the_default_design_delivers_where_the_exact_bound_does_not():
    held = linksim.run("paper-no-isolation", changes=aim(0.85), trials=120, workers=1)
    assert held["feasible"].all()
    assert_as_predicted(held)
    assert held["aircomp_mse_predicted"].mean() < 0.045
    assert "The sensing limits cost" in str(held)

    bounded = linksim.run("paper-no-isolation", changes=aim(0.85) | {"design.bound": "exact"}, trials=120, workers=1)
    measured = np.mean((bounded["range_estimate_m"] - bounded["range_m"]) ** 2)
    assert bounded["feasible"].all()
    assert measured > 1000


@pytest.mark.long
def test_the_outliers_of_a_users_design_are_predicted():
    def holds_the_bound(problem):
        sensing = replace(problem.sensing, bound="exact", receiver=None)
        return linksim.blocks.design_transceivers(replace(problem, sensing=sensing)).precoder

    result = linksim.run("paper-no-isolation", designer=holds_the_bound, trials=120, workers=1)
    measured = np.mean((result["range_estimate_m"] - result["range_m"]) ** 2)
    assert result["feasible"].mean() < 0.5
    assert 0.5 < measured / result["range_mse_predicted_m2"].mean() < 2


def test_the_matched_filter_is_designed_for():
    result = linksim.run("paper", changes=MATCHED | aim(0.95), trials=400, workers=1)
    assert result["feasible"].mean() > 0.95
    assert result["velocity_mse_predicted_m2s2"][result["feasible"]].max() < 0.95 * (1 + 1e-6)
    assert_as_predicted(result)
    assert result["aircomp_mse_predicted"].mean() < 0.018


@pytest.mark.long
@pytest.mark.parametrize("seed", [2000, 2001, 2002, 2003])
def test_other_sizes_distances_and_limits(seed):
    scenario = linksim.load_scenario(receiver_family.scenario(seed))
    assert_as_predicted(linksim.run(scenario, trials=600 // scenario.device_count, workers=1))


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        MATCHED | {"design.method": "two-phase"},
        MATCHED | {"design.method": "epa", "radar.noise_dbm": -175, "targets.0.velocity_mps": [50, 0]},
        {"design.method": "epa", "radar.clutter_removal": True, "radar.noise_dbm": -140},
    ],
    ids=["uneven spectra", "the echo's own inter-carrier interference", "clutter removal"],
)
def test_errors_well_above_the_bound_are_predicted_for_every_method(changes):
    result = linksim.run("paper", changes=ALONE | changes, trials=400, workers=1)
    assert_as_predicted(result)
    plain = linksim.design("paper", changes=ALONE | changes | {"radar.clutter_removal": False}, trials=400, workers=1)
    assert (result["velocity_mse_predicted_m2s2"] / plain["velocity_crlb_m2s2"]).mean() > 1.15


@pytest.mark.parametrize("name", ["paper", "noise-only"])
def test_where_only_the_bound_matters_the_prediction_costs_under_three_percent(name):
    held, bounded = (
        linksim.design(name, changes={"design.bound": bound}, trials=200, workers=1) for bound in ("receiver", "exact")
    )
    assert held["feasible"].all()
    assert held["aircomp_mse_predicted"].mean() < 1.03 * bounded["aircomp_mse_predicted"].mean()


def test_a_guard_lowers_the_sidelobes_at_a_price():
    plain, guarded = (
        linksim.design("paper-no-isolation", changes={"design.outlier_guard_db": guard}, trials=8, workers=1)
        for guard in (0, 3)
    )
    assert guarded["aircomp_mse_predicted"].mean() > 1.02 * plain["aircomp_mse_predicted"].mean()


def test_a_trials_design_repeats_whatever_else_is_in_its_batch():
    few, many, again = (linksim.design("paper-no-isolation", trials=n, workers=1)["precoder"] for n in (2, 6, 6))
    np.testing.assert_array_equal(few, many[:2])
    np.testing.assert_array_equal(many, again)


@pytest.mark.long
def test_a_run_too_short_for_a_fading_targets_outliers_is_not_called_delivered():
    changes = {"targets.0.swerling": 1, "devices.count": 1, "radar.noise_dbm": -140}
    short = linksim.run("paper", changes=changes, trials=50, workers=1)
    assert short.summary["sensing"][0]["velocity"]["mse"]["high"] < 1
    assert short.summary["verdict"]["status"] == "undecided"
    assert "rare outliers" in short.summary["verdict"]["reasons"][0]
