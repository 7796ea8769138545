"""What the designer knows of the uplink: estimates from pilots, and what an estimate implies."""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.random_source import RandomSource, complex_normal
from linksim._channel.paths import Paths
from linksim._channel.propagation import propagate
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate


def estimate_from_pilots(
    paths: Paths, symbols: int, power_mw: FloatArray, noise_mw: float, ofdm: Numerology, rng: RandomSource
) -> ComplexArray:
    """The least-squares ``H[..., device, subcarrier]`` from simulated pilots through ``paths[..., device, path]``.

    Each device sends alone, at full power on a flat spectrum, for ``symbols`` symbols that end at time zero.
    """
    slot = replace(ofdm, symbols=symbols)
    chirp = np.exp(1j * np.pi * ofdm.indices**2 / ofdm.subcarriers) * ofdm.used
    pilot = np.sqrt(power_mw / ofdm.used_count)[:, None] * chirp
    grid = np.broadcast_to(pilot[:, None, None], (len(pilot), 1, symbols, ofdm.subcarriers))
    received = propagate(grid, paths.at_time(-symbols * ofdm.symbol_period_s)[..., None, None, :], slot)[..., 0, :]
    received += np.sqrt(noise_mw) * complex_normal(rng, received.shape)
    return demodulate(received, slot).mean(-2) * ofdm.used / np.where(ofdm.used, pilot, 1)


def best_guess(
    estimate: ComplexArray, error_variance: FloatArray, mean_gain: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """The linear MMSE value of H from an estimate with independent error, and H's variance about it.

    For Rayleigh fading these are H's mean and variance given that subcarrier's estimate.
    """
    total = mean_gain + error_variance
    trust = (mean_gain / np.where(total > 0, total, 1))[:, None]
    return trust * estimate, trust * error_variance[:, None]
