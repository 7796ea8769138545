"""How often a wrong peak of the range-Doppler map wins, by the method of interval errors (MIE).

The rivals of the true peak are peaks of pure noise, counted by Rice's formula, and the sidelobes of the ambiguity
function, each by its pairwise error probability. For the method, see C. Richmond, IEEE Transactions on Information
Theory, 2006, "Mean-squared error and threshold SNR prediction of maximum-likelihood signal parameter estimation with
estimated colored noise covariances". The weights u and v are those of ``spectral_moments``.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._sensing.theory.cfar import search_region, white_angle_length
from linksim._waveform.numerology import Numerology

# What a search loses of a peak between its grid points, over Σ u·p², with the position p from -1 to 1 across the band.
# Power on the band's edges gives the lobe cos(π·cells), and a parabola through four points a cell, as in the scene
# receiver, misses up to 0.0085 of that. The single-target search misses 0.005 with 16 lanes, but 0.019 with 8.
GRID_LOSS = 0.009
_STEPS = 16  # delays in one range cell
_LEVELS = np.arange(0.125, 260, 0.25)  # a peak's power over the noise level, to well past the highest of _SNRS
_SNRS = np.r_[0.01, 0.25:4:0.25, 4:200:2]  # over the frame; past the last, noise is taken never to win
_KNOWN_LEVEL = 1e7  # so many samples that the noise level is as good as known


class Sidelobes(NamedTuple):
    """The strongest rival in each range cell from the true peak, and then at each asked delay: ``[view, rival]``."""

    cells: FloatArray  # its distance
    exponent: FloatArray  # E, for an echo of unit gain: it wins with the probability Q(√E)
    fluctuation: FloatArray  # the relative variance of E, if each resource element's energy has the relative variance 1
    is_peak: BoolArray  # or else it lies on a slope


@lru_cache(maxsize=16)
def flat_sidelobe(ofdm: Numerology) -> float:
    """The highest sidelobe of equal weights on the used subcarriers, over their peak."""
    ambiguity = np.abs(fft.rfft(ofdm.used, _STEPS * ofdm.subcarriers)) / ofdm.used_count
    # At 0.9 cells a full band's main lobe, 0.11, is below its first sidelobe, 0.22. The 1% covers the grid's loss,
    # which is at most 1 - cos(π/32).
    return float(np.max(ambiguity[int(0.9 * _STEPS) :], initial=0)) * 1.01


def sidelobes(signal: FloatArray, noise: FloatArray, far_cells: float, asked: FloatArray, symbols: int) -> Sidelobes:
    """From u and v as ``[view, subcarrier]``, out to ``far_cells``, and at the cells ``asked[view, delay]``."""
    length, count = _STEPS * signal.shape[1], int(np.ceil(far_cells)) + 1
    ambiguity, squares = (fft.fft(values, length) for values in (signal, signal**2))
    correlation = ambiguity if noise is signal else fft.fft(noise, length)
    height = np.abs(ambiguity.take(np.arange(_STEPS * (count + 1)), -1, mode="wrap"))
    in_cells = height[:, _STEPS // 2 : _STEPS // 2 + _STEPS * count].reshape(len(signal), count, _STEPS)
    highest = _STEPS // 2 + _STEPS * np.arange(count) + in_cells.argmax(-1)
    step = np.concatenate([highest, np.clip(np.rint(asked * _STEPS).astype(int), 1, _STEPS * count)], -1)

    def at(values: Array, steps: Array) -> Array:
        return np.take_along_axis(values, steps % values.shape[1], -1)

    before, peak, after = (at(height, step + offset) for offset in (-1, 0, 1))
    is_peak = (peak >= before) & (peak > after) & (np.arange(step.shape[1]) < count)
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.where(is_peak, (after - before) ** 2 / (8 * (2 * peak - before - after)), 0)
        total, phasor = height[:, :1], at(ambiguity, step).conj() / peak
        # With c = 1 - cos(nθ - φ), the rival is Σ u·c lower than the true peak, and that has the noise variance Σ v·c.
        variance = correlation[:, :1].real - (at(correlation, step) * phasor).real - rise * (noise is signal)
        position = np.linspace(-1, 1, signal.shape[1])
        spread = (signal * (position - (signal * position).sum(-1, keepdims=True) / total) ** 2).sum(-1, keepdims=True)
        drop = np.maximum(total - peak - rise - GRID_LOSS * spread * is_peak, 0)
        # Σ (u·c)², from (1 - cos a)² = 3/2 - 2·cos a + ½·cos 2a.
        energy = 1.5 * squares[:, :1] - 2 * at(squares, step) * phasor + 0.5 * at(squares, 2 * step) * phasor**2
        exponent = np.nan_to_num(symbols * drop**2 / np.maximum(variance, 1e-12 * correlation[:, :1].real))
        fluctuation = np.clip(np.nan_to_num(energy.real / (total - peak) ** 2, nan=1.0), 0, 1) / symbols
    return Sidelobes(step / _STEPS, np.where(peak > 0, exponent, np.inf), fluctuation, is_peak)


def pairwise_error(exponent: FloatArray, fluctuation: FloatArray) -> FloatArray:
    """Q(√E), averaged over a gamma-distributed E of that relative variance."""
    variance = np.maximum(fluctuation, 1e-9)
    return special.ndtr(-np.sqrt(2 / variance * np.log1p(exponent * variance / 2)))


def exponent_for(probability: FloatArray, fluctuation: float) -> FloatArray:
    """The inverse of ``pairwise_error``."""
    variance = max(fluctuation, 1e-9)
    return 2 / variance * np.expm1(np.minimum(special.ndtri(probability) ** 2 * variance / 2, 50))


def noise_wins(snr: FloatArray, relative_area: FloatArray, ofdm: Numerology, cells: float, antennas: int) -> FloatArray:
    """The probability that a peak of noise beats an echo of this SNR over the frame, in a search of so many cells.

    ``relative_area`` is the search's number of independent cells, over that of a flat spectrum.
    """
    return -np.expm1(-relative_area * np.exp(np.interp(snr, _SNRS, _log_hazard(ofdm, cells, antennas), right=-np.inf)))


def snr_against_noise(probability: FloatArray, ofdm: Numerology, cells: float, antennas: int) -> FloatArray:
    """The inverse of ``noise_wins`` for a flat spectrum."""
    return np.interp(-np.log(probability), -_log_hazard(ofdm, cells, antennas), _SNRS)


@lru_cache(maxsize=16)
def _log_hazard(ofdm: Numerology, cells: float, antennas: int) -> FloatArray:
    """log(-log(1 - P)) at each of ``_SNRS``, for a flat spectrum."""
    flat, indices = ofdm.used * 1.0, ofdm.indices.astype(float)
    region = search_region(flat, indices, cells, ofdm.symbols, "none", notched=False, with_sidelobes=False)
    region = region._replace(level_samples=_KNOWN_LEVEL, angle_length=white_angle_length(antennas))
    beaten = -np.expm1(-np.array([region.false_alarms(level) for level in _LEVELS]))
    # The true peak picks the best of the noise along both axes, which gives it four degrees of freedom in place of two.
    level, echo = np.sqrt(_LEVELS), np.sqrt(_SNRS)[:, None]
    density = level / echo * np.exp(-((level - echo) ** 2)) * special.i1e(2 * level * echo)
    probability = density @ beaten / density.sum(-1)
    return np.log(-np.log1p(-np.clip(probability, 1e-300, 1 - 1e-12)))
