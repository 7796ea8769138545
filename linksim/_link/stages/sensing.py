"""The sensing stage: what each device hears while it sends, and what its radar receiver makes of that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._channel.radios.front_end import iq_imbalance, quantise
from linksim._design.problem import Transceivers
from linksim._job.extensions import Estimator
from linksim._link.channels.radar import RadarChannels
from linksim._link.channels.uplink import UplinkKnowledge
from linksim._link.own_calls import call_estimator
from linksim._link.scoring.radar_sinr import RadarSinr
from linksim._link.stages.air import add_received, prepare_channel
from linksim._link.stages.buffers import Buffers
from linksim._link.stages.radios import Adc, IqImbalance, Radios
from linksim._link.stages.transmit import Transmission
from linksim._random.streams import Streams
from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._sensing.receivers.broadcast import with_own_reference
from linksim._sensing.receivers.receiver import (
    RadarCapture,
    Reports,
    Spectrum,
    known_spectrum,
    receive,
    works_frame_by_frame,
)
from linksim._sensing.receivers.scene.detection import ReceiverSettings
from linksim._waveform.numerology import Numerology


class Radar(NamedTuple):
    channel: KernelPaths
    noise_mw: FloatArray
    iq: IqImbalance | None
    adc: Adc | None
    spectrum: Spectrum
    own_share: ComplexArray | None  # with a broadcast: see ``own_shares``
    antennas: int


class Receiver(NamedTuple):
    """The scenario's radar receiver."""

    ofdm: Numerology
    settings: ReceiverSettings
    cooperative: bool
    estimator: Estimator | None
    hears_broadcast: bool

    @property
    def detects(self) -> bool:
        return self.settings.false_alarm_rate is not None

    @property
    def works_frame_by_frame(self) -> bool:
        return self.estimator is not None or works_frame_by_frame(self.settings, self.cooperative)


def receiver_of(scenario: Scenario, estimator: Estimator | None = None) -> Receiver:
    radar, rate = scenario.radar, false_alarm_rate(scenario)
    settings = ReceiverSettings(
        rate, radar.window, radar.clutter_removal, radar.max_range_m, radar.max_targets, radar.estimator != "matched"
    )
    cooperative = radar.cancellation == "cooperative" and scenario.device_count > 1
    hears_broadcast = radar.cancellation == "broadcast" and scenario.device_count > 1 and radar.interference != "none"
    return Receiver(scenario.numerology, settings, cooperative, estimator, hears_broadcast)


def prepare_radar(
    channels: RadarChannels,
    sinr: RadarSinr,
    design: Transceivers,
    uplink: UplinkKnowledge,
    radios: Radios,
    receiver: Receiver,
    dtype: np.dtype[Any],
) -> Radar:
    channel = prepare_channel(channels.at_antennas(), radios, True, receiver.ofdm)
    spectrum = known_spectrum(
        sinr.power_mw, sinr.received_mw, sinr.unit_crlbs, channels.noise_mw, receiver.ofdm, receiver.settings
    )
    spectrum = spectrum._replace(weights=spectrum.weights.astype(np.finfo(dtype).dtype))
    own_share = own_shares(design, uplink).astype(dtype) if receiver.hears_broadcast else None
    antennas = channels.arrivals.antennas if channels.arrivals else 1
    return Radar(channel, channels.noise_mw, radios.iq, radios.device_adc, spectrum, own_share, antennas)


def own_shares(design: Transceivers, uplink: UplinkKnowledge) -> ComplexArray:
    """W·H·B/K, as ``[trial, device, subcarrier]``: the share of each device's data in the estimate, as designed."""
    return design.aggregator[:, None] * uplink.mmse_estimate * design.precoder / design.precoder.shape[1]


def estimate_noise(design: Transceivers, uplink: UplinkKnowledge) -> FloatArray:
    """σ²·|W/K|², as ``[trial, subcarrier]``: the variance of the noise in the estimate."""
    return uplink.noise_mw[:, None] * np.abs(design.aggregator / design.precoder.shape[1]) ** 2


def capture_echoes(sent: Transmission, radar: Radar, ofdm: Numerology, streams: Streams, room: Buffers) -> RadarCapture:
    """The echoes, the interference and the noise, through each device's front end."""
    frames, devices, length = room.echoes.shape
    noise = streams("radar noise").fill_gaussian(room.echoes, radar.noise_mw)[:, :, None]
    if radar.antennas > 1:
        noise = np.empty((frames, devices, radar.antennas, length), noise.dtype)
        for own in streams.of_antennas(radar.antennas):
            noise[:, :, own.antenna] = (
                own("radar noise").fill_gaussian(room.echoes, radar.noise_mw) if own.antenna else room.echoes
            )
    samples = add_received(noise.reshape(frames, -1, length), sent, radar.channel, ofdm).reshape(noise.shape)
    if sent.carriers is not None:  # a device mixes down with the oscillator that it sent with
        samples *= sent.carriers.own_phasors()[:, :, None].conj()
    if radar.iq:
        samples = iq_imbalance(samples, *(values[..., None, None] for values in radar.iq))
    if radar.adc:
        samples = quantise(samples, *(values[..., None, None] for values in radar.adc))
    samples = samples if radar.antennas > 1 else samples[:, :, 0]
    return RadarCapture(samples, sent.intended, sent.data, sent.precoder, radar.spectrum)


def sense(
    capture: RadarCapture, broadcast: ComplexArray, radar: Radar, receiver: Receiver, trials: Sequence[int]
) -> Reports:
    """``broadcast`` is the access point's estimate, which only a receiver that hears it may use."""
    ofdm, settings, cooperative, estimator, _ = receiver
    if radar.own_share is not None:
        capture = with_own_reference(capture, broadcast, radar.own_share, ofdm, settings.clutter_removal)
    if estimator is None:
        return receive(capture, ofdm, settings, cooperative)

    def own(*view: int) -> FloatArray:
        arguments = capture.samples[view], capture.sent[view], ofdm, capture.spectrum.disturbance_mw[view]
        return call_estimator(
            estimator, settings.max_targets if receiver.detects else None, trials[view[0]], *arguments
        )

    return receive(capture, ofdm, settings, estimator=own)
