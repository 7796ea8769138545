"""The uplink stage: the signals add in the air, and the access point estimates the mean of the data."""

from typing import NamedTuple

import numpy as np

from linksim._aircomp.schemes.scheme import Scheme
from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._channel.radios.front_end import quantise
from linksim._link.channels.uplink import UplinkChannels
from linksim._link.radios import Adc, Radios
from linksim._link.stages.air import add_received, prepare_channel
from linksim._link.stages.transmit import Transmission
from linksim._random.streams import Streams
from linksim._waveform.numerology import Numerology


class AccessPoint(NamedTuple):
    """What it hears, in the kernels' form."""

    channel: KernelPaths
    noise_mw: FloatArray
    adc: Adc | None
    antennas: int
    keeps_noise: bool  # the error budget needs it where the noise's part is not all that the other causes leave


class UplinkReception(NamedTuple):
    samples: ComplexArray  # [trial, antenna, sample]
    mean_estimate: Array  # [trial, symbol, subcarrier]
    noise: ComplexArray | None  # the noise in those samples, for the scoring alone


def prepare_uplink(channels: UplinkChannels, radios: Radios, ofdm: Numerology) -> AccessPoint:
    channel = prepare_channel(channels.paths, radios, False, ofdm)
    keeps_noise = radios.impair_uplink or bool(channels.varies.any())
    return AccessPoint(channel, channels.noise_mw, radios.access_point_adc, channels.paths.shape[1], keeps_noise)


def receive_uplink(
    sent: Transmission, uplink: AccessPoint, scheme: Scheme, ofdm: Numerology, streams: Streams
) -> UplinkReception:
    noises = [
        own("uplink noise").gaussian((len(sent.data), 1, ofdm.frame_samples), sent.data.dtype, uplink.noise_mw)
        for own in streams.of_antennas(uplink.antennas)
    ]
    noise = noises[0] if len(noises) == 1 else np.concatenate(noises, 1)
    kept = noise.copy() if uplink.keeps_noise else None
    samples = add_received(noise, sent, uplink.channel, ofdm)
    if uplink.adc:
        samples = quantise(samples, *(values[..., None] for values in uplink.adc))
    return UplinkReception(samples, scheme.receive(samples), kept)
