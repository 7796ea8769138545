"""False alarms, the network's own limits, and why a design is infeasible."""

import re

import numpy as np
import pytest
from reference import simulate

import linksim
from linksim._experiment.statistics.means import Distribution, Mean

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning", "error::RuntimeWarning")
LONE = {
    "devices.positions_m": [[0, 0]],
    "targets.0.position_m": [60, 0],
    "targets.0.velocity_mps": [-90, 0],
    "targets.0.rcs_m2": 30,
}
LONE |= {"radar.false_alarm_rate": 0.01}
REMOVED = {"radar.clutter_removal": True, "radar.leakage_db": -35}
LOOSE = {"design.max_range_mse_m2": np.inf, "design.max_velocity_mse_m2s2": np.inf}


def verdict(result):
    return result.summary["verdict"]


def reasons(result):
    return " ".join(verdict(result)["reasons"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"radar.leakage_db": -110}, "without the leakage"),
        ({"clutter": [{"position_m": [120, 0], "rcs_m2": 1e3}]}, "without the clutter"),
        (
            REMOVED | {"impairments.adc_bits": 12, "impairments.adc_backoff_db": 11, "radar.leakage_db": -60},
            "without the converter",
        ),
        ({"radar.echo_paths": 3, "radar.echo_spread_s": 6e-7, "devices.power_dbm": 30}, "without the multipath"),
        (
            {"targets.0.position_m": [285, 0], "targets.0.rcs_m2": 1e4, "devices.power_dbm": 40},
            "past the end of the search",
        ),
    ],
)
def test_false_alarms_are_missed_and_their_cause_is_measured(changes, cause):
    result = simulate(LONE | changes | LOOSE | {"design.max_miss_rate": 1}, trials=60)
    assert verdict(result)["status"] == "missed" == result.summary["detection"]["false_alarms_per_frame"][0]["status"]
    assert re.search(f"Device 0, false alarms: .*{cause}", reasons(result))


def test_false_alarms_are_judged_on_evidence_and_the_limit_is_a_key():
    statuses = [verdict(simulate(LONE | LOOSE, trials=trials))["status"] for trials in (40, 700)]
    assert statuses == ["undecided", "met"]
    leaky = LONE | LOOSE | {"radar.leakage_db": -110}
    assert [
        verdict(simulate(leaky | {"design.max_false_alarms": limit}, trials=40))["status"] for limit in (0.5, 2, np.inf)
    ] == ["missed", "met", "met"]


@pytest.mark.parametrize("bunch", [1, 6])
def test_the_interval_of_a_count_covers_its_mean(rng, bunch):
    counts = Mean()
    counts.add(bunch * rng.poisson(0.3 / bunch, (200, 4000)))
    low, high = counts.count_interval()
    assert 0.94 < np.mean((low <= 0.3) & (high >= 0.3)) < 0.99


def test_percentiles_count_infinity_and_leave_out_nan(rng):
    values = rng.lognormal(size=(1000, 1))
    found = Distribution(1)
    for block in (values, np.full((250, 1), np.inf), np.full((9, 1), np.nan)):
        found.add(block)
    np.testing.assert_allclose(
        found.within(0, [0.4, 0.8, 0.801, 1.2]), [np.median(values), values.max(), np.inf, np.inf], rtol=0.01
    )


def test_the_position_is_judged_at_its_percentile_and_a_lost_target_is_over_any_limit(tmp_path):
    faint = LOOSE | {"radar.false_alarm_rate": 0.01, "targets.0.rcs_m2": 0.022, "design.judge": "network"}
    result = simulate(faint | {"design.max_position_error_m": 1e3}, out=tmp_path, trials=200)
    error_m = np.nan_to_num(
        np.linalg.norm(result["target_position_estimate_m"] - result["target_position_m"], axis=-1), nan=np.inf
    )
    lost, entry = np.isinf(error_m).mean(), result.summary["fusion"][0]["position_error_m"]
    assert 0.2 < lost < 0.7 and entry["over_limit_rate"]["value"] == pytest.approx(lost) and entry["value"] is None
    assert (
        verdict(result)["status"] == "missed"
        and "The network, position" in reasons(result)
        and "too weak" in reasons(result)
    )
    assert linksim.load(tmp_path).summary["fusion"][0]["position_error_m"] == entry
    assert "Distribution of the position error" in (tmp_path / "report.html").read_text("utf-8")
    tenth = np.quantile(error_m, 0.1, method="inverted_cdf")
    for factor, status in ((3, "met"), (1, "undecided"), (0.2, "missed")):
        changes = {"design.max_position_error_m": factor * tenth, "design.position_percentile": 10}
        entry = simulate(faint | changes, trials=200).summary["fusion"][0]["position_error_m"]
        assert entry["status"] == status and entry["value"] == pytest.approx(tenth, rel=0.004)


def test_the_network_can_be_judged_alone_with_the_devices_as_remarks():
    one_far = {"devices.positions_m": [[15, 0], [-9, 12], [-9, -12], [0, 230]], "radar.false_alarm_rate": 0.01}
    one_far |= {"design.max_position_error_m": 2, "design.max_ghosts": 0.2, "design.max_velocity_mse_m2s2": 5}
    together, alone = (simulate(one_far | {"design.judge": judge}, trials=60) for judge in ("all", "network"))
    assert verdict(together)["status"] == "missed" and 'design.judge = "network"' in verdict(together)["remarks"][0]
    assert (
        verdict(alone)["headline"].startswith("Delivered: both network limits are met")
        and not verdict(alone)["reasons"]
    )
    assert verdict(alone)["remarks"][0].startswith("Device 3") and "Remark" in repr(alone)
    with pytest.raises(linksim.InputError, match="needs a limit of the network"):
        linksim.load_scenario("paper", {"design.judge": "network", "design.max_ghosts": 1})


def test_ghosts_are_judged():
    changes = LONE | {
        "radar.antennas": 2,
        "radar.leakage_db": None,
        "clutter": [{"position_m": [120, 30], "rcs_m2": 1e3}],
    }
    result = simulate(changes | {"design.max_ghosts": 0.1, "design.judge": "network"}, trials=20)
    assert verdict(result)["status"] == "missed" and "The network, ghosts: There are 1" in reasons(result)


def test_the_fused_bound_has_nothing_from_a_device_that_does_not_search_that_far():
    near = [[15, 0], [-9, 12], [-9, -12]]
    quiet = {
        "radar.interference": "none",
        "targets.0.rcs_m2": 1e3,
        "radar.false_alarm_rate": 0.01,
        "radar.max_range_m": 30,
    }
    three, four = (simulate(quiet | {"devices.positions_m": places}, trials=1) for places in (near, [*near, [0, 45]]))
    np.testing.assert_allclose(four["target_position_crlb_m2"], three["target_position_crlb_m2"], atol=1e-15)
    one = simulate(quiet | {"devices.positions_m": [[15, 0], [0, 90], [-90, 0]]}, trials=3)
    assert np.isinf(one["target_position_crlb_m2"]).all()
    assert "At 2 of the 3 devices, it is past the end" in one.summary["fusion"][0]["unsolvable"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "devices.positions_m": [[-20, -9], [20, -9]],
                "radar.target_side_m": [0, 9],
                "targets": [{}, {"position_m": [9, 30]}],
            },
            "needs one more device",
        ),
        (
            {"devices.ring_radius_m": 400, "devices.power_dbm": 70, "radar.interference": "none"},
            "At every device, it is past the end",
        ),
        (
            LONE | {"devices.headings_deg": 40, "radar.antennas": 4, "radar.spacing_wavelengths": 1.5},
            "takes its angle for another",
        ),
        ({"design.max_position_error_m": 0.01}, "even its bound"),
    ],
)
def test_a_missed_position_says_why_and_gets_no_hint(changes, words):
    result = simulate({"design.max_position_error_m": 1} | changes, trials=20)
    assert re.search(f"The network.*position: .*{words}", reasons(result)) and not verdict(result)["remarks"]


def test_a_row_without_a_limit_has_no_verdict():
    result = simulate(
        LOOSE | {"radar.antennas": 2, "radar.false_alarm_rate": 0.01, "design.max_miss_rate": 1}, trials=3
    )
    rows = [line for line in repr(result).splitlines() if " none " in line]
    assert len(rows) >= 20 and not any("met" in row for row in rows)


@pytest.mark.parametrize(
    ("changes", "quantity", "cause"),
    [
        ({"targets": [{"position_m": [x, 0], "rcs_m2": 10} for x in (0, 0.5)]}, "", "neighbours"),
        ({"radar.direct_isolation_db": 0, "design.method": "epa"}, "", "interference"),
        ({"radar.direct_isolation_db": 0, "design.method": "epa", "design.bound": "exact"}, "", "interference"),
        (
            {"radar.clutter_removal": True, "design.max_range_mse_m2": 1e3, "design.max_velocity_mse_m2s2": 3},
            "velocity",
            "removed",
        ),
        (
            {
                "design.method": "epa",
                "radar.interference": "none",
                "design.max_range_mse_m2": 0.01,
                "design.range_margin_db": 3,
            },
            "range",
            "noise",
        ),
        ({"radar.max_range_m": 3, "design.max_velocity_mse_m2s2": np.inf}, "range", "past_reach"),
    ],
)
def test_infeasible_names_the_device_the_limit_and_the_cause(changes, quantity, cause):
    result = linksim.design("paper", changes=changes, trials=4, workers=1)
    found = result.summary["infeasible"]
    assert {one["cause"] for one in found} == {cause} and all(quantity in one["limit"] for one in found)
    counts = np.bincount([one["device"] for one in found], [one["trials"] for one in found], 5)
    np.testing.assert_array_equal(counts, (~result["feasible"]).sum(0))
    assert found[0]["reason"] in repr(result)


@pytest.mark.parametrize(
    ("changes", "headline"),
    [
        (
            {"targets": [], "design.max_false_alarms": np.inf},
            "Delivered: there was no target to judge, and the AirComp MSE agrees with its prediction.",
        ),
        (
            LOOSE | {"design.max_aircomp_mse": 1e-4},
            "Not delivered: no sensing limits are set, and the AirComp MSE misses its limit.",
        ),
        (
            {"design.max_velocity_mse_m2s2": 9, "design.max_aircomp_mse": 1, "impairments.access_point_adc_bits": 3},
            "Delivered: all 10 sensing limits are met, and the AirComp MSE meets its limit, although it differs from "
            "its prediction.",
        ),
        (
            {"devices.count": 1, "design.max_velocity_mse_m2s2": np.inf, "design.max_aircomp_mse": 1e-4},
            "Not delivered: the one sensing limit is met, but the AirComp MSE misses its limit.",
        ),
    ],
)
def test_each_headline_is_a_sentence(changes, headline):
    assert verdict(simulate(changes, trials=60))["headline"] == headline
