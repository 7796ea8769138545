"""The random part of an echo: its phase, its cross-section's fluctuation, and multipath around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import FloatArray
from linksim._channel.paths import Paths
from linksim._random.source import RandomSource, complex_normal

# Cross-sections over their mean, at which a Swerling echo is evaluated. An exponential one lies beyond either end with
# a probability of about e⁻²⁰, and the steps integrate both densities to 10⁻⁶.
_FADES = np.exp(np.arange(-20, 3.1, 0.5))
_CLIP, _DEEPEST = 3.0, -7.0  # standard deviations of a log-normal one: where it is clipped, and how far it is followed


class Fluctuation(NamedTuple):
    """Of a cross-section about its mean: a Swerling case, or else normal in dB as in TR 38.901."""

    swerling: int = 0  # 0 is constant, 1 is exponential, and 3 is chi-squared with four degrees of freedom
    deviation_db: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.swerling or self.deviation_db)

    @property
    def log_deviation(self) -> float:
        """Of the natural logarithm."""
        return np.sqrt(special.polygamma(1, self._shape)) if self.swerling else self.deviation_db * np.log(10) / 10

    @property
    def _shape(self) -> float:
        """Both Swerling cases are gamma distributions."""
        return (self.swerling + 1) / 2

    def fades(self) -> tuple[FloatArray, FloatArray]:
        """Cross-sections over the mean, and weights in proportion to their probabilities. All cases have as many."""
        if self.swerling:
            return _FADES, _FADES**self._shape * np.exp(-self._shape * _FADES)
        normal, step = np.linspace(_DEEPEST, _CLIP, len(_FADES), retstep=True)
        weights = np.exp(-(normal**2) / 2)
        weights[-1] = special.ndtr(step / 2 - _CLIP) * np.sqrt(2 * np.pi) / step
        return self.log_normal(normal), weights if self else np.ones(len(_FADES))

    def quantile(self, share: FloatArray) -> FloatArray:
        if self.swerling:
            return special.gammaincinv(self._shape, share) / self._shape
        return self.log_normal(special.ndtri(share))

    def log_normal(self, normal: FloatArray) -> FloatArray:
        return np.exp(self.log_deviation * (np.minimum(normal, _CLIP) - self.log_deviation / 2))


def draw_swerling(fluctuations: Sequence[Fluctuation], size: tuple[int, ...], rng: RandomSource) -> FloatArray:
    """Cross-sections over their mean, as ``[trial, receiver, source, target]``."""
    swerling, exponential = np.array([one.swerling for one in fluctuations]), -np.log1p(-rng.random((*size, 2)))
    return np.where(swerling == 0, 1.0, np.where(swerling == 1, exponential[..., 0], exponential.mean(-1)))


def draw_log_normal(fluctuations: Sequence[Fluctuation], size: tuple[int, ...], rng: RandomSource) -> FloatArray:
    """The same for the others, which are alike in both directions of a pair."""
    normal = rng.standard_normal(size)
    normal = np.where(np.tri(size[1], dtype=bool)[..., None], normal, normal.swapaxes(1, 2))
    return np.stack(
        [Fluctuation(0, one.deviation_db).log_normal(normal[..., t]) for t, one in enumerate(fluctuations)], -1
    )


def draw_multipath(
    echoes: Paths, count: int, relative_power: FloatArray, spread_s: FloatArray, rng: RandomSource
) -> Paths:
    """``count`` Rayleigh paths behind each echo, at uniform delays up to ``spread_s``, with its Doppler shift."""
    size = (*echoes.shape[:-1], echoes.shape[-1] * count)
    gain = echoes.gain.repeat(count, -1) * complex_normal(rng, size) * np.sqrt(relative_power / count)
    delay_s = echoes.delay_s.repeat(count, -1) + spread_s * rng.random(size)
    return Paths(gain, delay_s, echoes.doppler_hz.repeat(count, -1))
