"""The results that earlier releases got wrong, so that their files are not taken for right, or for damaged."""

from linksim._base.version import is_older
from linksim._link.choices import receiver_for
from linksim._scenario.scenario import Scenario

_FUSED = ["target_position_estimate_m", "target_velocity_estimate_mps"]
_ESTIMATES = [
    "range_estimate_m",
    "velocity_estimate_mps",
    "detected",
    "false_alarms",
    "detection_range_m",
    "detection_velocity_mps",
]


def wrong_variables(scenario: Scenario, version: str) -> list[str]:
    """Those that this release of linksim would have filled with wrong values, in this scenario."""
    if not is_older(version, "1.1.0"):
        return []
    wrong = ["uplink_response_estimate"] * ("uplink.pilot_symbols" in scenario.draws)
    if scenario.design.bound == "exact" and (scenario.radar.clutter_removal or len(scenario.targets) > 1):
        wrong.append("feasible")
    scene = receiver_for(scenario).fits_scene or "radar.false_alarm_rate" in scenario.draws
    return wrong + (_ESTIMATES + _FUSED) * (scenario.radar.estimator == "matched" and scene)


def changed_variables(scenario: Scenario, version: str) -> list[str]:
    """The wrong ones, and those that have since been made more accurate."""
    return list(dict.fromkeys(wrong_variables(scenario, version) + _FUSED * is_older(version, "1.1.0")))
