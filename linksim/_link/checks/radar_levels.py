"""The mean powers that reach each radar on one subcarrier, when all devices send at full power on a flat spectrum."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.geometry import MeanRadar
from linksim._link.channels.radar import is_interfered, mean_radar
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues


class RadarLevels(NamedTuple):
    paths: MeanRadar
    echo_mw: FloatArray  # [trial, device, target]
    interference_mw: FloatArray  # [trial, device]: from the other devices, unless the receiver cancels it
    bistatic_mw: FloatArray  # [trial, device, target]: the part of that which comes from each target
    total_mw: FloatArray  # [trial, device]: all but the noise, with clutter and leakage
    noise_mw: FloatArray  # [trial]


def radar_levels(values: TrialValues, geometry: Geometry) -> RadarLevels:
    radar, paths = values.scenario.radar, mean_radar(values, geometry)
    tone_mw, own = values.power_mw / values.ofdm.used_count, np.eye(values.scenario.device_count)
    multipath = values.linear("radar.echo_path_power_db")[:, None, None] * (radar.echo_paths > 0)
    gain = paths.echoes.power.sum(-1) * (1 + multipath) + paths.clutter.power.sum(-1)
    if paths.direct is not None:
        gain = gain + paths.direct.power.sum(-1)
    if radar.leakage_db is not None:
        gain = gain + values.linear("radar.leakage_db")[:, None, None] * own
    heard_mw = gain * tone_mw[:, None] * (own if radar.interference == "none" else 1)
    return RadarLevels(
        paths,
        paths.echo_gain * tone_mw[..., None],
        (heard_mw * (1 - own)).sum(-1) * (radar.cancellation != "cooperative"),
        (paths.echoes.power * (tone_mw[:, None] * (1 - own))[..., None]).sum(2) * is_interfered(values.scenario),
        heard_mw.sum(-1),
        values.noise_mw("radar"),
    )
