"""The sensing stage: what each device hears while it sends, and what its radar receiver makes of that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._channel.radios.front_end import iq_imbalance, quantise
from linksim._link.channels.radar import RadarChannels
from linksim._link.channels.radar_sinr import RadarSinr
from linksim._link.own_calls import call_estimator
from linksim._link.radios import Adc, IqImbalance, Radios
from linksim._link.stages.air import add_received, prepare_channel
from linksim._link.stages.buffers import Buffers
from linksim._link.stages.transmit import Transmission
from linksim._link.supplied import Estimator
from linksim._random.streams import Streams
from linksim._sensing.receivers.broadcast import with_own_reference
from linksim._sensing.receivers.disturbance import with_measured_disturbance
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.reports import RadarCapture, Reports, Spectrum


class Listeners(NamedTuple):
    """What the devices hear, in the kernels' form, and what they know beforehand."""

    receiver: Receiver
    channel: KernelPaths
    noise_mw: FloatArray
    iq: IqImbalance | None
    adc: Adc | None
    spectrum: Spectrum
    own_share: ComplexArray | None  # with a broadcast: that of each device's data in it, as designed


def prepare_radar(
    channels: RadarChannels,
    sinr: RadarSinr,
    own_share: ComplexArray | None,
    radios: Radios,
    receiver: Receiver,
    dtype: np.dtype[Any],
) -> Listeners:
    channel = prepare_channel(channels.at_antennas(), radios, True, receiver.ofdm)
    spectrum = receiver.known_spectrum(sinr.power_mw, sinr.received_mw, sinr.unit_crlbs, channels.noise_mw)
    spectrum = spectrum._replace(weights=spectrum.weights.astype(np.finfo(dtype).dtype))
    own_share = None if own_share is None else own_share.astype(dtype)
    return Listeners(receiver, channel, channels.noise_mw, radios.iq, radios.device_adc, spectrum, own_share)


def capture_echoes(sent: Transmission, radar: Listeners, streams: Streams, buffers: Buffers) -> RadarCapture:
    """The echoes, the interference and the noise, through each device's front end."""
    (frames, _, length), antennas = buffers.echoes.shape, radar.receiver.antennas
    noise = streams("radar noise").fill_gaussian(buffers.echoes, radar.noise_mw)[:, :, None]
    if antennas > 1:  # the buffer holds one antenna's
        noise = noise.repeat(antennas, 2)
        for own in streams.of_antennas(antennas)[1:]:
            noise[:, :, own.antenna] = own("radar noise").fill_gaussian(buffers.echoes, radar.noise_mw)
    samples = add_received(noise.reshape(frames, -1, length), sent, radar.channel, radar.receiver.ofdm)
    samples = samples.reshape(noise.shape)
    if sent.carriers is not None:  # a device mixes down with the oscillator that it sent with
        samples *= sent.carriers.own_phasors()[:, :, None].conj()
    if radar.iq:
        samples = iq_imbalance(samples, *(values[..., None, None] for values in radar.iq))
    if radar.adc:
        samples = quantise(samples, *(values[..., None, None] for values in radar.adc))
    capture = RadarCapture(samples, sent.intended, sent.data, sent.precoder, radar.spectrum)
    return with_measured_disturbance(radar.receiver, capture) if radar.receiver.measures_disturbance else capture


def sense(
    capture: RadarCapture, broadcast: ComplexArray, radar: Listeners, estimator: Estimator | None, trials: Sequence[int]
) -> Reports:
    """``broadcast`` is the access point's estimate, which only a receiver that hears it may use."""
    receiver, ofdm = radar.receiver, radar.receiver.ofdm
    if radar.own_share is not None:
        capture = with_own_reference(capture, broadcast, radar.own_share, ofdm, receiver.settings.clutter_removal)
    if estimator is None:
        return receiver.receive(capture)

    def own(*view: int) -> FloatArray:
        arguments = capture.samples[view], capture.sent[view], ofdm, capture.spectrum.disturbance_mw[view]
        return call_estimator(
            estimator, receiver.most_reports if receiver.detects else None, trials[view[0]], *arguments
        )

    return receiver.measure(capture, own)
