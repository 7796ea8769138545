"""Range and closing speed of the one strongest target whose echo is inside the prefix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, waveform_dtype
from linksim._sensing.peak import Peaks, find_peaks
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode
from linksim._waveform.shift import shift_frequency

_TOLERATED_LEAKAGE = 0.01  # inter-carrier interference over noise: what is left in adds at most 1% to the error


class TargetEstimate(NamedTuple):
    """Range, and closing speed (positive when approaching)."""

    range_m: FloatArray
    velocity_mps: FloatArray


def estimate_target(
    samples: ArrayLike, sent: ArrayLike, ofdm: Numerology, disturbance_mw: ArrayLike = 0.0
) -> TargetEstimate:
    """The maximum-likelihood estimate from ``samples[..., sample]`` and the sent grid ``X[..., symbol, subcarrier]``.

    It maximises |Σ conj(X)·Y / (σ² + I_n) · exp(j2π·n·Δf·τ) · exp(-j2π·m·T·f_d)|, where ``disturbance_mw[...,
    subcarrier]`` is σ² + I_n, or 0 if unknown. Where the echo's own inter-carrier interference would matter beside
    that, the estimated Doppler is taken out of the samples and the estimate is repeated.
    """
    leading, rows, grids = _batched(samples, sent, ofdm)
    weights, least_mw = inverse_weights(as_batch(disturbance_mw, leading, (ofdm.subcarriers,), float), ofdm)
    peaks = find_peaks(demodulate(rows, ofdm), grids, weights, ofdm)

    doppler_hz = peaks.cycles_per_symbol / ofdm.symbol_period_s
    echo_mw = peaks.height / (ofdm.symbols * ofdm.used_count)
    leaky = echo_mw * (np.pi * doppler_hz / ofdm.spacing_hz) ** 2 / 3 > _TOLERATED_LEAKAGE * least_mw
    if leaky.any():
        which = slice(None) if leaky.all() else leaky
        still = shift_frequency(rows[which], -doppler_hz[which], ofdm)
        again = find_peaks(demodulate(still, ofdm), grids[which], weights[which], ofdm)
        peaks.delay_samples[which] = again.delay_samples
        peaks.cycles_per_symbol[which] += again.cycles_per_symbol
    return _in_units(peaks, leading, ofdm)


def matched_estimate(samples: ArrayLike, data: ArrayLike, precoder: ArrayLike, ofdm: Numerology) -> TargetEstimate:
    """The paper's matched filter: it correlates with the data C and takes out B's phase, but not its size."""
    size = np.abs(precoder)
    leading, rows, grids = _batched(samples, precode(data, np.asarray(precoder) / np.where(size > 0, size, 1)), ofdm)
    weights = as_batch(ofdm.used, leading, (ofdm.subcarriers,), float)
    return _in_units(find_peaks(demodulate(rows, ofdm), grids, weights, ofdm), leading, ofdm)


def inverse_weights(disturbance_mw: FloatArray, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """Weights in proportion to 1 / disturbance and at most 1, and the disturbance that has weight 1."""
    floor = 1e-12 * disturbance_mw.max(-1, keepdims=True) + 1e-300
    level = np.where(ofdm.used, np.maximum(disturbance_mw, floor), np.inf)
    least = level.min(-1, keepdims=True)
    return least / level, least[..., 0]


def _batched(
    samples: ArrayLike, sent: ArrayLike, ofdm: Numerology
) -> tuple[tuple[int, ...], ComplexArray, ComplexArray]:
    samples, sent, dtype = np.asarray(samples), np.asarray(sent), waveform_dtype(samples)
    leading = np.broadcast_shapes(
        require_axes("samples", samples, sample=ofdm.frame_samples),
        require_axes("sent", sent, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers),
    )
    return (
        leading,
        as_batch(samples, leading, samples.shape[-1:], dtype),
        as_batch(sent, leading, sent.shape[-2:], dtype),
    )


def _in_units(peaks: Peaks, leading: tuple[int, ...], ofdm: Numerology) -> TargetEstimate:
    return TargetEstimate(
        (peaks.delay_samples * ofdm.range_cell_m).reshape(leading),
        (peaks.cycles_per_symbol * ofdm.symbols * ofdm.velocity_cell_mps).reshape(leading),
    )
