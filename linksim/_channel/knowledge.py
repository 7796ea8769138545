"""What the designer knows of the uplink: estimates from pilots, and what an estimate implies."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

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
    estimate: ComplexArray, error_variance: FloatArray, mean_gain: FloatArray, steady_share: ArrayLike
) -> tuple[ComplexArray, FloatArray]:
    """The mean and variance of a Rician H on each subcarrier, given its estimate there. The rest are ``[device]``.

    ``steady_share`` of the mean gain has a fixed size, and an unknown phase that the estimate makes von Mises.
    """
    error, steady = error_variance[:, None], (mean_gain * np.asarray(steady_share))[:, None]
    scattered = mean_gain[:, None] - steady
    blur = np.where(scattered + error > 0, scattered + error, 1)
    doubt = error / blur  # how much of the estimate's distance from the steady part is its own error
    if not steady.any():
        return (1 - doubt) * estimate, doubt * scattered
    size = np.abs(estimate)
    concentration = 2 * np.sqrt(steady) * size / blur
    steady_size = np.sqrt(steady) * scipy.special.i1e(concentration) / scipy.special.i0e(concentration)
    mean = estimate * (1 - doubt + doubt * steady_size / np.where(size > 0, size, 1))
    return mean, doubt * scattered + doubt**2 * np.maximum(steady - steady_size**2, 0)


def steady_share_of(responses: ComplexArray) -> FloatArray:
    """The Rician fit by moments to each device's ``responses[snapshot, device, subcarrier]``."""
    power = np.abs(responses) ** 2
    mean = power.mean((0, 2))
    return np.sqrt(np.clip(1 - power.var((0, 2)) / np.where(mean > 0, mean, 1) ** 2, 0, 1))
