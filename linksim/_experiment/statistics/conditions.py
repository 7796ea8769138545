"""What each simulated trial was set to, where the summary needs it. Any of it may have been drawn."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, FloatArray
from linksim._channel.antennas import AntennaLine
from linksim._link.checks.validity import cells_crossed
from linksim._link.choices import receiver_for
from linksim._scenario.batching import stored_values
from linksim._scenario.scenario import Scenario
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.theory.bounds import velocity_crlb_scale

LIMIT_KEYS = (
    "max_range_mse_m2",
    "max_velocity_mse_m2s2",
    "max_angle_mse_deg2",
    "max_miss_rate",
    "max_aircomp_mse",
    "max_false_alarms",
    "max_position_error_m",
    "position_percentile",
    "max_ghosts",
)


class Conditions(NamedTuple):
    """Arrays broadcast against ``[trial, device, target]``."""

    range_cell_m: FloatArray
    velocity_cell_mps: FloatArray
    prefix_range_m: FloatArray
    reach_m: FloatArray  # where the receiver's search ends
    velocity_crlb_scale: FloatArray
    cells_crossed: FloatArray  # by each target within the frame
    clutter_loss: FloatArray  # what clutter removal does to the range and the velocity bound, on a first axis
    limits: dict[str, FloatArray]  # by their keys in [design]
    batches: list[TrialValues]  # one for each kind of trial, in the order of their first trials

    @property
    def lines(self) -> list[tuple[Sequence[int], AntennaLine]]:
        """Each kind of trial's rows, and the devices' arrays in them."""
        return [(values.trials, values.scenario.radar.line) for values in self.batches]

    def beams_between(self, first_deg: FloatArray, second_deg: FloatArray) -> FloatArray:
        apart = np.empty(np.broadcast_shapes(first_deg.shape, second_deg.shape))
        for rows, line in self.lines:
            apart[rows] = line.beams_between(first_deg[rows], second_deg[rows])
        return apart


def conditions_of(scenario: Scenario, block: Mapping[str, Array]) -> Conditions:
    count, closing_mps = len(block["feasible"]), block["velocity_mps"]
    frame, limits = np.empty((5, count, 1, 1)), np.empty((len(LIMIT_KEYS), count, scenario.device_count, 1))
    crossed, losses = np.empty(closing_mps.shape), np.ones((2, *closing_mps.shape))
    batches = list(stored_values(scenario, block, count))
    for values in batches:
        ofdm, rows, receiver = values.ofdm, values.trials, receiver_for(values.scenario)
        cells, ranges_m = (ofdm.range_cell_m, ofdm.velocity_cell_mps), (ofdm.prefix_range_m, receiver.reach_m)
        frame[:, rows] = np.reshape([*cells, *ranges_m, velocity_crlb_scale(ofdm)], (-1, 1, 1, 1))
        crossed[rows] = cells_crossed(closing_mps[rows], ofdm)
        losses[0, rows], losses[1, rows] = receiver.clutter_loss(closing_mps[rows])
        for limit, key in zip(limits, LIMIT_KEYS, strict=True):
            limit[rows] = values.per_device(f"design.{key}")[..., None]
    return Conditions._make([*frame, crossed, losses, dict(zip(LIMIT_KEYS, limits, strict=True)), batches])
