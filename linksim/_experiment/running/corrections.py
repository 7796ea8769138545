"""The results that later releases corrected, so that older files are not taken for right, or for damaged.

No old code is kept to repeat them. A corrected result gets an entry here, and a line on the manual's page on upgrading.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from linksim._base.version import is_older
from linksim._io.results.layout import VARIABLES
from linksim._link.choices import receiver_for
from linksim._link.radios import CARRIER_KEYS, DISTORTION_KEYS, OSCILLATOR_KEYS
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario, is_ever_on, may_fluctuate
from linksim._scenario.trial_values import TrialValues

_SAME_CELLS = 0.02  # a fifth of the error of an echo that is barely detected
_FUSED = "target_position_estimate_m", "target_velocity_estimate_mps"
_ESTIMATES = (
    "range_estimate_m",
    "velocity_estimate_mps",
    "detected",
    "false_alarms",
    "detection_range_m",
    "detection_velocity_mps",
)
_OF_ARRAYS = "angle_estimate_deg", "detection_angle_deg", "fused_position_m", "fused_velocity_mps", "ghosts"
_PREDICTED = "range_mse_predicted_m2", "velocity_mse_predicted_m2s2", "feasible"
_LEARNT = "uplink_response_estimate", "uplink_array_response_estimate", "aircomp_mse_without_limits"
_BEFORE_THE_DESIGN = {
    "present",
    "range_m",
    "velocity_mps",
    "angle_deg",
    "target_position_m",
    "target_velocity_mps",
    "uplink_array_response",
    "uplink_array_response_estimate",
    "aircomp_mse_without_limits",
    "data",
    "reading_index",
}


class Correction(NamedTuple):
    release: str  # the first that has it
    reason: str
    variables: Collection[str]
    was_wrong: bool = True  # or else the older values are sound, and only differ


def corrections_since(version: str, scenario: Scenario) -> list[Correction]:
    """Those that touch this scenario."""
    return [one for one in _corrections(scenario) if is_older(version, one.release)]


def tolerances_since(version: str, scenario: Scenario) -> dict[str, float]:
    """How far the estimates of the receiver for scenes may have moved, since its fit takes other steps."""
    if not (is_older(version, "1.2.0") and _fits_scenes(scenario)):
        return {}
    range_m, speed_mps = (
        _SAME_CELLS * cell for cell in (scenario.numerology.range_cell_m, scenario.numerology.velocity_cell_mps)
    )
    return {
        "range_estimate_m": range_m,
        "detection_range_m": range_m,
        "velocity_estimate_mps": speed_mps,
        "detection_velocity_mps": speed_mps,
    }


def _fits_scenes(scenario: Scenario) -> bool:
    return receiver_for(scenario).fits_scene or "radar.false_alarm_rate" in scenario.draws


def _corrections(scenario: Scenario) -> Iterator[Correction]:
    receiver, design, targets = receiver_for(scenario), scenario.design, len(scenario.targets)
    detects_in_some = "radar.false_alarm_rate" in scenario.draws
    searches = design.method == "optimal" and design.bound != "none" and targets > 0
    yield Correction("1.1.0", "Fusion weights each view by its true variance.", _FUSED, was_wrong=False)
    if "uplink.pilot_symbols" in scenario.draws:
        yield Correction("1.1.0", "A trial without pilots held arbitrary values.", ["uplink_response_estimate"])
    if scenario.radar.estimator == "matched" and _fits_scenes(scenario):
        yield Correction("1.1.0", "In a scene, another receiver stood in for the matched filter.", _ESTIMATES + _FUSED)
    if searches and scenario.device_count >= 25:
        reason = "From 25 devices on, the design takes a faster search, which ends at another local optimum."
        yield Correction("1.1.0", reason, _following_the_design(scenario), was_wrong=False)
    if design.bound == "exact" and receiver.settings.clutter_removal:
        yield Correction("1.1.0", "The label left out the loss by clutter removal.", ["feasible"])

    fluctuates = any(target.swerling for target in scenario.targets)
    lone_but_read_the_truth = receiver.settings.clutter_removal and (fluctuates or receiver.antennas > 1)
    if design.bound in ("exact", "receiver") and (targets > 1 or lone_but_read_the_truth):
        reason = "The loss by neighbouring targets and clutter removal is judged from what the designer knows."
        yield Correction("1.2.0", reason, ["feasible"])
    if design.bound == "receiver" and targets and _was_predicted_as_another(scenario):
        reason = "The errors were predicted for another receiver than the one in use."
        yield Correction("1.2.0", reason, _PREDICTED)
        if searches:
            reason = "The design holds that corrected prediction to the limits."
            yield Correction("1.2.0", reason, _following_the_design(scenario), was_wrong=False)
    if scenario.radar.kind != "custom" and _may_be_out_of_reach(scenario):
        reason = "The fused bound counts only the devices that search as far as the target."
        yield Correction(
            "1.2.0",
            reason,
            ["target_position_crlb_m2", "target_velocity_crlb_m2s2", *_FUSED, "ghosts"],
            was_wrong=not scenario.draws,
        )
    if any(may_fluctuate(scenario, target) for target in range(targets)):
        reason = "Fusion no longer takes the views of a fluctuating target to share one cross-section."
        yield Correction(
            "1.2.0", reason, [*_FUSED, "fused_position_m", "fused_velocity_mps", "ghosts"], was_wrong=False
        )
    elif _fits_scenes(scenario):
        reason = "The receiver for scenes takes other steps, which moves its estimates by a small part of their error."
        yield Correction("1.2.0", reason, [*_FUSED, "fused_position_m", "fused_velocity_mps"], was_wrong=False)
    if receiver.antennas > 1:
        reason = "An array no longer nulls its own echoes, and two arrays in space can tell several targets apart."
        crowded = receiver.detects or detects_in_some or bool(scenario.clutter)
        yield Correction("1.2.0", reason, _ESTIMATES + _FUSED + _OF_ARRAYS, was_wrong=crowded)
    if design.bound == "receiver" and fluctuates and receiver.settings.clutter_removal:
        yield Correction("1.2.0", "The prediction for an erased target was NaN, and is infinite.", _PREDICTED[:2])
    if _had_no_timeline(scenario):
        reason = "Pilots and old channel knowledge now share one clock, and the same radios, with the data."
        yield Correction("1.2.0", reason, {*_following_the_design(scenario), *_LEARNT})


def _may_be_out_of_reach(scenario: Scenario) -> bool:
    moves = any("position" in key or "ring_radius" in key or key.startswith("ofdm.") for key in scenario.draws)
    return moves or bool((geometry_at(TrialValues(scenario)).range_m > receiver_for(scenario).reach_m).any())


def _had_no_timeline(scenario: Scenario) -> bool:
    """Pilots passed through ideal radios, all at once. Oscillators were in phase as the data began."""
    uplink = scenario.uplink
    if not is_ever_on(scenario, "uplink.pilot_symbols"):
        return is_ever_on(scenario, "uplink.csi_age_s") and is_ever_on(scenario, *CARRIER_KEYS)
    by_speed = uplink.doppler_hz is None and is_ever_on(scenario, "devices.velocities_mps")
    moves = by_speed or is_ever_on(scenario, "uplink.doppler_hz") or uplink.kind.startswith(("v2v", "paths", "custom"))
    return moves or is_ever_on(scenario, *OSCILLATOR_KEYS, *DISTORTION_KEYS)


def _was_predicted_as_another(scenario: Scenario) -> bool:
    """The predictor overlooked that cancellation takes the scene receiver, and where a tiny search ends."""
    receiver, ofdm, max_range_m = receiver_for(scenario), scenario.numerology, scenario.radar.max_range_m
    uncancelled = receiver_for(scenario.replace({"radar.cancellation": "none"}))
    assumed_end = max_range_m / ofdm.range_cell_m if max_range_m else max(ofdm.cyclic_prefix, 1)
    return receiver.fits_scene != uncancelled.fits_scene or receiver.search_end != assumed_end


def _following_the_design(scenario: Scenario) -> list[str]:
    """With an array, even the uplink's response is that through the design's beam."""
    responses = {"uplink_response", "uplink_response_estimate"} if scenario.uplink.antenna_count == 1 else set()
    return [name for name in VARIABLES if name not in _BEFORE_THE_DESIGN | responses]
