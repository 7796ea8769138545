"""The range-Doppler map, for figures and datasets."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, require_positive, require_power
from linksim._sensing.model.tone_sums import mti_filter
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode

_PADDING = 2


def map_axes(ofdm: Numerology, max_range_m: float | None = None) -> tuple[FloatArray, FloatArray]:
    """The closing speed and range of each bin of ``range_doppler_map``. The bins are half a resolution cell apart.

        range cell = c / (2N·Δf),    velocity cell = λ / (2M·T)

    Args:
        ofdm: The numerology.
        max_range_m: The last range. By default it is the range that the cyclic prefix covers.

    Returns:
        The closing speeds in m/s, ``[velocity]``, and the ranges in m, ``[range]``.

    Source:
        The phase steps of the paper's equation (14).

    Example:
        >>> from linksim.blocks import Numerology, map_axes
        >>> speeds, ranges = map_axes(Numerology())
        >>> len(speeds), len(ranges), round(float(ranges[-1]))
        (100, 33, 240)
    """
    require_positive("max_range_m", 1 if max_range_m is None else max_range_m)
    cells = max(ofdm.cyclic_prefix, 1) if max_range_m is None else int(np.ceil(max_range_m / ofdm.range_cell_m))
    ranges = np.arange(min(_PADDING * cells + 1, _PADDING * ofdm.subcarriers))
    speeds = np.arange(_PADDING * ofdm.symbols) - _PADDING * ofdm.symbols // 2
    return speeds * ofdm.velocity_cell_mps / _PADDING, ranges * ofdm.range_cell_m / _PADDING


def range_doppler_map(
    samples: ComplexArray,
    sent: ComplexArray,
    ofdm: Numerology,
    *,
    weights: ArrayLike = 1.0,
    max_range_m: float | None = None,
    clutter_removal: bool = False,
) -> FloatArray:
    """The periodogram of a frame over range and closing speed. A noiseless target on a bin reads its power gain α².

        P(τ, f_d) = |Σ_mn w_n·conj(X_mn)·Y_mn · exp(j2π·n·Δf·τ) · exp(-j2π·m·T·f_d)|² / (Σ_mn w_n·|X_mn|²)²

    Args:
        samples: The received frame in √mW, ``[..., sample]``. Y is its demodulated grid.
        sent: The device's own grid X in √mW, ``[..., symbol, subcarrier]``.
        ofdm: The numerology.
        weights: w, ``[..., subcarrier]``, such as one over the noise plus interference.
        max_range_m: As for ``map_axes``.
        clutter_removal: Whether to take out the static returns first (MTI).

    Returns:
        P as a linear power gain, ``[..., velocity, range]``, on the bins of ``map_axes``.

    Source:
        The statistic that ``estimate_target`` maximises.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, modulate, range_doppler_map
        >>> ofdm, sent = Numerology(), np.ones((50, 64))
        >>> round(float(range_doppler_map(0.5 * modulate(sent, ofdm), sent, ofdm).max()), 6)
        0.25
    """
    require_power("weights", weights)
    grid, reference = demodulate(samples, ofdm), precode(sent, np.asarray(weights) * ofdm.used)
    if clutter_removal:
        grid = mti_filter(*np.broadcast_arrays(grid, sent))
    energy = np.sum((sent.conj() * reference).real, axis=(-2, -1), keepdims=True)
    product = reference.conj() * grid / np.where(energy > 0, energy, 1)
    profiles = np.fft.ifft(product, _PADDING * ofdm.subcarriers, norm="forward")
    spectrum = np.fft.fft(profiles[..., : len(map_axes(ofdm, max_range_m)[1])], _PADDING * ofdm.symbols, axis=-2)
    return np.abs(np.fft.fftshift(spectrum, axes=-2)) ** 2
