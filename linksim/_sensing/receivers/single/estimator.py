"""Range and closing speed of the one strongest target whose echo is inside the prefix."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, require_power, waveform_dtype
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._sensing.receivers.single import correlation, peak
from linksim._sensing.receivers.single.correlation import Correlator, correlate, new_correlator
from linksim._sensing.receivers.single.peak import Search, coarse_doppler, fine_delay, new_search, refine_peak
from linksim._simd import fft, lanes, tiles
from linksim._simd.lanes import address
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import precode

_TOLERATED_LEAKAGE = 0.01  # inter-carrier interference over noise: what is left in adds at most 1% to the error
_EMPTY_TONE = 1e-5  # of the strongest tone's magnitude; below it a recorded grid holds only rounding error


class TargetEstimate(NamedTuple):
    """Range, and closing speed (positive when approaching)."""

    range_m: FloatArray
    velocity_mps: FloatArray


class Echo(NamedTuple):
    """The same with the estimated power gain α² of the echo."""

    range_m: FloatArray
    velocity_mps: FloatArray
    gain: FloatArray


def estimate_target(
    samples: ArrayLike, sent: ArrayLike, ofdm: Numerology, disturbance_mw: ArrayLike = 0.0
) -> TargetEstimate:
    """The maximum-likelihood (ML) range and closing speed of one target whose echo is inside the prefix.

        maximise |Σ_mn conj(X_mn)·Y_mn / D_n · exp(j2π·n·Δf·τ) · exp(-j2π·m·T·f_d)| over τ and f_d

    The range is c·τ/2 and the closing speed is λ·f_d/2. A padded periodogram finds the peak, and Newton's method
    refines it. Where the echo's own inter-carrier interference would matter beside D, the estimated Doppler shift is
    taken out of the samples, and the estimate is repeated.

    Args:
        samples: The received frame in √mW, ``[..., sample]``. Y is its demodulated grid.
        sent: The device's own grid X in √mW, ``[..., symbol, subcarrier]``.
        ofdm: The numerology.
        disturbance_mw: D, the noise plus interference, ``[..., subcarrier]``, or 0 if it is unknown.

    Returns:
        ``range_m`` and ``velocity_mps``, each ``[...]``. Both are NaN for a frame that is empty or not finite.

    Source:
        M. Braun, C. Sturm and F. Jondral, "Maximum likelihood speed and distance estimation for OFDM radar", IEEE Radar
        Conference, 2010, here with a weight on each subcarrier.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, Paths, estimate_target, propagate
        >>> ofdm, sent = Numerology(), np.random.default_rng(1).choice([-1.0, 1.0], (50, 64))
        >>> echo = Paths([[[1]]], delay_s=2 * 37.3 / 299792458, doppler_hz=2 * 12 / ofdm.wavelength_m)
        >>> found = estimate_target(propagate(sent[None], echo, ofdm)[0], sent, ofdm)
        >>> round(float(found.range_m), 2), round(float(found.velocity_mps), 2)
        (37.3, 12.0)
    """
    require_power("disturbance_mw", disturbance_mw)
    weighting = inverse_weights(np.asarray(disturbance_mw, float), ofdm)
    return TargetEstimate(*periodogram_peak(np.asarray(samples), np.asarray(sent), *weighting, ofdm)[:2])


def matched_estimate(samples: ArrayLike, data: ArrayLike, precoder: ArrayLike, ofdm: Numerology) -> TargetEstimate:
    """The range and closing speed by the paper's matched filter.

        maximise |Σ_mn conj(C_mn·B_n / |B_n|)·Y_mn · exp(j2π·n·Δf·τ) · exp(-j2π·m·T·f_d)| over τ and f_d

    It correlates with the data and takes out the precoder's phase. It does not weight the subcarriers, and it leaves
    the inter-carrier interference in. So it reaches the Cramér-Rao bound only on a flat spectrum, at a moderate SNR.

    Args:
        samples: The received frame in √mW, ``[..., sample]``. Y is its demodulated grid.
        data: C, ``[..., symbol, subcarrier]``.
        precoder: B, ``[..., subcarrier]``. Subcarriers where it is 0 are left out.
        ofdm: The numerology.

    Returns:
        ``range_m`` and ``velocity_mps``, each ``[...]``. Both are NaN for a frame that is empty or not finite.

    Source:
        The paper, Theorem 1.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, Paths, matched_estimate, propagate
        >>> ofdm, data = Numerology(), np.random.default_rng(1).choice([-1.0, 1.0], (50, 64))
        >>> precoder = np.linspace(1, 2, 64)
        >>> samples = propagate([data * precoder], Paths([[[1]]], 2 * 37.3 / 299792458), ofdm)[0]
        >>> round(float(matched_estimate(samples, data, precoder, ofdm).range_m), 2)
        37.3
    """
    return TargetEstimate(*matched_peak(np.asarray(samples), data, precoder, ofdm)[:2])


def matched_peak(
    samples: ComplexArray, data: ArrayLike, precoder: ArrayLike, ofdm: Numerology, near: TargetEstimate | None = None
) -> Echo:
    """The one definition of the matched filter's estimate: its highest peak, or the one ``near`` a detection."""
    magnitude = np.abs(precoder) * ofdm.used
    found = periodogram_peak(samples, matched_reference(data, precoder), ofdm.used, np.inf, ofdm, near)
    mean_magnitude = magnitude.sum(-1) / np.maximum(np.count_nonzero(magnitude, axis=-1), 1)
    return found._replace(gain=found.gain / np.where(mean_magnitude > 0, mean_magnitude, 1) ** 2)


def matched_reference(data: ArrayLike, precoder: ArrayLike) -> ComplexArray:
    """What the matched filter correlates with: C·B/|B|, and 0 where B is 0."""
    magnitude = np.abs(precoder)
    return precode(data, np.asarray(precoder) / np.where(magnitude > 0, magnitude, 1))


def split_grid(sent: ComplexArray, magnitude: FloatArray | None = None) -> tuple[ComplexArray, FloatArray]:
    """Data and a real precoder whose product is ``sent[symbol, subcarrier]``.

    Where the precoder's ``magnitude[subcarrier]`` is not known, the grid's RMS value on each subcarrier stands for it.
    """
    if magnitude is None:
        magnitude = np.sqrt(np.mean(np.abs(sent) ** 2, axis=0))
    magnitude = np.where(magnitude > _EMPTY_TONE * magnitude.max(), magnitude, 0)
    return (sent / np.where(magnitude > 0, magnitude, np.inf)).astype(sent.dtype), magnitude


def inverse_weights(disturbance_mw: FloatArray, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """Weights in proportion to 1 / disturbance and at most 1, and the disturbance that has weight 1."""
    level = np.where(ofdm.used, disturbance_mw, np.inf)
    least = level.min(-1, keepdims=True)
    if not least.all():  # noise is off: a subcarrier with no interference either is as good as any can be
        level += np.where(least > 0, 0, 1e-12 * np.max(level, -1, keepdims=True, where=ofdm.used, initial=1e-200))
        least = level.min(-1, keepdims=True)
    return least / level, least[..., 0]


def last_delay(ofdm: Numerology) -> float:
    """Where the search for the peak ends, in samples."""
    return float(max(ofdm.cyclic_prefix, 1))


def periodogram_peak(
    samples: ComplexArray,
    sent: ComplexArray,
    weights: ArrayLike,
    least_mw: ArrayLike,
    ofdm: Numerology,
    near: TargetEstimate | None = None,
) -> Echo:
    """The peak of |Σ conj(sent)·Y·weights·…|. ``least_mw`` is the disturbance that has weight 1."""
    dtype = waveform_dtype(samples)
    leading = require_axes("samples", samples, sample=ofdm.frame_samples)
    if leading != (others := require_axes("sent", sent, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)):
        leading = np.broadcast_shapes(leading, others)
    rows = as_batch(samples, leading, samples.shape[-1:], dtype)
    span_m, span_mps = ofdm.subcarriers * ofdm.range_cell_m, ofdm.symbols * ofdm.velocity_cell_mps
    found = np.empty((3, len(rows)))
    found.fill(np.nan)
    if near is not None:
        found[:2] = np.ravel(near.range_m) / span_m, np.ravel(near.velocity_mps) / span_mps
    _find_peaks(
        rows,
        as_batch(sent, leading, sent.shape[-2:], dtype),
        as_batch(weights, leading, (ofdm.subcarriers,), rows.real.dtype),
        as_batch(least_mw, leading, (), float) * (_TOLERATED_LEAKAGE * ofdm.symbols * ofdm.used_count),
        last_delay(ofdm) if near is None else np.inf,
        *_workspace(ofdm, dtype),
        found,
    )
    return Echo((span_m * found[0]).reshape(leading), (span_mps * found[1]).reshape(leading), found[2].reshape(leading))


@per_thread
def _workspace(ofdm: Numerology, dtype: np.dtype[Any]) -> tuple[Correlator, Search]:
    return new_correlator(ofdm, dtype), new_search(ofdm, dtype)


@kernel(lanes, tiles, fft, correlation, peak, allocates=False)
def _find_peaks(
    samples: ComplexArray,
    sent: ComplexArray,
    weights: FloatArray,
    tolerated: FloatArray,
    max_delay: float,
    correlator: Correlator,
    search: Search,
    found: FloatArray,
) -> None:
    """``found[:, frame]`` gets the echo's phase step in cycles between subcarriers and between symbols, and its gain.

    Steps that are given there are refined, and NaN asks for a search. A frame with nothing to measure gets NaN.
    """
    frames, symbols, tones = sent.shape
    period = samples.shape[1] // symbols
    for f in range(frames):
        frame = address(samples[f], 0), address(sent[f], 0), address(weights[f], 0)
        theta, phi, rest, gain = 2 * np.pi * found[0, f], 0.0, 2 * np.pi * found[1, f], 0.0
        for _ in range(2):
            energy = correlate(*frame, phi / period, correlator)
            if np.isnan(theta):
                rest = coarse_doppler(correlator.product, search)
                theta = fine_delay(correlator.product, search, rest)
            theta, rest, height = refine_peak(correlator.product, search, theta, rest, max_delay)
            phi, rest = phi + rest - 2 * np.pi * np.rint(rest / (2 * np.pi)), 0.0
            gain = height / (tones * energy) / energy
            # An offset of ε subcarriers leaks (πε)²/3 of the echo's energy into the others (ICI).
            if not gain * energy * (phi * tones / (2 * period)) ** 2 / 3 > tolerated[f]:
                break
        if not 0 < gain < np.inf:
            theta = phi = gain = np.nan
        found[0, f], found[1, f], found[2, f] = theta / (2 * np.pi), phi / (2 * np.pi), gain
