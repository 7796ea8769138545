"""The uplink stage: the signals add in the air, and the access point estimates the mean of the data."""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.aggregation import aggregate
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._channel.radios.front_end import quantise
from linksim._link.channels.uplink import UplinkChannels
from linksim._link.stages.air import add_received, prepare_channel
from linksim._link.stages.radios import Adc, Radios
from linksim._link.stages.transmit import Transmission
from linksim._random.streams import Streams
from linksim._waveform.numerology import Numerology


class Uplink(NamedTuple):
    channel: KernelPaths
    noise_mw: FloatArray
    adc: Adc | None
    aggregator: ComplexArray  # W, as [trial, antenna, subcarrier]
    keeps_noise: bool  # the error budget needs it where the noise's part is not all that the other causes leave


class UplinkReception(NamedTuple):
    samples: ComplexArray  # [trial, antenna, sample]
    mean_estimate: ComplexArray  # W·Y/K, as [trial, symbol, subcarrier]
    noise: ComplexArray | None  # the noise in those samples, for the scoring alone


def prepare_uplink(
    channels: UplinkChannels, aggregator: ComplexArray, radios: Radios, ofdm: Numerology, dtype: np.dtype[Any]
) -> Uplink:
    channel = prepare_channel(channels.paths, radios, False, ofdm)
    keeps_noise = radios.impair_uplink or bool(channels.varies.any())
    return Uplink(channel, channels.noise_mw, radios.access_point_adc, aggregator.astype(dtype), keeps_noise)


def receive_uplink(sent: Transmission, uplink: Uplink, ofdm: Numerology, streams: Streams) -> UplinkReception:
    trials, devices = sent.data.shape[:2]
    noises = [
        own("uplink noise").gaussian((trials, 1, ofdm.frame_samples), sent.data.dtype, uplink.noise_mw)
        for own in streams.of_antennas(uplink.aggregator.shape[1])
    ]
    noise = noises[0] if len(noises) == 1 else np.concatenate(noises, 1)
    kept = noise.copy() if uplink.keeps_noise else None
    samples = add_received(noise, sent, uplink.channel, ofdm)
    if uplink.adc:
        samples = quantise(samples, *(values[..., None] for values in uplink.adc))
    return UplinkReception(samples, estimate_mean(samples, uplink.aggregator, devices, ofdm), kept)


def estimate_mean(samples: ComplexArray, aggregator: ComplexArray, devices: int, ofdm: Numerology) -> ComplexArray:
    """Σ W·Y/K over the antennas."""
    each = aggregate(samples, aggregator, devices, ofdm)
    return each[:, 0] if each.shape[1] == 1 else each.sum(1)
