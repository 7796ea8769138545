"""The Doppler spectrum of each kind of uplink, and the ``Fading.overlap`` of its paths' delays."""

from functools import lru_cache

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.drift import DopplerSpectrum
from linksim._channel.models.fading import TapProfile
from linksim._link.supplied import StoredChannels
from linksim._waveform.numerology import Numerology

_ONE_SIDED_LINES = 32  # they give a one-sided Jakes spectrum's correlation to 1% over its first five cycles
_STORED_LINES = 256  # the strongest of each device's paths, over the snapshots


def profile_spectrum(
    profile: TapProfile | None, steady_taps: int, edge_hz: FloatArray, ofdm: Numerology
) -> tuple[DopplerSpectrum, FloatArray]:
    """Of the taps after the steady ones. Without a profile there is one tap."""
    delay_s, power = (profile.delay_s, profile.power) if profile else (np.zeros(1), np.ones(1))
    scattered = power * (np.arange(power.shape[-1]) >= steady_taps)
    scattered = scattered / scattered.sum(-1, keepdims=True)
    overlap = _overlap(delay_s, scattered, power, ofdm)
    if profile is None or profile.doppler_edge_hz is None:
        return DopplerSpectrum(edge_hz[..., None], np.ones((1, 1, 1)), True), overlap
    shares = np.cos((np.arange(_ONE_SIDED_LINES) + 0.5) * np.pi / (2 * _ONE_SIDED_LINES))
    hz, weight = np.outer(profile.doppler_edge_hz, shares), scattered.repeat(_ONE_SIDED_LINES) / _ONE_SIDED_LINES
    return DopplerSpectrum(hz.reshape(1, 1, -1), weight.reshape(1, 1, -1), False), overlap


@lru_cache(maxsize=1)
def stored_spectrum(stored: StoredChannels, ofdm: Numerology) -> tuple[DopplerSpectrum, FloatArray]:
    paths = stored.paths[:, 0]
    power, delay_s, hz = (
        values.swapaxes(0, 1).reshape(1, paths.shape[1], -1)
        for values in (np.abs(paths.gain) ** 2, paths.delay_s, paths.doppler_hz)
    )
    strongest = np.argsort(-power, -1)[..., :_STORED_LINES]
    power, delay_s, hz = (np.take_along_axis(values, strongest, -1) for values in (power, delay_s, hz))
    weight = power / np.maximum(power.sum(-1, keepdims=True), 1e-300)
    return DopplerSpectrum(hz, weight, False), _overlap(delay_s, weight, weight, ofdm)


def _overlap(delay_s: FloatArray, scattered: FloatArray, power: FloatArray, ofdm: Numerology) -> FloatArray:
    """The mean, over all pairs of used subcarriers, of the product of the two frequency correlations."""
    pairs = np.correlate(1.0 * ofdm.used, 1.0 * ofdm.used, "full")[ofdm.subcarriers - 1 :]
    pairs[1:] *= 2
    ramps = np.exp(-2j * np.pi * ofdm.spacing_hz * delay_s[..., None] * np.arange(ofdm.subcarriers))
    first, second = ((ramps * weight[..., None]).sum(-2) for weight in (scattered, power))
    return np.atleast_2d(((first.conj() * second).real * pairs).sum(-1) / ofdm.used_count**2)
