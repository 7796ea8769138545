"""The one clock of the uplink. Times count from the first data sample, so those before it are negative.

beacon (downlink) | pilots, from each device in turn | gap | data
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import frame_duration_s


class Timeline(NamedTuple):
    beacon_start_s: FloatArray  # [trial]
    pilots_start_s: FloatArray  # [trial, device]
    pilots_s: float  # the length of each device's turn
    frame_s: float

    @property
    def learnt_s(self) -> FloatArray:
        """``[trial, device]``: the middle of its pilots or, without any, the start of the gap."""
        return self.pilots_start_s + self.pilots_s / 2

    @property
    def air_time_s(self) -> FloatArray:
        return self.frame_s - self.beacon_start_s


def timeline_of(values: TrialValues, weights: FloatArray | None = None) -> Timeline:
    """A device of weight 0 sits out, and its turn takes no time."""
    uplink, period_s = values.scenario.uplink, values.ofdm.symbol_period_s
    sends = np.ones(values.scenario.device_count, bool) if weights is None else weights > 0
    turns_left, pilots_s = np.maximum(np.cumsum(sends[::-1])[::-1], 1), uplink.pilot_symbols * period_s
    starts_s = -values.number("uplink.csi_age_s")[:, None] - turns_left * pilots_s
    return Timeline(
        starts_s[:, 0] - uplink.beacon_symbols * period_s, starts_s, pilots_s, frame_duration_s(values.ofdm)
    )
