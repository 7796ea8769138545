"""What held in the very trials that went wrong. The verdict's reasons rest on these means, and on nothing else."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._base.units import from_db
from linksim._experiment.statistics.conditions import Conditions
from linksim._experiment.statistics.means import quotient
from linksim._link.checks.radar_levels import WEAK_FRAME_SNR
from linksim._scenario.scenario import Scenario
from linksim._sensing.theory.bounds import white_angle_crlb_deg2

Adder = Callable[[str, Any], None]  # adds a block of trials to the mean of that name


def add_circumstances(
    add: Adder, block: Mapping[str, Array], conditions: Conditions, scenario: Scenario
) -> dict[str, BoolArray]:
    """Tally and return where each echo was hard to measure, as ``[trial, device, target]``."""
    ofdm, range_m, velocity_mps = scenario.numerology, block["range_m"], block["velocity_mps"]
    reach_m = np.full_like(range_m, conditions.reach_m)
    fastest_mps = np.full_like(range_m, ofdm.symbols * conditions.velocity_cell_mps / 2)
    frame_snr = scenario.radar.antennas * ofdm.symbols * ofdm.used_count * from_db(block["echo_sinr_db"])
    weak = frame_snr < WEAK_FRAME_SNR
    near = _within(range_m, conditions.range_cell_m) & _within(velocity_mps, conditions.velocity_cell_mps)
    if (angle_deg := block.get("angle_deg")) is not None:
        near &= conditions.beams_between(angle_deg[..., None], angle_deg[..., None, :]) < 1
    found = {
        "past_reach": (range_m > reach_m) & (scenario.radar.kind != "custom"),
        "aliased": np.abs(velocity_mps) > fastest_mps,
        "removed": ~weak & ~(quotient(frame_snr, conditions.clutter_loss[0]) >= WEAK_FRAME_SNR),
        "weak": weak,
        "crowded": near.sum(-1) > 1,
    }
    if "detection_range_m" in block:
        found["full"] = np.isfinite(block["detection_range_m"]).all(-1, keepdims=True) & np.ones_like(weak)
    if angle_deg is not None:
        widest_deg = np.empty_like(angle_deg)
        for rows, line in conditions.lines:
            widest_deg[rows] = line.unambiguous_deg
        found["ambiguous"] = np.abs(angle_deg) > widest_deg
        add("widest_deg", widest_deg)
    for name, values in (found | {"reach_m": reach_m, "fastest_mps": fastest_mps}).items():
        add(name, values)
    add("past_prefix", range_m > conditions.prefix_range_m)
    add("speed_mps", np.abs(velocity_mps))
    add("velocity_cell_mps", np.full_like(range_m, conditions.velocity_cell_mps))
    return found


def add_blame(add: Adder, name: str, failure: Array, circumstances: Mapping[str, BoolArray]) -> None:
    """The part of a squared error, or of the misses, that arose under each circumstance."""
    for circumstance, held in circumstances.items():
        add(f"{name} when {circumstance}", np.where(held | np.isnan(failure), failure, 0))


def bound_factors(
    block: Mapping[str, Array], conditions: Conditions, scenario: Scenario
) -> list[dict[str, FloatArray]]:
    """For range, velocity and any angle: the factor by which each cause lifts each trial's exact bound."""
    total_sinr = scenario.radar.antennas * scenario.numerology.used_count * from_db(block["echo_sinr_db"])
    shared = {"interference": quotient(from_db(block["echo_snr_db"]), from_db(block["echo_sinr_db"]))}
    if len(scenario.targets) > 1:  # the velocity bound of a lone echo follows from its SINR alone
        lone = quotient(conditions.velocity_crlb_scale, total_sinr) * conditions.clutter_loss[1]
        shared["neighbours"] = quotient(block["velocity_crlb_m2s2"], lone)
    removes = scenario.radar.clutter_removal
    factors = [shared | ({"clutter_removal": loss} if removes else {}) for loss in conditions.clutter_loss]
    if "angle_deg" not in block:
        return factors
    total_snr = scenario.numerology.used_count * from_db(block["echo_snr_db"])
    white = np.empty_like(total_snr)
    for rows, line in conditions.lines:
        white[rows] = white_angle_crlb_deg2(total_snr[rows], block["angle_deg"][rows], line, scenario.numerology)
    rest = quotient(block["angle_crlb_deg2"], white * conditions.clutter_loss[0])
    of_angle = {"interference" if len(scenario.targets) == 1 else "neighbours_or_interference": rest}
    return [*factors, of_angle | ({"clutter_removal": conditions.clutter_loss[0]} if removes else {})]


def _within(values: FloatArray, cell: FloatArray) -> BoolArray:
    return np.abs(values[..., None] - values[..., None, :]) < cell[..., None]
