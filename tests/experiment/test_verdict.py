import numpy as np
import pytest
from hall import RACKS, hall
from reference import PAPER_ECHO_DBM, simulate

import linksim
from linksim._experiment.statistics.means import Mean
from linksim._sensing.theory.joint_bound import clutter_removal_loss

ALONE = {"radar.interference": "none"}
LOOSE = {"design.max_velocity_mse_m2s2": 1000, "design.max_range_mse_m2": 10}


def test_the_papers_scenario_delivers_with_a_limit_that_binds():
    result = linksim.run("paper", workers=1)
    assert result.summary["verdict"]["status"] == "met"
    assert result["feasible"].all()
    assert 0.1 < np.mean((result["velocity_mse_predicted_m2s2"] > 0.99).any(1)) < 0.9
    assert (result["aircomp_mse_lower_bound"] <= result["aircomp_mse_predicted"] * (1 + 1e-9)).all()
    squares = (result["range_estimate_m"] - result["range_m"]) ** 2
    assert result.summary["sensing"][2]["range"]["mse"]["value"] == pytest.approx(squares[:, 2].mean())


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (ALONE | {"radar.noise_dbm": PAPER_ECHO_DBM + 14}, "Noise puts"),
        (ALONE | {"radar.noise_dbm": PAPER_ECHO_DBM + 14, "design.bound": "paper"}, "though the paper's bound meets"),
        ({"radar.direct_isolation_db": 15}, "Interference from the other devices"),
        (ALONE | LOOSE | {"radar.noise_dbm": PAPER_ECHO_DBM + 24}, "Outliers dominate"),
        (ALONE | {"devices.ring_radius_m": 400, "radar.noise_dbm": -170}, "past the prefix"),
        ({"radar.leakage_db": -70}, "without the leakage"),
        ({"radar.clutter_removal": True, "targets.0.velocity_mps": [0, 0]}, "removes its echo"),
        (
            ALONE | {"draws.targets.0.position_m": {"low": [0, 30], "high": [1, 350]}, "targets.0.rcs_m2": 1e6},
            "of the trials",
        ),
        (ALONE | {"targets.0.velocity_mps": [2000, 0]}, "beyond the ±1591 m/s"),
        (ALONE | {"radar.echo_paths": 4, "design.max_range_mse_m2": 0.05}, "multipath on the echo"),
        (ALONE | {"radar.noise_dbm": -40, "radar.false_alarm_rate": 1e-6}, "never detected"),
    ],
)
def test_a_missed_limit_says_why(changes, cause):
    verdict = simulate(changes, trials=100).summary["verdict"]
    assert verdict["status"] == "missed"
    assert cause in verdict["reasons"][0]


def test_an_error_on_its_limit_is_undecided():
    changes = ALONE | {
        "radar.noise_dbm": PAPER_ECHO_DBM,
        "design.max_range_mse_m2": 0.103315**2 * 1.001,
        "devices.count": 1,
    }
    assert simulate(changes, trials=200).summary["verdict"]["status"] == "undecided"


@pytest.mark.long
def test_infeasible_trials_are_counted_and_kept():
    result = linksim.run(
        "paper", changes={"radar.direct_isolation_db": 20, "design.max_range_mse_m2": 0.003}, trials=60, workers=1
    )
    missed = result["range_mse_predicted_m2"][..., 0] > 0.003 * (1 + 1e-6)
    missed |= result["velocity_mse_predicted_m2s2"][..., 0] > 1 + 1e-6
    np.testing.assert_array_equal(~result["feasible"], missed)
    assert 0 < result.summary["infeasible_trials"] == missed.any(1).sum() < 60
    assert np.isfinite(result["aircomp_mse"]).all()


FAINT = ALONE | {
    "devices.count": 3,
    "targets": [{"rcs_m2": 10}, {"position_m": [10, 45], "velocity_mps": [-60, 60], "swerling": 1}],
    "design.max_range_mse_m2": 10,
    "design.max_velocity_mse_m2s2": 100,
}


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "missed"),
        ({"design.max_miss_rate": 1}, "met"),
        ({"design.max_miss_rate": [0.9, 0.9, 0.97]}, "met"),
        ({"draws.design.max_miss_rate": {"distribution": "choice", "values": [0.02, 1, 1]}}, "missed"),
    ],
)
@pytest.mark.long
def test_a_missed_target_counts(changes, status):
    summary = simulate(FAINT | changes, trials=40).summary
    worst = max((view["miss_rate"] for view in summary["sensing"]), key=lambda entry: entry["value"])
    assert worst["value"] > 0.5 and worst["status"] == status
    assert (summary["verdict"]["status"] == "missed") == (status == "missed")
    assert ("above the noise" in (worst["reason"] or "")) == (status == "missed")


def test_a_few_frames_without_a_miss_do_not_show_a_low_miss_rate():
    few, many = (simulate({"radar.false_alarm_rate": 0.01}, trials=n).summary["sensing"][0] for n in (10, 50))
    assert [(v["miss_rate"]["value"], v["miss_rate"]["status"]) for v in (few, many)] == [(0, "undecided"), (0, "met")]


@pytest.mark.long
def test_a_design_on_all_its_limits_is_seldom_called_missed():
    """Twelve devices sit exactly on 24 limits. Judged one by one at 95%, a third of these runs would be missed."""
    changes = ALONE | {"devices.count": 12, "ofdm.symbols": 16, "radar.noise_dbm": -130, "devices.data": "qpsk"}
    (view, *_) = simulate(changes, trials=1).summary["sensing"]
    limits = {
        "design.max_range_mse_m2": view["range"]["crlb"],
        "design.max_velocity_mse_m2s2": view["velocity"]["crlb"],
    }
    runs = [simulate(changes | limits, trials=100, seed=seed).summary for seed in range(60)]
    singly = [
        any(v[q]["mse"]["low"] > v[q]["limit"] for v in run["sensing"] for q in ("range", "velocity")) for run in runs
    ]
    assert sum(run["verdict"]["status"] == "missed" for run in runs) <= 3 < 10 < sum(singly)
    assert not any(run["verdict"]["status"] == "met" for run in runs)


def test_a_design_on_its_limits_says_so_once_and_how_to_prove_it():
    verdict = linksim.run("paper", changes={"design.max_velocity_mse_m2s2": 0.3}, trials=200, workers=1).summary[
        "verdict"
    ]
    assert verdict["status"] == "undecided"
    assert verdict["headline"].startswith("On its limits, as designed") and "calibrate" in verdict["headline"]
    (reason,) = verdict["reasons"]
    assert reason.startswith("Devices 0 to 4, velocity")


@pytest.mark.parametrize("count", [2, 5, 20])
def test_few_squared_errors_seldom_put_the_upper_end_under_the_truth(count, rng):
    mean = Mean()
    mean.add(rng.normal(size=(count, 20_000)) ** 2)
    assert 0.005 < np.mean(mean.square_interval()[1] < 1) < 0.025 + 0.003 < np.mean(mean.positive_interval()[1] < 1)


@pytest.mark.long
@pytest.mark.parametrize("bound", ["exact", "none"])
def test_clutter_removal_is_blamed_for_a_slow_target_and_makes_the_design_infeasible(bound):
    result = linksim.run(
        hall({"clutter": RACKS, "radar.clutter_removal": True, "design.bound": bound}), trials=4, workers=1
    )
    assert (result["velocity_crlb_m2s2"] > 1).all()
    assert result["feasible"].any() == (bound == "none")
    reasons = [view["velocity"]["reason"] for view in result.summary["sensing"]]
    assert all("clutter_removal" in reason for reason in reasons)
    # Interference is named beside it only for a device that would miss its limit without clutter removal too.
    loss = clutter_removal_loss(result["velocity_mps"], result.scenario.numerology)[1]
    still_missed = (result["velocity_crlb_m2s2"] / loss).mean(0)[:, 0] > 1
    assert ["nterference" in reason for reason in reasons] == still_missed.tolist()


@pytest.mark.parametrize("bound", ["exact", "receiver"])
def test_a_neighbouring_target_that_lifts_the_bound_is_blamed_and_makes_the_design_infeasible(bound):
    targets = [{"rcs_m2": 10}, {"rcs_m2": 10, "position_m": [1, 0], "velocity_mps": [14, 0]}]
    changes = ALONE | {"devices.count": 1, "targets": targets, "design.bound": bound, "design.max_miss_rate": 1}
    result = simulate(changes, trials=20)
    assert not (result["feasible"] & (result["velocity_crlb_m2s2"] > 1.06).any(-1)).any()
    assert result.summary["infeasible_trials"] > 10
    assert "Another target" in " ".join(result.summary["verdict"]["reasons"])


HARMLESS = {
    "radar.echo_paths": 2,
    "radar.echo_path_power_db": -70,
    "radar.leakage_db": -170,
    "impairments.adc_bits": 16,
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("harmful", "cause"),
    [
        ({"radar.echo_path_power_db": -6}, "multipath"),
        ({"radar.leakage_db": -105}, "leakage"),
        ({"impairments.adc_bits": 1, "radar.noise_dbm": -140, "design.max_range_mse_m2": 1e-4}, "converter"),
    ],
)
def test_of_several_suspects_only_the_measured_cause_is_named(harmful, cause, tmp_path):
    changes = ALONE | HARMLESS | {"design.max_range_mse_m2": 0.01, "design.max_aircomp_mse": 1} | harmful
    summary = simulate(changes, trials=200, out=tmp_path).summary
    said = " ".join(summary["verdict"]["reasons"])
    assert [word for word in ("multipath", "leakage", "converter") if word in said.replace("impairments", "")] == [
        cause
    ]
    assert linksim.load(tmp_path).summary["verdict"] == summary["verdict"]


def test_an_excess_whose_cause_was_not_measured_gets_none():
    def biased(samples, sent, ofdm, disturbance_mw):
        return 26.0, 12.0

    changes = ALONE | HARMLESS | {"design.max_range_mse_m2": 0.5, "design.max_velocity_mse_m2s2": np.inf}
    (reason,) = simulate(changes, trials=20, estimator=biased).summary["verdict"]["reasons"]
    assert reason.endswith("times the bound.")


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_a_drawn_spacing_is_blamed_as_a_set_one_is():
    drawn = {"draws.ofdm.spacing_hz": {"distribution": "choice", "values": [2e6]}}
    first, second = (simulate(changes, trials=20).summary["verdict"] for changes in (drawn, {"ofdm.spacing_hz": 2e6}))
    assert first == second and "past the prefix" in first["reasons"][0]


@pytest.mark.parametrize("leakage_db", [None, -115])
def test_false_alarms_far_over_the_asked_rate_are_in_the_headline(leakage_db):
    changes = ALONE | {"radar.false_alarm_rate": 0.01, "radar.leakage_db": leakage_db, "devices.count": 2}
    assert ("false alarms" in simulate(changes, trials=40).summary["verdict"]["headline"]) == bool(leakage_db)
