"""The random part of an echo: its phase, its cross-section's fluctuation, and multipath around it."""

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._channel.paths import Paths
from linksim._random.source import RandomSource, complex_normal


def draw_fluctuation(swerling: IntArray, size: tuple[int, ...], rng: RandomSource) -> FloatArray:
    """Cross-section over its mean, by the Swerling case of each index of the last axis.

    Case 0 is constant, 1 is exponential, and 3 is chi-squared with four degrees of freedom.
    """
    exponential = -np.log1p(-rng.random((*size, 2)))
    return np.where(swerling == 0, 1.0, np.where(swerling == 1, exponential[..., 0], exponential.mean(-1)))


def draw_multipath(
    echoes: Paths, count: int, relative_power: FloatArray, spread_s: FloatArray, rng: RandomSource
) -> Paths:
    """``count`` Rayleigh paths behind each echo, at uniform delays up to ``spread_s``, with its Doppler shift."""
    size = (*echoes.shape[:-1], echoes.shape[-1] * count)
    gain = echoes.gain.repeat(count, -1) * complex_normal(rng, size) * np.sqrt(relative_power / count)
    delay_s = echoes.delay_s.repeat(count, -1) + spread_s * rng.random(size)
    return Paths(gain, delay_s, echoes.doppler_hz.repeat(count, -1))
