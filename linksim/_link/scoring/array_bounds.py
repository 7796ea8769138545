"""What a design leaves the devices' arrays to work with: the interference's true covariance, and the bounds."""

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._channel.paths import tone_ramps
from linksim._link.channels.radar import PathKind, RadarChannels, is_interfered
from linksim._link.channels.radar_sinr import RadarSinr
from linksim._link.scoring.bounds import SensingBounds, scored_bounds
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.model.array_model import DOPPLER
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.theory.array_bound import array_crlbs
from linksim._sensing.theory.bounds import SILENCE_MW, unit_crlbs
from linksim._waveform.numerology import Numerology


def array_sinr_and_bounds(
    precoder: ComplexArray, data_power: FloatArray, channels: RadarChannels, geometry: Geometry, values: TrialValues
) -> tuple[RadarSinr, SensingBounds]:
    """The bounds of a receiver that knows the covariance on each subcarrier, and keeps its beams through the frame.

    A device's direct link and its echo carry the same data and drift apart in phase, so the covariance changes within
    the frame. The bounds take its mean. For the closing speed, each symbol counts by its squared time from the middle.
    """
    radar, ofdm, (trials, devices, targets) = values.scenario.radar, values.ofdm, channels.own_gain.shape
    power_mw = (precoder.real**2 + precoder.imag**2) * data_power[:, None]
    noise_mw, views = channels.noise_mw.repeat(devices), trials * devices
    cells = geometry.range_m / ofdm.range_cell_m, geometry.closing_mps / ofdm.velocity_cell_mps
    beam = geometry.sines_of(geometry.targets) * radar.line.aperture
    places = values.for_every_trial(np.stack(np.broadcast_arrays(*cells, beam), 2)).reshape(views, 3, targets)
    echoes = power_mw.reshape(views, -1), channels.own_gain.reshape(views, targets), places

    heard = (
        interference_signals(channels, power_mw, ofdm)
        if is_interfered(values.scenario) and channels.paths.shape[-1]
        else None
    )
    heard = heard or [np.zeros((views, radar.antennas, 1, ofdm.subcarriers), complex)]
    covariances = [covariance_of(signals, 1, noise_mw + SILENCE_MW, least=1e-14) for signals in heard]
    received_mw = (covariances[0].power + noise_mw[:, None]).reshape(power_mw.shape)
    if not targets:  # with no direction to listen in, nothing is nulled
        sinr = RadarSinr(power_mw, received_mw, unit_crlbs(radar.antennas * power_mw, received_mw, ofdm), received_mw)
        return sinr, SensingBounds._make([np.zeros(channels.own_gain.shape)] * len(SensingBounds._fields))
    found = [array_crlbs(*echoes, one, radar.line, ofdm, radar.clutter_removal) for one in covariances]
    exact = found[0].crlbs
    exact[:, DOPPLER] = found[-1].crlbs[:, DOPPLER]

    worst_mw = [one.disturbance_mw.max(1).reshape(power_mw.shape) for one in (found[0], found[-1])]
    lone = [unit_crlbs(radar.antennas * power_mw, level_mw, ofdm)[..., i] for i, level_mw in enumerate(worst_mw)]
    sinr = RadarSinr(power_mw, worst_mw[0], np.stack(lone, -1), received_mw)
    total_sinr = np.abs(echoes[1]) ** 2 * (echoes[0][:, None] / found[0].disturbance_mw).sum(-1)
    exact, total_sinr = exact.swapaxes(0, 1).reshape(3, trials, devices, -1), total_sinr.reshape(trials, devices, -1)
    return sinr, scored_bounds(exact, total_sinr, sinr, channels, ofdm)


def interference_signals(
    channels: RadarChannels, power_mw: FloatArray, ofdm: Numerology, tones: IntArray | slice = slice(None)
) -> list[ComplexArray]:
    """Signals ``[trial·receiver, antenna, part, subcarrier]`` whose outer products sum to the mean covariance.

    If the mean for the closing speed can differ, a second array has its signals.
    """
    paths, (trials, devices) = channels.paths, power_mw.shape[:2]
    assert channels.sine is not None
    # The paths of one origin share a Doppler shift. Multipath has that of its echo.
    kind = np.where(channels.kind == PathKind.MULTIPATH, PathKind.ECHO, channels.kind)
    _, first, origin = np.unique(kind * (len(kind) + 1) + channels.owner, return_index=True, return_inverse=True)
    time_s = (
        np.arange(ofdm.symbols) * ofdm.symbol_samples + ofdm.cyclic_prefix + (ofdm.subcarriers - 1) / 2
    ) / ofdm.sample_rate_hz
    turning = np.exp(2j * np.pi * _once(paths.doppler_hz)[..., None, first] * time_s[:, None])
    spectra = tone_ramps(_once(paths.delay_s), ofdm)[..., tones]
    amplitude = np.sqrt(power_mw)[:, None, None, :, tones]
    at_antennas = (
        channels.line.steering(channels.sine).mT * (paths.gain * (1 - np.eye(devices)[..., None]))[..., None, :]
    )
    weightings = [np.ones(ofdm.symbols), (time_s - time_s.mean()) ** 2][: 1 + (len(first) > 1 and ofdm.symbols > 1)]
    signals = []
    for weights in weightings:
        parts = np.take(np.linalg.qr(turning * np.sqrt(weights / weights.sum())[:, None], mode="r"), origin, -1)
        mixed = (at_antennas[..., None, :] * parts[..., None, :, :]).reshape(trials, devices, devices, -1, len(origin))
        each = np.empty((trials, devices, mixed.shape[3], devices, spectra.shape[-1]), complex)
        np.matmul(mixed, spectra, out=each.swapaxes(2, 3))
        each.view(float)[...] *= amplitude.repeat(2, -1)
        signals.append(each.reshape(trials * devices, channels.antennas, -1, spectra.shape[-1]))
    return signals


def _once(values: Array) -> Array:
    """The first trial alone, if all are the same."""
    return values[:1] if (values == values[:1]).all() else values
