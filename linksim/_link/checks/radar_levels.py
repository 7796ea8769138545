"""The mean powers that reach each radar on one subcarrier, when all devices send at full power on a flat spectrum."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.geometry import MeanRadar, own_paths
from linksim._link.channels.radar import mean_radar
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues

WEAK_FRAME_SNR = 40  # below this, summed over the frame, a peak of noise can win or hide the echo


class RadarLevels(NamedTuple):
    paths: MeanRadar
    echo_mw: FloatArray  # [trial, device, target]
    interference_mw: FloatArray  # [trial, device]: from the other devices, unless the receiver cancels it
    total_mw: FloatArray  # [trial, device]: all but the noise, with clutter and leakage
    noise_mw: FloatArray  # [trial]
    clutter_mw: FloatArray  # [trial, device, clutter]: of a device's own signal
    leakage_mw: FloatArray  # [trial, device]


def radar_levels(values: TrialValues, geometry: Geometry) -> RadarLevels:
    radar, paths = values.scenario.radar, mean_radar(values, geometry)
    tone_mw, own = values.power_mw / values.ofdm.used_count, np.eye(values.scenario.device_count)
    multipath = values.linear("radar.echo_path_power_db")[:, None, None] * (radar.echo_paths > 0)
    gain = paths.echoes.power.sum(-1) * (1 + multipath) + paths.clutter.power.sum(-1)
    if paths.direct is not None:
        gain = gain + paths.direct.power.sum(-1)
    leakage = np.zeros(1) if radar.leakage_db is None else values.linear("radar.leakage_db")
    gain = gain + leakage[:, None, None] * own
    heard_mw = gain * tone_mw[:, None] * (own if radar.interference == "none" else 1)
    return RadarLevels(
        paths,
        paths.echo_gain * tone_mw[..., None],
        (heard_mw * (1 - own)).sum(-1) * (radar.cancellation != "cooperative"),
        heard_mw.sum(-1),
        values.noise_mw("radar"),
        own_paths(paths.clutter.power) * tone_mw[..., None],
        leakage[:, None] * tone_mw,
    )
