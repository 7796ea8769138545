"""How the access point measures the uplink: by each device's pilots, through the same radios as its data.

So the measurement takes in a clock's delay and a carrier's phase as they then are, and misses what drifts afterwards.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.estimation import pilot_symbol
from linksim._channel.paths import Paths, paths_from, tone_ramps
from linksim._channel.radios.front_end import quantise
from linksim._channel.radios.oscillator import with_offsets
from linksim._channel.radios.transmit_chain import distorted
from linksim._link.preamble.slots import phase_walk, sent_alone, slot_of
from linksim._link.preamble.timeline import Timeline
from linksim._link.radios import Radios
from linksim._random.source import complex_normal
from linksim._random.streams import Streams
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.ofdm import demodulate


class Sounding(NamedTuple):
    """Responses are ``[trial, device, antenna, subcarrier]``."""

    estimate: ComplexArray | None  # by least squares, where there are pilots
    noiseless: ComplexArray  # what a measurement without noise would have given
    undistorted: ComplexArray  # the same through ideal amplifiers and mixers
    of_radios: ComplexArray | None  # [trial, device, subcarrier]: the factor that oscillators and clocks put on that


def sound(
    uplink: Paths, response: ComplexArray, radios: Radios, timeline: Timeline, values: TrialValues, streams: Streams
) -> Sounding:
    """``response`` is that of the ``uplink[trial, antenna, device, path]`` alone, at the time when it is measured."""
    phase = _phase_noise(radios, timeline, values, streams)
    of_radios = _of_radios(radios, phase, timeline, values) if radios.drift else None
    ideal = response if of_radios is None else response * of_radios[:, :, None]
    if not values.scenario.uplink.pilot_symbols:
        return Sounding(None, ideal, ideal, of_radios)
    estimate, noiseless = _from_pilots(uplink, radios, phase, timeline, values, streams)
    return Sounding(estimate, ideal if noiseless is None else noiseless, ideal, of_radios)


def _phase_noise(radios: Radios, timeline: Timeline, values: TrialValues, streams: Streams) -> FloatArray | None:
    """``[trial, device, sample]``: in each one's pilots, or at the gap's start. It walks back from 0 at the data."""
    if radios.linewidth_hz is None:
        return None
    samples = values.scenario.uplink.pilot_symbols * values.ofdm.symbol_samples
    normals = streams("earlier phase noise").standard_normal((*radios.linewidth_hz.shape, max(samples, 1)))
    normals[..., 0] *= np.sqrt(np.maximum(-timeline.pilots_start_s - timeline.pilots_s, 0) * values.ofdm.sample_rate_hz)
    return phase_walk(radios.linewidth_hz, normals, values.ofdm)[..., ::-1]


def _of_radios(radios: Radios, phase: FloatArray | None, timeline: Timeline, values: TrialValues) -> ComplexArray:
    """With no pilots and no beacon, a clock's offset has arisen since the measurement."""
    ofdm, uplink = values.ofdm, values.scenario.uplink
    samples = np.arange(uplink.pilot_symbols * ofdm.symbol_samples)
    body = samples[samples % ofdm.symbol_samples >= ofdm.cyclic_prefix] if uplink.pilot_symbols else np.zeros(1, int)
    angle, ramps = 0.0 if phase is None else phase.take(body, -1), np.ones(ofdm.subcarriers, complex)
    if radios.offsets:
        time_s = timeline.pilots_start_s[..., None] + body / ofdm.sample_rate_hz
        angle = angle + 2 * np.pi * radios.offsets.cfo_hz[..., None] * time_s
        if uplink.pilot_symbols or uplink.beacon_symbols:
            ramps = tone_ramps(radios.offsets.timing_s, ofdm)
    return np.exp(1j * np.asarray(angle)).mean(-1, keepdims=True) * ramps


def _from_pilots(
    uplink: Paths, radios: Radios, phase: FloatArray | None, timeline: Timeline, values: TrialValues, streams: Streams
) -> tuple[ComplexArray, ComplexArray | None]:
    """The estimate and, with imperfect radios, the same without noise. Each device sends alone, at full power."""
    ofdm, noise_mw = values.ofdm, values.noise_mw("uplink")
    slot = slot_of(ofdm, values.scenario.uplink.pilot_symbols)
    pilot = np.sqrt(values.power_mw / ofdm.used_count)[..., None] * pilot_symbol(ofdm)
    grid = pilot[:, :, None].repeat(slot.symbols, 2)
    if radios.iq or radios.amplifier:
        grid, _ = distorted(values.for_every_trial(grid).copy(), radios.oversampling, radios.iq, radios.amplifier, slot)
    if radios.offsets:
        uplink = with_offsets(uplink, *radios.offsets, np.zeros(1), np.zeros(1))
    uplink = paths_from(uplink, timeline.pilots_start_s[:, None, :, None])
    carrier = None if phase is None else np.exp(1j * phase)

    def least_squares(samples: ComplexArray) -> ComplexArray:
        return demodulate(samples, slot).mean(-2) * ofdm.used / np.where(ofdm.used, pilot, 1)

    estimates, noiseless = [], []
    for own in streams.of_antennas(uplink.shape[1]):
        samples = sent_alone(grid, uplink[:, own.antenna], slot)
        if carrier is not None:
            samples *= carrier
        if radios.impair_uplink:
            noiseless.append(least_squares(samples))
        samples += np.sqrt(noise_mw)[:, None, None] * complex_normal(own("pilot noise"), samples.shape)
        if radios.access_point_adc:
            samples = quantise(samples, *(one[..., None] for one in radios.access_point_adc))
        estimates.append(least_squares(samples))
    return np.stack(estimates, 2), np.stack(noiseless, 2) if noiseless else None
