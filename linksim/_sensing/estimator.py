"""Range and closing speed of the one strongest target whose echo is inside the prefix."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, waveform_dtype
from linksim._base.jit import kernel
from linksim._base.lanes import address
from linksim._base.scratch import per_thread
from linksim._sensing import correlation, peak
from linksim._sensing.correlation import Correlator, correlate, new_correlator
from linksim._sensing.peak import Search, climb, coarse_doppler, fine_delay, new_search
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import precode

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
    weighting = inverse_weights(np.asarray(disturbance_mw, float), ofdm)
    return weighted_estimate(np.asarray(samples), np.asarray(sent), *weighting, ofdm)


def matched_estimate(samples: ArrayLike, data: ArrayLike, precoder: ArrayLike, ofdm: Numerology) -> TargetEstimate:
    """The paper's matched filter: it correlates with the data C and takes out B's phase, but not its size."""
    size = np.abs(precoder)
    return weighted_estimate(
        np.asarray(samples), precode(data, np.asarray(precoder) / np.where(size > 0, size, 1)), ofdm.used, np.inf, ofdm
    )


def inverse_weights(disturbance_mw: FloatArray, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """Weights in proportion to 1 / disturbance and at most 1, and the disturbance that has weight 1."""
    level = np.where(ofdm.used, disturbance_mw, np.inf)
    least = level.min(-1, keepdims=True)
    if not least.all():  # noise is off: a subcarrier with no interference either is as good as any can be
        level += np.where(least > 0, 0, 1e-12 * np.max(level, -1, keepdims=True, where=ofdm.used, initial=1e-200))
        least = level.min(-1, keepdims=True)
    return least / level, least[..., 0]


def weighted_estimate(
    samples: ComplexArray, sent: ComplexArray, weights: ArrayLike, least_mw: ArrayLike, ofdm: Numerology
) -> TargetEstimate:
    """``estimate_target`` from the results of ``inverse_weights``."""
    dtype = waveform_dtype(samples)
    leading = require_axes("samples", samples, sample=ofdm.frame_samples)
    if leading != (others := require_axes("sent", sent, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)):
        leading = np.broadcast_shapes(leading, others)
    rows = as_batch(samples, leading, samples.shape[-1:], dtype)
    cycles = np.empty((2, len(rows)))
    _find_peaks(
        rows,
        as_batch(sent, leading, sent.shape[-2:], dtype),
        as_batch(weights, leading, (ofdm.subcarriers,), rows.real.dtype),
        as_batch(least_mw, leading, (), float) * (_TOLERATED_LEAKAGE * ofdm.symbols * ofdm.used_count),
        *_workspace(ofdm, dtype),
        cycles,
    )
    range_m, velocity_mps = (
        ofdm.subcarriers * ofdm.range_cell_m * cycles[0],
        ofdm.symbols * ofdm.velocity_cell_mps * cycles[1],
    )
    return TargetEstimate(range_m.reshape(leading), velocity_mps.reshape(leading))


@per_thread
def _workspace(ofdm: Numerology, dtype: np.dtype[Any]) -> tuple[Correlator, Search]:
    return new_correlator(ofdm, dtype), new_search(ofdm, dtype)


@kernel(lanes, tiles, fft, correlation, peak, allocates=False)
def _find_peaks(
    samples: ComplexArray,
    sent: ComplexArray,
    weights: FloatArray,
    tolerated: FloatArray,
    correlator: Correlator,
    search: Search,
    cycles: FloatArray,
) -> None:
    """``cycles[:, frame]`` is how far the echo turns from subcarrier to subcarrier, and from symbol to symbol."""
    frames, symbols, tones = sent.shape
    period = samples.shape[1] // symbols
    for f in range(frames):
        frame = address(samples[f], 0), address(sent[f], 0), address(weights[f], 0)
        theta = phi = 0.0
        for repeat in range(2):
            energy, rest = correlate(*frame, phi / period, correlator), 0.0
            if not repeat:
                rest = coarse_doppler(correlator.product, search)
                theta = fine_delay(correlator.product, search, rest)
            theta, rest, height = climb(correlator.product, search, theta, rest)
            phi += rest - 2 * np.pi * np.rint(rest / (2 * np.pi))
            # An offset of ε subcarriers leaks (πε)²/3 of the echo's energy.
            if not height / (tones * energy) * (phi * tones / (2 * period)) ** 2 / 3 > tolerated[f]:
                break
        cycles[0, f], cycles[1, f] = theta / (2 * np.pi), phi / (2 * np.pi)
