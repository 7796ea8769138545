"""What a design leaves each device's radar to work with."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._link.channels.radar import RadarChannels
from linksim._sensing.theory.bounds import unit_crlbs
from linksim._waveform.numerology import Numerology


class RadarSinr(NamedTuple):
    """``[trial, device, subcarrier]``. An echo with power gain α² has the SINR α²·power/disturbance."""

    power_mw: FloatArray  # the mean power that the device sends
    disturbance_mw: FloatArray  # the noise, plus the interference from the other devices
    unit_crlbs: FloatArray  # [trial, device, range or velocity]: the exact bounds of a lone echo with α² = 1
    received_mw: FloatArray  # the disturbance at one antenna, before an array nulls any of it


def radar_sinr(precoder: ComplexArray, data_power: FloatArray, channels: RadarChannels, ofdm: Numerology) -> RadarSinr:
    power_mw = (precoder.real**2 + precoder.imag**2) * data_power[:, None]
    if channels.coupling is None:
        interference_mw = np.zeros_like(power_mw)
    else:
        interference_mw = np.einsum("tkjn,tjn->tkn", channels.coupling, power_mw)
    disturbance_mw = interference_mw + channels.noise_mw[:, None, None]
    return RadarSinr(power_mw, disturbance_mw, unit_crlbs(power_mw, disturbance_mw, ofdm), disturbance_mw)
